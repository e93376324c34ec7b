"""Writes the articles' figures, and an index page with their claims."""

import contextlib
import importlib
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from fracdyn.common.files import whole_file
from fracdyn.common.machine import usable_cores
from fracdyn.common.table import Table
from fracdyn.papers.article import Article, Claim
from fracdyn.plot.page import Page, png


def _compute(name: str) -> tuple[str, list[Claim], list[tuple[int, bytes, str]]]:
    article: Article = importlib.import_module(f"fracdyn.papers.{name}").ARTICLE
    images = [(plate.number, png(plate.figure), plate.caption) for plate in article.plates()]
    return article.source, [*article.claims(), *article.theorems()], images


def _processes(count: int) -> ProcessPoolExecutor:
    """Not threads, since most of the time goes to drawing, which holds the GIL."""
    # On Ctrl-C a worker just ends, with no traceback of its own.
    quiet = (signal.SIGINT, signal.SIG_DFL)
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), signal.signal, quiet)


def reproduce(names: Sequence[str], folder: Path, report: Callable[[str], None]) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    page = Page("Published models, computed with fracdyn")
    page.paragraph(
        "Every figure and value here was computed in this run, from the parameters that the "
        "article states, and figures carry the article's numbers. A printed number agrees if it "
        "is within one unit of its last digit. Unless a caption gives a step, the solver is "
        "Radau IIA with a relative tolerance of 1e-6. In a phase portrait, a cross marks the start."
    )
    with contextlib.ExitStack() as stack:
        results: Iterator[Any] = map(_compute, names)
        if (count := min(len(names), usable_cores())) > 1:
            results = stack.enter_context(_processes(count)).map(_compute, names)
        for name, (source, claims, images) in zip(names, results, strict=True):
            page.heading(name)
            page.paragraph(f"Source: {source}.")
            page.table(Table("", ["printed", "computed", "agrees"], claims))
            for number, image, caption in images:
                file = f"{name}_figure_{number}.png"
                with whole_file(folder / file) as stream:
                    stream.write(image)
                page.image(file, f"Figure {number}. {caption}")
            claims = [claim for claim in claims if claim.agrees is not None]
            agreeing = sum(claim.agrees for claim in claims)
            report(f"{name}: {len(images)} figures; {agreeing} of {len(claims)} claims agree")
    with whole_file(folder / "index.html") as stream:
        stream.write(page.encode())
    return folder / "index.html"

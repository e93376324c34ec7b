"""Writes the articles' figures, and an index page with their claims."""

import contextlib
import importlib
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from fracdyn import models
from fracdyn.common.files import whole_file
from fracdyn.common.machine import usable_cores
from fracdyn.common.table import Table
from fracdyn.papers.article import Article, Claim
from fracdyn.plot.labels import relabel, with_symbols
from fracdyn.plot.page import Page, png

Computed = tuple[str, list[Claim], list[tuple[int, bytes, str]]]  # source, claims and figures


def _compute(name: str) -> Computed:
    article: Article = importlib.import_module(f"fracdyn.papers.{name}").ARTICLE
    model = getattr(models, name)()
    images = [
        (plate.number, png(relabel(plate.figure, model)), with_symbols(plate.caption))
        for plate in article.plates()
    ]
    return article.source, [*article.claims(), *article.theorems()], images


def _processes(count: int) -> ProcessPoolExecutor:
    """Not threads, since most of the time goes to drawing, which holds the GIL."""
    # On Ctrl-C a worker just ends, with no traceback of its own.
    quiet = (signal.SIGINT, signal.SIG_DFL)
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), signal.signal, quiet)


def _counts(claims: Sequence[Claim]) -> list[int]:
    return [sum(claim.agrees is each for claim in claims) for each in (True, False, None)]


def _index(articles: dict[str, Computed]) -> Page:
    page = Page("Five published models, computed again")
    page.heading("Summary")
    hold, fail, unchecked = _counts(
        [claim for _, claims, _ in articles.values() for claim in claims]
    )
    page.paragraph(
        f"Of the {hold + fail} claims that can be checked, {hold} hold and {fail} fail. "
        f"{unchecked} more cannot be, for the reasons given."
    )
    rows = [[name, *_counts(claims)] for name, (_, claims, _) in articles.items()]
    page.table(Table("", ["model", "hold", "fail", "unchecked"], rows))
    page.paragraph(
        "Everything here was computed by fracdyn in this run, from the parameters that each "
        "article states. A printed number holds if it is within one unit of its last digit. A "
        "theorem is tried on sampled parameters, which can refute it but never prove it. Figures "
        "carry the articles' numbers. Unless a caption gives a step, the solver is Radau IIA with "
        "a relative tolerance of 1e-6. In a phase portrait, a cross marks the start."
    )
    for name, (source, claims, images) in articles.items():
        page.heading(name)
        page.paragraph(f"Source: {source}.")
        page.equations(getattr(models, name)())
        page.subheading("What the article says, and what is computed")
        page.claims(claims)
        page.subheading("Figures")
        with page.grid():
            for number, _, caption in images:
                page.image(f"{name}_figure_{number}.png", f"Figure {number}. {caption}")
    return page


def reproduce(names: Sequence[str], folder: Path, report: Callable[[str], None]) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    articles = {}
    with contextlib.ExitStack() as stack:
        results: Iterator[Computed] = map(_compute, names)
        if (count := min(len(names), usable_cores())) > 1:
            results = stack.enter_context(_processes(count)).map(_compute, names)
        for name, computed in zip(names, results, strict=True):
            _, claims, images = articles[name] = computed
            for number, image, _ in images:
                with whole_file(folder / f"{name}_figure_{number}.png") as stream:
                    stream.write(image)
            hold, fail, _ = _counts(claims)
            report(f"{name}: {len(images)} figures; {hold} of {hold + fail} claims agree")
    with whole_file(folder / "index.html") as stream:
        stream.write(_index(articles).encode())
    return folder / "index.html"

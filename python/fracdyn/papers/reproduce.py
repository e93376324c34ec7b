"""Writes the articles' figures, and an index page with their claims."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from pathlib import Path

from fracdyn.common.files import whole_file
from fracdyn.common.table import Table
from fracdyn.papers.article import Article
from fracdyn.plot.page import Page, png


def reproduce(names: Sequence[str], folder: Path, report: Callable[[str], None]) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    page = Page("Published models, computed with fracdyn")
    page.paragraph(
        "Every figure and value here was computed in this run, from the parameters that the "
        "article states, and figures carry the article's numbers. A printed number agrees if it "
        "is within one unit of its last digit. Unless a caption gives a step, the solver is "
        "Radau IIA with a relative tolerance of 1e-6. In a phase portrait, a cross marks the start."
    )
    for name in names:
        article: Article = importlib.import_module(f"fracdyn.papers.{name}").ARTICLE
        claims = list(article.claims())
        page.heading(name)
        page.paragraph(f"Source: {article.source}.")
        page.table(Table("", ["printed", "computed", "agrees"], claims))
        count = 0
        for count, plate in enumerate(article.plates(), start=1):  # noqa: B007
            file = f"{name}_figure_{plate.number}.png"
            with whole_file(folder / file) as stream:
                stream.write(png(plate.figure))
            page.image(file, f"Figure {plate.number}. {plate.caption}")
        report(f"{name}: {count} figures; {sum(c.agrees for c in claims)} of {len(claims)} claims agree")
    with whole_file(folder / "index.html") as stream:
        stream.write(page.encode())
    return folder / "index.html"

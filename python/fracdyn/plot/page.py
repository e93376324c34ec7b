"""Figures and tables as an HTML page. Every text is escaped here. Private."""

import base64
import io
from html import escape

from matplotlib.figure import Figure

from fracdyn.common.table import Table

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white;
       max-width: 66rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-size: 0.92rem; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: 0.3rem 1rem 0.3rem 0;
         border-bottom: 1px solid #ddd; }
figure { margin: 2rem 0; }
figcaption { color: #444; font-size: 0.92rem; }
img { max-width: 100%; }
"""
_PIXELS_AN_INCH = 110


def new_figure(width: float, height: float) -> Figure:
    """Unknown to pyplot, so that it needs no display and no closing."""
    return Figure(figsize=(width, height), dpi=_PIXELS_AN_INCH, layout="constrained")


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


class Page:
    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def table(self, table: Table) -> None:
        self._parts.append(f'<div class="table">{table.html()}</div>')

    def image(self, source: str, caption: str) -> None:
        self._parts.append(
            f'<figure><img src="{escape(source)}" alt="{escape(caption)}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def embed(self, figure: Figure, caption: str) -> None:
        self.image("data:image/png;base64," + base64.b64encode(png(figure)).decode(), caption)

    def encode(self) -> bytes:
        head = (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style></head>\n<body><h1>{self._title}</h1>"
        )
        return "\n".join([head, *self._parts, "</body></html>\n"]).encode(errors="replace")

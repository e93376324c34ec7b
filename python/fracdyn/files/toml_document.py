"""Reads TOML as people save it, and knows the line of each key, for messages."""

import codecs
import os
import re
import tomllib
from typing import Any, NoReturn

from fracdyn.common.checks import show

LARGEST_FILE = 1_000_000  # bytes

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Strings are matched so that a '#' inside one does not start a comment.
_STRING_OR_COMMENT = re.compile(
    r'''"""[\s\S]*?(?:"""|\Z)|\'\'\'[\s\S]*?(?:\'\'\'|\Z)|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|(#[^\n]*)'''
)
_HEADER = re.compile(r"""[ \t]*+\[[ \t]*+["']?([^\]"']*+)["']?[ \t]*+\][ \t]*+$""")
_KEY = re.compile(r"""[ \t]*+(?:"([^"]*+)"|'([^']*+)'|([^\s="']++))[ \t]*+=""")
_DECIMAL_COMMA = re.compile(r"=[ \t]*+([-+−]?\d*+,\d++(?:[eE][-+]?\d++)?)[ \t]*+$")
_UNDECODED = re.compile("[\udc80-\udcff]")
_PLAIN = str.maketrans(
    {**dict.fromkeys("“”„", '"'), **dict.fromkeys("‘’", "'"), "−": "-"}
    | dict.fromkeys("\u00a0\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 4:  # UTF-16 with no mark
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"
    text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    return re.sub(r"\r*+\n|\r++", lambda end: "\n" * (1 if "\n" in end[0] else len(end[0])), text)


class Document:
    """`content` is the parsed file. Every fault is a ValueError of one line."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must name a model file, but got {show(path)}.")
        self._path = os.fspath(path)
        with open(path, "rb") as stream:
            data = stream.read(LARGEST_FILE + 1)
        if len(data) > LARGEST_FILE:
            self.fail(None, f"it is larger than the limit of {LARGEST_FILE:,} bytes for a model.")
        try:
            text = _decode(data).translate(_PLAIN)
        except UnicodeError as error:
            self.fail(None, f"it is not readable text ({error}). Save it as UTF-8.")
        # Comments go first, so that their code page does not matter.
        text = _STRING_OR_COMMENT.sub(lambda match: "" if match[1] else match[0], text)
        self._lines = text.split("\n")
        self._places: dict[tuple[str, str], int] = {}
        self._index_lines()
        self.content = self._parse()

    def _index_lines(self) -> None:
        section = ""
        for number, line in enumerate(self._lines, start=1):
            if _UNDECODED.search(line):
                self.fail(number, "this is in an unknown code page. Save the file as UTF-8.")
            if header := _HEADER.match(line):
                section = header[1].strip().lower()
                self._places.setdefault(("", section), number)
            elif key := _KEY.match(line):
                name = key[1] or key[2] or key[3] or ""
                self._places.setdefault((section, name), number)
                if key[3] and re.fullmatch(r"\w+", name):  # TOML wants a Greek name in quotes
                    self._lines[number - 1] = f'"{name}" ={line[key.end() :]}'

    def _parse(self) -> dict[str, Any]:
        try:
            return tomllib.loads("\n".join(self._lines))
        except RecursionError:
            self.fail(None, "its brackets are nested too deeply.")
        except ValueError as error:
            reason, _, place = str(error).partition(" (at ")
            found = re.match(r"line (\d+)", place)
            number = int(found[1]) if found else len(self._lines)
            line = self._lines[number - 1].strip()
            if comma := _DECIMAL_COMMA.search(line):
                self.fail(number, decimal_comma_message(comma[1]))
            hint = (
                "Write 'name = value' once for each name, with text in quotes and numbers as "
                "in 0.5."
            )
            self.fail(number, f"{reason} in {show(line)}. {hint}")

    def line_of(self, section: str, key: str = "") -> int | None:
        """Of a key, or failing that of its section's header."""
        return self._places.get((section, key)) or self._places.get(("", section))

    def fail(self, line: int | None, reason: str) -> NoReturn:
        place = f"{self._path}, line {line}" if line else self._path
        raise ValueError(f"{place}: {reason.splitlines()[0]}") from None


def decimal_comma_message(text: str) -> str:
    return f"{show(text)} has a comma. Write a decimal point and no separators, as in 1234.5."

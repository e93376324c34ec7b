"""Model files: equations, parameters, a start and `solve`'s options, in TOML."""

import contextlib
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fracdyn.common import checks
from fracdyn.common.checks import show
from fracdyn.files.toml_document import Document, decimal_comma_message
from fracdyn.integrate.options import HISTORY_CHOICES, METHODS, OPTION_NAMES
from fracdyn.integrate.solution import Solution
from fracdyn.integrate.solve import solve
from fracdyn.modeling.model import Model, state_vector
from fracdyn.modeling.names import checked_name, find_name
from fracdyn.modeling.parser import EquationError

FORMAT = 1
SOLVE_KEYS = ("order", "t_start", "t_end", "dy0", *OPTION_NAMES)
_SECTIONS = ("equations", "params", "initial", "solve")
_WORDS = ("method", "history")
_NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)(e[-+]?\d++)?", re.IGNORECASE | re.ASCII)


def number_from(name: str, value: object) -> float:
    """A number, or one in quotes."""
    if isinstance(value, str):
        text = value.strip().replace("−", "-")
        if _NUMBER.fullmatch(text.replace(",", ".")) and "," in text:
            raise ValueError(f"{name} = {decimal_comma_message(value)}")
        value = float(text) if _NUMBER.fullmatch(text) else value
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise ValueError(f"{name} must be a number, but got {show(value)}.")
    return checks.real_number(name, value)


def _numbers_from(name: str, value: object, depth: int = 0) -> Any:
    if isinstance(value, list) and depth < 2:
        return [_numbers_from(name, item, depth + 1) for item in value]
    if isinstance(value, dict) and depth == 0:
        return {key: _numbers_from(name, item, 1) for key, item in value.items()}
    return number_from(name, value)


@dataclass(frozen=True)
class ModelFile:
    """The `model`, its `initial` values by state, and the `options` under [solve]."""

    model: Model
    initial: Mapping[str, float]
    options: Mapping[str, Any]

    def _arguments(self) -> dict[str, Any]:
        """The keywords of `solve` and `sweep`."""
        options = dict(self.options)
        if "t_end" not in options:
            raise ValueError("t_end is missing. Give it under [solve], or with --t-end.")
        span = (options.pop("t_start", 0.0), options.pop("t_end"))
        return {"t_span": span, "y0": self.initial, "order": None, **options}

    def solve(self, **overrides: Any) -> Solution:
        """Runs the file. `overrides` replace its options, or add any of `fd.solve`'s."""
        arguments = ModelFile(self.model, self.initial, {**self.options, **overrides})._arguments()
        if arguments["order"] is None:
            raise ValueError("order is missing. Give it under [solve], or with --order.")
        if not arguments["y0"] and "y0" not in overrides:
            raise ValueError(
                "The initial values are missing. Give them under [initial], or with --set."
            )
        return solve(self.model, **arguments)


class _Reader:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._document = Document(path)
        self._check_format()
        self._top = self._known_keys(
            "", self._document.content, ("format", "nonnegative", *_SECTIONS)
        )

    @contextlib.contextmanager
    def _at(self, section: str, key: str = "") -> Iterator[None]:
        try:
            yield
        except EquationError as error:
            self._document.fail(self._document.line_of("equations", error.state), str(error))
        except (ValueError, TypeError) as error:
            self._document.fail(self._document.line_of(section, key), str(error))

    def _check_format(self) -> None:
        """Before all else, since a later format may have keys that this one lacks."""
        for key, value in self._document.content.items():
            with self._at("", key):
                if key.lower() == "format" and number_from("format", value) != FORMAT:
                    raise ValueError(
                        f"the file has format {show(value)}, and this release reads format "
                        f"{FORMAT}. Upgrade fracdyn."
                    )

    def _known_keys(
        self, section: str, table: dict[str, Any], known: Collection[str]
    ) -> dict[str, Any]:
        result = {}
        for key, value in table.items():
            with self._at(section, key.lower() if isinstance(value, dict) and not section else key):
                name = checks.choice("key", key.strip().lower(), known)
                if name in result:
                    raise ValueError(f"{name!r} is given twice. Keep one.")
                result[name] = value
        return result

    def _section(self, name: str) -> dict[str, Any]:
        table = self._top.get(name, {})
        if not isinstance(table, dict):
            self._document.fail(
                self._document.line_of(name), f"{name} must be a section, [{name}]."
            )
        return table

    def _model(self) -> Model:
        if not self._section("equations"):
            self._document.fail(
                None, 'there are no equations. Add [equations], with lines such as x = "-x".'
            )
        for state, text in self._section("equations").items():
            with self._at("equations", state):
                checked_name("state", state)
                if not isinstance(text, str):
                    number_from(f"The equation for {state}, unless in quotes,", text)
        params = {}
        for name, value in self._section("params").items():
            with self._at("params", name):
                params[checked_name("parameter", name)] = number_from(name, value)
        with self._at("", "nonnegative"):
            given = self._top.get("nonnegative", False)
            words = {"true": True, "false": False}
            nonnegative = checks.flag("nonnegative", words.get(str(given).strip().lower(), given))
        with self._at("params"):
            return Model(self._section("equations"), params, nonnegative=nonnegative)

    def _initial(self, model: Model) -> dict[str, float]:
        initial = {}
        for key, value in self._section("initial").items():
            with self._at("initial", key):
                initial[find_name("state", key, model.states)] = number_from(key, value)
        with self._at("initial"):
            if initial:
                state_vector("[initial]", initial, model.states)
        return initial

    def _options(self) -> dict[str, Any]:
        options = self._known_keys("solve", self._section("solve"), SOLVE_KEYS)
        for key, name in zip(self._section("solve"), options, strict=True):
            with self._at("solve", key):
                value = options[name]
                options[name] = (
                    str(value).strip().lower() if name in _WORDS else _numbers_from(name, value)
                )
                if name in _WORDS:
                    checks.choice(
                        name, options[name], METHODS if name == "method" else HISTORY_CHOICES
                    )
                elif name in ("h", "memory", "rtol", "max_step"):
                    checks.positive_number(name, options[name])
        return options

    def read(self) -> ModelFile:
        model = self._model()
        return ModelFile(model, self._initial(model), self._options())


def load(path: str | os.PathLike[str]) -> ModelFile:
    """Reads a TOML model file. A fault is a ValueError that gives the file, line and cause."""
    return _Reader(path).read()


def file_text(file: ModelFile) -> str:
    """As TOML, for a model whose names are ASCII and whose options are single values."""
    lines = [f"format = {FORMAT}", f"nonnegative = {json.dumps(file.model.nonnegative)}"]
    tables = (file.model.equations, file.model.params, file.initial, file.options)
    for section, table in zip(_SECTIONS, tables, strict=True):
        lines += ["", f"[{section}]", *(f"{k} = {json.dumps(v)}" for k, v in table.items())]
    return "\n".join(lines) + "\n"

"""Reads an equation into the graph. Only the listed symbols and functions exist."""

import functools
import math
import re
from collections.abc import Mapping
from typing import NamedTuple, NoReturn

from fracdyn.common.checks import show, suggest
from fracdyn.modeling.expression import LIBRARY_FUNCTIONS, Graph
from fracdyn.modeling.names import NAME, SUPERSCRIPTS, spell

MOST_CHARACTERS = 20_000
MOST_NESTING = 50
LARGEST_POWER = 1000

# A function's other names come after its usual one, for models that have declared that.
FUNCTIONS = {
    **{name: name for name in (*LIBRARY_FUNCTIONS, "sqrt", "atan2")},
    **{name: name for name in ("abs", "min", "max", "sign", "heaviside")},
    **{name.capitalize(): name for name in ("abs", "min", "max", "heaviside")},
    **{"arc" + name[1:]: name for name in LIBRARY_FUNCTIONS if name.startswith("a")},
    **dict.fromkeys(("gamma", "Gamma", "tgamma"), "tgamma"),
    "ln": "log",
}
RECIPROCALS = dict(sec="cos", csc="sin", cot="tan", sech="cosh", csch="sinh", coth="tanh")  # noqa: C408

_SYMBOLS = {"**": "^", **dict.fromkeys("−–‐‑", "-"), **dict.fromkeys("×·⋅∙∗", "*"), "÷": "/"}
_CLOSERS = {"(": ")", "[": "]"}
_FROM_SUPERSCRIPT = str.maketrans(SUPERSCRIPTS + "⁻", "0123456789-")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)"
    rf"|(?P<superscript>⁻?[{SUPERSCRIPTS}]+)|(?P<name>{NAME})|(?P<symbol>\*\*|[^\s\u200b\ufeff])"
)


class EquationError(ValueError):
    """A fault at a place in the equation of `state`. The first line of the message stands alone."""

    state = ""


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, word = str(match.lastgroup), match.group()
        if kind == "symbol":
            kind = _SYMBOLS.get(word, word)
        tokens.append(_Token(kind, word, match.start()))
    return [*tokens, _Token("end", "", len(text))]


class Parser:
    """Parses the equations of one model. `names` gives the node of each declared name."""

    def __init__(self, graph: Graph, names: Mapping[str, int]) -> None:
        self._graph = graph
        self._names = names
        self._spelled = {spell(name): node for name, node in names.items()}
        self._powers: dict[int, float] = {}  # the product of the constant exponents in a node

    def parse(self, state: str, text: str) -> int:
        self._state, self._text = state, text
        if len(text) > MOST_CHARACTERS:
            self._fail(
                _Token("", "", MOST_CHARACTERS),
                f"its {len(text):,} characters pass the limit of {MOST_CHARACTERS:,}. Shorten it.",
            )
        self._pending = _tokens(text)[::-1]
        self._depth = 0
        root = self._sum()
        if self._next.kind != "end":
            self._fail_after_value(self._next)
        return root

    @property
    def _next(self) -> _Token:
        return self._pending[-1]

    def _fail(self, token: _Token, reason: str) -> NoReturn:
        first = max(token.start - 40, 0)
        excerpt = "".join(c if c.isprintable() else " " for c in self._text[first : first + 80])
        error = EquationError(
            f"In the equation for {self._state}, at character {token.start + 1}: {reason}\n"
            f"    {excerpt}\n    {' ' * (token.start - first)}^"
        )
        error.state = self._state
        raise error

    def _fail_after_value(self, token: _Token) -> NoReturn:
        if token.kind in ("name", "number", *_CLOSERS):
            self._fail(token, f"a '*' or another operator is missing before {show(token.text)}.")
        if token.kind in _CLOSERS.values():
            self._fail(token, f"the bracket {token.text!r} has no partner. Remove it, or open it.")
        if token.kind == ",":
            self._fail(token, "a comma only separates arguments. Write decimals as in 0.5.")
        if token.kind == "=":
            self._fail(token, "'=' has no place here. Give only the right-hand side.")
        self._fail(token, f"{token.text!r} is not allowed. The operators are + - * / ^ and **.")

    def _apply(self, token: _Token, operation: str, *arguments: int) -> int:
        node = self._graph.apply(operation, *arguments)
        power = max(self._powers.get(argument, 1.0) for argument in arguments)
        if operation == "pow":
            power *= max(abs(self._graph.value(arguments[1]) or 1), 1)
        if power > LARGEST_POWER:
            self._fail(
                token,
                f"the constant power {power:g} passes the limit of {LARGEST_POWER}. "
                "Use exp and log, or a parameter.",
            )
        self._powers[node] = power
        if operation == "div" and self._graph.value(arguments[1]) == 0:
            self._fail(token, "this divides by zero.")
        if not math.isfinite(self._graph.value(node) or 0):
            self._fail(token, "this constant is not a finite real number.")
        return node

    def _sum(self) -> int:
        node = self._product()
        while self._next.kind in ("+", "-"):
            token = self._pending.pop()
            node = self._apply(token, "add" if token.kind == "+" else "sub", node, self._product())
        return node

    def _product(self) -> int:
        node = self._signed()
        while self._next.kind in ("*", "/"):
            token = self._pending.pop()
            node = self._apply(token, "mul" if token.kind == "*" else "div", node, self._signed())
        return node

    def _signed(self) -> int:
        """Every kind of nesting passes through here."""
        if self._depth > MOST_NESTING:
            self._fail(self._next, f"the nesting passes the limit of {MOST_NESTING} levels.")
        self._depth += 1
        if self._next.kind in ("+", "-"):
            token = self._pending.pop()
            node = self._signed()
            node = self._apply(token, "neg", node) if token.kind == "-" else node
        else:
            node = self._power()
        self._depth -= 1
        return node

    def _power(self) -> int:
        node = self._atom()
        if self._next.kind == "superscript":
            token = self._pending.pop()
            exponent = self._number(token, token.text.translate(_FROM_SUPERSCRIPT))
            return self._apply(token, "pow", node, exponent)
        if self._next.kind == "^":
            return self._apply(self._pending.pop(), "pow", node, self._signed())
        return node

    def _number(self, token: _Token, digits: str) -> int:
        value = float(digits.replace("−", "-"))
        if math.isinf(value) or (value == 0 and re.match(r"[0.]*[1-9]", digits)):
            self._fail(token, f"the number {show(token.text)} is beyond the range of a float.")
        return self._graph.number(value)

    def _atom(self) -> int:
        token = self._pending.pop()
        if token.kind == "number":
            return self._number(token, token.text)
        if token.kind == "name":
            return self._named(token)
        if token.kind in _CLOSERS:
            node = self._sum()
            self._close(token)
            return node
        found = "the end" if token.kind == "end" else show(token.text)
        self._fail(token, f"expected a number, a name or a bracket, but found {found}.")

    def _close(self, opener: _Token) -> None:
        token, closer = self._pending.pop(), _CLOSERS[opener.kind]
        if token.kind == "end":
            self._fail(opener, f"the bracket {opener.text!r} is never closed. Add {closer!r}.")
        if token.kind != closer:
            self._fail_after_value(token)

    def _named(self, token: _Token) -> int:
        name = spell(token.text)
        if name in self._spelled:
            return self._spelled[name]
        if name in ("t", "pi"):
            return self._graph.leaf("time" if name == "t" else "pi")
        is_call = self._next.kind in _CLOSERS
        if name in FUNCTIONS or name in RECIPROCALS:
            if is_call:
                return self._call(token, name)
            self._fail(
                token, f"{name!r} is a function. Write {name}(...), or declare it in params."
            )
        for cut in range(1, min(len(name), 100)):
            if name[:cut] in self._spelled and name[cut:] in self._spelled:
                product = f"{name[:cut]}*{name[cut:]}"
                self._fail(token, f"unknown name {name!r}. Is a '*' missing, as in {product}?")
        if is_call:
            hint = suggest(name, [*FUNCTIONS, *RECIPROCALS])
            self._fail(token, f"unknown function {show(token.text)}. {hint}")
        hint = suggest(token.text, self._names)
        self._fail(token, f"unknown name {show(token.text)}. {hint} Or declare it in params.")

    def _call(self, token: _Token, name: str) -> int:
        opener = self._pending.pop()
        arguments = [self._sum()]
        while self._next.kind == ",":
            self._pending.pop()
            arguments.append(self._sum())
        self._close(opener)
        operation = FUNCTIONS.get(name) or RECIPROCALS[name]
        if operation in ("min", "max"):
            if len(arguments) < 2:
                self._fail(token, f"{name} takes two or more arguments.")
            return functools.reduce(lambda a, b: self._apply(token, operation, a, b), arguments)
        expected = 2 if operation == "atan2" else 1
        if len(arguments) != expected:
            self._fail(token, f"{name} takes {expected} argument(s), but got {len(arguments)}.")
        node = self._apply(token, operation, *arguments)
        if name in RECIPROCALS:
            return self._apply(token, "div", self._graph.number(1), node)
        return node

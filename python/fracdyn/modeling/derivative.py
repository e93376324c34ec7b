"""Exact derivatives, as further nodes of the graph."""

from __future__ import annotations

import math
from collections.abc import Callable

from fracdyn.modeling.expression import STEPS, Graph


class _Term:
    """A node with operators, so that the rules below read as formulas."""

    def __init__(self, graph: Graph, node: int) -> None:
        self.graph = graph
        self.node = node

    def _node_of(self, other: _Term | float) -> int:
        return other.node if isinstance(other, _Term) else self.graph.number(other)

    def call(self, operation: str, *others: _Term | float) -> _Term:
        return _Term(
            self.graph, self.graph.apply(operation, self.node, *map(self._node_of, others))
        )

    def __add__(self, other: _Term | float) -> _Term:
        return self.call("add", other)

    def __sub__(self, other: _Term | float) -> _Term:
        return self.call("sub", other)

    def __neg__(self) -> _Term:
        return self.call("neg")

    def __mul__(self, other: _Term | float) -> _Term:
        if self.graph.value(self.node) == 1:
            return _Term(self.graph, self._node_of(other))
        return self.call("mul", other)

    def __truediv__(self, other: _Term | float) -> _Term:
        return self.call("div", other)

    def __rtruediv__(self, other: float) -> _Term:
        return _Term(self.graph, self.graph.number(other)) / self

    def __rsub__(self, other: float) -> _Term:
        return -self + other


def _digamma(x: _Term) -> _Term:
    """Reflection, ten steps of the recurrence, then the series of Abramowitz and Stegun 6.3.18."""
    positive = x.call("if_positive", x, 1 - x)
    far = positive + 10
    small = 1 / (far * far)
    series = small * (1 / 12)
    for coefficient in (-691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12):
        series = small * (series + coefficient)
    result = far.call("log") - 0.5 / far - series
    for step in range(10):
        result = result - 1 / (positive + step)
    return x.call("if_positive", result, result - math.pi / (x * math.pi).call("tan"))


# The slope of y = function(x).
_SLOPES: dict[str, Callable[[_Term, _Term], _Term]] = {
    "sqrt": lambda x, y: 0.5 / y,
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "log10": lambda x, y: (1 / math.log(10)) / x,
    "log2": lambda x, y: (1 / math.log(2)) / x,
    "sin": lambda x, y: x.call("cos"),
    "cos": lambda x, y: -x.call("sin"),
    "tan": lambda x, y: y * y + 1,
    "asin": lambda x, y: 1 / (1 - x * x).call("sqrt"),
    "acos": lambda x, y: -1 / (1 - x * x).call("sqrt"),
    "atan": lambda x, y: 1 / (x * x + 1),
    "sinh": lambda x, y: x.call("cosh"),
    "cosh": lambda x, y: x.call("sinh"),
    "tanh": lambda x, y: x.call("cosh").call("pow", -2),
    "asinh": lambda x, y: 1 / (x * x + 1).call("sqrt"),
    "acosh": lambda x, y: 1 / (x * x - 1).call("sqrt"),
    "atanh": lambda x, y: 1 / (1 - x * x),
    "abs": lambda x, y: x.call("sign"),
    "tgamma": lambda x, y: y * _digamma(x),
}


def _shares(operation: str, seed: _Term, y: _Term, arguments: list[_Term]) -> list[_Term | None]:
    """`seed` times the slope of y in each of its arguments."""
    a, b = arguments[0], arguments[-1]
    match operation:
        case "add":
            return [seed, seed]
        case "sub":
            return [seed, -seed]
        case "neg":
            return [-seed]
        case "mul":
            return [seed * b, seed * a]
        case "div":
            return [seed / b, -(seed * y) / b]
        case "pow":
            # x^0 is flat in x, and 0^p is flat in p, though both formulas give NaN there.
            in_base = b.call("abs").call("if_positive", b * a.call("pow", b - 1), 0)
            in_exponent = a.call("abs").call("if_positive", y * a.call("log"), 0)
            return [seed * in_base, seed * in_exponent]
        case "atan2":
            scaled = seed / (a * a + b * b)
            return [scaled * b, -(scaled * a)]
        case "min" | "max":
            gap = b - a if operation == "max" else a - b
            return [gap.call("if_positive", 0, seed), gap.call("if_positive", seed, 0)]
        case "if_positive" | "if":
            return [None, a.call("if_positive", seed, 0), a.call("if_positive", 0, seed)]
        case "mod":
            return [seed, -(seed * (a / b).call("floor"))]
    if operation in STEPS or operation == "forcing":
        return [None] * len(arguments)
    return [seed * _SLOPES[operation](a, y)]


def gradient(graph: Graph, root: int) -> dict[int, int]:
    """The node of the derivative of `root` in each state that it depends on, by reverse mode."""
    seeds = {root: _Term(graph, graph.number(1))}
    slopes = {}
    in_a_branch: set[int] = set()
    for index in reversed(graph.needed_for([root], lambda node: not node.varies)):
        node, seed = graph.nodes[index], seeds.get(index)
        if seed is None or not node.varies or node.operation == "time":
            continue
        if node.operation == "state":
            slopes[node.position] = seed.node
            continue
        arguments = [_Term(graph, argument) for argument in node.arguments]
        shares = _shares(node.operation, seed, _Term(graph, index), arguments)
        for argument, share in zip(node.arguments, shares, strict=True):
            if share is not None and graph.nodes[argument].varies:
                if index in in_a_branch and node.operation not in ("add", "sub", "neg"):
                    # The branch that is not taken may well be NaN.
                    share = seed.call("abs").call("if_positive", share, 0)
                if index in in_a_branch or node.operation == "if":
                    in_a_branch.add(argument)
                seeds[argument] = seeds[argument] + share if argument in seeds else share
    return slopes

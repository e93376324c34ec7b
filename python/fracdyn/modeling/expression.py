"""Expressions as one graph, in which equal subexpressions are the same node.

A node's arguments always come before it, so plain loops replace recursion.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import NamedTuple

# Named as in C's math library, which compiled code calls.
LIBRARY_FUNCTIONS = (
    *("exp", "log", "log10", "log2", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)

CONDITIONS = ("lt", "le", "and", "or", "not")
STEPS = (*CONDITIONS, "sign", "heaviside", "floor", "ceil")  # constant between their jumps

OPERATIONS: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": math.pow,
    "sqrt": math.sqrt,
    "abs": abs,
    "min": min,
    "max": max,
    "sign": lambda x: float((x > 0) - (x < 0)),
    "heaviside": lambda x: (x > 0) + 0.5 * (x == 0),
    "if_positive": lambda x, then, otherwise: then if x > 0 else otherwise,
    "lt": lambda a, b: float(a < b),
    "le": lambda a, b: float(a <= b),
    "and": lambda a, b: b if a else 0.0,
    "or": lambda a, b: 1.0 if a else b,
    "not": lambda a: 1 - a,
    "if": lambda condition, then, otherwise: then if condition else otherwise,
    "mod": operator.mod,
    "floor": math.floor,
    "ceil": math.ceil,
    "tgamma": math.gamma,
    "atan2": math.atan2,
    **{name: getattr(math, name) for name in LIBRARY_FUNCTIONS},
}


class Node(NamedTuple):
    operation: str  # from OPERATIONS; forcing, knot; or a leaf: number, pi, time, state, parameter
    arguments: tuple[int, ...]
    position: int  # of a state or a parameter
    value: float | None  # if it is the same in every run; NaN if it is undefined
    varies: bool  # within a run


class Graph:
    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self.nodes = list(nodes)
        self._known = {node: index for index, node in enumerate(self.nodes)}

    def _add(self, node: Node) -> int:
        index = self._known.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
        return index

    def number(self, value: float) -> int:
        return self._add(Node("number", (), 0, float(value), False))

    def leaf(self, kind: str, position: int = 0) -> int:
        value = math.pi if kind == "pi" else None
        return self._add(Node(kind, (), position, value, kind in ("state", "time", "definition")))

    def apply(self, operation: str, *arguments: int) -> int:
        nodes = [self.nodes[argument] for argument in arguments]
        value = None
        if all(node.value is not None for node in nodes):
            try:
                value = float(OPERATIONS[operation](*(node.value for node in nodes)))
            except (ArithmeticError, ValueError):
                value = math.nan
        return self._add(Node(operation, arguments, 0, value, any(node.varies for node in nodes)))

    def value(self, index: int) -> float | None:
        return self.nodes[index].value

    def needed_for(
        self, roots: Iterable[int], is_leaf: Callable[[Node], bool] = lambda node: False
    ) -> list[int]:
        """The nodes under `roots`, arguments first, without going below an `is_leaf`."""
        seen = set(roots)
        pending = list(seen)
        while pending:
            node = self.nodes[pending.pop()]
            if not is_leaf(node):
                fresh = set(node.arguments) - seen
                seen |= fresh
                pending += fresh
        return sorted(seen)

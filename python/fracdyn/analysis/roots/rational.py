"""A model's equations as exact ratios of polynomials, and their values in high precision."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import sympy
from sympy.polys.fields import field
from sympy.polys.orderings import grevlex

from fracdyn.modeling.expression import OPERATIONS
from fracdyn.modeling.internal import graph_of
from fracdyn.modeling.model import Model

_HIGHEST_DEGREE = 60
_ARITHMETIC = ("add", "sub", "mul", "div", "neg")


class NotRational(Exception):
    """The message says why elimination does not apply."""


def _exact(value: float) -> Any:
    """The shortest decimal that rounds to the float: what the user typed."""
    if not math.isfinite(value):
        raise ValueError("A term of the equations is not finite at these parameters. Change them.")
    return sympy.QQ(*Fraction(repr(value)).as_integer_ratio())


def _constant(operation: str, arguments: Sequence[Any]) -> Any:
    """An irrational constant counts as its float."""
    try:
        return _exact(float(OPERATIONS[operation](*map(float, arguments))))
    except (ArithmeticError, ValueError):
        return _exact(math.nan)


class RationalSystem:
    """`functions` are the equations, and `poles` the polynomials that must not vanish.

    The ring has one variable more than the model has states, to keep solutions off the poles.
    """

    def __init__(self, model: Model) -> None:
        symbols = [sympy.Dummy(), *map(sympy.Symbol, model.states)]
        self._field, _, *self._states = field(symbols, sympy.QQ, grevlex)
        self.ring = self._field.ring
        self.poles: list[Any] = []
        graph, roots = graph_of(model)
        values = list(model.params.values())
        made: dict[int, Any] = {}
        for index in graph.needed_for(roots):
            node = graph.nodes[index]
            if node.arguments:
                terms = [made[a] for a in node.arguments]
                if node.weights:
                    made[index] = sum(
                        self._field(_exact(w)) * term
                        for w, term in zip(node.weights, terms, strict=True)
                    )
                else:
                    made[index] = self._apply(node.operation, terms)
            elif node.operation == "state":
                made[index] = self._states[node.position]
            else:
                value = values[node.position] if node.value is None else node.value
                made[index] = self._field(_exact(value))
        self.functions = [made[root] for root in roots]

    @staticmethod
    def _number(function: Any) -> Any:
        is_constant = function.numer.is_ground and function.denom.is_ground
        return function.numer.LC / function.denom.LC if is_constant else None

    def _note_divisor(self, divisor: Any) -> None:
        if not divisor:
            raise ValueError("The equations divide by zero at these parameters. Change them.")
        self.poles.append(divisor.numer)

    def _apply(self, operation: str, arguments: list[Any]) -> Any:
        numbers = [self._number(argument) for argument in arguments]
        if operation in _ARITHMETIC:
            if operation == "div":
                self._note_divisor(arguments[1])
            return OPERATIONS[operation](*arguments)
        if operation == "if" and numbers[0] is not None:
            return arguments[1 if numbers[0] else 2]
        if operation == "pow" and numbers[1] is not None and numbers[1].denominator == 1:
            base, exponent = arguments[0], int(numbers[1])
            degree = max(1, *base.numer.degrees(), *base.denom.degrees())
            if abs(exponent) * degree <= _HIGHEST_DEGREE:
                if exponent < 0:
                    self._note_divisor(base)
                    base = 1 / base
                return base ** abs(exponent) if exponent else self._field.one
            if numbers[0] is None:
                raise NotRational(f"a degree is above {_HIGHEST_DEGREE}")
        if all(number is not None for number in numbers):
            return self._field(_constant(operation, numbers))
        raise NotRational("the system is not rational")

    def jacobian(self, context: Any, point: Sequence[Any]) -> list[Any]:
        """Its entries, row after row, at an equilibrium, in the precision of an mpmath context."""

        def value(polynomial: Any) -> Any:
            return context.fsum(
                context.mpf(int(coefficient.numerator))
                / int(coefficient.denominator)
                * context.fprod(
                    x**power for x, power in zip(point, powers[1:], strict=True) if power
                )
                for powers, coefficient in polynomial.items()
            )

        # The numerator is zero here, so the denominator's slope drops out.
        denominators = [value(function.denom) for function in self.functions]
        return [
            value(function.numer.diff(state)) / denominator
            for function, denominator in zip(self.functions, denominators, strict=True)
            for state in self.ring.gens[1:]
        ]

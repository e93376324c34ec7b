"""Every real equilibrium of a rational system, as floats that are right to the last digit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import mpmath
import numpy as np

from fracdyn.analysis.roots.elimination import dimension, pieces, univariate_forms, without_spare
from fracdyn.analysis.roots.rational import RationalSystem
from fracdyn.common.checks import Array
from fracdyn.modeling.model import Model


class Variety(NamedTuple):
    """Infinitely many complex equilibria. They need not be real."""

    dimension: int
    equations: tuple[str, ...]  # each is zero there


class ExactRoots(NamedTuple):
    points: list[tuple[Array, Array]]  # each with its Jacobian
    varieties: list[Variety]


def _coefficients(context: Any, polynomial: Any) -> list[Any]:
    return [context.mpf(c.p) / c.q for c in polynomial.all_coeffs()]


def _horner(coefficients: Sequence[Any], x: Any) -> tuple[Any, Any]:
    value = slope = 0 * x
    for coefficient in coefficients:
        value, slope = value * x + coefficient, slope * x + value
    return value, slope


def _refine(context: Any, polynomial: Any, ends: Sequence[Any]) -> Any:
    """The one root between two rationals, by Newton's method kept within the bracket."""
    coefficients = _coefficients(context, polynomial)
    if len(coefficients) == 2:
        return -coefficients[1] / coefficients[0]
    rises = polynomial.eval(ends[1]) > 0
    low, high = (context.mpf(end.p) / end.q for end in ends)
    x = (low + high) / 2
    for _ in range(4 * context.prec):
        value, slope = _horner(coefficients, x)
        low, high = (low, x) if (value > 0) == rises else (x, high)
        step = value / slope if slope else high - low
        if min(abs(step), high - low) <= 4 * context.eps * abs(x):
            break
        x = x - step if low < x - step < high else (low + high) / 2
    return x


def _point(
    context: Any,
    system: RationalSystem,
    polynomial: Any,
    coordinates: list[Any],
    ends: Sequence[Any],
) -> tuple[Array, Array]:
    """Doubles the precision until the point holds still. What then still moves is a zero."""

    def settled(old: Any, new: Any) -> bool:
        return bool(abs(old - new) <= 1e-40 * abs(new))

    def in_precision(digits: int) -> list[Any]:
        context.dps = digits
        root = _refine(context, polynomial, ends)
        return [_horner(_coefficients(context, c), root)[0] for c in coordinates]

    digits, rough = 80, in_precision(80)
    while True:
        digits *= 2
        fine = in_precision(digits)
        zeros_agree = all(bool(x) != c.is_zero for x, c in zip(fine, coordinates, strict=True))
        if zeros_agree and all(map(settled, rough, fine)):
            break
        rough = fine
    exact = system.jacobian(context, fine)
    context.dps = digits // 2
    pairs = zip(system.jacobian(context, rough), exact, strict=True)
    slopes = [new if abs(old - new) <= 1e-3 * abs(new) else 0 for old, new in pairs]
    return np.array(fine, dtype=np.float64), np.array(slopes, dtype=np.float64).reshape(
        len(fine), -1
    )


def _lies_in(basis: list[Any], equations: list[Any]) -> bool:
    return not any(equation.set_ring(basis[0].ring).rem(basis) for equation in equations)


def _vanishes(equation: Any, polynomial: Any, coordinates: list[Any]) -> bool:
    total = 0 * polynomial
    for powers, coefficient in equation.items():
        term = polynomial.one.mul_ground(coefficient)
        for coordinate, power in zip(coordinates, powers[1:], strict=True):
            term = (term * coordinate**power).rem(polynomial)
        total += term
    return bool(total.is_zero)


def exact_roots(model: Model) -> ExactRoots:
    """Raises NotRational if elimination does not apply. It can take very long."""
    system = RationalSystem(model)
    numerators = [function.numer for function in system.functions]
    found = sorted(
        ((dimension(basis), basis) for basis in pieces(system.ring, numerators, system.poles)),
        key=lambda piece: -piece[0],
    )
    result = ExactRoots([], [])
    context = mpmath.MPContext()  # our own, since the shared one is not safe from threads
    closures: list[list[Any]] = []  # a smaller piece may be the rim of a larger one
    for size, basis in found:
        if any(_lies_in(basis, equations) for equations in closures):
            continue
        if size > 0:
            closures.append(without_spare(basis))
            texts = (str(p.as_expr()).replace("**", "^") for p in closures[-1])
            result.varieties.append(Variety(size, tuple(texts)))
            continue
        for polynomial, coordinates in univariate_forms(basis):
            if any(all(_vanishes(p, polynomial, coordinates) for p in each) for each in closures):
                continue
            for ends in polynomial.intervals(sqf=True, fast=True):
                result.points.append(_point(context, system, polynomial, coordinates, ends))
    return result

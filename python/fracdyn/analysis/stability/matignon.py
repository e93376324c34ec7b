"""The stability of `D^order y = J y` (Matignon 1996; Deng, Li and Lu 2007 for mixed orders)."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fracdyn.analysis.stability.mixed_orders import LARGEST_RATIO, Determinant
from fracdyn.analysis.stability.spectrum import Complexes, Spectrum, square_matrix
from fracdyn.common.checks import Array, show
from fracdyn.common.table import Table, Tabular
from fracdyn.integrate.start import order_vector

# With mixed orders, a zero this near to the sector's edge, in radians, is on it.
_EDGE_WIDTH = 1e-9


@dataclass(frozen=True, repr=False, eq=False)
class Stability(Tabular):
    """`margin` is the angle, in radians, by which the eigenvalues clear the unstable sector."""

    verdict: str
    margin: float
    critical_order: float
    eigenvalues: Complexes

    def _table(self) -> Table:
        row = [self.verdict, self.margin, self.critical_order, self.eigenvalues]
        return Table("", ["verdict", "margin", "critical order", "eigenvalues"], [row])


def _margins(spectrum: Spectrum, orders: Array, *, exact: bool) -> Iterator[float]:
    """One for each eigenvalue or mixed block; 0 on the edge. Unless `exact`, only signs count."""
    if orders.max() > LARGEST_RATIO * orders.min():
        raise ValueError(f"order={show(orders)} spans more than a factor of {LARGEST_RATIO}.")
    for block in spectrum.blocks:
        own = orders[block.states]
        edge = float(own.max()) * math.pi / 2
        if own.min() == own.max():
            for value in block.eigenvalues.tolist():
                margin = abs(cmath.phase(value)) - edge
                upper = complex(value.real, abs(value.imag))
                nearest = cmath.rect(abs(value), edge)
                on_edge = edge <= math.pi and block.could_move(upper, nearest, spectrum.tolerance)
                yield 0.0 if value == 0 or on_edge else margin
            continue
        determinant = Determinant(block, own / own.max())
        if determinant.has_zero_within(edge - _EDGE_WIDTH):
            yield determinant.smallest_angle(0, edge) - edge if exact else -1
        elif (block.eigenvalues == 0).any() or determinant.has_zero_within(edge + _EDGE_WIDTH):
            yield 0.0
        else:
            yield determinant.smallest_angle(edge, edge + math.pi) - edge if exact else 1


def _verdict(margin: float) -> str:
    return "stable" if margin > 0 else "unstable" if margin < 0 else "marginal"


def verdict_of(spectrum: Spectrum, orders: Array) -> str:
    return _verdict(min(_margins(spectrum, orders, exact=False)))


def matignon(matrix: ArrayLike, order: ArrayLike) -> Stability:
    """Tests whether every solution of `D^order y = matrix @ y` decays.

    It is "stable" if every eigenvalue has `|arg| > order * pi/2`, "unstable" if one has less, and
    otherwise "marginal": one is zero or on the edge, to within rounding. With one order a state,
    the zeros of `det(diag(s^order) - matrix)` decide.
    """
    array = square_matrix(matrix)
    orders = order_vector(order, tuple(f"y{i}" for i in range(len(array))))
    spectrum = Spectrum(array)
    margin = float(np.min(list(_margins(spectrum, orders, exact=True))))
    return Stability(_verdict(margin), margin, spectrum.critical_order, spectrum.eigenvalues)

"""Every branch of equilibria over the range of a parameter, with its bifurcations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fracdyn.analysis.bifurcation.bifurcations import Bifurcation, Detector, null_directions
from fracdyn.analysis.bifurcation.curve import Curve, Family
from fracdyn.analysis.roots.equilibria import require_autonomous
from fracdyn.analysis.roots.search import RootTable
from fracdyn.analysis.roots.survey import survey
from fracdyn.analysis.stability.spectrum import critical_orders, is_below_critical
from fracdyn.common import checks
from fracdyn.common.checks import Array
from fracdyn.common.errors import warn_of_accuracy
from fracdyn.common.table import Table, Tabular
from fracdyn.integrate.start import single_order
from fracdyn.modeling.model import Model
from fracdyn.modeling.names import find_name

_SLICES = 101
_MOST_BRANCHES = 100


@dataclass(frozen=True, eq=False, repr=False)
class Branch(Tabular):
    """Points along one curve: the parameter's `values`, and `y` of shape (states, points)."""

    values: Array
    y: Array
    critical_order: Array
    stable: NDArray[np.bool_]
    absent: tuple[str, ...]

    def _row(self) -> list[object]:
        stable = "all" if self.stable.all() else "part" if self.stable.any() else "none"
        return [self.values.min(), self.values.max(), self.absent, stable]

    def _table(self) -> Table:
        return Table("Branch", ["from", "to", "absent", "stable"], [self._row()])


@dataclass(frozen=True, eq=False, repr=False)
class Continuation(Tabular):
    """The `branches` over `parameter`, and their `bifurcations` in order of its value."""

    model: Model
    parameter: str
    order: float
    branches: tuple[Branch, ...]
    bifurcations: tuple[Bifurcation, ...]

    def _table(self) -> Table:
        title = f"{len(self.branches)} branch(es) in {self.parameter} at order {self.order:g}"
        rows = [[b.kind, f"{b.value:.9g}", *b.y, b.speed] for b in self.bifurcations]
        headers = ["bifurcation", self.parameter, *self.model.states, "speed"]
        return Table(title, headers, rows, [] if rows else ["No bifurcation was found."])


def _seeds(table: RootTable, values: Array) -> list[Array]:
    """From the middle outwards, since a model tends to degenerate at the ends of a range."""
    rows = np.argsort(np.abs(np.arange(len(values)) - len(values) // 2), kind="stable")
    return [np.append(y, values[row]) for row in rows for y in table.at(row)]


def _seeds_beside(family: Family, crossing: Bifurcation) -> list[Array]:
    """On the other branch through a branch point, which may be too short to meet a slice."""
    point = np.append(crossing.y, crossing.value)
    direction = null_directions(family, point)[1]
    direction[np.abs(direction) < 1e-9 * family.scales(point)[:-1]] = 0
    offsets = np.outer([1e-4, 1e-3], [-1, 1]).reshape(-1) * family.scales(point)[-1]
    values = (crossing.value + offsets).clip(family.low, family.high)
    starts = crossing.y + np.outer(np.outer([1e-3, 1e-2, 1e-1], [-1, 1]), direction)
    table = RootTable(family.model, family.rows(values))
    table.add(np.tile(starts, (len(values), 1)), np.arange(len(values)).repeat(len(starts)))
    return _seeds(table, values)


def _branch(curve: Curve, order: float) -> Branch:
    critical = critical_orders(curve.family.evaluate(True, curve.points))
    y = curve.points[:, :-1].T.copy()
    absent = tuple(np.compress(~y.any(axis=1), curve.family.model.states).tolist())
    return Branch(
        curve.points[:, -1].copy(), y, critical, is_below_critical(order, critical), absent
    )


def _is_among(family: Family, new: Bifurcation, known: Sequence[Bifurcation]) -> bool:
    point = np.append(new.y, new.value)
    return any(
        (old.kind == "hopf") == (new.kind == "hopf")
        and family.distance(point, np.append(old.y, old.value)) < 1e-5
        for old in known
    )


def _surveyed_seeds(family: Family) -> list[Array]:
    low, high = family.low, family.high
    values = (np.geomspace if 0 < 100 * low < high else np.linspace)(low, high, _SLICES)
    table = survey(family.model, family.rows(values), (_SLICES,))
    if table.has_continuum.mean() > 0.1:
        raise ValueError(
            "continuation follows isolated equilibria, but this model has a continuum of them. "
            "Use a conserved quantity to remove a state."
        )
    for state, sizes in enumerate(np.abs(table.points.reshape(-1, len(family.typical))).T):
        if (sizes > 0).any():
            family.typical[state] = 0.3 * np.quantile(sizes[sizes > 0], 0.25)
    return _seeds(table, values)


def continuation(
    model: Model, name: str, span: Sequence[float], order: float | str
) -> Continuation:
    """Follows the equilibria as the parameter `name` runs over `span`, a pair (low, high).

    `order` sets the sector that decides stability and Hopf points; it is one number below 2.
    """
    model = require_autonomous(model, "continuation")
    name = find_name("parameter", name, model.params)
    low, high = checks.interval("span", span)
    for end in (low, high):
        model.with_params(**{name: end})
    order = checks.positive_number("order", single_order(order, model.params, [name]))
    if order >= 2:
        raise ValueError(f"Nothing is stable at order {order:g}. Give an order below 2.")

    family = Family(model, name, low, high)
    seeds = _surveyed_seeds(family)
    curves: list[Curve] = []
    found: list[Bifurcation] = []
    for seed in seeds:  # it grows at each branch point
        if (
            any(curve.contains(seed) for curve in curves)
            or not (curve := Curve(family, seed)).trace()
        ):
            continue
        # A seed at a crossing can escape the test above, and lead along a known branch.
        probes = curve.points[[len(curve.points) // 7, -1 - len(curve.points) // 7]]
        if any(all(map(other.contains, probes)) for other in curves):
            continue
        if len(curves) == _MOST_BRANCHES:
            warn_of_accuracy(
                f"There are more than {_MOST_BRANCHES} branches; the rest are left out."
            )
            break
        curves.append(curve)
        for bifurcation in Detector(curve, order):
            if not _is_among(family, bifurcation, found):
                found.append(bifurcation)
                if bifurcation.kind not in ("hopf", "fold"):
                    seeds += _seeds_beside(family, bifurcation)
    branches = tuple(_branch(curve, order) for curve in curves)
    return Continuation(model, name, order, branches, tuple(sorted(found, key=lambda b: b.value)))

"""The equilibria of a model: exactly where that is possible, and by search elsewhere."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from fracdyn.analysis.roots.deadline import OutOfTime, deadline
from fracdyn.analysis.roots.exact_roots import ExactRoots, Variety, exact_roots
from fracdyn.analysis.roots.rational import NotRational
from fracdyn.analysis.roots.search import RootTable
from fracdyn.analysis.stability.matignon import verdict_of
from fracdyn.analysis.stability.spectrum import Complexes, Spectrum
from fracdyn.common.checks import Array, positive_number
from fracdyn.common.table import Table, Tabular, format_cell
from fracdyn.integrate.start import order_vector
from fracdyn.modeling.internal import graph_of, parameter_rows
from fracdyn.modeling.model import Model, require_model
from fracdyn.modeling.names import find_name

_MOST_STATES_TO_ELIMINATE = 100


class Equilibrium(Tabular):
    """A point `y` where f is zero. `absent` names the states that are exactly zero there.

    Where f has no finite `jacobian`, as sqrt(x) at 0, `eigenvalues` and `critical_order` are NaN.
    """

    def __init__(
        self,
        states: tuple[str, ...],
        y: Array,
        jacobian: Array,
        params: Mapping[str, float] | None = None,
    ) -> None:
        self._params = dict(params or {})
        self.states = states
        self.y = y + 0.0
        self.jacobian = jacobian
        self.absent = tuple(state for state, value in zip(states, y, strict=True) if value == 0)
        self._spectrum = Spectrum(jacobian) if np.isfinite(jacobian).all() else None
        self.eigenvalues: Complexes = np.full(len(y), complex(math.nan))
        self.critical_order = math.nan
        if self._spectrum is not None:
            self.eigenvalues = self._spectrum.eigenvalues
            self.critical_order = self._spectrum.critical_order

    def __getitem__(self, state: str) -> float:
        return float(self.y[self.states.index(find_name("state", state, self.states))])

    def stability(self, order: ArrayLike | Mapping[str, float | str]) -> str:
        """Matignon's local verdict: "stable", "unstable", or "marginal" if it cannot tell."""
        orders = order_vector(order, self.states, self._params)
        return "marginal" if self._spectrum is None else verdict_of(self._spectrum, orders)

    def _table(self) -> Table:
        return equilibrium_table("Equilibrium", self.states, [self])


def equilibrium_table(
    title: str, states: Sequence[str], points: Sequence[Equilibrium], order: Any = None
) -> Table:
    headers = [*states, "absent", "critical order", "eigenvalues"]
    rows: list[list[object]] = [[*e.y, e.absent, e.critical_order, e.eigenvalues] for e in points]
    if order is not None:
        headers.insert(-1, f"at order {format_cell(order)}")
        for row, point in zip(rows, points, strict=True):
            row.insert(-1, point.stability(order))
    return Table(title, headers, rows)


@dataclass(frozen=True, eq=False)
class Continuum:
    """Equilibria that are not isolated. Each of `equations` is zero on it, and `y` lies in it.

    After a numerical search, the equations name only the absent states.
    """

    dimension: int
    equations: tuple[str, ...]
    y: Array

    def __str__(self) -> str:
        where = ", ".join(f"{equation} = 0" for equation in self.equations)
        return (
            f"A continuum of equilibria of dimension {self.dimension}"
            + (f", where {where}" if where else "")
            + f", for example at ({format_cell(self.y)})."
        )


class Equilibria(Tabular, Sequence[Equilibrium]):
    """The isolated equilibria, in order of their coordinates, and any `continua` beside them.

    `exhaustive` is True only if it is proven that there are no equilibria but these items.
    """

    def __init__(
        self, model: Model, points: list[Equilibrium], continua: list[Continuum], doubt: str
    ) -> None:
        self.model = model
        self.continua = tuple(continua)
        self.exhaustive = not doubt and not continua
        self._points = sorted(points, key=lambda point: point.y.tolist())
        self._doubt = doubt

    @overload
    def __getitem__(self, index: int) -> Equilibrium: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Equilibrium]: ...
    def __getitem__(self, index: int | slice) -> Equilibrium | Sequence[Equilibrium]:
        return self._points[index]

    def __len__(self) -> int:
        return len(self._points)

    def _table(self, order: Any = None) -> Table:
        kind = "isolated " if self.continua else ""
        kind += "non-negative" if self.model.nonnegative else "real"
        title = f"{len(self)} {kind} equilibri{'um' if len(self) == 1 else 'a'}"
        notes = list(map(str, self.continua))
        if self._doubt:
            notes.append(f"The list may be incomplete: it comes from a search, as {self._doubt}.")
        elif not self.continua:
            notes.append("The list is complete, by exact elimination.")
        return equilibrium_table(title, self.model.states, self, order)._replace(notes=notes)


def require_autonomous(model: object, function: str) -> Model:
    checked = require_model(model, function)
    graph, roots = graph_of(checked)
    for state, root in zip(checked.states, roots, strict=True):
        if any(graph.nodes[index].operation == "time" for index in graph.needed_for([root])):
            raise ValueError(
                f"{function} needs equations without t, but the one for {state} depends on t, so "
                "the system has no equilibria. Replace the forcing by a parameter."
            )
    return checked


def try_elimination(model: Model, seconds: float) -> ExactRoots | str:
    """The exact roots that the model admits, or the reason why they could not be had."""
    if len(model.states) > _MOST_STATES_TO_ELIMINATE:
        return f"there are more than {_MOST_STATES_TO_ELIMINATE} states"
    try:
        with deadline(seconds):
            points, varieties = exact_roots(model)
    except NotRational as reason:
        return str(reason)
    except (OutOfTime, RecursionError):
        return f"elimination takes more than {seconds:g} s"
    return ExactRoots([p for p in points if not model.nonnegative or p[0].min() >= 0], varieties)


def _search(model: Model, starts: int) -> RootTable:
    table = RootTable(model, parameter_rows(model))
    table.search(np.array([0]), starts)
    return table


def _real_continuum(model: Model, variety: Variety) -> Continuum | None:
    """None if no point was found at which the variety is a real continuum of its dimension."""
    padding = ["0"] * (len(model.states) - len(variety.equations))
    if len(variety.equations) <= len(model.states):
        texts = dict(zip(model.states, [*variety.equations, *padding], strict=True))
        model = Model(texts, nonnegative=model.nonnegative)
    for (size, _), point in _search(model, 200).continua.items():
        if size == variety.dimension:
            return Continuum(size, variety.equations, point)
    return None


def _is_on_rim(model: Model, point: Array, table: RootTable) -> bool:
    """Where a continuum meets a face, the search on that face sees an isolated point."""
    if not table.continua or point.all():
        return False
    nearby = RootTable(model, parameter_rows(model))
    size = np.abs(point).max() or 1.0
    steps = np.diag(1e-3 * size * (point == 0))[point == 0]
    nearby.add(point + steps, np.zeros(len(steps), dtype=np.intp))
    return any(np.abs(other - point).max() < 0.1 * size for other in nearby.continua.values())


def _by_search(model: Model, doubt: str) -> Equilibria:
    table = _search(model, 4000)
    points = [
        Equilibrium(model.states, point, model.jacobian(0, point), model.params)
        for point in table.at(0)
        if not _is_on_rim(model, point, table)
    ]
    continua: list[Continuum] = []
    for (size, _), point in sorted(table.continua.items(), key=lambda item: -item[0][0]):
        absent = tuple(np.compress(point == 0, model.states).tolist())
        if not any(
            set(other.equations) <= set(absent) for other in continua if other.dimension > size
        ):
            continua.append(Continuum(size, absent, point))
    return Equilibria(model, points, continua, doubt)


def equilibria(model: Model, *, timeout: float = 5.0) -> Equilibria:
    """All real equilibria, or the non-negative ones if the model is `nonnegative`.

    A rational system is solved exactly, if that takes less than `timeout` seconds. Any other is
    searched from fixed random starts, and the result's `exhaustive` is False.
    """
    model = require_autonomous(model, "equilibria")
    exact = try_elimination(model, positive_number("timeout", timeout))
    if isinstance(exact, str):
        return _by_search(model, exact)
    found = [_real_continuum(model, variety) for variety in exact.varieties]
    continua = [continuum for continuum in found if continuum is not None]
    if len(continua) < len(found):
        return _by_search(model, "its complex solutions are infinitely many")
    points = [Equilibrium(model.states, *point, model.params) for point in exact.points]
    return Equilibria(model, points, continua, "")

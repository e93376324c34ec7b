"""The equilibria at every point of a grid of parameters."""

import contextlib

import numpy as np

from fracdyn.analysis.roots.equilibria import try_elimination
from fracdyn.analysis.roots.search import Indices, RootTable
from fracdyn.common.checks import Array
from fracdyn.modeling.model import Model


def _exact_seeds(table: RootTable) -> list[tuple[Array, Indices]]:
    """Elimination at a few points finds equilibria that random starts can miss."""
    found = []
    for row in sorted({int(share * len(table.values)) for share in (0.272, 0.768)}):
        values = dict(zip(table.model.params, table.values[row].tolist(), strict=False))
        with contextlib.suppress(ValueError):  # the equations are undefined there
            exact = try_elimination(table.model.with_params(**values), 0.7)
            if isinstance(exact, str):
                break
            points = np.array([y for y, _ in exact.points]).reshape(-1, len(table.model.states))
            found.append(table.add(points, np.full(len(points), row)))
    return found


def survey(model: Model, values: Array, shape: tuple[int, ...]) -> RootTable:
    """Searches a coarse grid, then lets each root found seed its neighbours.

    `values` has one row of parameters for each point of a grid of that `shape`.
    """
    table = RootTable(model, values)
    along = [np.linspace(0, n - 1, 41 if len(shape) == 1 else 9).round().astype(int) for n in shape]
    coarse = np.unique(np.ravel_multi_index(np.meshgrid(*along), shape))
    fresh = [*_exact_seeds(table), table.search(coarse, 8000 // len(coarse))]
    while fresh:
        points, rows = (np.concatenate(parts) for parts in zip(*fresh, strict=True))
        places = np.array(np.unravel_index(rows, shape)).T
        moves = np.concatenate([np.eye(len(shape), dtype=int), -np.eye(len(shape), dtype=int)])
        neighbours = (places[:, np.newaxis] + moves).reshape(-1, len(shape))
        inside = ((neighbours >= 0) & (neighbours < shape)).all(axis=1)
        starts = points.repeat(len(moves), axis=0)[inside]
        rows = np.ravel_multi_index(tuple(neighbours[inside].T), shape)
        fresh = [table.add(starts, np.asarray(rows))] if len(starts) else []
    return table

"""Which equilibria are stable, over a grid of parameters and orders."""

import math
from collections.abc import Mapping

import numpy as np
import xarray
from numpy.typing import ArrayLike

from fracdyn.analysis.roots.equilibria import require_autonomous
from fracdyn.analysis.roots.search import RootTable
from fracdyn.analysis.roots.survey import survey
from fracdyn.analysis.stability.spectrum import critical_orders, is_below_critical
from fracdyn.common.checks import Array, positive_number, show
from fracdyn.common.machine import require_memory
from fracdyn.integrate.start import single_order
from fracdyn.integrate.varied import read_varied
from fracdyn.modeling.internal import evaluate, parameter_rows
from fracdyn.modeling.model import Model

_RESERVED = ("equilibrium", "state", "stable", "exists", "critical_order", "location", "continuum")


def _by_kind(table: RootTable) -> tuple[list[str], Array]:
    """Names equilibria by the states present, and numbers those of one kind by size."""
    states = table.model.states
    labels: list[str] = []
    columns = [table.points[:, :0]]
    found = ~np.isnan(table.points[..., 0])
    kinds = np.unique(table.points[found] != 0, axis=0).tolist()
    for present in sorted(kinds, key=lambda kind: (sum(kind), [not each for each in kind])):
        fits = found & ((table.points != 0) == present).all(axis=2)
        points = np.where(fits[..., np.newaxis], table.points, np.nan)
        ranks = np.argsort(points[..., int(np.argmax(present))], axis=1)  # NaN goes last
        count = int(fits.sum(axis=1).max())
        columns.append(np.take_along_axis(points, ranks[:, :count, np.newaxis], axis=1))
        name = "+".join(np.compress(present, states)) or "origin"
        labels += [f"{name} #{k + 1}" if count > 1 else name for k in range(count)]
    return labels, np.concatenate(columns, axis=1)


def stability_map(
    model: Model, order: float | str | None = None, *, vary: Mapping[str, ArrayLike]
) -> xarray.Dataset:
    """The equilibria and their stability over `vary`: one or two of the parameters and "order".

    Along the dimension `equilibrium`, whose labels name the states present, the Dataset holds
    `exists`, `stable`, `critical_order` and `location`. `continuum` marks the points that have
    equilibria which are not isolated. The equilibria come from a search, so one could be missed.
    """
    model = require_autonomous(model, "stability_map")
    varied = read_varied(model, vary, states=False, reserved=_RESERVED)
    if len(varied) > 2:
        raise ValueError(f"vary has {len(varied)} keys, {show(list(varied))}. Give one or two.")
    if ("order" in varied) == (order is not None):
        raise ValueError(
            f"Give the order once, as an argument or in vary, but got order={show(order)}."
        )
    orders = (
        varied["order"]
        if order is None
        else np.array(positive_number("order", single_order(order, model.params, varied)))
    )
    names = [name for name in varied if name != "order"]
    shape = tuple(len(varied[name]) for name in names)
    points = math.prod(map(len, varied.values()))
    size = 400 * len(model.states) ** 2 * math.prod(shape) + 50 * points
    require_memory(size, f"A map of {points:,} points", "Use a coarser grid.")

    values = parameter_rows(model, math.prod(shape))
    for name, grid in zip(
        names, np.meshgrid(*map(varied.__getitem__, names), indexing="ij"), strict=True
    ):
        values[:, list(model.params).index(name)] = grid.reshape(-1)
    table = survey(model, values, shape or (1,))
    labels, locations = _by_kind(table)
    exists = ~np.isnan(locations[..., 0])
    critical = np.full(exists.shape, np.nan)
    jacobians = evaluate(model, True, locations[exists], values[exists.nonzero()[0]])
    critical[exists] = critical_orders(jacobians)

    dimensions = [*names, "equilibrium"]
    result = xarray.Dataset(
        {
            "exists": (dimensions, exists.reshape(*shape, len(labels))),
            "critical_order": (dimensions, critical.reshape(*shape, len(labels))),
            "location": ([*dimensions, "state"], locations.reshape(*shape, *locations.shape[1:])),
            "continuum": (names, table.has_continuum.reshape(shape)),
        },
        coords={**varied, "order": orders, "equilibrium": labels, "state": list(model.states)},
    )
    stable = xarray.apply_ufunc(is_below_critical, result["order"], result["critical_order"])
    result["stable"] = stable.transpose(*varied, "equilibrium")
    return result

"""Which equilibrium each start approaches."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray
from numpy.typing import ArrayLike

from fracdyn.analysis.roots.equilibria import equilibria, require_autonomous
from fracdyn.common.checks import show
from fracdyn.ensemble.approach import approaches, sample_times, state_scales
from fracdyn.ensemble.plan import make_plan
from fracdyn.ensemble.sweep import run_plan, take_run_options
from fracdyn.integrate.options import time_span
from fracdyn.integrate.solve import PerState
from fracdyn.modeling.model import Model


def basins(
    model: Model,
    t_span: float | Sequence[float],
    y0: PerState,
    order: PerState,
    *,
    vary: Mapping[str, ArrayLike],
    **options: Any,
) -> xarray.Dataset:
    """Runs a grid of starts, and says which equilibrium each approaches.

    The keys of `vary` are states; the others start from `y0`. `basin` is an index along the
    dimension `equilibrium` of `location`, or -1 where a run failed, keeps oscillating or has not
    settled within `t_span`. Without `h`, a span of 1e5 is cheap. `options` are those of `sweep`.
    """
    model = require_autonomous(model, "basins")
    if "t_eval" in options:
        raise TypeError("t_eval does not apply to basins, which chooses its own times. Remove it.")
    running = take_run_options(options)
    options["t_eval"] = sample_times(*time_span(t_span))
    plan = make_plan(model, t_span, y0, order, vary, options)
    if others := [key for key in plan.varied if key not in model.states]:
        raise ValueError(
            f"basins varies only the start, but vary has {show(others)}. Use the states "
            f"{show(model.states)}."
        )
    points = list(equilibria(model))
    runs = run_plan(plan, **running)
    trajectories = runs["trajectory"].values.reshape(plan.size, len(model.states), -1)
    scales = state_scales(points, plan.members().initial[:, 0])
    basin = np.full(plan.size, -1)
    nearest = np.full(plan.size, np.inf)
    for index, point in enumerate(points):
        gap = (np.abs(trajectories[:, :, -1] - point.y) / scales).max(axis=1)
        chosen = approaches(model, point, trajectories, np.array(plan.problem.orders), scales) & (
            gap < nearest
        )
        basin[chosen], nearest[chosen] = index, gap[chosen]
    locations = np.array([point.y for point in points]).reshape(-1, len(model.states))
    return runs[["final", "status"]].assign(
        basin=(plan.dimensions, basin.reshape(plan.shape)),
        location=(("equilibrium", "state"), locations),
    )

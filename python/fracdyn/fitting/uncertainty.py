"""Standard errors from the slopes, and intervals from the profile likelihood."""

import math
from dataclasses import replace

import numpy as np

from fracdyn.common.checks import Array
from fracdyn.fitting.objective import Objective, Point

_BLIND = 2e-6  # a direction this much weaker than the strongest is the error of the slopes


def residual_variance(point: Point) -> float:
    if not point.noise.has_free_variance:
        return 1.0
    residuals = point.noise.residuals(point.mean)[0]
    return float(residuals @ residuals) / (len(residuals) - len(point.values))


def covariance_of(point: Point) -> tuple[Array, list[list[int]]]:
    """Over the directions that the data see, and the groups of quantities that they cannot."""
    if not len(point.values):
        return np.empty((0, 0)), []
    weighted = point.slopes * point.noise.weights(point.mean)[:, np.newaxis]
    sizes = np.linalg.norm(weighted, axis=0)
    effects = sizes * np.where(point.values == 0, 1, np.abs(point.values))
    sizes[
        (effects <= 1e-11 * effects.max()) & (effects < 1e-6 * math.sqrt(residual_variance(point)))
        | (sizes == 0)
    ] = math.inf
    _, singular, directions = np.linalg.svd(weighted / sizes, full_matrices=False)
    is_seen = singular > _BLIND * singular[0]
    seen, unseen = directions[is_seen] / singular[is_seen, np.newaxis] / sizes, directions[~is_seen]
    linked = np.abs(unseen.T @ unseen) > 1e-4
    groups = sorted({tuple(np.flatnonzero(row).tolist()) for row in linked if row.any()})
    return residual_variance(point) * seen.T @ seen, list(map(list, groups))


def profile_end(objective: Objective, best: Point, place: int, reach: float, side: int) -> float:
    """Where the best fit with this quantity held is `reach` standard errors worse than `best`."""
    quantity, count = objective.free[place], len(best.values)
    covariance, centre = covariance_of(best)[0], float(best.values[place])
    bound = quantity.high if side > 0 else quantity.low
    options = replace(
        objective.options, rtol=max(objective.options.rtol, 1e-8) if objective.options.rtol else 0.0
    )
    options = replace(options, max_steps=min(options.max_steps, 2000 + 30 * best.steps))
    is_logarithmic = quantity.is_logarithmic
    error = math.sqrt(covariance[place, place]) / (centre if is_logarithmic else 1)
    unit = 1.0 if is_logarithmic else abs(centre) or quantity.unit

    def value_at(offset: float) -> float:
        value = centre * math.exp(side * offset) if is_logarithmic else centre + side * offset
        return min(max(value, quantity.low), quantity.high)

    inner, outer = (0.0, 0.0, best), None  # an offset, its distance and its fit
    offset = min(reach * error, 0.5 * unit) or 1e-3 * unit
    for _ in range(60):
        if value_at(inner[0]) == bound or inner[0] > (25 if is_logarithmic else 1e9 * unit):
            return bound
        found = objective.descend(
            inner[2].values,
            options,
            tolerance=1e-8,
            most_runs=60 + 10 * count,
            noise=inner[2].noise,
            held={place: value_at(offset)},
        )
        distance = (
            math.inf
            if found is None
            else best.noise.distance(best.log_likelihood, found.log_likelihood, count)
        )
        if abs(distance - reach) < 1e-4 * reach and value_at(offset) != bound:
            break
        if found is not None and distance < reach:
            inner = (offset, distance, found)
        else:
            outer = (offset, distance)
        if outer is None:
            offset *= min(1.02 * reach / (distance + 1e-9), 2.5)
            continue
        share = (reach - inner[1]) / (outer[1] - inner[1])
        offset = inner[0] + (outer[0] - inner[0]) * (
            min(max(share, 0.02), 0.98) if share > 0.02 or outer[1] < 3 * reach else 0.5
        )
        if outer[0] - inner[0] < 1e-6 * offset:
            break
    return value_at(offset)

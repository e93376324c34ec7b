"""A total that the equations conserve stays constant only if its states share one order."""

import functools

import numpy as np

from fracdyn.common.checks import Array
from fracdyn.common.errors import warn_of_accuracy
from fracdyn.modeling.internal import evaluate
from fracdyn.modeling.model import Model

_MOST_STATES = 200


def _rank(samples: Array) -> int:
    return int(np.linalg.matrix_rank(samples, 1e-10))


@functools.lru_cache(maxsize=16)
def _broken_total(
    model: Model, groups: tuple[int, ...], y0: tuple[float, ...], span: tuple[float, float]
) -> str:
    """A sum of states with positive weights, whose parts of one order are not conserved alone."""
    random, count = np.random.default_rng(0), 2 * len(y0) + 40
    sizes = np.abs(y0)
    sizes = np.where(random.random((count, 1)) < 0.5, sizes + (sizes == 0) * 1e-3, sizes.max() or 1)
    points = sizes * random.uniform(0.1, 1, sizes.shape)
    f = evaluate(model, False, points, None, random.uniform(*span, count))
    f = f[np.isfinite(f).all(axis=1)]
    if len(f) < len(y0) + 5:
        return ""
    f /= np.abs(f).max(axis=1, keepdims=True) + 1e-300
    scales = np.abs(f).max(axis=0)
    moving = np.flatnonzero(scales)
    f = f[:, moving] / scales[moving]
    parts = [np.take(groups, moving) == group for group in set(np.take(groups, moving))]
    if len(parts) < 2 or _rank(f) == sum(_rank(f[:, part]) for part in parts):
        return ""
    from scipy.optimize import linprog

    constraints = np.vstack([np.ones(len(moving)), np.linalg.svd(f)[2][: _rank(f)]])
    mixture = random.normal(size=len(f)) @ f
    for objective in (sign * mixture * part for part in parts for sign in (1, -1)):
        best = linprog(objective, A_eq=constraints, b_eq=np.eye(len(constraints))[0])
        if best.x is not None and objective @ best.x < -1e-6:
            weights = np.where(best.x > 1e-7, best.x / scales[moving], 0)
            terms = zip(weights / weights.max(), moving, strict=True)
            return " + ".join(
                f"{w:.4g}*{model.states[i]}".removeprefix("1*") for w, i in terms if w
            )
    return ""


def warn_of_broken_total(
    model: Model, orders: Array, y0: tuple[float, ...], span: tuple[float, float]
) -> None:
    """`orders` has one row a member."""
    if len(y0) > _MOST_STATES or (orders == orders[:, :1]).all():
        return
    groups = np.unique(orders, axis=1, return_inverse=True)[1].reshape(-1).tolist()
    if total := _broken_total(model, tuple(groups), y0, span):
        warn_of_accuracy(
            f"The equations conserve {total}, but these states differ in order, so that total "
            "will drift. Give them one order."
        )

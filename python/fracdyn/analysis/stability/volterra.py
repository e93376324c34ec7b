"""Looks for weights that make the Volterra function decrease.

For orders up to 1, the Caputo derivative of V = sum c_i (x_i - x_i* - x_i* ln(x_i/x_i*)) is at most
sum c_i (1 - x_i*/x_i) f_i(x) (Vargas-De-Leon 2015). That is linear in the weights.
"""

import numpy as np
from scipy.optimize import linprog

from fracdyn.common.checks import Array
from fracdyn.modeling.internal import evaluate
from fracdyn.modeling.model import Model


def _terms(model: Model, centre: Array, points: Array) -> Array:
    return np.asarray((1 - centre / points) * evaluate(model, False, points))


def _fit(terms: Array) -> Array | None:
    """The weights with the widest margin on these rows."""
    units = np.median(np.abs(terms), axis=0) + 1e-300
    rows = terms / units
    rows /= np.abs(rows).max(axis=1, keepdims=True) + 1e-300
    states = len(units)
    best = linprog(
        [0] * states + [-1],
        A_ub=np.column_stack([rows, np.ones(len(rows))]),
        b_ub=np.zeros(len(rows)),
        A_eq=[[1] * states + [0]],
        b_eq=[1],
        bounds=[(1e-6, 1)] * states + [(None, 1)],
    )
    return None if best.x is None else np.asarray(best.x[:-1] / units)


def volterra_weights(model: Model, centre: Array, points: Array) -> Array | None:
    """Positive weights, the largest 1, with which V rises at none of the points."""
    terms = _terms(model, centre, points)
    if not np.isfinite(terms).all():
        return None
    chosen = np.arange(min(len(terms), 200))
    for _ in range(20):  # the few points that bind are added as they turn up
        weights = _fit(terms[chosen])
        if weights is None:
            return None
        rises = (terms @ weights) / (np.abs(terms) @ weights + 1e-300)
        if rises.max() <= 1e-7:
            return np.asarray(weights / weights.max())
        if rises[chosen].max() > 1e-7:
            return None
        chosen = np.union1d(chosen, np.argsort(rises)[-50:])
    return None

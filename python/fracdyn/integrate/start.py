"""The orders and initial values of a run."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fracdyn.common.checks import Array, beside, real_array, real_list, real_vector, show
from fracdyn.modeling.model import Model, state_values
from fracdyn.modeling.names import find_name

Rows = tuple[tuple[float, ...], ...]

# Between these, every weight stays within the range of a float.
LOWEST_ORDER, HIGHEST_ORDER = 1e-6, 30


def states_of(system: object, y0: Any) -> tuple[str, ...]:
    """A callable's states take their names, and their number, from y0."""
    if isinstance(system, Model):
        return system.states
    if hasattr(y0, "keys") and len(y0) > 0 and all(isinstance(key, str) for key in y0.keys()):  # noqa: SIM118
        return tuple(y0.keys())
    return tuple(f"y{i}" for i in range(len(real_list("y0", y0))))


def check_orders(name: str, orders: Sequence[float]) -> None:
    lowest, highest = min(orders), max(orders)
    if lowest <= 0:
        raise ValueError(f"{name} must be positive, but got {show(lowest)}.")
    if lowest < LOWEST_ORDER or highest > HIGHEST_ORDER:
        raise ValueError(
            f"{name} must lie between {LOWEST_ORDER:g} and {HIGHEST_ORDER}, but got "
            f"{show(orders)}. Write a higher order as a chain of states."
        )


def order_values(order: Any, states: tuple[str, ...]) -> tuple[float, ...]:
    if hasattr(order, "keys") or len(single := real_list("order", order)) > 1:
        orders = state_values("order", order, states)
    else:
        orders = single * len(states)
    check_orders("order", orders)
    return tuple(orders)


def order_vector(order: Any, states: tuple[str, ...]) -> Array:
    return np.array(order_values(order, states))


def _derivative_rows(dy0: Any, states: tuple[str, ...], needed: int) -> Array:
    if hasattr(dy0, "keys"):
        rows = np.full((max(needed, 1), len(states)), np.nan)
        for key, value in dy0.items():
            column = real_vector(f"dy0[{key!r}]", value)[:needed]
            rows[: column.size, states.index(find_name("state in dy0:", key, states))] = column
        return rows
    rows = real_array("dy0", dy0, finite=False)
    if rows.ndim == 0 and rows == 0:
        return np.zeros((needed, len(states)))
    if rows.ndim <= 1 and len(states) == 1:
        return rows.reshape(-1, 1)
    if rows.shape in ((len(states),), (len(states), 1)):
        return rows.reshape(1, -1)
    if rows.ndim != 2 or rows.shape[1] != len(states):
        raise ValueError(
            f"dy0 has shape {rows.shape}. Give shape ({len(states)},), or (k, {len(states)}) "
            "with one row for each derivative."
        )
    return rows


def initial_values(y0: Any, dy0: Any, orders: Sequence[float], states: tuple[str, ...]) -> Rows:
    """y0 and the derivatives that the orders need, one a row."""
    start = tuple(state_values("y0", y0, states))
    needed = math.ceil(max(orders)) - 1
    if dy0 is None and needed == 0:
        return (start,)
    rows = np.empty((0, len(states))) if dy0 is None else _derivative_rows(dy0, states, needed)
    if len(rows) < needed:
        raise ValueError(
            f"Order {beside(max(orders), needed)} needs dy0: the first {needed} derivative(s) of "
            f"y at t0, one row each, but got {show(dy0)}. dy0=0 means starting at rest."
        )
    rows = np.where(np.arange(1, needed + 1)[:, np.newaxis] < orders, rows[:needed], 0)
    if not np.isfinite(rows).all():
        raise ValueError(
            f"dy0 needs a finite value for each derivative below a state's order, but got "
            f"{show(dy0)}. Zero means starting at rest."
        )
    return (start, *map(tuple, rows.tolist()))

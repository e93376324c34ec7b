"""An initial-value problem: checked once where it enters, and taken by every tool."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fracdyn.common.checks import Array, show
from fracdyn.integrate.options import Options, options_of, read_options
from fracdyn.integrate.start import (
    Rows,
    Ties,
    initial_values,
    order_values,
    start_values,
    states_of,
    tied_orders,
    tied_start,
)
from fracdyn.integrate.user_system import UserSystem, read_user_system
from fracdyn.integrate.varied import check_values
from fracdyn.modeling.internal import check_span, parameter_rows
from fracdyn.modeling.model import Model


class Members(NamedTuple):
    """Variants of a problem, one a row."""

    parameters: Array
    orders: Array
    initial: Array


class Problem(NamedTuple):
    system: Model | UserSystem
    states: tuple[str, ...]
    options: Options
    orders: tuple[float, ...]
    initial: Rows  # y0, then the derivatives that the orders need
    order_ties: Ties = ()
    start_ties: Ties = ()

    @property
    def model(self) -> Model | None:
        return self.system if isinstance(self.system, Model) else None

    @property
    def is_nonnegative(self) -> bool:
        return isinstance(self.system, Model) and self.system.nonnegative

    def members(self, columns: Mapping[str, Array], count: int = 1) -> Members:
        """A column holds each member's value of a parameter, an initial value or the order."""
        model = self.model
        parameters = np.empty((count, 0)) if model is None else parameter_rows(model, count)
        orders, initial = (
            np.array([each]).repeat(count, axis=0) for each in (self.orders, self.initial)
        )
        columns = {self.moved_by(name): column for name, column in columns.items()}
        for name, column in columns.items():
            if name == "order" and not self.order_ties:
                orders[:] = column[:, np.newaxis]
            elif model is not None and name in model.params:
                parameters[:, list(model.params).index(name)] = column
        for state, name in self.order_ties:
            orders[:, state] = columns.get(name, self.orders[state])
        if model is not None and self.start_ties:
            tied = [state for state, _ in self.start_ties]
            initial[:, 0, tied] = start_values(model, self.start_ties, parameters)
        for name in columns.keys() & self.states:
            initial[:, 0, self.states.index(name)] = columns[name]
        return Members(parameters, orders, initial)

    def moved_by(self, name: str) -> str:
        """Changing an order that names a parameter changes that parameter."""
        if name != "order" or not self.order_ties:
            return name
        names = [name for _, name in self.order_ties]
        if len(names) < len(self.states) or len(set(names)) > 1:
            raise ValueError(
                f"'order' would set every state's order, but some follow "
                f"{show(sorted(set(names)))}. Use that name instead."
            )
        return names[0]

    def with_value(self, key: str, value: float) -> Problem:
        """A copy with another value for a parameter, an initial value or the order."""
        name, column = check_values(self.model, self.states, key, value)
        name, system = self.moved_by(name), self.system
        _, (row,), (rows,) = self.members({name: column})
        orders = order_values(row, self.states)
        self.options.check_orders(orders)
        initial = initial_values(rows[0], rows[1:], orders, self.states)
        if isinstance(system, Model) and name in system.params:
            system = system.with_params(**{name: value})
        ties = tuple(tie for tie in self.start_ties if self.states[tie[0]] != name)
        return self._replace(system=system, orders=orders, initial=initial, start_ties=ties)

    def with_options(self, **keywords: Any) -> Problem:
        """A copy to be solved in another way."""
        span = (self.options.t0, self.options.t1)
        options = read_options(span, self.states, **keywords)
        options.check_orders(self.orders)
        return self._replace(options=options)


def read_problem(
    system: Any,
    t_span: Any,
    y0: Any,
    order: Any,
    *,
    dy0: Any = None,
    jac: Any = None,
    args: Any = None,
    **keywords: Any,
) -> Problem:
    """The arguments are those of `solve`."""
    states = states_of(system, y0)
    options = options_of(t_span, states, keywords)
    model = system if isinstance(system, Model) else None
    orders, order_ties = tied_orders(order, states, model.params if model else {})
    y0, start_ties = tied_start(y0, states, model)
    initial = initial_values(y0, dy0, orders, states)
    options.check_orders(orders)
    if not isinstance(system, Model):
        if jac is not None and options.is_explicit:
            raise ValueError(
                f"jac does not apply to the explicit method={options.method!r}. "
                "Remove it, or use an implicit method such as 'trapezoid'."
            )
        system = read_user_system(system, jac, args)
    elif jac is not None or args is not None:
        raise ValueError(
            f"jac and args are for callables, but got {show(args if jac is None else jac)} "
            "with a Model, which has its own Jacobian. Set parameters with with_params."
        )
    if model is not None:
        knots = check_span(model, options.t0, options.t1)
        if knots and options.method == "radau" and keywords.get("max_steps") is None:
            options = replace(options, max_steps=int(min(options.max_steps + 200 * knots, 1e15)))
    return Problem(system, states, options, orders, initial, order_ties, start_ties)

"""The result of one run."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fracdyn.common.checks import Array, real_array
from fracdyn.common.table import Table, Tabular
from fracdyn.integrate.options import check_within
from fracdyn.integrate.polynomials import Polynomials
from fracdyn.modeling.internal import expression_values
from fracdyn.modeling.model import Model
from fracdyn.modeling.names import find_name

if TYPE_CHECKING:
    import pandas


class Solution(Tabular):
    """Times `t` and values `y`, of shape (states, times). `solution["x"]` is one state's row,
    or a definition's.

    `stats` counts the work, and names the method, history and instruction set. `order` has one
    entry a state. `model` is None if the system was a callable.
    """

    def __init__(
        self,
        t: Array,
        y: Array,
        states: tuple[str, ...],
        order: Array,
        model: Model | None,
        stats: dict[str, Any],
        *,
        has_every_step: bool,
        cubics: Polynomials | None,  # the first release's name, from when they were cubic
    ) -> None:
        self.t = t
        self.y = y
        self.states = states
        self.order = order
        self.model = model
        self.stats = stats
        self._has_every_step = has_every_step
        self._polynomials = cubics

    def __getitem__(self, state: str) -> Array:
        try:
            name = find_name(
                "state", state, [*self.states, *(self.model.definitions if self.model else ())]
            )
        except ValueError as error:
            raise KeyError(str(error)) from None
        if self.model is None or name in self.states:
            return np.asarray(self.y[self.states.index(name)])
        return expression_values(self.model, (name,), self.t, self.y.T)[:, 0]

    def __iter__(self) -> Any:
        raise TypeError("A Solution cannot be unpacked. Use solution.t and solution.y.")

    def __call__(self, t: ArrayLike) -> Array:
        """The states at any times: from radau's polynomials, or linear between fixed steps."""
        times = real_array("t", t)
        if self._polynomials is not None:
            check_within("t", times, *self._polynomials.span)
            values = self._polynomials.at(times.reshape(-1))
        elif self._has_every_step:
            check_within("t", times, float(self.t[0]), float(self.t[-1]))
            values = np.array([np.interp(times.reshape(-1), self.t, row) for row in self.y])
        else:
            raise ValueError(
                "This run kept only the times in t_eval, so it has no values between them. "
                "Add the times to t_eval, or leave t_eval out."
            )
        return values.reshape(len(self.states), *times.shape)

    def to_dataframe(self) -> pandas.DataFrame:
        """One column a state, indexed by `t`."""
        import pandas

        index = pandas.Index(self.t, name="t")
        return pandas.DataFrame(self.y.T, index=index, columns=list(self.states), copy=True)

    def _table(self) -> Table:
        count = len(self.t)
        shown = range(count) if count <= 10 else [*range(4), None, *range(count - 4, count)]
        rows: list[list[object]] = [
            ["..."] * (1 + len(self.states)) if n is None else [self.t[n], *self.y[:, n]]
            for n in shown
        ]
        title = (
            f"Solution at {count:,} times: {self.stats['method']}, {self.stats['steps']:,} steps, "
            f"{self.stats['history']} history"
        )
        return Table(title, ["t", *self.states], rows)

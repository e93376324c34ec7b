"""All that the other layers may ask of a Model beyond its public members."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fracdyn import _core
from fracdyn.common.checks import Array
from fracdyn.common.table import Table
from fracdyn.modeling.equations import Needs
from fracdyn.modeling.model import Model

if TYPE_CHECKING:
    from fracdyn.modeling.expression import Graph

evaluate = Model._evaluate


def parameter_rows(model: Model, count: int = 1) -> Array:
    """A fresh array, with the parameters' values in each row."""
    return model._values.repeat(count, axis=0)


def graph_of(model: Model) -> tuple[Graph, list[int]]:
    """The graph, and each equation's node in it."""
    return model._equations.parsed


def native_system(model: Model, instruction_set: str, needs: Needs) -> _core.System:
    """Valid while the model lives."""
    return model._equations.system(instruction_set, needs)


def table_of(model: Model) -> Table:
    return model._table()

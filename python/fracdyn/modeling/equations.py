"""A model without its parameter values: the part that is parsed and compiled once."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, NamedTuple

from fracdyn import _core

if TYPE_CHECKING:
    from fracdyn.modeling.compiler import MachineCode
    from fracdyn.modeling.expression import Graph


class Needs(NamedTuple):
    """What to compile beside f."""

    jacobian: bool = False
    lanes: bool = False  # f for a pack of members
    stages: bool = False  # f for a pack of times, and what a long step must watch for
    clipped: bool = False  # roots and powers take a state below zero as zero


class Equations:
    def __init__(
        self,
        states: tuple[str, ...],
        parameters: tuple[str, ...],
        texts: tuple[str, ...],
        builtin: int | None = None,
    ) -> None:
        self.states = states
        self.parameters = parameters
        self.texts = texts
        self.builtin = builtin
        self._compiled: dict[tuple[str, Needs], MachineCode] = {}

    @functools.cached_property
    def parsed(self) -> tuple[Graph, list[int]]:
        """The graph, and each equation's node in it."""
        from fracdyn.modeling.expression import Graph
        from fracdyn.modeling.parser import Parser

        graph = Graph()
        names = {name: graph.leaf("state", i) for i, name in enumerate(self.states)}
        names |= {name: graph.leaf("parameter", i) for i, name in enumerate(self.parameters)}
        return graph, list(map(Parser(graph, names).parse, self.states, self.texts))

    def system(self, instruction_set: str, needs: Needs) -> _core.System:
        """The native functions, which are valid while this object lives."""
        if self.builtin is not None:
            return _core.System.builtin(self.builtin, instruction_set)
        key = (instruction_set, needs)
        if key not in self._compiled:
            from fracdyn.modeling.compiler import MachineCode

            graph, roots = self.parsed
            # If two threads race here, both must use the copy that is kept.
            self._compiled.setdefault(key, MachineCode(graph, roots, *key))
        return self._compiled[key].system


@functools.lru_cache(maxsize=32)
def typed_equations(
    states: tuple[str, ...], parameters: tuple[str, ...], texts: tuple[str, ...]
) -> Equations:
    """Shared, so that a model that is built again, or unpickled, is not compiled again."""
    equations = Equations(states, parameters, texts)
    _ = equations.parsed  # faults in the text surface now
    return equations

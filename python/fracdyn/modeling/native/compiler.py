"""Turns a graph into machine code, through llvmlite."""

import weakref
from collections.abc import Sequence
from typing import Any

import llvmlite.binding as llvm

from fracdyn import _core
from fracdyn.common.machine import LANES
from fracdyn.modeling.derivative import gradient
from fracdyn.modeling.equations import Needs
from fracdyn.modeling.expression import Graph
from fracdyn.modeling.llvm_text import ModuleText
from fracdyn.modeling.time_watch import watched_parts

_FUNCTIONS = ("prepare", "rhs", "jacobian", "lanes", "stages")
_FEATURES = {"avx2": "+avx2,+fma", "avx512": "+avx2,+fma,+avx512f,+avx512dq,+avx512vl"}

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
llvm.add_symbol("fracdyn_forcing", _core.Series.function)


def _with_clipped_states(graph: Graph, root: int) -> int:
    moved: dict[int, int] = {}
    for index in graph.needed_for([root], lambda node: not node.varies):
        node = graph.nodes[index]
        if node.operation == "state":
            below = graph.apply("neg", index)
            moved[index] = graph.apply("if_positive", below, graph.number(0), index)
        elif node.varies and node.arguments:
            moved[index] = graph.apply(node.operation, *(moved[each] for each in node.arguments))
        else:
            moved[index] = index
    return moved[root]


def _rewrite(graph: Graph, roots: Sequence[int], clipped: bool) -> tuple[Graph, list[int]]:
    """A copy that multiplies by reciprocals of constants, since division is slow."""
    copy = Graph(node for node in graph.nodes if not node.arguments)
    leaves = {node: index for index, node in enumerate(copy.nodes)}
    moved: dict[int, int] = {}
    for index in graph.needed_for(roots):
        node = graph.nodes[index]
        arguments = [moved[argument] for argument in node.arguments]
        if clipped and node.operation in ("sqrt", "pow"):
            exponent = copy.value(arguments[1]) if node.operation == "pow" else None
            if exponent is None or not exponent.is_integer():
                arguments[0] = _with_clipped_states(copy, arguments[0])
        if not arguments:
            moved[index] = leaves[node]
        elif node.operation == "div" and node.varies and not copy.nodes[arguments[1]].varies:
            reciprocal = copy.apply("div", copy.number(1), arguments[1])
            moved[index] = copy.apply("mul", arguments[0], reciprocal)
        else:
            moved[index] = copy.apply(node.operation, *arguments)
    return copy, [moved[root] for root in roots]


def _release(engine: Any, context: Any) -> None:
    engine.close()
    context.close()


class MachineCode:
    """The compiled functions of one system. `system` is valid while this object lives."""

    def __init__(
        self, graph: Graph, roots: Sequence[int], states: int, instruction_set: str, needs: Needs
    ) -> None:
        graph, roots = _rewrite(graph, roots, needs.clipped)
        slopes = {
            row * states + column: node
            for row, root in enumerate(roots if needs.jacobian else ())
            for column, node in gradient(graph, root).items()
        }
        # Whatever depends on parameters alone is computed once a run.
        needed = graph.needed_for([*roots, *slopes.values()], lambda node: not node.varies)
        hoisted = [i for i in needed if not graph.nodes[i].varies and graph.value(i) is None]
        slots = {node: slot for slot, node in enumerate(hoisted)}

        text = ModuleText(graph)
        text.add_function("prepare", dict(enumerate(hoisted)), {})
        text.add_function("rhs", dict(enumerate(roots)), slots)
        pattern, lanes = sorted(slopes), LANES[instruction_set]
        if needs.jacobian:
            text.add_function("jacobian", dict(enumerate(map(slopes.__getitem__, pattern))), slots)
        if needs.lanes:
            text.add_function("lanes", dict(enumerate(roots)), slots, lanes=lanes)
        if needs.stages:
            text.add_function("stages", dict(enumerate(roots)), slots, lanes=lanes, time=states)

        # The global context would keep every model's constants for good.
        context = llvm.create_context()
        module = llvm.parse_assembly(str(text), context)
        module.triple = llvm.get_process_triple()
        machine = llvm.Target.from_triple(module.triple).create_target_machine(
            features=_FEATURES.get(instruction_set, ""), opt=2, jit=True
        )
        engine = llvm.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        # At exit, other threads may still be running this code.
        weakref.finalize(self, _release, engine, context).atexit = False
        addresses = list(map(engine.get_function_address, _FUNCTIONS))
        watched = watched_parts(graph, roots, slots) if needs.stages else ([], [])
        self.system = _core.System.compiled(states, len(slots), addresses, pattern, *watched)

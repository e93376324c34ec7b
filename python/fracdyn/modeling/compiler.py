"""Turns a graph into machine code, through llvmlite."""

import weakref
from collections.abc import Sequence
from typing import Any

import llvmlite.binding as llvm

from fracdyn import _core
from fracdyn.common.machine import LANES
from fracdyn.modeling.derivative import gradient
from fracdyn.modeling.expression import Graph
from fracdyn.modeling.llvm_text import ModuleText

_FEATURES = {"avx2": "+avx2,+fma", "avx512": "+avx2,+fma,+avx512f,+avx512dq,+avx512vl"}

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()


def _rewrite(graph: Graph, roots: Sequence[int]) -> tuple[Graph, list[int]]:
    """A copy that multiplies by reciprocals of constants, since division is slow."""
    copy = Graph(node for node in graph.nodes if not node.arguments)
    leaves = {node: index for index, node in enumerate(copy.nodes)}
    moved: dict[int, int] = {}
    for index in graph.needed_for(roots):
        node = graph.nodes[index]
        arguments = [moved[argument] for argument in node.arguments]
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
        self, graph: Graph, roots: Sequence[int], instruction_set: str, jacobian: bool, lanes: bool
    ) -> None:
        graph, roots = _rewrite(graph, roots)
        states = len(roots)
        slopes = {
            row * states + column: node
            for row, root in enumerate(roots if jacobian else ())
            for column, node in gradient(graph, root).items()
        }
        # Whatever depends on parameters alone is computed once a run.
        needed = graph.needed_for([*roots, *slopes.values()], lambda node: not node.varies)
        hoisted = [i for i in needed if not graph.nodes[i].varies and graph.value(i) is None]
        slots = {node: slot for slot, node in enumerate(hoisted)}

        text = ModuleText(graph)
        text.add_function("prepare", dict(enumerate(hoisted)), {})
        text.add_function("rhs", dict(enumerate(roots)), slots)
        if jacobian:
            text.add_function("jacobian", slopes, slots, zeros=states * states)
        if lanes:
            text.add_function("lanes", dict(enumerate(roots)), slots, lanes=LANES[instruction_set])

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
        addresses = map(engine.get_function_address, ("prepare", "rhs", "jacobian", "lanes"))
        self.system = _core.System.compiled(states, len(slots), *addresses)

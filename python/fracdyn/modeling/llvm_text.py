"""Writes nodes of the graph as LLVM functions of the core's signature, f(t, y, out, data)."""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping

from fracdyn.modeling.expression import CONDITIONS, Graph, Node

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "min": "minimum", "max": "maximum"}
_INTRINSICS |= {"floor": "floor", "ceil": "ceil"}
_ARGUMENTS = "double %t, ptr noalias %y, ptr noalias %out, ptr noalias %data"
# Code generation takes more than linear time in the length of a function.
_NODES_IN_A_PART = 400


class _Body:
    """The instructions of one function, on doubles or on packs of `lanes` of them."""

    def __init__(
        self, module: ModuleText, lanes: int, slots: Mapping[int, int], time: int | None
    ) -> None:
        self._time = time
        self._module = module
        self._graph = module.graph
        self._lanes = lanes
        self._slots = slots
        self._type = "double" if lanes == 1 else f"<{lanes} x double>"
        self._values: dict[int, str] = {}
        self.lines: list[str] = []

    def _emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def _literal(self, value: float) -> str:
        bits = "0x" + struct.pack(">d", value).hex()
        return bits if self._lanes == 1 else f"<{', '.join([f'double {bits}'] * self._lanes)}>"

    def _address(self, array: str, position: int) -> str:
        return self._emit(f"getelementptr {self._type}, ptr {array}, i64 {position}")

    def _load(self, array: str, position: int) -> str:
        return self._emit(f"load {self._type}, ptr {self._address(array, position)}, align 8")

    def _arithmetic(self, operation: str, a: str, b: str) -> str:
        return self._emit(f"{_ARITHMETIC[operation]} contract {self._type} {a}, {b}")

    def _call(self, name: str, kind: str, arguments: list[str]) -> str:
        self._module.declare(f"declare {kind} @{name}({', '.join([kind] * len(arguments))})")
        return self._emit(f"call {kind} @{name}({', '.join(f'{kind} {a}' for a in arguments)})")

    def _pack(self, items: list[str]) -> str:
        pack = "poison"
        for lane, item in enumerate(items):
            pack = self._emit(f"insertelement {self._type} {pack}, double {item}, i32 {lane}")
        return pack

    def _call_library(self, name: str, arguments: list[str]) -> str:
        if self._lanes == 1:
            return self._call(name, "double", arguments)
        results = []
        for lane in range(self._lanes):
            items = [self._emit(f"extractelement {self._type} {a}, i32 {lane}") for a in arguments]
            results.append(self._call(name, "double", items))
        return self._pack(results)

    def _intrinsic(self, name: str, *arguments: str) -> str:
        suffix = "f64" if self._lanes == 1 else f"v{self._lanes}f64"
        return self._call(f"llvm.{name}.{suffix}", self._type, list(arguments))

    def _remainder(self, a: str, b: str) -> str:
        whole = self._intrinsic("floor", self._arithmetic("div", a, b))
        rest = self._arithmetic("sub", a, self._arithmetic("mul", whole, b))
        # The quotient may have been rounded up to a whole number.
        has_passed = self._arithmetic("mul", rest, b)
        return self._select("olt", has_passed, self._arithmetic("add", rest, b), rest)

    def _condition(self, operation: str, x: str, *others: str) -> str:
        """A NaN stays one, unless it lies in a branch that is not taken."""
        zero, one = self._literal(0), self._literal(1)
        if operation in ("lt", "le"):
            truth = self._select("o" + operation, x, one, zero, others[0])
            return self._select("uno", x, self._literal(math.nan), truth, others[0])
        branches = {"and": (*others, zero), "or": (one, *others), "not": (zero, one), "if": others}
        then, otherwise = branches[operation]
        return self._select("ogt", x, then, self._select("oeq", x, otherwise, x))

    def _select(self, comparison: str, x: str, then: str, otherwise: str, limit: str = "") -> str:
        mask = self._emit(f"fcmp {comparison} {self._type} {x}, {limit or self._literal(0)}")
        kind = "i1" if self._lanes == 1 else f"<{self._lanes} x i1>"
        return self._emit(f"select {kind} {mask}, {self._type} {then}, {self._type} {otherwise}")

    def _whole_power(self, base: str, exponent: int) -> str:
        if exponent <= 0:
            one = self._literal(1)
            return (
                self._arithmetic("div", one, self._whole_power(base, -exponent))
                if exponent
                else one
            )
        result = base
        for bit in bin(exponent)[3:]:
            result = self._arithmetic("mul", result, result)
            if bit == "1":
                result = self._arithmetic("mul", result, base)
        return result

    def _compute(self, node: Node) -> str:
        operation, arguments = node.operation, [self._values[a] for a in node.arguments]
        if operation in ("state", "parameter"):
            # Only `prepare` reads parameters, and it receives them in the place of the states.
            return self._load("%y", node.position)
        if operation == "time" and self._time is not None:
            return self._load("%y", self._time)
        if operation == "time":
            return "%t" if self._lanes == 1 else self._pack(["%t"] * self._lanes)
        if operation in _ARITHMETIC:
            return self._arithmetic(operation, *arguments)
        x = arguments[0]
        if operation == "neg":
            return self._emit(f"fneg {self._type} {x}")
        if operation in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[operation], *arguments)
        if operation in (*CONDITIONS, "if"):
            return self._condition(operation, *arguments)
        if operation == "mod":
            return self._remainder(*arguments)
        if operation == "forcing":
            return self._call_library("fracdyn_forcing", arguments)
        if operation == "if_positive":
            return self._select("ogt", *arguments)
        if operation in ("sign", "heaviside"):
            below, at_zero = (-1, 0) if operation == "sign" else (0, 0.5)
            value = x  # which keeps a NaN
            for comparison, result in (("olt", below), ("oeq", at_zero), ("ogt", 1)):
                value = self._select(comparison, x, self._literal(result), value)
            return value
        exponent = self._graph.value(node.arguments[1]) if operation == "pow" else None
        if exponent is not None and exponent.is_integer() and abs(exponent) <= 32:
            return self._whole_power(x, int(exponent))
        return self._call_library(operation, arguments)

    def store(self, position: int, root: int) -> None:
        def is_leaf(node: Node) -> bool:
            return node.value is not None or (bool(self._slots) and not node.varies)

        for index in self._graph.needed_for([root], is_leaf):
            if index in self._values:
                continue
            node = self._graph.nodes[index]
            if node.value is not None:
                self._values[index] = self._literal(node.value)
            elif index in self._slots:
                self._values[index] = self._load("%data", self._slots[index])
            else:
                self._values[index] = self._compute(node)
        address = self._address("%out", position)
        # Volatile stores are not merged: the caller's narrow loads would wait on a wide store.
        self.lines.append(
            f"store volatile {self._type} {self._values[root]}, ptr {address}, align 8"
        )


class ModuleText:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._declarations: set[str] = set()
        self._functions: list[str] = []

    def declare(self, declaration: str) -> None:
        self._declarations.add(declaration)

    def _define(self, name: str, lines: list[str]) -> None:
        self._functions.append(
            "\n".join([f"define void @{name}({_ARGUMENTS}) nounwind {{", *lines, "ret void", "}"])
        )

    def add_function(
        self,
        name: str,
        outputs: Mapping[int, int],
        slots: Mapping[int, int],
        *,
        lanes: int = 1,
        time: int | None = None,
    ) -> None:
        """Stores the node of each position in `outputs`.

        `slots` gives the place in `data` of each node that `prepare` has computed. `time` is the
        place in `y` of a time for each lane.
        """
        parts = [_Body(self, lanes, slots, time)]
        for position, root in outputs.items():
            if len(parts[-1].lines) > _NODES_IN_A_PART:
                parts.append(_Body(self, lanes, slots, time))
            parts[-1].store(position, root)
        opening = []
        for number, part in enumerate(parts[:-1]):
            self._define(f"{name}_{number}", part.lines)
            opening.append(f"call void @{name}_{number}({_ARGUMENTS})")
        self._define(name, opening + parts[-1].lines)

    def __str__(self) -> str:
        return "\n".join([*sorted(self._declarations), *self._functions])

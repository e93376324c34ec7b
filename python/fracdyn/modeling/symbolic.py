"""To and from SymPy. Text never reaches SymPy's own parser."""

import operator
from collections.abc import Callable, Collection
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from fracdyn.modeling.equations import Equations
from fracdyn.modeling.expression import LIBRARY_FUNCTIONS
from fracdyn.modeling.names import checked_name, spell
from fracdyn.modeling.parser import FUNCTIONS, RECIPROCALS

_IN_SYMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(sympy, name) for name in LIBRARY_FUNCTIONS if hasattr(sympy, name)},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
    **{name: getattr(sympy, name) for name in ("sqrt", "sign", "atan2")},
    **{name: getattr(sympy, name.capitalize()) for name in ("abs", "min", "max", "heaviside")},
    "div": operator.truediv,
    "log10": lambda x: sympy.log(x, 10),
    "log2": lambda x: sympy.log(x, 2),
    "tgamma": sympy.gamma,
}


class _Printer(StrPrinter):  # type: ignore[misc]
    """Prints what our parser reads, and keeps clear of the names that the model declares."""

    def __init__(self, declared: Collection[str]) -> None:
        super().__init__()
        self._declared = set(map(spell, declared))

    def _print_Symbol(self, symbol: Any) -> str:
        return "t" if symbol.name == "t" else checked_name("symbol", symbol)

    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    def _print_Exp1(self, number: Any) -> str:
        return "exp(1)"

    def _print_Pi(self, number: Any) -> str:
        return self._print_Float(number) if "pi" in self._declared else "pi"

    def _print_ImaginaryUnit(self, number: Any) -> str:
        raise ValueError(
            "An equation holds SymPy's imaginary unit I. For a state, use sympy.Symbol('I')."
        )

    def _print_Function(self, call: Any) -> str:
        name, arguments = call.func.__name__, call.args
        if name == "Heaviside" and arguments[1:] == (sympy.S.Half,):
            arguments = arguments[:1]
        if name not in FUNCTIONS and name not in RECIPROCALS:
            raise ValueError(
                f"An equation holds the function {name!r}, which cannot be compiled. "
                "Write states as plain symbols, and cases with Heaviside, Min or Max."
            )
        aliases = [alias for alias in FUNCTIONS if FUNCTIONS[alias] == FUNCTIONS.get(name)]
        name = next((alias for alias in aliases if alias not in self._declared), name)
        return f"{name}({self.stringify(arguments, ', ')})"

    _print_Heaviside = _print_LatticeOp = _print_Function


def text_of_expression(expression: Any, declared: Collection[str]) -> str:
    return str(_Printer(declared).doprint(expression))


def _symbols(names: Collection[str]) -> list[Any]:
    return [sympy.Symbol(name, real=True) for name in names]


def _expressions(equations: Equations) -> list[Any]:
    graph, roots = equations.parsed
    leaves = {
        "state": _symbols(equations.states),
        "parameter": _symbols(equations.parameters),
        "time": _symbols(["t"]),
        "pi": [sympy.pi],
    }
    made: dict[int, Any] = {}
    for index in graph.needed_for(roots):
        node = graph.nodes[index]
        if node.arguments:
            made[index] = _IN_SYMPY[node.operation](*(made[a] for a in node.arguments))
        elif node.value is not None and node.operation == "number":
            is_whole = node.value.is_integer() and abs(node.value) < 1e15
            made[index] = sympy.Integer(int(node.value)) if is_whole else sympy.Float(node.value)
        else:
            made[index] = leaves[node.operation][node.position]
    return [made[root] for root in roots]


def symbolic_jacobian(equations: Equations) -> Any:
    return sympy.Matrix(_expressions(equations)).jacobian(_symbols(equations.states))


def _latex(expression: Any, equations: Equations) -> str:
    # Spelled out, since plain LaTeX cannot set a Greek character.
    names = (*equations.states, *equations.parameters)
    spelled = {symbol: sympy.latex(sympy.Symbol(spell(symbol.name))) for symbol in _symbols(names)}
    return str(sympy.latex(expression, symbol_names=spelled))


def equations_latex(equations: Equations, order: str) -> str:
    rows = [
        rf"{{}}^{{C}}D^{{{order}}} {_latex(state, equations)} &= {_latex(right, equations)}"
        for state, right in zip(_symbols(equations.states), _expressions(equations), strict=True)
    ]
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def jacobian_latex(equations: Equations) -> str:
    return _latex(symbolic_jacobian(equations), equations)

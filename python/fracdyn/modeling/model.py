"""The one type of model, built in or typed."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fracdyn.common.checks import Array, flag, real_list, real_number, show
from fracdyn.common.machine import instruction_set
from fracdyn.common.table import Table, Tabular
from fracdyn.modeling import published
from fracdyn.modeling.equations import Equations, Needs, typed_equations
from fracdyn.modeling.names import checked_name, find_name, spell

MOST_CHARACTERS = 1_000_000


def _names_of(argument: str, role: str, mapping: object) -> tuple[str, ...]:
    if not isinstance(mapping, Mapping):
        example = '{"x": "-a*x"}' if role == "state" else '{"a": 1.0}'
        raise TypeError(f"{argument} must be a mapping such as {example}, but got {show(mapping)}.")
    return tuple(checked_name(role, key) for key in mapping)


def _check_distinct(states: tuple[str, ...], parameters: tuple[str, ...]) -> None:
    seen: dict[str, str] = {}
    for role, names in (("state", states), ("parameter", parameters)):
        for name in names:
            if spell(name) in seen:
                raise ValueError(
                    f"The name {name!r} is used for both the {seen[spell(name)]} and a {role}. "
                    "Rename one of them."
                )
            seen[spell(name)] = f"{role} {name!r}"


def _text_of(state: str, equation: object, declared: tuple[str, ...]) -> str:
    if isinstance(equation, str):
        return equation
    if hasattr(equation, "free_symbols"):
        from fracdyn.modeling.symbolic import text_of_expression

        return text_of_expression(equation, declared)
    if isinstance(equation, numbers.Real):
        return repr(real_number(f"The equation for {state}", equation))
    raise TypeError(
        f"The equation for {state} must be text or a SymPy expression, but got {show(equation)}. "
        "A Python function goes straight to fd.solve."
    )


class Model(Tabular):
    """The right-hand side of `D^order y = f(t, y)`, with named states and parameters.

    `equations` maps each state to text or a SymPy expression, and `params` gives the values of
    the other names in them. `nonnegative` says that states are populations: solvers then warn of
    negative values, and analyses keep to the non-negative region. Models are immutable.
    """

    __slots__ = ("_equations", "_name", "_nonnegative", "_params", "_values")
    _equations: Equations
    _name: str | None
    _nonnegative: bool
    _params: dict[str, float]
    _values: Array  # the parameters, as one row

    def __init__(
        self,
        equations: Mapping[Any, Any],
        params: Mapping[Any, float] | None = None,
        *,
        nonnegative: bool = False,
    ) -> None:
        params = {} if params is None else params
        states = _names_of("equations", "state", equations)
        parameters = _names_of("params", "parameter", params)
        if not states:
            raise ValueError('equations is empty. Give one for each state, as in {"x": "-x"}.')
        _check_distinct(states, parameters)
        texts = tuple(
            _text_of(state, equation, states + parameters)
            for state, equation in zip(states, equations.values(), strict=True)
        )
        if (length := sum(map(len, texts))) > MOST_CHARACTERS:
            raise ValueError(
                f"The equations have {length:,} characters, and the limit is {MOST_CHARACTERS:,}. "
                "Give fd.solve a Numba cfunc instead."
            )
        self._set(
            typed_equations(states, parameters, texts),
            {
                n: real_number(f"Parameter {n}", v)
                for n, v in zip(parameters, params.values(), strict=True)
            },
            flag("nonnegative", nonnegative),
            None,
        )

    def _set(
        self, equations: Equations, params: dict[str, float], nonnegative: bool, name: str | None
    ) -> Model:
        values = np.array([list(params.values())], dtype=np.float64)
        fields = (equations, name, nonnegative, params, values)
        for slot, field in zip(Model.__slots__, fields, strict=True):
            object.__setattr__(self, slot, field)
        return self

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Model is immutable. Use with_params to get a changed copy.")

    @property
    def name(self) -> str | None:
        """The name of a built-in model, and None for a typed one."""
        return self._name

    @property
    def states(self) -> tuple[str, ...]:
        return self._equations.states

    @property
    def params(self) -> Mapping[str, float]:
        return MappingProxyType(self._params)

    @property
    def equations(self) -> Mapping[str, str]:
        return MappingProxyType(dict(zip(self.states, self._equations.texts, strict=True)))

    @property
    def nonnegative(self) -> bool:
        return self._nonnegative

    def with_params(self, /, **changes: float) -> Model:
        """A copy with other values for some parameters. Nothing is compiled again."""
        params = dict(self._params)
        for key, value in changes.items():
            name = find_name("parameter", key, params)
            params[name] = real_number(f"Parameter {name}", value)
            if self._name is not None:
                published.check_range(self._name, name, params[name])
        return object.__new__(Model)._set(self._equations, params, self._nonnegative, self._name)

    def rhs(self, t: float, y: ArrayLike | Mapping[str, float]) -> Array:
        """f(t, y)."""
        return self._evaluate_at(False, t, y)

    def jacobian(self, t: float, y: ArrayLike | Mapping[str, float]) -> Array:
        """The exact matrix of df_i/dy_j."""
        return self._evaluate_at(True, t, y)

    def symbolic_jacobian(self) -> Any:
        """The Jacobian as a SymPy matrix, in real symbols with the model's names."""
        from fracdyn.modeling.symbolic import symbolic_jacobian

        return symbolic_jacobian(self._equations)

    def latex(self, *, order: str = "q") -> str:
        """The equations as a LaTeX `aligned` block, with `order` as the symbol of the order."""
        from fracdyn.modeling.symbolic import equations_latex

        return equations_latex(self._equations, order)

    def jacobian_latex(self) -> str:
        """The Jacobian as a LaTeX matrix."""
        from fracdyn.modeling.symbolic import jacobian_latex

        return jacobian_latex(self._equations)

    def _evaluate_at(self, jacobian: bool, t: float, y: Any) -> Array:
        point = state_vector("y", y, self.states)[np.newaxis]
        return np.asarray(self._evaluate(jacobian, point, t=real_number("t", t))[0])

    def _evaluate(
        self, jacobian: bool, points: Array, values: Array | None = None, t: float = 0.0
    ) -> Array:
        """f or its Jacobian at each row of `points`, with one row of parameters or one a point."""
        system = self._equations.system(instruction_set(), Needs(jacobian))
        return system.evaluate(jacobian, t, points, self._values if values is None else values)

    def _identity(self) -> tuple[object, ...]:
        params = frozenset(self._params.items())
        return self.states, self._equations.texts, params, self._nonnegative, self._name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[Any, ...]:
        if self._name is not None:
            return builtin_model, (self._name, self._params)
        return _typed_model, (dict(self.equations), self._params, self._nonnegative)

    def _table(self) -> Table:
        values = ", ".join(f"{name} = {value:.12g}" for name, value in self._params.items())
        title = f"Model {self._name}" if self._name else "Model"
        title += " (non-negative)" if self._nonnegative else ""
        rows = list(self.equations.items())
        return Table(title, ["state", "Caputo derivative"], rows, [values] if values else [])


def _typed_model(equations: dict[str, str], params: dict[str, float], nonnegative: bool) -> Model:
    return Model(equations, params, nonnegative=nonnegative)


def builtin_model(name: str, params: Mapping[str, float]) -> Model:
    equations = published.EQUATIONS[name]
    ordered = {parameter: float(params[parameter]) for parameter in equations.parameters}
    return object.__new__(Model)._set(equations, ordered, True, name)


def require_model(model: object, function: str) -> Model:
    if not isinstance(model, Model):
        raise TypeError(
            f"{function} needs a Model, but got {show(model)}. "
            'Type the equations, as in fd.Model({"x": "-x"}), or call one of fd.models.'
        )
    return model


def state_values(name: str, value: Any, states: tuple[str, ...]) -> list[float]:
    """One number for each state, from a sequence or from a mapping of their names."""
    if hasattr(value, "keys") and any(isinstance(key, str) for key in value.keys()):  # noqa: SIM118
        given = {find_name(f"state in {name}:", key, states): item for key, item in value.items()}
        if missing := [state for state in states if state not in given]:
            raise ValueError(f"{name} has no value for {', '.join(missing)}. Give every state one.")
        return [real_number(f"{name}[{state!r}]", given[state]) for state in states]
    values = real_list(name, value)
    if len(values) != len(states):
        raise ValueError(
            f"{name} has {len(values)} value(s), {show(value)}, but the system has {len(states)} "
            f"state(s), {show(states)}. Give one for each state."
        )
    return values


def state_vector(name: str, value: Any, states: tuple[str, ...]) -> Array:
    return np.array(state_values(name, value, states))

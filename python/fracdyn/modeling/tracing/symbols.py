"""Numbers that write down what is done to them, alone and in NumPy arrays."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from fracdyn.modeling.forcing import Forcing


class NeedsValue(TypeError):
    """The function asked for something that only a number has. The message is the remedy."""


class NeedsTruth(NeedsValue):
    pass


class Symbol:
    """`form` is its text, with a place for each of `parts`. Every one is made after its parts."""

    __slots__ = ("form", "is_condition", "parts")

    def __init__(self, form: str | Forcing, *parts: Any, is_condition: bool = False) -> None:
        self.form = form
        self.parts = parts
        self.is_condition = is_condition

    def drive(self, forcing: Forcing) -> Symbol:
        if self.form != "t":
            raise NeedsValue(
                "Data can be read only at the time t itself. Shift their times instead."
            )
        return Symbol(forcing)

    def __bool__(self) -> NoReturn:
        raise NeedsTruth

    def __float__(self) -> NoReturn:
        raise NeedsValue(
            "This needs a plain number, but states, parameters and t are symbols here. Use NumPy's "
            "functions, make arrays with np.zeros_like(y), and give data as an fd.Forcing."
        )

    __index__ = __int__ = __complex__ = __float__
    __hash__ = object.__hash__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _apply_function(function, args, options)


class Symbols(np.ndarray[Any, Any]):
    """An array of symbols and numbers, whose comparisons stay symbols."""

    __array_ufunc__ = Symbol.__array_ufunc__
    __array_function__ = Symbol.__array_function__  # type: ignore[assignment]

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        if np.dtype(dtype).kind in "iu" and not all(map(_is_condition, self.flat)):
            raise NeedsValue("States cannot become integers. Use np.floor.")
        return self.copy()

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return _dot(self, other)


def _is_condition(value: Any) -> bool:
    return value.is_condition if isinstance(value, Symbol) else isinstance(value, bool | np.bool_)


def _writer(form: str, is_condition: bool = False) -> Callable[..., Any]:
    return lambda *parts: Symbol(form, *parts, is_condition=is_condition)


def _logic(word: str) -> Callable[..., Any]:
    return _writer("(not {})" if word == "not" else f"({{}} {word} {{}})", True)


def _add(a: Any, b: Any) -> Any:
    if isinstance(a, int | float) and a == 0:
        return b
    return Symbol("+", a, b)


def _extreme(name: str, neutral: float) -> Callable[[Any, Any], Any]:
    def pick(a: Any, b: Any) -> Any:
        others = [x for x in (a, b) if isinstance(x, Symbol) or x != neutral]
        return others[0] if len(others) == 1 else Symbol(name + "({}, {})", a, b)

    return pick


_SAME_NAME = "exp log log10 log2 sqrt sin cos tan sinh cosh tanh sign floor ceil gamma"
_INVERSES = "sin cos tan sinh cosh tanh"
# By the names of NumPy's ufuncs, and of math's functions where those differ.
RULES: dict[str, Callable[..., Any]] = {
    **{name: _writer(f"@{name}({{}})") for name in _SAME_NAME.split()},
    **{
        f"{arc}{name}": _writer(f"@a{name}({{}})")
        for name in _INVERSES.split()
        for arc in ("a", "arc")
    },
    "add": _add,
    "subtract": _writer("-"),
    "multiply": _writer("*"),
    "divide": _writer("/"),
    **dict.fromkeys(("power", "float_power", "pow"), _writer("^")),
    **dict.fromkeys(("absolute", "fabs"), _writer("@abs({})")),
    **dict.fromkeys(("maximum", "fmax"), _extreme("@max", -math.inf)),
    **dict.fromkeys(("minimum", "fmin"), _extreme("@min", math.inf)),
    **dict.fromkeys(("arctan2", "atan2"), _writer("@atan2({}, {})")),
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    **dict.fromkeys(("logical_and", "bitwise_and"), _logic("and")),
    **dict.fromkeys(("logical_or", "bitwise_or"), _logic("or")),
    **dict.fromkeys(("logical_not", "invert"), _logic("not")),
    "less": _writer("({} < {})", True),
    "less_equal": _writer("({} <= {})", True),
    "greater": _writer("({} > {})", True),
    "greater_equal": _writer("({} >= {})", True),
    "equal": _writer("({0} <= {1} <= {0})", True),
    "not_equal": _writer("({0} < {1} or {0} > {1})", True),
    "negative": _writer("negative"),
    "remainder": _writer("@mod({}, {})"),
    "fmod": lambda a, b: np.sign(a) * (abs(a) % abs(b)),
    "floor_divide": lambda a, b: np.floor(a / b),
    "trunc": lambda a: np.sign(a) * np.floor(abs(a)),
    "square": lambda a: a**2,
    "cbrt": lambda a: np.sign(a) * abs(a) ** (1 / 3),
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: 2**a,
    "expm1": lambda a: np.where(abs(a) < 1, 2 * np.exp(a / 2) * np.sinh(a / 2), np.exp(a) - 1),
    "log1p": lambda a: np.where(abs(a) < 0.5, 2 * np.arctanh(a / (2 + a)), np.log(1 + a)),
    "expit": lambda a: 1 / (1 + np.exp(-a)),
    "hypot": lambda a, b: np.sqrt(a**2 + b**2),
    "heaviside": lambda a, at_zero: np.where(a > 0, 1, np.where(a < 0, 0, at_zero)),
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": lambda a: a * (math.pi / 180),
}


def _operator(name: str, is_reflected: bool = False) -> Callable[..., Any]:
    def method(self: Symbol, *others: Any) -> Any:
        inputs = (*others, self) if is_reflected else (self, *others)
        if all(isinstance(each, Symbol | float | int) for each in others):
            return RULES[name](*inputs)
        return _apply_ufunc(getattr(np, name), "__call__", inputs, {})

    return method


for _name, _short in {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "truediv",
    "power": "pow",
    "remainder": "mod",
    "floor_divide": "floordiv",
    "bitwise_and": "and",
    "bitwise_or": "or",
    "less": "lt",
    "less_equal": "le",
    "greater": "gt",
    "greater_equal": "ge",
    "equal": "eq",
    "not_equal": "ne",
    "negative": "neg",
    "positive": "pos",
    "absolute": "abs",
    "invert": "invert",
    "floor": "floor",
    "ceil": "ceil",
    "trunc": "trunc",
}.items():
    setattr(Symbol, f"__{_short}__", _operator(_name))
    setattr(Symbol, f"__r{_short}__", _operator(_name, True))
for _name in RULES:  # NumPy looks for these on the items of a plain array of objects
    setattr(Symbol, _name, _operator(_name))


def plain(value: Any) -> Any:
    """As an ordinary array, on which NumPy does not call back."""
    if isinstance(value, Symbol):
        array = np.empty((), object)
        array[()] = value
        return array
    return np.asarray(value)


def wrapped(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Symbols) if value.ndim else value.item()
    if type(value) in (list, tuple):
        return type(value)(map(wrapped, value))
    return value


def _elementwise(rule: Callable[..., Any], on_numbers: Callable[..., Any], count: int) -> Any:
    def one(*items: Any) -> Any:
        return (rule if any(isinstance(item, Symbol) for item in items) else on_numbers)(*items)

    return np.frompyfunc(one, count, 1)


def _dot(a: Any, b: Any) -> Any:
    """A row of numbers times symbols is one symbol, so that a large matrix stays cheap."""
    a, b = plain(a), plain(b)
    if a.dtype == object and b.dtype != object and a.ndim == 1:
        a, b = b.T, a
    if a.dtype == object or b.ndim != 1 or a.ndim not in (1, 2) or a.shape[-1] != len(b):
        return wrapped(np.dot(a, b))
    items = b.tolist()
    rows = np.empty(a.shape[:-1], object)
    for place in np.ndindex(rows.shape):
        used = np.flatnonzero(a[place])
        terms = [items[k] for k in used.tolist()]
        rows[place] = Symbol("dot", a[place][used].astype(float), *terms) if terms else 0.0
    return wrapped(rows)


def _apply_ufunc(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    (out,) = options.pop("out", (None,))
    if ufunc is np.matmul:
        result = _dot(*inputs)
    elif ufunc.__name__ not in RULES:
        raise NeedsValue(
            f"{ufunc.__name__} cannot be compiled. Write it with exp, log and the like."
        )
    else:
        kept = {key: options[key] for key in ("axis", "keepdims", "initial") if key in options}
        each = _elementwise(RULES[ufunc.__name__], ufunc, ufunc.nin)
        arrays = list(map(plain, inputs))
        if method == "reduce" and kept.get("axis", 0) is None and not kept.get("keepdims"):
            arrays, kept["axis"] = [arrays[0].reshape(-1)], 0
        if method == "reduce" and not arrays[0].size:
            kept.setdefault("initial", ufunc.identity)
        result = wrapped(getattr(each, method)(*arrays, **kept))
        if options.get("where", True) is not True:
            result = _where(options["where"], result, out)
    if out is None:
        return result
    plain(out)[...] = plain(result)
    return out


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    def pick(test: Any, a: Any, b: Any) -> Any:
        return (
            Symbol("@if({}, {}, {})", test, a, b) if isinstance(test, Symbol) else a if test else b
        )

    return wrapped(np.frompyfunc(pick, 3, 1)(*map(plain, (condition, then, otherwise))))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **limits: Any) -> Any:
    low, high = limits.get("min", a_min), limits.get("max", a_max)
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _interp(t: Any, times: Any, values: Any) -> Any:
    if not isinstance(t, Symbol):
        raise NeedsValue("np.interp can be compiled only at the time t.")
    return t.drive(Forcing(times, values, outside="hold"))


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    pairs = reversed(list(zip(conditions, choices, strict=True)))
    return functools.reduce(lambda later, pair: _where(pair[0], pair[1], later), pairs, default)


def _reduction(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda a, axis=None, **more: _apply_ufunc(ufunc, "reduce", [a], {"axis": axis, **more})


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.clip: _clip,
    np.interp: _interp,
    np.select: _select,
    np.dot: _dot,
    np.max: _reduction(np.maximum),
    np.min: _reduction(np.minimum),
    np.real: lambda a: a,
    np.amax: _reduction(np.maximum),
    np.amin: _reduction(np.minimum),
    np.any: _reduction(np.logical_or),
    np.all: _reduction(np.logical_and),
    np.linalg.norm: lambda a: np.sqrt(np.sum(a**2)),
}


def _is_row_of_symbols(value: Any) -> bool:
    others = type(value) in (list, tuple) and [item for item in value if not np.isscalar(item)]
    return bool(others and all(isinstance(item, Symbol) for item in others))


def _apply_function(function: Any, args: Any, options: dict[str, Any]) -> Any:
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*args, **options)

    def unwrapped(value: Any) -> Any:
        if _is_row_of_symbols(value):
            return np.array(value, object)
        if type(value) in (list, tuple):
            return type(value)(map(unwrapped, value))
        return plain(value) if isinstance(value, Symbol | Symbols) else value

    if options.get("dtype") is not None:
        options = options | {"dtype": object}
    return wrapped(function(*unwrapped(args), **{k: unwrapped(v) for k, v in options.items()}))

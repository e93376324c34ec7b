"""Copies of a user's functions in which `math`, NumPy's constructors and `max` take symbols.

The copies get namespaces of their own, so nothing that other code can see is ever changed.
"""

import builtins
import functools
import math
import sysconfig
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from fracdyn.common.errors import PACKAGE_FOLDER
from fracdyn.modeling.tracing.symbols import RULES, Symbol, Symbols, wrapped

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_FILLED = (
    np.zeros,
    np.ones,
    np.empty,
    np.full,
    np.zeros_like,
    np.ones_like,
    np.empty_like,
    np.full_like,
)


def _has_symbols(value: Any) -> bool:
    if type(value) in (list, tuple):
        return any(map(_has_symbols, value))
    return isinstance(value, Symbol) or (isinstance(value, np.ndarray) and value.dtype == object)


def _from_math(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        name = function.__name__
        if not _has_symbols(arguments) or name not in (*RULES, "fsum"):
            return function(*arguments)
        if name == "log" and len(arguments) == 2:
            return np.log(arguments[0]) / np.log(arguments[1])
        return sum(arguments[0]) if name == "fsum" else RULES[name](*arguments)

    return call


def _from_numpy(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any, **options: Any) -> Any:
        if function in (np.array, np.asarray, np.asanyarray, np.float64) and _has_symbols(
            arguments[0]
        ):
            copy = True if function is np.array else None
            return wrapped(np.array(arguments[0], object, copy=copy))
        if function is np.full and _has_symbols(arguments):
            return wrapped(np.zeros(arguments[0], object)) + arguments[1]
        listed = (
            np.array(a, object)
            if type(a) in (list, tuple) and a and isinstance(a[0], Symbol)
            else a
            for a in arguments
        )
        result = function(*map(wrapped, listed), **options)
        if function in _FILLED and result.dtype.kind == "f":  # symbols may be written into it
            result = (
                np.zeros(result.shape, object)
                if function in (np.empty, np.empty_like)
                else result.astype(object)
            )
        return wrapped(result)

    return call


def _extreme(builtin: Callable[..., Any], ufunc: np.ufunc) -> Callable[..., Any]:
    def call(*arguments: Any, **options: Any) -> Any:
        items = list(arguments[0] if len(arguments) == 1 else arguments)
        if options or not _has_symbols(items):
            return builtin(items, **options)
        return functools.reduce(ufunc, items)

    return call


class _AsFloat(type):
    def __call__(cls, value: Any = 0.0) -> Any:
        return value if isinstance(value, Symbol) else float(value)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, float | Symbol)


class _Float(metaclass=_AsFloat):
    dtype = np.dtype(float)


class _Module:
    def __init__(self, module: types.ModuleType, stand_ins: "StandIns") -> None:
        self._module = module
        self._stand_ins = stand_ins

    def __getattr__(self, name: str) -> Any:
        return self._stand_ins.of(getattr(self._module, name))


class StandIns:
    """With `in_arrays`, the float arrays that a function refers to are made to hold symbols."""

    def __init__(self, *, in_arrays: bool) -> None:
        self._in_arrays = in_arrays
        self._made: dict[int, tuple[Any, Any]] = {}
        self._builtins = vars(builtins) | {
            "max": _extreme(max, np.maximum),
            "min": _extreme(min, np.minimum),
            "float": _Float,
            "__import__": self._import,
        }

    def _import(self, name: str, *arguments: Any) -> Any:
        # Compiled code imports through the calling frame's builtins too, and passes a list.
        is_statement = len(arguments) < 3 or not isinstance(arguments[2], list)
        module = __import__(name, *arguments)
        return self.of(module) if is_statement else module

    def of(self, value: Any) -> Any:
        if id(value) not in self._made:
            self._made[id(value)] = (value, self._make(value))
        return self._made[id(value)][1]

    def _make(self, value: Any) -> Any:
        home = getattr(value, "__module__", None) if callable(value) else None
        if isinstance(value, types.ModuleType):
            return _Module(value, self)
        if home == "math" and hasattr(math, value.__name__):
            return _from_math(value)
        if (
            home == "numpy"
            and (value is np.float64 or not isinstance(value, type | np.ufunc))
            and hasattr(value, "__name__")
        ):
            return _Float if value is np.float64 else _from_numpy(value)
        if isinstance(value, functools.partial):
            keywords = {key: self.of(each) for key, each in value.keywords.items()}
            return functools.partial(self.of(value.func), *map(self.of, value.args), **keywords)
        if isinstance(value, types.MethodType):
            return types.MethodType(self.of(value.__func__), value.__self__)
        if isinstance(value, types.FunctionType):
            return self._copy(value) if is_users(value.__code__.co_filename) else value
        if callable(value) and isinstance(getattr(value, "py_func", None), types.FunctionType):
            return self.of(value.py_func)  # Numba's
        if self._in_arrays and type(value) is np.ndarray and value.dtype.kind == "f":
            return value.astype(object).view(Symbols)
        return value

    def _copy(self, function: types.FunctionType) -> types.FunctionType:
        namespace = function.__globals__ | {"__builtins__": self._builtins}
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        copy = types.FunctionType(function.__code__, namespace, function.__name__, None, cells)
        self._made[id(function)] = (function, copy)  # it may call itself
        copy.__defaults__ = tuple(map(self.of, function.__defaults__ or ()))
        copy.__kwdefaults__ = function.__kwdefaults__
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            if original != types.CellType():  # or it is still empty
                cell.cell_contents = self.of(original.cell_contents)
        codes = [function.__code__]
        for code in codes:
            codes += [each for each in code.co_consts if isinstance(each, types.CodeType)]
            for name in function.__globals__.keys() & code.co_names:
                namespace[name] = self.of(function.__globals__[name])
        return copy


def is_users(filename: str) -> bool:
    return not filename.startswith(_INSTALLED) and not filename.startswith(PACKAGE_FOLDER)

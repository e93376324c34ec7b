"""What Python adds to a built-in model's C++ template. `fracdyn.models` fills in the records."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from fracdyn import _core
from fracdyn.modeling.equations import Equations

_Function = TypeVar("_Function", bound=Callable[..., object])

EQUATIONS = {
    name: Equations(tuple(states), tuple(parameters), tuple(texts), builtin=index)
    for index, (name, states, parameters, texts) in enumerate(_core.describe_models())
}


@dataclass(frozen=True, kw_only=True)
class Record:
    """As a decorator, it files itself under the function's name."""

    defaults: dict[str, float]
    run: tuple[tuple[float, ...], float, float]  # the usual start, order and end
    meanings: dict[str, str]  # of the states, and of parameters that figures vary
    capacity: str = ""
    fraction: str = ""
    # For `ultimate_bound`: the predators' efficiency, the largest eta, and the prey's growth
    # rate and capacity.
    bound: Callable[[Mapping[str, float]], tuple[float, float, float, float]] | None = None

    def __call__(self, function: _Function) -> _Function:
        _RECORDS[function.__name__] = self
        return function


_RECORDS: dict[str, Record] = {}


def records() -> Mapping[str, Record]:
    from fracdyn import models  # noqa: F401 (an unpickled model may come before that import)

    return _RECORDS


def check_range(model: str, parameter: str, value: float) -> None:
    record = records()[model]
    if parameter == record.capacity and value <= 0:
        expected = "a carrying capacity, so it must be positive"
    elif parameter == record.fraction and not 0 <= value <= 1:
        expected = "a fraction, so it must lie between 0 and 1"
    elif value < 0:
        expected = "a rate or a size, so it must not be negative"
    else:
        return
    raise ValueError(
        f"Parameter {parameter} of {model} is {expected}, but got {value:g}. "
        "To go beyond the biology, use fd.Model(model.equations, params=...)."
    )

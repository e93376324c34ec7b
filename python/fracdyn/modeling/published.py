"""What Python adds to the built-in models: the allowed ranges of their parameters."""

from __future__ import annotations

from fracdyn import _core
from fracdyn.modeling.equations import Equations

EQUATIONS = {
    name: Equations(tuple(states), tuple(parameters), tuple(texts), index)
    for index, (name, states, parameters, texts) in enumerate(_core.describe_models())
}

_CAPACITIES = {("prey_refuge", "k"), ("recovery_harvest", "K")}
_FRACTIONS = {("prey_refuge", "theta"), ("vaccination_harvest", "phi"), ("allee_refuge", "theta")}


def check_range(model: str, parameter: str, value: float) -> None:
    if (model, parameter) in _CAPACITIES and value <= 0:
        expected = "a carrying capacity, so it must be positive"
    elif (model, parameter) in _FRACTIONS and not 0 <= value <= 1:
        expected = "a fraction, so it must lie between 0 and 1"
    elif value < 0:
        expected = "a rate or a size, so it must not be negative"
    else:
        return
    raise ValueError(
        f"Parameter {parameter} of {model} is {expected}, but got {value:g}. "
        "To go beyond the biology, use fd.Model(model.equations, params=...)."
    )

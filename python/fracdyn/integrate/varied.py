"""The `vary` argument of sweeps and maps."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from fracdyn.common.checks import Array, real_vector, show
from fracdyn.integrate.start import check_orders
from fracdyn.modeling.model import Model
from fracdyn.modeling.names import find_name


def read_varied(
    model: Model, vary: object, *, states: bool, reserved: Collection[str]
) -> dict[str, Array]:
    """The checked values of each key. `reserved` names are taken by the result."""
    if not isinstance(vary, Mapping):
        raise TypeError(
            f'vary must be a mapping such as {{"order": [0.8, 0.9]}}, but got {show(vary)}.'
        )
    if not vary:
        raise ValueError('vary is empty. Give values for a parameter, or for "order".')
    declared = [*model.params, *(model.states if states else ())]
    varied: dict[str, Array] = {}
    for key, given in vary.items():
        name = find_name("key in vary:", key, [*declared, "order"])
        if name in reserved or name in varied or (name == "order" and name in declared):
            raise ValueError(f"The key {name!r} in vary has two meanings. Rename it in the model.")
        values = varied[name] = real_vector(f"vary[{name!r}]", given)
        if name == "order":
            check_orders("vary['order']", values)
        elif name in model.params:
            for extreme in (values.min(), values.max()):
                model.with_params(**{name: extreme})
    return varied

"""Five published predator-prey models with disease in the prey.

Each function takes parameters by name and returns a non-negative `Model` whose right-hand side
and Jacobian are C++. The defaults are a parameter set from the article.
"""

from collections.abc import Mapping

from fracdyn.modeling.model import Model, builtin_model
from fracdyn.modeling.published import EQUATIONS, Record, records

__all__ = sorted(EQUATIONS)


def _build(name: str, params: dict[str, float]) -> Model:
    return builtin_model(name, records()[name].defaults).with_params(**params)


@Record(
    defaults={
        "r": 20, "k": 50, "b": 0.0623, "a1": 0.6, "a2": 0.02, "theta": 0.08, "gamma": 0.8,
        "c1": 0.00847, "c2": 0.02, "e": 0.0123,
    },
    meanings={"u": "healthy prey", "v": "infected prey", "w": "predators", "theta": "refuge"},
    run=((5.0, 10.0, 15.0), 0.8, 2000), capacity="k", fraction="theta",
    bound=lambda p: (p["e"], min(p["c1"], p["c2"]), p["r"], p["k"]),
)  # fmt: skip
def prey_refuge(**params: float) -> Model:
    """Healthy prey `u` hide from predators `w` in a refuge; infected prey `v` cannot.

    Healthy prey grow at rate `r` up to the capacity `k`, and are infected at rate `b`. A fraction
    `theta` of them is sheltered; the rest are hunted at rate `a1`, with saturation `gamma`.
    Infected prey are eaten at rate `a2` and die at rate `c1`. Predators convert food with
    efficiency `e` and die at rate `c2`.

    Source: Ranjith Kumar et al. (2024), doi:10.18576/pfda/100212. Defaults: its Figures 2 and 3.
    """
    return _build("prey_refuge", params)


@Record(
    defaults={"r": 0.5, "alpha": 0.15, "a": 0.2, "d1": 0.1, "theta": 0.4, "d2": 0.1, "c": 0.5},
    meanings={
        "s": "healthy prey",
        "i": "infected prey",
        "p": "predators",
        "alpha": "predation on healthy prey",
    },
    run=((0.7, 0.1, 0.3), 0.92, 500),
    bound=lambda p: (p["c"], min(p["d1"], p["d2"]), p["r"], 1),
)
def saturated_predation(**params: float) -> Model:
    """Predators `p` take healthy prey `s` and infected prey `i`, each at a saturating rate.

    All quantities are scaled. Healthy prey grow logistically at rate `r`. `alpha` and `theta` are
    the largest rates of predation on healthy and on infected prey, and `a` is the density at half
    of them. `c` converts food into predators. Infected prey die at rate `d1`, predators at `d2`.

    Source: Prabhumi et al. (2025), "Dynamics of an Eco-epidemiological model with infected prey
    in fractional order", AIMS Press. Defaults: its Figures 5 to 12.
    """
    return _build("saturated_predation", params)


@Record(
    defaults={"p": 1, "q": 1.5, "r": 0.1, "h": 0.5, "u": 1.5, "v": 0.1, "w": 0.1, "phi": 0.91},
    meanings={"x": "predators", "y": "healthy prey", "z": "infected prey", "w": "harvest"},
    run=((0.8, 1.7, 0.75), 0.9, 50),
    fraction="phi",
)
def vaccination_harvest(**params: float) -> Model:
    """Predators `x` feed on partly vaccinated prey `y`; infected prey `z` are harvested.

    All prey breed at rate `h` and are hunted at rate `u`. A fraction `phi` is vaccinated, and the
    disease spreads among the rest at rate `v`. Infected prey are harvested at rate `w`. Predators
    die at rate `p`, gain from healthy prey at rate `q`, and lose to infected prey at rate `r`.

    Source: Kumar, Singh and Baleanu (2024), doi:10.3934/math.20241712. Defaults: its Figure 1.
    """
    return _build("vaccination_harvest", params)


@Record(
    defaults={
        "xi": 0.38, "beta": 0.65, "epsilon": 0.42, "eta": 0.5, "gamma": 0.01, "theta": 0.3,
        "omega": 0.2, "delta": 0.01,
    },
    meanings={"x": "healthy prey", "y": "infected prey", "z": "predators", "xi": "Allee effect"},
    run=((0.6, 0.1, 0.2), 0.95, 1000), fraction="theta",
    bound=lambda p: (p["omega"], min(p["gamma"], p["delta"]), 1, 1),
)  # fmt: skip
def allee_refuge(**params: float) -> Model:
    """Healthy prey `x` have an Allee effect; predators `z` eat only infected prey `y`.

    All quantities are scaled. `xi` and `epsilon` set the loss that healthy prey suffer when they
    are rare. Infection has rate `beta` and saturation `eta`. Infected prey die at rate `gamma`,
    and a fraction `theta` of them is sheltered. Predators convert food with efficiency `omega`
    and die at rate `delta`.

    Source: Hasan, Suryanto and Trisilowati (2022), doi:10.28919/cmbn/7742. Defaults: its Figure 4.
    """
    return _build("allee_refuge", params)


def _harvest_bound(p: Mapping[str, float]) -> tuple[float, float, float, float]:
    if p["E2"] > p["E1"]:
        raise ValueError(f"The bound needs E2 <= E1, but E2={p['E2']:g} and E1={p['E1']:g}.")
    return p["E1"], min(p["F1"] + p["D2"] * p["H"], p["F2"]), p["M"], p["K"]


@Record(
    defaults={
        "M": 2, "K": 50, "R": 0.2, "B1": 0.3, "B2": 0.6, "F1": 0.18, "F2": 0.22, "E1": 0.4,
        "E2": 0.15, "C": 0.01, "D1": 2, "D2": 2, "A": 0.3, "H": 0.4,
    },
    meanings={"S": "healthy prey", "I": "infected prey", "P": "predators", "H": "harvest"},
    run=((2.0, 0.5, 1.0), 0.85, 200), capacity="K", bound=_harvest_bound,
)  # fmt: skip
def recovery_harvest(**params: float) -> Model:
    """Healthy prey `S` and infected prey `I`, which can recover, are harvested and eaten by `P`.

    Healthy prey grow at rate `M` up to the capacity `K`. They are infected at rate `A` and recover
    at rate `C`. Predators take healthy prey at a rate up to `B1`, half of it at density `R`, and
    infected prey at rate `B2`, with efficiencies `E1` and `E2`. Infected prey die at rate `F1`,
    predators at `F2`. The harvesting effort `H` catches the two kinds of prey at `D1` and `D2`.

    Source: Das, Mahato and Mahato (2021), "Stability of a fractional order harvested prey-predator
    model in the existence of infection in prey". Defaults: its Figures 6 to 9.
    """
    return _build("recovery_harvest", params)

"""Prabhumi et al. (2025)."""

from collections.abc import Iterator

import numpy as np

from fracdyn import models, plot
from fracdyn.analysis.bifurcation.continuation import continuation
from fracdyn.analysis.roots.equilibria import equilibria
from fracdyn.ensemble.orbit_diagram import orbit_diagram
from fracdyn.integrate.solve import solve
from fracdyn.papers.article import (
    Article,
    Claim,
    Plate,
    coexistence,
    listing,
    matches,
    panels,
    point,
)
from fracdyn.papers.theorems import Sample, general, meets_hurwitz, unique_solution
from fracdyn.plot.page import new_figure

_FIRST = models.saturated_predation(r=0.7, alpha=0.2, a=0.3, d1=0.4)
_SECOND = models.saturated_predation()
_START = (0.7, 0.1, 0.3)
_CHOSEN = f"The start {_START} and the span are our choice."
_RANGE = (0.1, 0.6)


def _plates() -> Iterator[Plate]:
    for number, model, order, span in [
        (1, _FIRST, 1, 400),
        (3, _FIRST, 0.94, 400),
        (5, _SECOND, 1, 1500),
    ]:
        runs = [solve(model, span, _START, order)]
        caption = f"Order {order}, with {listing(model.params)}. {_CHOSEN}"
        yield Plate(number, panels(runs, [None]), caption)
        portrait = panels(runs, [], portrait=[coexistence(equilibria(model))])
        yield Plate(
            number + 1, portrait, f"The run of Figure {number}, with the coexistence equilibrium."
        )
    runs = [solve(_SECOND, 500, _START, order) for order in (1, 0.92, 0.84, 0.76, 0.64)]
    for number, state in enumerate(_SECOND.states, start=7):
        yield Plate(number, panels(runs, [state]), f"The parameters of Figure 5. {_CHOSEN}")
    vary = {"alpha": np.linspace(*_RANGE, 201)}
    orbits = orbit_diagram(_SECOND, 4000, _START, 0.92, vary=vary, transient=3000, h=0.05)
    for number, state in enumerate(_SECOND.states, start=10):
        figure = new_figure(6.5, 3.6)
        plot.orbit_diagram(orbits, state=state, ax=figure.add_subplot())
        caption = (
            f"Orbit diagram at order 0.92. The start {_START}, the range of alpha, h = 0.05 and "
            "the times from 3000 to 4000 are our choice."
        )
        yield Plate(number, figure, caption)


def _claims() -> Iterator[Claim]:
    first, second = coexistence(equilibria(_FIRST)), coexistence(equilibria(_SECOND))
    digits = [0.1, 0.01, 0.1]
    yield Claim(
        "Figures 1 to 4: (0.7, 0.01, 0.5) is an equilibrium, and unstable at order 1.",
        f"Coexistence is at {point(first.y)}, and {first.stability(1)} at order 1.",
        matches([0.7, 0.01, 0.5], first.y, digits) and first.stability(1) == "unstable",
    )
    yield Claim(
        "Figures 5 to 9: coexistence is at (0.7, 0.04, 0.3).",
        f"It is at {point(second.y)}.",
        matches([0.7, 0.04, 0.3], second.y, digits),
    )
    yield Claim(
        "Figures 5 to 9: it is unstable at order 1, and stable at 0.92.",
        f"Its critical order is {second.critical_order:.9f}.",
        (second.stability(1), second.stability(0.92)) == ("unstable", "stable"),
    )
    fractional, classical = (
        continuation(_SECOND, "alpha", _RANGE, order).bifurcations for order in (0.92, 1)
    )
    hopf = [each for each in fractional if each.kind == "hopf"]
    where = "; ".join(f"{each.value:.9f}, where (s, i, p) = {point(each.y)}" for each in hopf)
    extinction = max(each.value for each in fractional if each.kind == "transcritical")
    at_one = ", ".join(f"{each.value:.9f}" for each in classical if each.kind == "hopf")
    yield Claim(
        "At order 0.92 there is a Hopf point at alpha = 0.41.",
        f"It is at alpha = {where}. The infection dies out before that, at {extinction:.9f}. "
        f"At order 1 the Hopf points are {at_one}.",
        any(matches([0.41], [each.value], 0.01) for each in hopf),
    )


def _theorems() -> Iterator[Claim]:
    sample = Sample("saturated_predation", 15)
    yield from map(general, ["Lemma 3.1", "Theorem 3.1", "Theorem 3.2"])
    yield unique_solution("Theorem 4.1")
    yield sample.bounded("Theorem 4.2: solutions are non-negative and uniformly bounded.")
    yield sample.stability("Theorem 5.1: the origin is a saddle.", "sip", None, lambda c: True)
    yield sample.stability("Theorem 5.2: (1, 0, 0) is unstable.", "ip", None, lambda c: True)
    yield sample.stability(
        "Theorem 5.3: the state without disease is stable if P, R and P Q - R are positive.",
        "i",
        meets_hurwitz,
    )
    yield sample.stability(
        "Theorem 5.4: the state without predators is stable if d2 > c (alpha + theta).",
        "p",
        lambda c: c.d2 > c.c * (c.alpha + c.theta),
    )
    yield sample.stability("Theorem 5.5: coexistence is stable.", "", lambda c: True)
    yield sample.globally_stable("Theorem 5.6: coexistence is globally stable.", "")
    critical = coexistence(equilibria(_SECOND)).critical_order
    along = continuation(_SECOND, "order", (0.9, 1)).bifurcations
    yield Claim(
        "Theorem 6.1: coexistence has a Hopf point where order pi/2 = min |arg|, crossed at speed.",
        f"For Figure 5 that order is {critical:.9f}. Continuation in the order finds "
        + "; ".join(f"{each.value:.9f}, with speed {each.speed:.4f}" for each in along)
        + ".",
        any(abs(each.value - critical) < 1e-8 and bool(each.speed) for each in along),
    )


ARTICLE = Article("Prabhumi et al. (2025), AIMS Press", _plates, _claims, _theorems)

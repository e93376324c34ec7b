"""Kumar, Singh and Baleanu (2024)."""

from collections.abc import Iterator

from fracdyn import models
from fracdyn.analysis.roots.equilibria import equilibria
from fracdyn.ensemble.global_stability import global_stability
from fracdyn.integrate.solve import solve
from fracdyn.papers.article import Article, Claim, Plate, coexistence, listing, panels, point
from fracdyn.papers.theorems import Sample, general, unique_solution


def _plates() -> Iterator[Plate]:
    for number, harvest in enumerate([0.1, 0.3, 0.7], start=1):
        model = models.vaccination_harvest(w=harvest)
        runs = [
            solve(model, 50, (0.8, 1.7, 0.75), order, h=0.01, method="trapezoid")
            for order in (1, 0.95, 0.9, 0.8)
        ]
        caption = (
            f"The implicit trapezoid rule with h = 0.01 from (0.8, 1.7, 0.75), with "
            f"{listing(model.params)}. The orders and the span are our choice."
        )
        yield Plate(number, panels(runs, model.states), caption)


def _claims() -> Iterator[Claim]:
    model = models.vaccination_harvest()
    found = equilibria(model)
    together = coexistence(found)
    healthy = next(each for each in found if each.absent == ("z",))
    yield Claim(
        "Coexistence is globally stable (Theorem 4.8).",
        f"{point(together.y)} has the eigenvalue {together.eigenvalues[0].real:+.4f} and critical "
        f"order {together.critical_order:g}. {point(healthy.y)} is {healthy.stability(0.9)} at "
        f"order 0.9, and {healthy.stability(1)} at order 1.",
        global_stability(model, together, 0.9).verdict != "refuted",
    )


def _theorems() -> Iterator[Claim]:
    sample = Sample("vaccination_harvest")
    yield general("Theorem 2.1")
    yield Claim(
        "Theorem 4.1: the kernels are Lipschitz, and contractions if their constants are below 1.",
        "It rests on bounds on the states, which the article assumes and does not give. With the "
        "defaults the first constant is above p = 1, whatever they are.",
        None,
    )
    yield from map(unique_solution, ["Theorem 4.2", "Theorem 4.3"])
    yield sample.formula(
        "At coexistence, y = (v p + r w)/(v q + r v (1 - phi)).",
        "",
        "y",
        lambda c: (c.v * c.p + c.r * c.w) / (c.v * c.q + c.r * c.v * (1 - c.phi)),
    )
    yield sample.formula(
        "At coexistence, x = (h + v y - w)/u.", "", "x", lambda c: (c.h + c.v * c.y - c.w) / c.u
    )
    yield sample.stability("Theorem 4.4: the origin is unstable.", "xyz", None, lambda c: True)
    yield Claim(
        "Theorem 4.5: the state without healthy prey is unstable.",
        "It has z = -p/(r (1 - phi)), which is negative, so it is no state of the populations.",
        None,
    )
    yield sample.stability(
        "Theorem 4.6: the state without predators is stable if p v phi + q w + r h phi < p v + q "
        "h + r h.",
        "x",
        lambda c: (c.p * c.v + c.r * c.h) * (c.phi - 1) + c.q * (c.w - c.h) < 0,
    )
    yield sample.stability(
        "Theorem 4.7: the state without disease is stable if p v < q w + p v phi.",
        "z",
        lambda c: c.p * c.v * (1 - c.phi) < c.q * c.w,
    )
    yield sample.globally_stable("Theorem 4.8, beyond the defaults.", "")


ARTICLE = Article(
    "Kumar, Singh and Baleanu (2024), doi:10.3934/math.20241712", _plates, _claims, _theorems
)

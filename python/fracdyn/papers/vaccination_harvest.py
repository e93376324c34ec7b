"""Kumar, Singh and Baleanu (2024)."""

from collections.abc import Iterator

from fracdyn import models
from fracdyn.analysis.roots.equilibria import equilibria
from fracdyn.ensemble.global_stability import global_stability
from fracdyn.integrate.solve import solve
from fracdyn.papers.article import Article, Claim, Plate, coexistence, listing, panels, point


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


ARTICLE = Article("Kumar, Singh and Baleanu (2024), doi:10.3934/math.20241712", _plates, _claims)

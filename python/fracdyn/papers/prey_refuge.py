"""Ranjith Kumar et al. (2024). Its Figure 1 is a flow diagram."""

from collections.abc import Iterator

from fracdyn import models
from fracdyn.analysis.roots.equilibria import equilibria
from fracdyn.integrate.solve import solve
from fracdyn.papers.article import Article, Claim, Plate, coexistence, listing, panels, point

_STARTS = [(0.363, 0.139, 0.329), (5.95, 8.6, 6.9), (5, 10, 15)]
_SPAN = 2000


def _plates() -> Iterator[Plate]:
    model = models.prey_refuge()
    runs = [solve(model, _SPAN, start, 0.8) for start in _STARTS]
    yield Plate(
        2,
        panels(runs, model.states, portrait=[coexistence(equilibria(model))]),
        f"Order 0.8 from the article's three starts, with {listing(model.params)}. The "
        "span is our choice.",
    )
    runs = [solve(model, _SPAN, _STARTS[2], order) for order in (1, 0.9, 0.8, 0.7, 0.6)]
    yield Plate(
        3,
        panels(runs, model.states),
        "The same parameters. The orders, the span and the start (5, 10, 15) are our choice.",
    )
    for number, theta in [(4, 0.2), (5, 0.6)]:
        runs = [
            solve(model.with_params(theta=theta), _SPAN, _STARTS[2], order) for order in (1, 0.6)
        ]
        caption = (
            f"theta = {theta} at orders 1 and 0.6. The span and the start (5, 10, 15) are our "
            "choice."
        )
        yield Plate(number, panels(runs, model.states), caption)


def _claims() -> Iterator[Claim]:
    together = coexistence(equilibria(models.prey_refuge()))
    yield Claim(
        "Coexistence is stable for every order.",
        f"{point(together.y)} has critical order {together.critical_order:g}. This is a "
        "local result.",
        together.critical_order > 1,
    )


ARTICLE = Article("Ranjith Kumar et al. (2024), doi:10.18576/pfda/100212", _plates, _claims)

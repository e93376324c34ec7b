"""Das, Mahato and Mahato (2021). Its Figure 1 is a flow diagram."""

from collections.abc import Iterator

import numpy as np

from fracdyn import models
from fracdyn.analysis.roots.equilibria import equilibria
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

_UNHARVESTED = models.recovery_harvest(A=0.8, H=0)
_HARVESTED = models.recovery_harvest()
_STARTS = [(12, 5, 8), (6, 2, 6), (2, 0.5, 1)]
_ORDERS = (0.99, 0.85, 0.45)
_SPAN = 200
_CHOSEN = "The start is (2, 0.5, 1); the span is our choice."


def _plates() -> Iterator[Plate]:
    for first, model in [(2, _UNHARVESTED), (6, _HARVESTED)]:
        marked = [coexistence(equilibria(model))]
        runs = [solve(model, _SPAN, _STARTS[2], order) for order in _ORDERS]
        for number, run in enumerate(runs[:2], start=first):
            caption = f"Order {run.order[0]}, with {listing(model.params)}. {_CHOSEN}"
            yield Plate(number, panels([run], [None], portrait=marked), caption)
        yield Plate(
            first + 2, panels(runs, model.states), f"The parameters of Figure {first}. {_CHOSEN}"
        )
        runs = [solve(model, _SPAN, start, 0.99) for start in _STARTS]
        caption = (
            f"The parameters of Figure {first} at order 0.99. The span of {_SPAN} is our choice."
        )
        yield Plate(first + 3, panels(runs, [], portrait=marked), caption)
    efforts = [_HARVESTED.with_params(H=effort) for effort in (0.6, 0.4, 0.2)]
    marked = [coexistence(equilibria(model)) for model in efforts]
    for number, order in enumerate(_ORDERS, start=10):
        runs = [solve(model, _SPAN, _STARTS[2], order) for model in efforts]
        caption = f"Order {order}, with the parameters of Figure 6 and three efforts H. {_CHOSEN}"
        yield Plate(number, panels(runs, _HARVESTED.states, portrait=marked), caption)


def _claims() -> Iterator[Claim]:
    together = coexistence(equilibria(_UNHARVESTED))
    yield Claim(
        "Without harvest, coexistence is at (17.56, 1.92, 23.48) for order 0.99, and at "
        "(16.85, 1.93, 22.72) for order 0.85.",
        f"It is at {point(together.y)}. Equilibria do not depend on the order.",
        all(
            matches(each, together.y, 0.01) for each in [(17.56, 1.92, 23.48), (16.85, 1.93, 22.72)]
        ),
    )
    found = equilibria(_HARVESTED)
    yield Claim(
        "With harvest, coexistence is at (17.22, 1.55, 7.68).",
        f"It is at {point(coexistence(found).y)}.",
        matches([17.22, 1.55, 7.68], coexistence(found).y, 0.01),
    )
    alone = next(each for each in found if each.absent == ("I", "P"))
    yield Claim(
        "The prey-only equilibrium is (K, 0, 0).",
        f"With K = {_HARVESTED.params['K']:g} and H = 0.4 it has S = {alone['S']:g}, "
        "which is K(1 - D1 H/M).",
        alone["S"] == _HARVESTED.params["K"],
    )
    late = np.linspace(2900, 3000, 10001)
    prey = [solve(_UNHARVESTED, 3000, start, 0.99, h=0.002, t_eval=late)["S"] for start in _STARTS]
    ranges = (
        f"{each.min():.2f} to {each.max():.2f} from {start}"
        for each, start in zip(prey, _STARTS, strict=True)
    )
    yield Claim(
        "Without harvest, coexistence is globally stable at order 0.99.",
        f"Between t = 2900 and 3000 (h = 0.002), S ranges over {'; '.join(ranges)}.",
        bool(np.abs(np.array(prey) - together["S"]).max() < 0.01 * together["S"]),
    )


ARTICLE = Article("Das, Mahato and Mahato (2021)", _plates, _claims)

"""One self-contained page about a model."""

import warnings

from fracdyn import plot
from fracdyn.analysis.roots.equilibria import Equilibria, equilibria
from fracdyn.common.errors import AccuracyWarning, SolverError
from fracdyn.common.table import format_cell
from fracdyn.files.model_file import ModelFile
from fracdyn.integrate.solution import Solution
from fracdyn.modeling.internal import table_of
from fracdyn.plot.page import Page, new_figure

_MOST_EQUILIBRIA_DRAWN = 12


def _run(problem: ModelFile) -> tuple[Solution, list[Warning | Exception]]:
    """The solution, or as much as there is, and whatever casts doubt on it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        try:
            solution = problem.solve()
        except SolverError as error:
            return error.partial, [error]
    return solution, [each.message for each in caught if isinstance(each.message, Warning)]


def _add_eigenvalues(page: Page, found: Equilibria, solution: Solution) -> None:
    page.heading("Eigenvalues")
    shown, order = found[:_MOST_EQUILIBRIA_DRAWN], float(solution.order.max())
    columns = min(len(shown), 3)
    rows = -(-len(shown) // columns)
    figure = new_figure(3.2 * columns, 3.2 * rows)
    for number, point in enumerate(shown, start=1):
        axes = plot.eigenvalues(point, order, ax=figure.add_subplot(rows, columns, number))
        where = ", ".join(f"{value:.3g}" for value in point.y[:4]) + ", ..." * (len(point.y) > 4)
        axes.set_title(f"({where}): {point.stability(solution.order)}", fontsize="medium")
        axes.legend().remove()
    caption = f"An eigenvalue in the grey sector makes an equilibrium unstable at order {order:g}."
    if solution.order.min() < order:
        caption += (
            " The states differ in order, so the sector is only a guide; the verdicts allow "
            "for that."
        )
    page.embed(figure, caption)


def build_report(problem: ModelFile, title: str) -> tuple[Page, list[Warning | Exception]]:
    solution, doubts = _run(problem)
    order = solution.order[0] if solution.order.min() == solution.order.max() else solution.order
    page = Page(title)
    page.heading("Equations")
    page.table(table_of(problem.model))

    page.heading("Equilibria")
    found = None
    try:
        found = equilibria(problem.model)
    except ValueError as error:
        page.paragraph(str(error))
    else:
        page.table(found._table(order))
        page.paragraph(
            "Stability is local. With one order, an equilibrium is stable below its critical order."
        )

    page.heading("Time series")
    for doubt in doubts:
        page.paragraph(f"Warning: {doubt}")
    figure = new_figure(9, 3.8)
    plot.time_series(solution, ax=figure.add_subplot())
    start = ", ".join(f"{state} = {format_cell(value)}" for state, value in problem.initial.items())
    stats = solution.stats
    page.embed(
        figure,
        f"Order {format_cell(order)} from {start}: {stats['steps']:,} steps of {stats['method']}.",
    )

    if len(solution.states) > 1 and solution.t.size:
        page.heading("Phase portrait")
        figure = new_figure(7, 4.8)
        axes = figure.add_subplot(projection="3d" if len(solution.states) > 2 else None)
        plot.phase_portrait(solution, equilibria=(found or [])[:_MOST_EQUILIBRIA_DRAWN], ax=axes)
        page.embed(figure, "The cross marks the start.")
    if found:
        _add_eigenvalues(page, found, solution)
    return page, doubts

"""The default solver: time to an accuracy."""

import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import fracdyn as fd
from conftest import FLOOR_STEPS, IMAGES, seconds
from problems import BRUSSELATOR, TO_AN_ACCURACY, ring
from workloads import MODEL, START, compiled_by_hand, pycaputo_run

ROBERTSON = fd.Model({"a": "1e4*b*c - 0.04*a", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"})
LORENZ = fd.Model({"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"})
PROBLEMS = {name: problem[:5] for name, problem in TO_AN_ACCURACY.items()} | {
    "Brusselator, orders 0.8 and 0.9": (BRUSSELATOR, 300, [1.2, 2.8], [0.8, 0.9], 1e-8),
    "Duffing, order 1.7": (fd.Model({"x": "cos(t) - x - x^3"}), 100, 1, 1.7, 1e-8),
    "Robertson, order 0.9": (ROBERTSON, 1e6, [1, 0, 0], 0.9, 1e-6),
    "Lorenz, order 0.995": (LORENZ, 10, [1, 1, 1], 0.995, 1e-8),
    "a ring of 300 states": (ring(300), 50, 0.5 + 0.4 * np.sin(np.arange(300) ** 2), 0.8, 1e-6),
}
# Floors and relative error of the three-stage method of fracdyn 0.1.0, at each problem's rtol.
THREE_STAGES = {
    "settle": (420e3, 5e-14),
    "billion": (310e3, 1e-14),
    "stiff": (120e3, 3e-10),
    "Brusselator": (4.9e6, 8e-9),
    "cycle": (7.6e6, 2e-8),
}
PECE_STEPS = {"settle": 100, "stiff": 6400, "Brusselator": 16_000, "cycle": 20_000}


def to_the_end(model, end, y0, order, rtol):
    options = {"dy0": 0} if np.max(order) > 1 else {}
    return lambda: fd.solve(
        model, end, y0, order, rtol=rtol, atol=rtol / 1000, t_eval=[end], **options
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_time_to_an_accuracy(name, in_floors, cell):
    *problem, rtol = PROBLEMS[name]
    work = to_the_end(*problem, rtol)
    exact = TO_AN_ACCURACY[name][5] if name in TO_AN_ACCURACY else to_the_end(*problem, 1e-13)().y.T
    solution = work()
    error = np.abs(solution.y[:, 0] / exact - 1).max()
    ratio = in_floors(lambda: [work() for _ in range(10)], 10)
    cell(
        "tolerance",
        name,
        rtol=f"{rtol:.0e}",
        steps=f"{solution.stats['steps']:,}",
        error=f"{error:.0e}",
        floors=ratio,
    )


def test_error_against_time(benchmark, floor):
    unit = min(seconds(floor) for _ in range(20)) / FLOOR_STEPS
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    tolerances = 10.0 ** -np.arange(3, 13)

    def draw(axes, label, style, exact, runs, repeats=5):
        points = []
        for run in runs:
            try:
                error = max(np.abs(run() / exact - 1).max(), 1e-15)
            except (fd.SolverError, ValueError, AssertionError):  # the step is too long
                continue
            points.append((min(seconds(run) for _ in range(repeats)) / unit, error))
        axes.loglog(*zip(*points, strict=True), style, label=label, markersize=4)

    def ours(axes, problem, exact, fewest_steps):
        runs = [lambda r=rtol: to_the_end(*problem, r)().y[:, 0] for rtol in tolerances]
        draw(axes, "radau", "C0o-", exact, runs)
        if fewest_steps:
            steps = problem[1] / (fewest_steps * 4 ** np.arange(5))
            runs = [lambda h=h: fd.solve(*problem, h=h, t_eval=[problem[1]]).y[:, 0] for h in steps]
            draw(axes, "pece", "C1s-", exact, runs, 2)

    def work():
        *panels, last = figure.subplots(2, 3, sharey=True).flat
        for axes, (name, (*problem, _, exact)) in zip(panels, TO_AN_ACCURACY.items(), strict=True):
            ours(axes, problem, exact, PECE_STEPS.get(name))
            axes.loglog(*THREE_STAGES[name], "C3*", markersize=10, label="three stages (0.1.0)")
            axes.set_title(name)
        _, end, y0, order, _, exact = TO_AN_ACCURACY["settle"]
        runs = [
            lambda h=h: pycaputo_run("PECE", compiled_by_hand, y0, order, end, h)
            for h in (0.25, 0.125, 0.0625)
        ]
        draw(panels[0], "pycaputo PECE", "kx--", exact, runs, 1)

        def scipy(method, rtol):
            options = {"rtol": rtol, "atol": rtol / 1000}
            return solve_ivp(compiled_by_hand, (0, 100), START, method, **options).y[:, -1]

        exact = scipy("DOP853", 3e-14)
        ours(last, (MODEL, 100, START, 1), exact, 1000)
        for method, style in [("DOP853", "C2^--"), ("LSODA", "C4v--")]:
            runs = [lambda m=method, r=rtol: scipy(m, r) for rtol in tolerances]
            draw(last, f"SciPy {method}", style, exact, runs, 2)
        last.set(title="settle, at order 1", ylim=(5e-16, 1))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.AccuracyWarning)
        benchmark.pedantic(work, rounds=1)
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    figure.legend(handles=list(lines.values()), loc="outside upper center", ncols=6, frameon=False)
    figure.supxlabel("time of the whole call, in floors")
    figure.supylabel("relative error at the end")
    figure.savefig(IMAGES / "time_to_accuracy.png", dpi=90)

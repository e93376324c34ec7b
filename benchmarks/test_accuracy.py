"""Work against precision, and the error of short memory."""

import time

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import fracdyn as fd
from conftest import IMAGES, seconds
from workloads import MODEL, ORDER, START, H, by_hand, numba_pece, pycaputo_run

PROBLEMS = {  # the model, end, start and order, and the coarsest step's power of two
    "non-stiff": (MODEL, 10, START, ORDER, 4),
    "stiff": (fd.models.prey_refuge(), 10, (5, 10, 15), 0.6, 4),
}


def add_pycaputo(axes, model, end, y0, order, steps):
    reference = fd.solve(model, end, y0, order, rtol=1e-12, atol=1e-15).y[:, -1]
    for method, dashes in [("PECE", "--"), ("Trapezoidal", ":")]:
        points = []
        for h in steps:
            start = time.perf_counter()
            try:
                with np.errstate(all="ignore"):
                    last = pycaputo_run(method, model.rhs, y0, order, end, h, model.jacobian)
            except (ValueError, AssertionError):  # it blew up, or its Newton iteration failed
                continue
            points.append((time.perf_counter() - start, np.abs(last - reference).max()))
        axes.loglog(*zip(*points, strict=True), "kx", linestyle=dashes, label=f"pycaputo {method}")


def test_work_precision(benchmark, cell):
    figure = Figure(figsize=(10, 4.2), layout="constrained")

    def work():
        for axes, (name, (*problem, coarsest)) in zip(
            figure.subplots(1, 2), PROBLEMS.items(), strict=True
        ):
            steps = 2.0 ** -np.arange(coarsest, 15)
            result = fd.compare(
                *problem, h=steps, rtol=10.0 ** -np.arange(3, 11), t_eval=[problem[1]]
            )
            fd.plot.work_precision(result, ax=axes)
            add_pycaputo(axes, *problem, steps[:6])
            axes.set(title=f"{name}: {problem[0].name}, order {problem[3]}", ylim=(1e-11, 1e2))
            axes.get_legend().remove()
            for row in result:
                if row.h == 2**-10 or row.rtol == 1e-6:
                    order = f", order {row.observed_order:.1f}" if row.h else ""
                    cell(
                        "methods",
                        f"`{row.method}`",
                        **{name: f"{row.error:.0e} in {1e3 * row.seconds:.1f} ms{order}"},
                    )

    benchmark.pedantic(work, rounds=1)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False
    )
    figure.savefig(IMAGES / "work_precision.png", dpi=90)


@pytest.mark.parametrize("window", [100, 500, 2000, 10_000, 30_000])
def test_short_memory(window, benchmark, cell):
    full = fd.solve(MODEL, 300, START, ORDER, h=H)
    options = {"h": H, "history": "short", "memory": window * H}
    short = benchmark.pedantic(fd.solve, (MODEL, 300, START, ORDER), options, rounds=1)
    errors = np.abs(short.y - full.y)
    cell(
        "short",
        f"{window:,}",
        largest_error=f"{errors.max():.2g}",
        error_at_the_end=f"{errors[:, -1].max():.2g}",
    )


def test_where_others_are_faster(benchmark, cell):
    ours, theirs = (
        lambda: fd.solve(by_hand, 200, START, 1),
        lambda: solve_ivp(by_hand, (0, 200), START, "LSODA", rtol=1e-6, atol=1e-9),
    )
    benchmark.pedantic(ours, rounds=5)
    ratio = benchmark.stats.stats.min / min(seconds(theirs) for _ in range(5))
    cell(
        "others", "order 1 with a Python callable: `radau` over SciPy's LSODA", ratio=f"{ratio:.2g}"
    )

    def repeated(work):
        return min(seconds(lambda: [work() for _ in range(50)]) for _ in range(5))

    numba_pece(30)
    ratio = repeated(lambda: fd.solve(MODEL, 30 * H, START, ORDER, h=H)) / repeated(
        lambda: numba_pece(30)
    )
    cell("others", "30 steps: `solve` over direct sums in Numba", ratio=f"{ratio:.2g}")

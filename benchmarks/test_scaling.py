"""Time and memory as runs grow, and the time of the analyses."""

import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import fracdyn as fd
from conftest import seconds
from problems import chain
from workloads import MODEL, ORDER, START, H, standard_run

PEAK_MEMORY = """
import re, sys, numpy as np, fracdyn as fd
sys.path.append("../tests")
from problems import chain
from workloads import *
def read(key):
    return int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
{warm_up}
open("/proc/self/clear_refs", "w").write("5")
before = read("VmRSS")
{work}
print(read("VmHWM") - before)
"""


def megabytes(warm_up, work):
    """The peak of resident memory beyond the imports, in a new process. Linux only."""
    script = PEAK_MEMORY.format(warm_up=warm_up, work=work)
    kilobytes = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parent)
    return f"{int(kilobytes) * 1024 / 1e6:,.1f} MB"


LENGTHS = [
    (history, power)
    for history, last in [("auto", 8), ("fft", 7), ("direct", 5)]
    for power in range(3, last + 1)
]


@pytest.mark.parametrize(("history", "power"), LENGTHS)
def test_steps(history, power, in_floors, cell):
    work = standard_run(10**power, history=history)
    repeats = max(1, 10 ** (5 - power))  # one short run alone would meet cold caches
    rounds = {6: 60, 7: 5, 8: 2}.get(power, 15)
    ratio = in_floors(lambda: [work() for _ in range(repeats)], repeats * 10**power, rounds)
    memory = megabytes("standard_run(1)()", f"standard_run({10**power}, history={history!r})()")
    cell("steps", f"1e{power}", **{history: f"{ratio}; {memory}"})


@pytest.mark.parametrize("states", [1, 3, 10, 100, 200, 1000])
def test_states(states, in_floors, cell):
    def code(steps):
        return f"fd.solve(model, {steps * H}, np.ones({states}), ORDER, h=H, t_eval=[{steps * H}])"

    chain(2).rhs(0, [1, 1])  # loads the compiler
    model, y0 = chain(states), np.ones(states)
    compiling = seconds(lambda: model.rhs(0, y0))
    ratio = in_floors(
        lambda: fd.solve(model, 500, y0, ORDER, h=H, t_eval=[500]), 50_000 * states, 10
    )
    memory = megabytes(f"model = chain({states}); {code(1)}", code(50_000))
    cell(
        "states",
        f"{states:,}",
        floors_a_state_and_step=ratio,
        memory=memory,
        compiling=f"{compiling:.2g} s",
    )


def test_a_million_members(benchmark, cell):
    call = (
        "fd.sweep(MODEL, 10, START, ORDER, h=H, vary=dict(H=np.linspace(0, 0.6, {0}), "
        "K=np.linspace(40, 60, {0})))"
    )
    memory = benchmark.pedantic(megabytes, (call.format(1), call.format(1000)), rounds=1)
    cell("tasks", "sweep: a million members of 1,000 steps", measured=memory)


SPACES = itertools.count(1)  # new text, so that nothing comes from the cache


def compile_typed():
    equations = {state: text + " " * next(SPACES) for state, text in MODEL.equations.items()}
    fd.Model(equations, MODEL.params).jacobian(0, START)


def draw(plot):
    def prepare():
        solution = fd.solve(fd.models.recovery_harvest(A=0.8, H=0), 1e5, START, 0.99, h=H)

        def work():
            figure = Figure()
            plot(solution, figure.add_subplot())
            figure.draw_without_rendering()

        return work

    return prepare


GRID = {"xi": np.linspace(0.1, 0.7, 100), "beta": np.linspace(0.01, 0.9, 100)}
TASKS = {  # what makes the work
    "compiling a typed `recovery_harvest`": lambda: compile_typed,
    "`equilibria`, `saturated_predation`": lambda: (
        lambda: fd.equilibria(fd.models.saturated_predation())
    ),
    "`continuation`, `saturated_predation`": lambda: (
        lambda: fd.continuation(fd.models.saturated_predation(), "alpha", (0.05, 0.6), 1)
    ),
    "`continuation`, `allee_refuge`": lambda: (
        lambda: fd.continuation(fd.models.allee_refuge(), "xi", (0.05, 0.9), 0.9)
    ),
    "`stability_map`, 100 by 100": lambda: (
        lambda: fd.stability_map(fd.models.allee_refuge(), 0.9, vary=GRID)
    ),
    "`time_series`, 1e7 times": draw(lambda run, ax: fd.plot.time_series(run, ax=ax)),
    "`phase_portrait`, 1e7 times": draw(
        lambda run, ax: fd.plot.phase_portrait(run, equilibria=False, ax=ax)
    ),
}


@pytest.mark.parametrize("name", TASKS)
def test_tasks(name, benchmark, cell):
    benchmark.pedantic(TASKS[name](), rounds=3)
    cell("tasks", name, measured=f"{benchmark.stats.stats.median:.2g} s")


def test_reproduce(benchmark, cell, tmp_path):
    command = [sys.executable, "-m", "fracdyn", "reproduce", "-o", tmp_path]
    benchmark.pedantic(subprocess.check_output, (command,), rounds=1)
    cell("tasks", "`fracdyn reproduce`", measured=f"{benchmark.stats.stats.min:.2g} s")

"""One run, from the user's arguments to a Solution."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracdyn import _core
from fracdyn.common.checks import Array
from fracdyn.common.errors import SolverError, warn_of_accuracy
from fracdyn.common.machine import instruction_set, require_memory
from fracdyn.common.progress import Progress
from fracdyn.integrate import diagnosis
from fracdyn.integrate.batch import run_batch
from fracdyn.integrate.options import Options
from fracdyn.integrate.problem import Problem, read_problem
from fracdyn.integrate.solution import Cubics, Solution
from fracdyn.modeling.model import Model

PerState = ArrayLike | Mapping[str, float]
System = Model | Callable[..., Any]

_COUNTS = ("steps", "rejected", "evaluations", "jacobians")


def solve(
    system: System,
    t_span: float | Sequence[float] | Array,
    y0: PerState,
    order: PerState,
    *,
    dy0: PerState | None = None,
    h: float | None = None,
    method: str | None = None,
    correctors: int | None = None,
    history: str = "auto",
    memory: float | None = None,
    rtol: float | None = None,
    atol: PerState | None = None,
    max_step: float | None = None,
    max_steps: int | None = None,
    t_eval: ArrayLike | None = None,
    jac: Callable[..., Any] | ArrayLike | None = None,
    args: Sequence[Any] | None = None,
    progress: bool | None = None,
) -> Solution:
    """Solves the Caputo equation `D^order y = f(t, y)` from `y0`.

    Args:
        system: a Model, a callable `f(t, y, *args)`, or a Numba cfunc or ctypes pointer.
        t_span: `(t0, t1)`, or a number for `(0, t1)`. Memory starts at t0.
        y0: a number, a sequence, or a mapping from state names.
        order: a positive number, or one for each state.
        dy0: initial derivatives for orders above 1, one row each. 0 means at rest.
        h: a fixed step. Without it, the steps follow `rtol` and `atol`.
        method: with `h`, "pece" (default), "euler", "backward_euler", "trapezoid" or "bdf2".
            Without it, "radau".
        correctors: passes of the corrector in "pece"; 1 by default.
        history: "auto" (the fastest exact one), "direct", "fft", "exponential" or "short".
        memory: the length of the "short" window, in time units.
        rtol, atol: the tolerances of "radau"; 1e-6 and 1e-9 by default.
        max_step: the longest step of "radau", so that it cannot miss a short pulse.
        max_steps: the number of steps at which "radau" gives up; a million by default.
        t_eval: the times to keep; every step by default.
        jac: a callable's Jacobian `jac(t, y, *args)`, or a constant matrix, for implicit methods.
        args: further arguments of a callable.
        progress: whether to show a bar. None shows one after 2 s, on a terminal or in a notebook.

    Raises:
        SolverError: if the run cannot go on. Its `partial` is the solution so far.
    """
    problem = read_problem(
        system, t_span, y0, order, dy0=dy0, jac=jac, args=args, t_eval=t_eval, method=method,
        h=h, correctors=correctors, history=history, memory=memory,
        rtol=rtol, atol=atol, max_step=max_step, max_steps=max_steps,
    )  # fmt: skip
    return run(problem, progress)


def _check_size(options: Options, history: str, orders: Array) -> None:
    kept = options.steps + 1 if options.t_eval is None else len(options.t_eval)
    if options.method == "radau":
        kept += 6 * options.steps  # its polynomials
    result = 8.0 * kept * (len(orders) + 1)
    work = options.working_memory(history, orders)
    remedy = "Keep fewer times with t_eval, or take longer steps."
    if work > result:
        remedy = "Take longer steps, or use history='exponential' (orders up to 1) or 'short'."
    what = f"A run of {options.steps:,} steps with {len(orders):,} state(s)"
    require_memory(result + work, what, remedy)


def _kept_values(batch: _core.Batch, options: Options) -> tuple[Array, Array, Cubics | None]:
    member, y = batch.first, batch.trajectory[0]
    cubics = None
    if options.method == "radau":
        cubics = Cubics(options.t0, member.mesh, member.nodes.reshape(-1, len(y)))
    if options.t_eval is not None:
        t = options.t_eval[: member.kept]
    elif cubics is not None:
        t = np.minimum(options.t0 + cubics.mesh, options.t1)
        t[-1] = options.t1 if member.status == 0 else t[-1]
        # The first steps can be too short to show beside t0.
        distinct = np.unique(t, return_index=True)[1]
        t, y = t[distinct], np.ascontiguousarray(cubics.nodes[3 * distinct].T)
    else:
        t = np.arange(member.kept, dtype=np.float64)
        t *= options.h
        t += options.t0
        t[-1] = options.t1 if member.status == 0 else t[-1]
    y = y if len(t) == y.shape[1] else y[:, : len(t)].copy()
    return t, y, cubics if member.steps > 0 else None


def run(problem: Problem, progress: bool | None = None) -> Solution:
    options, orders, states, model = problem.options, problem.orders, problem.states, problem.model
    highest_order = float(orders.max())
    history = options.history_for(highest_order)
    _check_size(options, history, orders)
    diagnosis.warn_of_short_memory(options, highest_order)
    every_step = options.t_eval is None or options.method == "radau"
    with Progress("solve", 1, progress) as bar:
        batch = run_batch(problem, problem.members({}), bar.reach, every_step=every_step)

    member = batch.first
    stats = {"method": options.method, "history": history, "instruction_set": instruction_set()}
    stats |= {name: getattr(member, name) for name in _COUNTS}
    t, y, cubics = _kept_values(batch, options)
    whole, order = options.t_eval is None, orders.copy()
    solution = Solution(t, y, states, order, model, stats, has_every_step=whole, cubics=cubics)
    is_nonnegative = model is not None and model.nonnegative
    if member.status != 0:
        time = member.time_reached
        message = diagnosis.describe_failure(member.status, time, member.steps, options)
        if is_nonnegative and cubics is not None and cubics.nodes.min() < 0:
            message += (
                " A population went negative first: one that falls below atol needs a lower atol."
            )
        raise SolverError(f"{message} The solution so far is in .partial.", solution, time)
    if member.unconverged:
        warn_of_accuracy(
            f"The corrector had not converged after {options.correctors} passes on "
            f"{member.unconverged:,} of {member.steps:,} steps. Use a smaller h."
        )
    if is_nonnegative:
        _warn_if_negative(batch.summary, states, problem.initial[0], options)
    return solution


def _warn_if_negative(summary: Array, states: tuple[str, ...], y0: Array, options: Options) -> None:
    lowest, highest = summary[0, diagnosis.LOWEST], summary[0, diagnosis.HIGHEST]
    if lowest.min() >= 0:
        return
    if not (negative := diagnosis.clearly_negative(lowest, highest, options)).any():
        return
    worst = int(np.where(negative, lowest, 0).argmin())
    advice = "y0 is negative already." if y0.min() < 0 else diagnosis.smaller_step_advice(options)
    warn_of_accuracy(
        f"{states[worst]} fell to {lowest[worst]:.4g}, but the model is non-negative, "
        f"so the result is probably wrong. {advice}"
    )

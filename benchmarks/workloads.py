"""The standard problem, and other solvers' versions of it."""

from math import gamma

import numba
import numpy as np

import fracdyn as fd
from problems import typed_copy

MODEL = fd.models.recovery_harvest()
TYPED = typed_copy(MODEL)
START = (2.0, 0.5, 1.0)
ORDER = 0.85
H = 0.01
MILLION = 2**20


HILL = fd.Model(
    {"x": "H + a/(1 + z^n) - x", "y": "a/(1 + x^n) - y", "z": "a/(1 + y^n) - z"},
    {"a": 10, "n": 2.5, "H": 0.1},
)
TANH = fd.Model(
    {
        "x": "H - x + 2*tanh(x) - 1.2*tanh(y)",
        "y": "-y + 2*tanh(x) + 1.71*tanh(y) + 1.15*tanh(z)",
        "z": "-z - 4.75*tanh(x) + 1.1*tanh(z)",
    },
    {"H": 0.1},
)
EXP = fd.Model(
    {"x": "x*(1 - x/5) - y*fed - H*x", "y": "y*(0.8*fed - 0.3 - 0.2*z)", "z": "z*(0.2*y - 0.1)"},
    {"H": 0.1},
    definitions={"fed": "1 - exp(-x)"},
)
DAMPED = fd.Model({"x": "0.1*y*z - x", "y": "0.1*x - 2*y", "z": "x - z - 0.1*x*y"})


def standard_run(steps=MILLION, system=MODEL, order=ORDER, **options):
    times = np.linspace(0, steps * H, 1000)
    return lambda: fd.solve(system, steps * H, START, order, h=H, t_eval=times, **options)


def standard_sweep(model=MODEL, vary=None, threads=1, **options):
    vary = vary or {"H": np.linspace(0, 0.6, 1024)}
    return lambda: fd.sweep(
        model, 20_000 * H, START, ORDER, h=H, vary=vary, threads=threads, **options
    )


def by_hand(t, y):
    S, I, P = y
    hunted, infected, eaten = 0.3 * S * P / (0.2 + S), 0.3 * S * I, 0.6 * I * P
    growth = 2 * S * (1 - S / 50) - infected + 0.01 * I - 0.8 * S - hunted
    return np.array([growth, infected - eaten - 0.99 * I, 0.4 * hunted + 0.15 * eaten - 0.22 * P])


compiled_by_hand = numba.njit(by_hand)


@numba.njit(fastmath=True)
def numba_pece(steps):
    """Direct sums, with the weights reversed so that the inner loop vectorises."""
    lags = np.arange(steps, 0, -1.0)
    rectangles = (lags**ORDER - (lags - 1) ** ORDER) * H**ORDER / gamma(ORDER + 1)
    scale = H**ORDER / gamma(ORDER + 2)
    hats = (lags + 1) ** (ORDER + 1) - 2 * lags ** (ORDER + 1) + (lags - 1) ** (ORDER + 1)
    y0 = np.array(START)
    slopes, guess, known = np.empty((3, steps + 1)), np.empty(3), np.empty(3)
    slopes[:, 0] = compiled_by_hand(0.0, y0)
    y = y0
    for n in range(1, steps + 1):
        first = (n - 1) ** (ORDER + 1) - (n - 1 - ORDER) * n**ORDER - hats[steps - n]
        for i in range(3):
            past, left, right = slopes[i, :n], rectangles[steps - n :], hats[steps - n :]
            predicted = corrected = 0.0
            for j in range(n):
                predicted += left[j] * past[j]
                corrected += right[j] * past[j]
            guess[i] = y0[i] + predicted
            known[i] = y0[i] + scale * (corrected + first * past[0])
        y = known + scale * compiled_by_hand(0.0, guess)
        slopes[:, n] = compiled_by_hand(0.0, y)
    return y


def pycaputo_run(method, f, y0, order, end, h, jacobian=None):
    """The last state."""
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode import caputo
    from pycaputo.stepping import evolve

    options = {"corrector_iterations": 1} if method == "PECE" else {"source_jac": jacobian}
    solver = getattr(caputo, method)(
        ds=(CaputoDerivative(order),) * len(y0),
        control=make_fixed_controller(h, tstart=0.0, tfinal=end),
        source=f,
        y0=(np.array(y0, float),),
        **options,
    )
    return [event for event in evolve(solver, dtinit=h) if isinstance(event, StepCompleted)][-1].y

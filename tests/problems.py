"""Problems with known answers, and the reference values that several test files use."""

import json
from math import gamma
from pathlib import Path

import numpy as np
from pymittagleffler import mittag_leffler

import fracdyn as fd

DATA = Path(__file__).parent / "data"

# The five articles' parameter sets, with equilibria and PECE values from independent solvers.
PUBLISHED = json.loads((DATA / "scenarios.json").read_text())
SCENARIOS = {
    f"{name}-{scenario['figures']}": (name, scenario)
    for name, entry in PUBLISHED.items()
    for scenario in entry["scenarios"]
}

START = [2, 0.5, 1]  # of recovery_harvest
FIXED_STEP_METHODS = ["pece", "euler", "backward_euler", "trapezoid", "bdf2"]


def scenario_model(key):
    name, scenario = SCENARIOS[key]
    return getattr(fd.models, name)(**scenario["params"]), scenario


def typed_copy(model):
    return fd.Model(model.equations, model.params, nonnegative=model.nonnegative)


def relaxation(rate=-1.0):
    return fd.Model({"y": "rate*y"}, {"rate": rate})


def relaxed(t, order, rate=-1.0):
    """The solution of D^order y = rate*y from 1, at rest."""
    values = mittag_leffler(np.asarray(rate * np.asarray(t, float) ** order, complex), order, 1.0)
    return values if isinstance(rate, complex) else np.real(values)


def diethelm(a):
    """From Diethelm, Ford and Freed, Numerical Algorithms 36 (2004), with its solution."""
    model = fd.Model(
        {"y": "c1*t^(8 - a) - c2*t^(4 - a/2) + c3 + (1.5*t^(a/2) - t^4)^3 - abs(y)^1.5"},
        {
            "a": a,
            "c1": 40320 / gamma(9 - a),
            "c2": 3 * gamma(5 + a / 2) / gamma(5 - a / 2),
            "c3": 2.25 * gamma(a + 1),
        },
    )
    return model, lambda t: t**8 - 3 * t ** (4 + a / 2) + 2.25 * t**a


def chain(states):
    """Each state feeds the next."""
    equations = {f"x{i}": f"k*x{i - 1} - x{i}*(1 + x{i})" for i in range(1, states)}
    return fd.Model({"x0": "1 - x0", **equations}, {"k": 1.5})


def relative_error(actual, expected):
    """The largest error of any state, relative to that state's largest value."""
    actual, expected = np.atleast_2d(actual), np.atleast_2d(expected)
    assert actual.shape == expected.shape
    return (np.abs(actual - expected).max(axis=-1) / np.abs(expected).max(axis=-1)).max()


def textbook_pece(f, y0, a, h, steps, correctors):
    y, slopes = [y0], [f(0, y0)]
    for n in range(1, steps + 1):
        k = np.arange(n, 0, -1.0)
        hats = (k + 1) ** (a + 1) - 2 * k ** (a + 1) + (k - 1) ** (a + 1)
        hats[0] = (n - 1) ** (a + 1) - (n - 1 - a) * n**a
        value = y0 + h**a / gamma(a + 1) * (k**a - (k - 1) ** a) @ slopes
        for _ in range(correctors):
            value = y0 + h**a / gamma(a + 2) * (hats @ slopes + f(n * h, value))
        y.append(value)
        slopes.append(f(n * h, value))
    return np.array(y).T

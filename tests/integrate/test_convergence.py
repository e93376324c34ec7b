"""Observed orders against theory, on problems with exact solutions."""

import numpy as np
import pytest
from pymittagleffler import mittag_leffler

import fracdyn as fd
from problems import FIXED_STEP_METHODS, diethelm, relaxation, relaxed


def observed_orders(system, y0, order, exact, coarse=512, doublings=1, **options):
    errors = [
        np.abs(fd.solve(system, 1, y0, order, h=1 / steps, **options).y[:, -1] - exact)
        for steps in (coarse, coarse << doublings)
    ]
    return np.log2(errors[0] / errors[1]) / doublings


def order_when_f_is_smooth(method, a):
    return {"euler": 1, "backward_euler": 1, "pece": min(1 + a, 2)}.get(method, 2)


def order_when_f_starts_like_a_power(method, a):
    return min(1 + a, 2) if method == "trapezoid" else order_when_f_is_smooth(method, a)


@pytest.mark.parametrize("method", FIXED_STEP_METHODS)
@pytest.mark.parametrize("a", [0.5, 0.75, 1, 1.25, 1.85])
def test_diethelms_problem(method, a):
    model, exact = diethelm(a)
    runs = [fd.solve(model, 1, 0, a, h=1 / steps, method=method, dy0=0) for steps in (4096, 8192)]
    coarse, fine = (np.abs(run.y[0] - exact(run.t))[run.t > 0.5].max() for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(order_when_f_is_smooth(method, a), abs=0.1)


@pytest.mark.parametrize("method", FIXED_STEP_METHODS)
@pytest.mark.parametrize("a", [0.3, 0.5, 0.7, 1, 1.5, 2.5])
def test_mittag_leffler_relaxation(method, a):
    # BDF2's error has terms of nearly equal order and opposite sign, so it needs a wide range.
    # Its errors then fall to those of the exponential history.
    grids = (128, 9) if method == "bdf2" else (2048, 1)
    observed = observed_orders(
        relaxation(), 1, a, relaxed(1, a), *grids, method=method, dy0=0, history="fft"
    )
    assert observed[0] == pytest.approx(order_when_f_starts_like_a_power(method, a), abs=0.1)


@pytest.mark.parametrize("method", FIXED_STEP_METHODS)
def test_one_order_a_state(method):
    """Coupled through terms that vanish on the solution."""
    model = fd.Model(
        {
            "x": "2*t^1.4/gamma(2.4) + t^3/10 + 1.5 - y - (x - t^2)*y",
            "y": "0.6*t^1.7/gamma(2.7) + x^2 - t^4",
        }
    )
    observed = observed_orders(model, [0, 1.5], [0.6, 1.3], [1, 1.6], 2048, method=method, dy0=0)
    expected = {"euler": 1, "backward_euler": 1, "pece": 1.6}.get(method, 2)
    assert observed.min() == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("orders", [(0.5, 0.8), (0.4, 1.5), (0.3, 0.9)])
def test_bdf2_keeps_order_two_with_several_singular_starts(orders):
    model = fd.Model({"x": "-x", "y": "-y"})
    exact = [relaxed(1, a) for a in orders]
    observed = observed_orders(model, [1, 1], orders, exact, method="bdf2", dy0=0)
    assert observed.min() > 1.85


@pytest.mark.parametrize("a", [0.05, 0.1, 0.2, 0.49, 0.95, 0.999])
def test_bdf2_stays_accurate_when_its_starting_powers_crowd(a):
    solution = fd.solve(relaxation(), 1, 1, a, h=1e-3, method="bdf2")
    assert solution.y[0, -1] == pytest.approx(relaxed(1, a), abs=1e-6)


def test_more_correctors_reach_the_order_of_the_trapezoid_rule():
    model, exact = diethelm(0.5)
    assert observed_orders(model, 0, 0.5, exact(1.0), correctors=4)[0] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("method", FIXED_STEP_METHODS)
def test_initial_derivatives_and_a_late_start(method):
    a, values = 2.6, [1, -2, 0.5]
    solution = fd.solve(relaxation(), (7, 9), 1, a, dy0=[[-2], [0.5]], h=1e-4, method=method)
    exact = sum(
        value * 2**k * mittag_leffler(complex(-(2**a)), a, k + 1.0).real
        for k, value in enumerate(values)
    )
    assert solution.y[0, -1] == pytest.approx(exact, abs=1e-3 if "euler" in method else 1e-7)


@pytest.mark.parametrize("method", ["backward_euler", "trapezoid", "bdf2"])
def test_implicit_methods_are_stable_on_a_stiff_problem(method):
    """The step is 400 times too long for an explicit method. The error must shrink with it."""
    errors = [
        abs(
            fd.solve(relaxation(-1e4), 10, 1, 0.6, h=h, method=method).y[0, -1]
            / relaxed(10, 0.6, -1e4)
            - 1
        )
        for h in (1e-2, 1e-4)
    ]
    assert errors[0] < 1
    assert errors[1] < min(errors[0] / 50, 0.02)

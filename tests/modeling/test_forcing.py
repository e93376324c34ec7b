import pickle
from concurrent.futures import ProcessPoolExecutor
from math import gamma
from multiprocessing import get_context

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

import fracdyn as fd
from fracdyn.modeling.native import compiler

TIMES, VALUES = np.array([0, 1, 1.01, 1.02, 4, 6.0]), np.array([1, 0.5, 30, 0, 2, 1.0])


def integral_of(forcing):
    return fd.Model({"y": "k*u"}, {"k": 1}, definitions={"u": forcing})


def exact_integral(kind, t, order):
    """Each knot adds a step, or a ramp."""
    since = np.maximum(t - TIMES[:-1], 0)
    if kind == "previous":
        return np.diff(VALUES[:-1], prepend=0) @ since**order / gamma(1 + order)
    bends = np.diff(np.diff(VALUES) / np.diff(TIMES), prepend=0)
    return t**order / gamma(1 + order) + bends @ since ** (1 + order) / gamma(2 + order)


@pytest.mark.parametrize("kind", ["linear", "previous"])
@pytest.mark.parametrize("order", [0.3, 0.8, 1, 1.5])
def test_the_solver_lands_on_every_knot(kind, order):
    run = fd.solve(integral_of(fd.Forcing(TIMES, VALUES, kind=kind)), 6, 0, order, dy0=0, rtol=1e-9)
    assert run.y[0, -1] == pytest.approx(exact_integral(kind, 6, order), rel=1e-8)


def test_values_between_and_beyond_the_times():
    t = np.random.default_rng(0).uniform(-20, 20, 200)
    held, repeated = (fd.Forcing(TIMES, VALUES, outside=each) for each in ("hold", "repeat"))
    assert_allclose(held(t), np.interp(t, TIMES, VALUES), atol=1e-12)
    assert_allclose(repeated(t), np.interp(t % 6, TIMES, VALUES), atol=1e-10)
    spline = CubicSpline(TIMES, VALUES)
    assert_allclose(fd.Forcing(TIMES, VALUES, kind="cubic")(t % 6), spline(t % 6), atol=1e-8)
    run = fd.solve(integral_of(fd.Forcing(TIMES, VALUES, kind="cubic")), 6, 0, 1, rtol=1e-10)
    assert run.y[0, -1] == pytest.approx(spline.integrate(0, 6), rel=1e-9)
    run = fd.solve(integral_of(repeated), 600, 0, 1, rtol=1e-10)
    assert run.y[0, -1] == pytest.approx(100 * np.trapezoid(VALUES, TIMES), rel=1e-9)


def test_dates_count_in_days():
    days = np.array(["2024-02-28", "2024-03-01"], "datetime64[D]")
    assert_array_equal(fd.Forcing(days, [0, 1]).times, [0, 2])


def test_a_hundred_thousand_points_in_lanes_and_to_a_tolerance(instruction_set):
    times = np.linspace(0, 1000, 100_001)
    values = np.random.default_rng(0).random(times.size)
    model, total = integral_of(fd.Forcing(times, values)), np.trapezoid(values, times)
    runs = fd.sweep(model, 1000, 0, 1, h=0.01, vary={"k": [1, 2, 3]})
    assert_allclose(runs["final"][:, 0], total * np.array([1, 2, 3]), rtol=1e-10)
    assert fd.solve(model, 1000, 0, 1, t_eval=[1000]).y[0, 0] == pytest.approx(total, rel=1e-8)


def test_other_values_compile_nothing(monkeypatch):
    fd.solve(integral_of(fd.Forcing([0, 1], [1, 1])), 1, 0, 1)
    monkeypatch.setattr(compiler, "MachineCode", None)
    model = integral_of(fd.Forcing([0, 0.5, 1], [0, 4, 0]))
    assert fd.solve(model, 1, 0, 1).y[0, -1] == pytest.approx(2)
    assert fd.solve(model.with_params(u=fd.Forcing([0, 1], [3, 3])), 1, 0, 1).y[0, -1] == (
        pytest.approx(3)
    )


def test_a_forcing_travels_to_other_processes_and_into_stores(tmp_path):
    model = integral_of(fd.Forcing(TIMES, VALUES))
    assert pickle.loads(pickle.dumps(model)) == model
    assert r"u{\left(t \right)}" in model.latex()
    arguments = {"vary": {"k": [1, 2]}, "store": tmp_path / "runs", "rtol": 1e-9}
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        runs = fd.sweep(model, 6, 0, 0.7, executor=pool, **arguments)
    assert_allclose(runs["final"][:, 0] / [1, 2], exact_integral("linear", 6, 0.7), rtol=1e-8)
    with pytest.raises(ValueError, match="differs in definitions"):
        fd.sweep(integral_of(fd.Forcing(TIMES, 2 * VALUES)), 6, 0, 0.7, **arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fd.Forcing([0, 2, 1], [1, 2, 3]), r"times\[2\] is 1.0, after 2.0"),
        (lambda: fd.Forcing([0, 1], [1, np.nan]), r"values\[1\] is nan"),
        (lambda: fd.Forcing([0, 1], [1, 2, 3]), "2 times and 3 values"),
        (lambda: fd.Forcing([0], [1]), "two or more"),
        (lambda: fd.Forcing([0, 1], [1, 2], kind="liner"), "Did you mean 'linear'"),
        (lambda: fd.solve(integral_of(fd.Forcing(TIMES, VALUES)), 7, 0, 1), "needed at t = 7"),
        (lambda: fd.equilibria(integral_of(fd.Forcing(TIMES, VALUES))), "depend"),
    ],
)
def test_faults(call, message):
    with pytest.raises(ValueError, match=message):
        call()

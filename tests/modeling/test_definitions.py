"""Definitions, conditions, and orders and initial values that follow parameters."""

import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import fracdyn as fd
from problems import EPIDEMIC, EPIDEMIC_START, relaxed, step_response


def test_definitions_mean_what_writing_them_out_means():
    force = "b^a*if(30 < t < 60, 0.4, 1)*I/(S + I + R)"
    written = fd.Model(
        {
            "S": f"mu*(S + I + R) - {force}*S - mu*S",
            "I": f"{force}*S - (gamma + mu)*I",
            "R": "gamma*I - mu*R",
        },
        EPIDEMIC.params,
    )
    assert EPIDEMIC.params["mu"] == 1 / (70 * 365)
    for t in (0, 45):
        assert_allclose(EPIDEMIC.rhs(t, [5, 2, 1]), written.rhs(t, [5, 2, 1]), rtol=1e-14)
        assert_allclose(EPIDEMIC.jacobian(t, [5, 2, 1]), written.jacobian(t, [5, 2, 1]), rtol=1e-13)


def test_an_epidemic_with_a_lockdown_against_scipy():
    model, y = EPIDEMIC.with_params(a=1), [1e7 - 10, 10, 0]
    for span in ((0, 30), (30, 60), (60, 150)):
        y = solve_ivp(
            lambda t, y, middle: model.rhs(middle, y), span, y, "DOP853", args=(np.mean(span),),
            rtol=1e-12,
        ).y[:, -1]  # fmt: skip
    run = fd.solve(model, 150, EPIDEMIC_START, "a", rtol=1e-9)
    assert_allclose(run.y[:, -1], y, rtol=1e-8)
    assert_allclose(run["N"], 1e7, rtol=1e-12)
    assert set(run["contact"]) == {0.4, 1}


@pytest.mark.parametrize("options", [{"h": 0.25}, {"rtol": 1e-8}])
def test_a_sweep_moves_the_order_and_the_start_with_their_parameters(options, instruction_set):
    vary = {"a": [0.7, 0.95, 1], "I0": [1, 1000]}
    runs = fd.sweep(EPIDEMIC, 80, EPIDEMIC_START, "a", vary=vary, **options)
    for a in vary["a"]:
        for first in vary["I0"]:
            one = fd.solve(EPIDEMIC.with_params(a=a), 80, [1e7 - first, first, 0], a, **options)
            assert_allclose(runs["final"].sel(a=a, I0=first), one.y[:, -1], rtol=1e-9)


def test_varying_an_order_that_names_a_parameter_varies_that_too():
    model = fd.Model({"y": "-2^a*y"}, {"a": 0.9})
    runs = fd.sweep(model, 1, 1, "a", vary={"order": [0.5, 0.8]}, rtol=1e-9)
    assert_allclose(runs["final"][:, 0], [relaxed(2, 0.5), relaxed(2, 0.8)], rtol=1e-8)
    with pytest.raises(ValueError, match="Keep one"):
        fd.sweep(model, 1, 1, "a", vary={"order": [0.5], "a": [0.6]})


def test_an_order_for_each_state_may_mix_names_and_numbers():
    model = fd.Model({"x": "-x", "y": "-y"}, {"q": 0.6})
    run = fd.solve(model, 2, [1, 1], ["q", 0.9], rtol=1e-9)
    assert_allclose(run.y[:, -1], [relaxed(2, 0.6), relaxed(2, 0.9)], rtol=1e-8)


CONDITIONS = {
    "x < y": lambda x, y: x < y,
    "x >= y": lambda x, y: x >= y,
    "-1 < x <= y": lambda x, y: -1 < x <= y,
    "x > 0 and y > 0 or not x < y": lambda x, y: (x > 0 and y > 0) or not x < y,
    "if(x > 0, sqrt(x), y^2)": lambda x, y: np.sqrt(x) if x > 0 else y**2,
    "mod(x, 0.7) + mod(y, -2)": lambda x, y: x % 0.7 + y % -2,
    "floor(x)*y + ceil(y)*x": lambda x, y: np.floor(x) * y + np.ceil(y) * x,
}


@pytest.mark.parametrize("text", CONDITIONS)
def test_conditions_their_slopes_and_their_lanes(text, instruction_set):
    model, f = fd.Model({"x": text, "y": "0"}), CONDITIONS[text]
    points = np.random.default_rng(1).uniform(-3, 3, (16, 2))
    expected = np.array([f(*point) for point in points], float)
    assert_allclose([model.rhs(0, point)[0] for point in points], expected, atol=1e-15)
    symbolic = sympy.lambdify(sympy.symbols("x y", real=True), model.symbolic_jacobian()[0, :])
    for point in points:
        slopes = [(1.0 * f(*point + d) - f(*point - d)) / 2e-7 for d in 1e-7 * np.eye(2)]
        assert_allclose(model.jacobian(0, point)[0], slopes, atol=1e-6)
        with np.errstate(invalid="ignore"):
            assert_allclose(np.ravel(symbolic(*point)), slopes, atol=1e-6)
    vary = dict(zip("xy", points.T, strict=True))
    runs = fd.sweep(model, 1, [0, 0], 1, h=1, method="euler", vary=vary, grid=False)
    assert_allclose(runs["final"][:, 0] - points[:, 0], expected, atol=1e-14)


@pytest.mark.parametrize("order", [0.4, 0.8, 1])
def test_the_solver_lands_on_periodic_switches(order):
    times = np.linspace(0, 100, 41)
    run = fd.solve(fd.Model({"y": "(mod(t, 7) < 0.1) - y"}), 100, 0, order, rtol=1e-8, t_eval=times)
    since = times - 7 * np.arange(15)[:, np.newaxis]
    exact = (step_response(since, order) - step_response(since - 0.1, order)).sum(axis=0)
    assert_allclose(run.y[0], exact, atol=1e-8)


@pytest.mark.parametrize("order", [0.5, 1])
def test_a_condition_on_a_state_is_stepped_through(order):
    from math import gamma

    crossing = gamma(1 + order) ** (1 / order)
    run = fd.solve(fd.Model({"y": "if(y < 1, 1, 3)"}), 4, 0, order, rtol=1e-8)
    exact = (4**order + 2 * (4 - crossing) ** order) / gamma(1 + order)
    assert run.y[0, -1] == pytest.approx(exact, rel=1e-7)


def test_pickles_latex_and_analyses_take_definitions():
    assert pickle.loads(pickle.dumps(EPIDEMIC)) == EPIDEMIC
    assert "N &= I + R + S" in EPIDEMIC.latex() and r"\begin{cases}" in EPIDEMIC.latex()
    model = fd.Model({"x": "x*growth"}, {"K": "2*3", "q": 0.8}, definitions={"growth": "1 - x/K"})
    found = fd.equilibria(model)
    assert found.exhaustive and [point.y[0] for point in found] == [0, 6]
    assert found[1].stability("q") == "stable"
    axes = fd.plot.time_series(run := fd.solve(model, 3, 1, "q"), states="growth")
    assert_allclose(axes.lines[0].get_ydata(), 1 - run["x"] / 6, rtol=1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fd.Model({"x": "a"}, definitions={"a": "b", "b": "a"}), "circular: . needs"),
        (lambda: fd.Model({"x": "a"}, definitions={"a": "a + 1"}), "circular"),
        (lambda: fd.Model({"x": "a"}, {"a": 1}, definitions={"a": "1"}), "both"),
        (lambda: fd.Model({"x": "a"}, {"a": "b/2", "b": 1}), "among the definitions"),
        (lambda: fd.Model({"x": "a"}, {"a": "1/0"}), "divides by zero"),
        (lambda: fd.solve(EPIDEMIC, 1, [1, 1, 0], "alpha"), "parameter in order"),
        (lambda: fd.solve(EPIDEMIC, 1, ["N", 1, 0], 1), "depends on a state"),
        (lambda: fd.solve(EPIDEMIC, 1, ["log(I0 - 10)", 1, 0], 1), "-inf"),
        (lambda: fd.sweep(EPIDEMIC, 1, [1, 1, 0], "a", vary={"a": [-1, 1]}), "positive"),
        (lambda: fd.equilibria(EPIDEMIC), "depend"),
    ],
)
def test_faults(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("scale", [1, 1e6])
def test_orders_that_break_a_conserved_total_draw_a_warning(scale):
    model = fd.Model({"S": "-2*S*I/N", "I": "2*S*I/N - 0.5*I", "R": "0.5*I"}, {"N": 763 * scale})
    start = [762 * scale, scale, 0]
    with pytest.warns(fd.AccuracyWarning, match=r"conserve S \+ I \+ R"):
        assert fd.solve(model, 13, start, [0.9, 1, 1]).y[:, -1].sum() > 900 * scale
    with pytest.warns(fd.AccuracyWarning, match="conserve"):
        fd.sweep(model, 1, start, [0.9, 1, 1], vary={"I": [1, 2]})


def test_a_fit_with_orders_that_break_a_total_draws_the_warning():
    model = fd.Model({"a": "-k*a", "b": "k*a"}, {"k": 1})
    data = {"t": [0, 1, 2, 3, 4], "a": [1, 0.62, 0.36, 0.23, 0.13]}
    with pytest.warns(fd.AccuracyWarning, match=r"conserve a \+ b"):
        fd.fit(model, data, [1, 0], [1, 0.8], free=["k"], starts=1)


def test_totals_within_one_order_draw_none():
    model = fd.Model({"a": "-a*c", "b": "a*c", "c": "1 - c"})
    assert_allclose(fd.solve(model, 5, [1, 0, 2], [0.7, 0.7, 0.9]).y[:2].sum(axis=0), 1)

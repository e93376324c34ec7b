"""Each fast history against direct sums, and direct sums against the textbook."""

from math import gamma

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fracdyn as fd
from fracdyn import _core
from problems import (
    FIXED_STEP_METHODS,
    START,
    chain,
    relative_error,
    relaxation,
    relaxed,
    textbook_pece,
)

DAMPED = fd.Model({"x": "y - 0.3*x", "y": "sin(3*t) - 0.2*x - 0.1*y^3"})
ORDERS = [0.05, 0.2, 0.5, 0.85, 0.99, 0.9999, 1]


def run(steps, order, history, model=DAMPED, **options):
    y0 = np.linspace(0.5, 1, len(model.states))
    h = min(0.01, 5 / steps)
    return fd.solve(model, steps * h, y0, order, h=h, history=history, dy0=0, **options).y


def exact_weight(rule, a, k):
    a, k = mpmath.mpf(a), mpmath.mpf(k)
    if rule == "left_rectangle":
        return (k**a - (k - 1) ** a) / mpmath.gamma(a + 1)
    if rule == "right_rectangle":
        return ((k + 1) ** a - k**a) / mpmath.gamma(a + 1)
    hat = (k + 1) ** (a + 1) - 2 * k ** (a + 1) + (k - 1) ** (a + 1)
    first = (k - 1) ** (a + 1) - (k - 1 - a) * k**a
    return (hat if rule == "trapezoid" else first - hat) / mpmath.gamma(a + 2)


@pytest.mark.parametrize(
    "rule", ["left_rectangle", "right_rectangle", "trapezoid", "trapezoid_start"]
)
@pytest.mark.parametrize("order", [0.001, *ORDERS, 1.0001, 1.5, 2, 3.7])
def test_weights_match_mpmath(rule, order):
    with mpmath.workdps(60):
        for lag in [*range(1, 20), 63, 100, *(10**power for power in range(3, 10)), 10**12]:
            weight = _core.weight(_core.Rule.__members__[rule], order, lag)
            assert abs(weight / exact_weight(rule, order, lag) - 1) < 1e-13, lag


@pytest.mark.parametrize("order", [0.05, 0.5, 0.9999, 1, 1.7])
def test_bdf2_weights_match_their_generating_function(order):
    with mpmath.workdps(40):  # (3/2 - 2z + z^2/2) = 3/2 (1 - z)(1 - z/3)
        a = mpmath.mpf(order)
        for lag in [0, 1, 2, 30, 63, 64, 65, 72, 1000, 10**6, 10**9]:
            terms = (
                mpmath.binomial(a + j - 1, j) / 3**j * mpmath.binomial(a + (lag - j) - 1, lag - j)
                for j in range(min(lag, 80) + 1)
            )
            weight = _core.weight(_core.Rule.__members__["bdf2"], order, lag)
            assert abs(weight * 1.5**a / sum(terms) - 1) < 1e-13, lag


@pytest.mark.parametrize("correctors", [0, 1, 2, 5])
@pytest.mark.parametrize("order", [0.3, 1, 1.6])
def test_direct_sums_are_the_textbook_method(order, correctors, instruction_set):
    options = {"correctors": correctors} if correctors else {"method": "euler"}
    expected = textbook_pece(DAMPED.rhs, np.array([0.5, 1]), order, 0.01, 70, correctors)
    assert relative_error(run(70, order, "direct", **options), expected) < 1e-12


@pytest.mark.parametrize("order", [*ORDERS, 1 + 1e-9, 1.3, 1.999, 2, 2.5])
@pytest.mark.parametrize("method", ["pece", "bdf2"])
def test_fast_histories_agree_with_direct(order, method, instruction_set):
    direct = run(9000, order, "direct", method=method)
    for history in ["fft", "exponential"] if order <= 2 else ["fft"]:
        assert relative_error(run(9000, order, history, method=method), direct) < 1e-10


def test_lengths_on_and_beside_every_block_boundary(instruction_set):
    model = fd.models.recovery_harvest()
    boundaries = {base << power for base in (1, 3) for power in range(3, 15)}
    lengths = sorted({*range(1, 36), *(n + d for n in boundaries for d in (-1, 0, 1, 2))})
    direct = fd.solve(model, lengths[-1] * 0.01, START, 0.85, h=0.01, history="direct").y
    for steps in lengths:
        for history in ["fft", "exponential", "auto"]:
            y = fd.solve(model, steps * 0.01, START, 0.85, h=0.01, history=history).y
            assert relative_error(y, direct[:, : steps + 1]) < 1e-10, (steps, history)


@pytest.mark.parametrize("order", [0.05, 0.5, 0.9999, 1.3])
def test_the_two_fast_histories_agree_where_direct_sums_take_too_long(order):
    for steps in [393_217, 524_290]:
        assert relative_error(run(steps, order, "exponential"), run(steps, order, "fft")) < 1e-10


@settings(max_examples=150)
@given(
    orders=st.lists(st.sampled_from([0.5, 1.0]) | st.floats(0.4, 1.6), min_size=1, max_size=9),
    same_order=st.booleans(),
    steps=st.integers(1, 2500),
    method=st.sampled_from(FIXED_STEP_METHODS),
    history=st.sampled_from(["fft", "exponential", "auto"]),
    isa=st.sampled_from(list(_core.instruction_sets())),
)
def test_any_variant_agrees_with_direct(orders, same_order, steps, method, history, isa):
    model, order = chain(len(orders)), orders[0] if same_order else orders
    direct = run(steps, order, "direct", model, method=method)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FRACDYN_ISA", isa)
        assert relative_error(run(steps, order, history, model, method=method), direct) < 1e-10


@pytest.mark.parametrize("method", FIXED_STEP_METHODS)
def test_short_memory_is_exact_when_its_window_covers_the_run(method):
    direct = run(500, [0.6, 1.4], "direct", method=method)
    for memory in [5, 1e300]:
        short = run(500, [0.6, 1.4], "short", method=method, memory=memory)
        assert relative_error(short, direct) < 1e-12


@pytest.mark.parametrize("window", [1, 2, 7, 63, 64, 65, 200, 1700])
def test_short_memory_holds_each_weight_beyond_the_window(window, instruction_set):
    steps, a, h = 4000, 0.7, 0.01
    lags = np.minimum(np.arange(1.0, steps + 1), window)
    weights = h**a * (lags**a - (lags - 1) ** a) / gamma(a + 1)
    expected = 1 + np.convolve(weights, np.cos(h * np.arange(steps)))[:steps]
    model = fd.Model({"y": "cos(t)"})
    solution = fd.solve(model, 40, 1, a, h=h, method="euler", history="short", memory=window * h)
    assert relative_error(solution.y[0, 1:], expected) < 1e-10


@pytest.mark.parametrize("method", FIXED_STEP_METHODS)
def test_short_memory_reaches_the_true_equilibrium(method):
    options = {"h": 0.01, "method": method, "history": "short", "memory": 5}
    solution = fd.solve(fd.models.recovery_harvest(), 3000, START, 0.85, **options)
    assert_allclose(solution.y[:, -1], [18.525948, 1.125352, 7.612974], rtol=1e-6)


def test_short_memory_is_exact_at_order_one():
    assert relative_error(run(3000, 1, "short", memory=0.02), run(3000, 1, "direct")) < 1e-12


def test_short_memory_warns_above_order_one():
    with pytest.warns(fd.AccuracyWarning, match="old values count more"):
        run(500, 1.5, "short", memory=1)


@pytest.mark.parametrize(
    ("steps", "order", "method", "history"),
    [
        (20, 0.5, "pece", "direct"),
        (5000, 0.5, "pece", "exponential"),
        (5000, 1, "trapezoid", "exponential"),
        (5000, 0.5, "bdf2", "exponential"),
        (5000, 1.5, "pece", "exponential"),
        (5000, 2.5, "pece", "fft"),
    ],
)
def test_auto_chooses(steps, order, method, history):
    solution = fd.solve(relaxation(), 1, 1, order, dy0=0, h=1 / steps, method=method)
    assert solution.stats["history"] == history
    assert solution.y[0, -1] == pytest.approx(relaxed(1, order), abs=1e-3)


def test_subnormal_numbers_work_again_after_a_run():
    fd.solve(relaxation(), 1000, 1, 1, h=0.01)
    assert_array_equal(np.array([5e-324]) * 2, [1e-323])
    assert np.float64(1e-308) / 1000 > 0

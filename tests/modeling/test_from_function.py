import math
import pickle
from math import exp

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import fracdyn as fd

W = np.random.default_rng(0).normal(size=(3, 3))
OUT = np.zeros(3)
RAIN = fd.Forcing([0, 50, 200], [1, 3, 2])


def hill(x, n=2.5):
    return x**n / (1 + x**n)


def unpacked(t, y, a, b):
    S, I, R = y
    N = S + I + R
    return [-a * S * I / N, a * S * I / N - b * I, b * I]


def in_place(t, y, a, b):
    dy = np.zeros(3)
    dy[0] = -a * y[0]
    dy[1:] = y[:-1] - b * y[1:]
    dy[-1] += hill(y[0])
    dy *= 2
    return dy


def in_a_global(t, y, a, b):
    OUT[:] = a * y
    OUT[0] -= b
    return OUT


def in_loops(t, y, a, b):
    dy = np.empty_like(y)
    for i in range(len(y)):
        dy[i] = a * y[i] * (1 - sum(W[i, j] * y[j] for j in range(3))) - max(y[i] - b, 0)
    return dy


FUNCTIONS = [
    unpacked,
    in_place,
    in_a_global,
    in_loops,
    lambda t, y, a, b: y * (a - W @ y) + b * (y @ W) + W.dot(y) + np.dot(W, np.tanh(y)),
    lambda t, y, a, b: np.where((t > 1) & (y < b), a, -a) * np.maximum(y, 0.3) / y.sum(),
    lambda t, y, a, b: (math.exp(-y[0]), exp(a) * math.sin(t), math.log(y[2], 10) + math.pi),
    lambda t, y, a, b: np.concatenate([np.diff(y), [np.mean(y)]]) + np.roll(y, 1) - y[::-1],
    lambda t, y, a, b: np.array([expit(y[0]), np.clip(y[1], b, a), (t % 7 < 1) * abs(y[2] - 1)]),
    lambda t, y, a, b: np.outer(y, y).sum(axis=1) - np.cumsum(y) * np.linalg.norm(y) ** -a,
    lambda t, y, a, b: -y * RAIN(t) + np.interp(t, [0, 1, 9], [2, 0, 1]),
    lambda t, y, a, b: [np.log1p(y[0]) - np.expm1(-y[1]), -((-y[1]) ** 2), 0],
]


@pytest.mark.parametrize("f", FUNCTIONS)
def test_functions_as_written_for_scipy(f):
    model = fd.Model.from_function(f, ["S", "I", "R"], {"a": 1.5, "gamma": 0.4})
    other = pickle.loads(pickle.dumps(model)).with_params(a=0.9)
    for t, *y in np.random.default_rng(1).uniform(0.1, 3, (10, 4)):
        assert_allclose(other.rhs(t, y), f(t, np.array(y), 0.9, 0.4), rtol=1e-12, atol=1e-14)
    assert OUT.dtype == float and math.exp is exp


def test_the_model_is_an_ordinary_one():
    model = fd.Model.from_function(lambda t, y, K: y * (1 - y / K), ["x"], {"K": 3})
    assert [point.y[0] for point in fd.equilibria(model)] == [0, 3]
    runs = fd.sweep(model, 50, 1, 1, vary={"K": [2, 5]})
    assert_allclose(runs["final"][:, 0], [2, 5], rtol=1e-6)


def branching(t, y):
    if 30 < t < 60:
        return -y
    return y


def test_an_if_is_shown_with_the_where_to_write():
    with pytest.raises(TypeError) as caught:
        fd.Model.from_function(branching, ["x"])
    assert "if 30 < t < 60:" in str(caught.value)
    assert "np.where((30 < t) & (t < 60)," in str(caught.value)


def test_a_function_that_is_not_one_of_its_arguments_is_refused():
    random = np.random.default_rng(0)
    with pytest.raises(ValueError, match="randomness"):
        fd.Model.from_function(lambda t, y: -y + random.normal(), ["x"])


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda t, y: [y[0]], "1 value"),
        (lambda t, y: None, "returned None"),
        (lambda y, t: [y[1], y[0]], "time first"),
        (lambda t, y: y * W[0, int(t)], "plain number"),
        (lambda t, y: y * 1j, "real"),
    ],
)
def test_faults(f, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fd.Model.from_function(f, ["x", "y"])


def test_tools_that_need_a_model_point_here():
    with pytest.raises(TypeError, match="from_function"):
        fd.equilibria(branching)
    with pytest.raises(TypeError, match="from_function"):
        fd.sweep(branching, 1, 1, vary={"order": [1]})

"""The vector functions of compiled equations, against C's."""

import ctypes
import ctypes.util

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fracdyn as fd
from fracdyn.modeling.internal import evaluate

LIBRARY = ctypes.CDLL(ctypes.util.find_library("m") or "ucrtbase")
RANDOM, COUNT = np.random.default_rng(0), 6000
SPECIAL = [0.0, 5e-324, 1e-310, 2.3e-308, 1e-200, 1e-9, 0.5, 1, 2, 3, 2.5, 19.5, 32, 707.5, 709.7]
SPECIAL += [710, 745, 747, 1e7, 1e22, 1.7e308, np.inf, np.nan]
SPECIAL += [-each for each in SPECIAL]


def spread(low, high):
    return np.exp(RANDOM.uniform(np.log(low), np.log(high), COUNT))


def both_signs(*parts):
    values = np.concatenate(parts)
    return values * RANDOM.choice([-1, 1], values.size)


ANY = both_signs(spread(1e-300, 1e300), spread(1e-3, 30), spread(1, 800), spread(0.7, 1.4))
TURNS = both_signs(np.round(spread(1, 6e6)) * (np.pi / 2), spread(1, 2e7))
BASES = [
    spread(1e-300, 1e300),
    spread(1e-9, 1e9),
    spread(0.1, 10),
    spread(0.7, 1.42),
    -spread(1, 9),
]
POWERS = [spread(0.01, 3), spread(0.1, 40), spread(1, 900), spread(16, 33), np.round(spread(1, 9))]
ARGUMENTS = {
    **{name: [np.concatenate([ANY, SPECIAL])] for name in ("exp", "log", "tanh")},
    **{name: [np.concatenate([ANY, TURNS, SPECIAL])] for name in ("sin", "cos")},
    "pow": [
        np.concatenate([*BASES, np.repeat(SPECIAL, len(SPECIAL))]),
        np.concatenate([both_signs(*POWERS), np.tile(SPECIAL, len(SPECIAL))]),
    ],
}


@pytest.mark.parametrize("terms", [1, 3, 11])
@pytest.mark.parametrize("name", ARGUMENTS)
def test_within_four_ulp_everywhere(name, terms, instruction_set):
    function, arguments = getattr(LIBRARY, name), ARGUMENTS[name]
    function.restype, function.argtypes = ctypes.c_double, [ctypes.c_double] * len(arguments)
    expected = np.array(list(map(function, *arguments)))
    texts = {f"x{k}": f"x{k}^y{k}" if name == "pow" else f"{name}(x{k})" for k in range(terms)}
    model = fd.Model(texts | {f"y{k}": "0" for k in range(terms)})
    shape = (len(expected) // terms + 1, terms)
    points = np.hstack([np.resize(arguments[k], shape) for k in (0, -1)])
    actual = evaluate(model, False, points)[:, :terms].reshape(-1)[: len(expected)]
    exact = ~np.isfinite(expected) | (expected == 0)
    assert_array_equal(actual[exact], expected[exact])
    assert_array_equal(np.signbit(actual[expected == 0]), np.signbit(expected[expected == 0]))
    gaps = np.abs(actual[~exact] - expected[~exact]) / np.spacing(np.abs(expected[~exact]))
    assert gaps.max() <= 4


MIXED = fd.Model(
    {
        "x": "a/(1 + z^n) - x + exp(-(t - 3)^2*400) + 0.1*cos(a*t)",
        "y": "tanh(x - y) - log(1 + y) + atan(t)/9",
        "z": "sin(y)^2*z^1.5/(1 + z) - z/9",
    },
    {"a": 3, "n": 2.5},
    nonnegative=True,
)


def mixed(t, state, a, n):
    x, y, z = state
    return [
        a / (1 + z**n) - x + np.exp(-((t - 3) ** 2) * 400) + 0.1 * np.cos(a * t),
        np.tanh(x - y) - np.log(1 + y) + np.arctan(t) / 9,
        np.sin(y) ** 2 * z**1.5 / (1 + z) - z / 9,
    ]


@pytest.mark.parametrize("options", [{"h": 0.02}, {"h": 0.02, "method": "bdf2"}, {"rtol": 1e-11}])
def test_lanes_and_stages_agree_with_python(options, instruction_set):
    vary = {"n": [2.5, 50, 1, 2.5, 4], "z": [1, 0.5, 0, 1, 2], "a": [3, 2, 1, 3, 4]}
    runs = fd.sweep(MIXED, 5, [1, 1, 1], 0.8, vary=vary, grid=False, **options)["final"].values
    assert_array_equal(runs[0], runs[3])  # whether or not a neighbour leaves the ordinary range
    for final, n, z, a in zip(runs, *vary.values(), strict=True):
        step = {} if "h" in options else {"max_step": 0.1}
        plain = fd.solve(mixed, 5, [1, 1, z], 0.8, args=(a, n), **options, **step)
        assert_allclose(final, plain.y[:, -1], rtol=1e-9)

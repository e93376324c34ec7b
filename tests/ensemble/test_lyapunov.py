"""For D^a x = J x the exponent is the largest Re(eigenvalue^(1/a)), or 0 if all are stable."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import lambertw

import fracdyn as fd

SPIRAL = fd.Model({"x": "p*x - y", "y": "x + p*y"}, {"p": 1})
LORENZ = fd.Model({"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8/3*z"}, {"r": 28})
METHODS = [{}, {"h": 0.005}, {"h": 0.005, "method": "trapezoid"}, {"h": 0.005, "method": "bdf2"}]


@pytest.mark.parametrize("options", METHODS)
def test_linear_systems_beyond_the_range_of_a_float(options):
    result = fd.lyapunov(fd.Model({"x": "x"}), 1000, 1, 0.9, **options)
    assert result["exponent"] == pytest.approx(1, abs=1e-4)
    assert result["error"] < 1e-4
    vary = {"order": [0.9, 1, 1.2], "p": [1, -0.5]}
    exponents = fd.lyapunov(SPIRAL, 900, [1, 0], vary=vary, dy0=0, **options)["exponent"]
    expected = [[0.9447271212, 0], [1, -0.5], [((1 + 1j) ** (1 / 1.2)).real, 0]]
    assert_allclose(exponents, expected, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"h": 0.002}])
def test_lorenz(options):
    result = fd.lyapunov(LORENZ, 2000, [1, 1, 1], 1, vary={"r": [0.5, 28]}, **options)
    assert result["exponent"][0] == pytest.approx((101**0.5 - 11) / 2, abs=1e-4)
    assert abs(result["exponent"][1] - 0.906) < 4 * result["error"][1] < 0.1


@pytest.mark.parametrize("options", METHODS[:2])
def test_delays(options):
    model, rates = fd.Model({"x": "c*x(t - 1)"}, {"c": 1}), [-2, -1, -0.2, 2]
    exponents = fd.lyapunov(model, 1500, 1, 1, vary={"c": rates}, **options)["exponent"]
    assert_allclose(exponents, lambertw(rates).real, atol=2e-3)
    root = brentq(lambda s: s**0.7 - np.exp(-s), 0, 1)
    assert fd.lyapunov(model, 1500, 1, 0.7, **options)["exponent"] == pytest.approx(root, abs=1e-4)


def test_bad_input():
    with pytest.warns(fd.AccuracyWarning, match="jumps"):
        fd.lyapunov(fd.Model({"x": "-x + if(x > 9, 1, 0)"}), 10, 1, 0.9)
    for keywords, message in [
        ({"transient": 10}, "before the span's end"),
        ({"h": 0.1, "history": "fft"}, "rescale"),
    ]:
        with pytest.raises(ValueError, match=message):
            fd.lyapunov(SPIRAL, 10, [1, 0], 0.9, **keywords)

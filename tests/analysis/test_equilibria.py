import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import lambertw

import fracdyn as fd
from problems import SCENARIOS, scenario_model


def points(found):
    return [point.y.tolist() for point in found]


@pytest.mark.parametrize("key", SCENARIOS)
def test_published_scenarios(key):
    model, scenario = scenario_model(key)
    found = fd.equilibria(model, timeout=60)
    assert found.exhaustive
    assert len(found) == len(scenario["equilibria"])
    for point, expected in zip(found, scenario["equilibria"], strict=True):
        assert_allclose(point.y, expected["y"], rtol=1e-9, atol=0)  # so zeros are exact
        assert point.absent == tuple(np.compress(np.equal(expected["y"], 0), model.states))
        eigenvalues = np.sort_complex([complex(*pair) for pair in expected["eigenvalues_re_im"]])
        assert_allclose(np.sort_complex(point.eigenvalues.round(12)), eigenvalues, atol=1e-9)
        assert point.critical_order == pytest.approx(expected["critical_order"], abs=1e-9)


@pytest.mark.parametrize("key", SCENARIOS)
def test_the_search_finds_them_too(key):
    model, scenario = scenario_model(key)
    found = fd.equilibria(model, timeout=1e-9)
    assert not found.exhaustive
    assert "may be incomplete" in repr(found)
    assert_allclose(points(found), [each["y"] for each in scenario["equilibria"]], rtol=1e-9)


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ({"x": "x^2 + 1"}, []),
        ({"x": "1"}, []),
        ({"x": "x^2 + 1e-30"}, []),
        ({"x": "1/x"}, []),
        ({"x": "(x^2 - 1)/(x - 1)"}, [[-1]]),
        ({"x": "x*x^-1 - x"}, [[1]]),
        ({"x": "x^5 - x - 1"}, [[1.1673039782614187]]),
        ({"x": "(x - 1)*(x - 1.000000000001)"}, [[1], [1.000000000001]]),
        ({"x": "x^2 - 1e-12", "y": "y - 1e12*x"}, [[-1e-6, -1e6], [1e-6, 1e6]]),
        ({"x": "x^2 - 2", "y": "y^2 - 2"}, 2**0.5 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])),
        ({"x": "x^2 + y^2 - 1", "y": "x^2 - y - 1"}, [[-1, 0], [0, -1], [1, 0]]),
        ({"x": "x^2 + y^3", "y": "y^2 + x^3"}, [[-1, -1], [0, 0]]),
        ({"x": "x*(1 - x) - x*y/(x + y)", "y": "x*y/(x + y) - y/2"}, [[0.5, 0.5], [1, 0]]),
        ({"x": "sqrt(4)*x - exp(1)"}, [[np.e / 2]]),
    ],
)
def test_exact_roots(equations, expected):
    found = fd.equilibria(fd.Model(equations))
    assert found.exhaustive
    assert len(found) == len(expected)
    assert_allclose(points(found), expected, rtol=1e-14, atol=0)


@pytest.mark.parametrize(
    "equation", ["x^2 - 0.2*x + 0.01", "x^2 - 2/3*x + 1/9", "(x^2 - 2)^2", "-x^3"]
)
def test_a_multiple_root_is_one_marginal_equilibrium(equation):
    (point,) = fd.equilibria(fd.Model({"x": equation}, nonnegative=True))
    assert point.jacobian[0, 0] == 0
    assert point.stability(0.8) == "marginal"


def test_the_double_root_at_the_fold_of_allee_refuge():
    found = fd.equilibria(fd.models.allee_refuge(xi=0.64, epsilon=0.6, beta=0.1, gamma=0.2))
    assert points(found) == [[0, 0, 0], [0.2, 0, 0]]
    assert found[1].stability(0.9) == "marginal"


def test_scales_from_a_millionth_to_a_million():
    model = fd.Model({"x": "1e-6*x*(1 - x/1e6)", "y": "1e6*y*(1 - y/1e-6)"}, nonnegative=True)
    for timeout in (5, 1e-9):
        found = fd.equilibria(model, timeout=timeout)
        assert_allclose(points(found), [[0, 0], [0, 1e-6], [1e6, 0], [1e6, 1e-6]], rtol=1e-12)
        assert [point.stability(0.9) for point in found] == ["unstable"] * 3 + ["stable"]


@settings(max_examples=15)
@given(
    roots=st.sets(st.integers(-9, 9), min_size=1, max_size=3),
    others=st.sets(st.integers(-9, 9), min_size=1, max_size=2),
)
def test_roots_hidden_by_mixing_the_equations(roots, others):
    first = "*".join(f"(x + y - {root})" for root in roots)
    second = "*".join(f"(x - y - {root})" for root in others)
    found = fd.equilibria(fd.Model({"x": f"{first} + {second}", "y": f"{first} - 2*{second}"}))
    assert points(found) == sorted([(a + b) / 2, (a - b) / 2] for a in roots for b in others)


@pytest.mark.parametrize("incidence", ["beta*S*I", "beta*S*I/(S + I + R)", "beta*S*(1 - exp(-I))"])
def test_a_plain_sir_model_has_one_continuum(incidence):
    equations = {"S": f"-{incidence}", "I": f"{incidence} - gamma*I", "R": "gamma*I"}
    found = fd.equilibria(fd.Model(equations, {"beta": 0.5, "gamma": 0.1}, nonnegative=True))
    (continuum,) = found.continua
    assert (len(found), found.exhaustive) == (0, False)
    assert (continuum.dimension, continuum.equations) == (2, ("I",))
    assert "continuum of equilibria of dimension 2, where I = 0" in repr(found)


def test_a_continuum_beside_an_isolated_point():
    found = fd.equilibria(fd.Model({"x": "x*(x^2 + y^2 - 1)", "y": "y*(x^2 + y^2 - 1)"}))
    assert points(found) == [[0, 0]]
    assert [each.equations for each in found.continua] == [("x^2 + y^2 - 1",)]
    assert np.hypot(*found.continua[0].y) == pytest.approx(1)


def test_a_curve_of_complex_roots_is_no_continuum():
    found = fd.equilibria(fd.Model({"x": "x*(x^2 + y^2 + 1)", "y": "y*(x^2 + y^2 + 1)"}))
    assert (points(found), found.continua) == ([[0, 0]], ())


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ({"x": "exp(-x) - x"}, [[lambertw(1).real]]),
        ({"x": "5*x*exp(-x) - x"}, [[0], [np.log(5)]]),
        ({"x": "exp(-x)"}, []),
        ({"x": "x*exp(-x)"}, [[0]]),
        ({"x": "tanh(x) - 1"}, []),
        ({"x": "x*(1 - x) - sqrt(x)*y", "y": "y*(sqrt(x) - 0.5)"}, [[0, 0], [0.25, 0.375], [1, 0]]),
    ],
)
def test_systems_that_are_not_rational(equations, expected):
    found = fd.equilibria(fd.Model(equations, nonnegative=True))
    assert not found.exhaustive
    assert not found.continua
    assert len(found) == len(expected)
    assert_allclose(points(found), expected, rtol=1e-12)


def test_an_infinite_slope_gives_no_verdict():
    origin = fd.equilibria(fd.Model({"x": "sqrt(x) - x"}, nonnegative=True))[0]
    assert np.isnan(origin.critical_order)
    assert origin.stability(0.9) == "marginal"


def test_a_system_too_large_to_eliminate_falls_back_to_the_search():
    names = [f"x{i}" for i in range(7)]
    equations = {x: f"7 - {x}^7 - ({' + '.join(set(names) - {x})})^3/36" for x in names}
    found = fd.equilibria(fd.Model(equations, nonnegative=True), timeout=0.3)
    assert "elimination takes more than 0.3 s" in repr(found)
    assert any(np.allclose(point.y, 1) for point in found)


def test_a_whole_power_given_as_a_parameter_is_rational():
    hill = fd.Model({"x": "2.5*x^n/(1 + x^n) - x"}, {"n": 2})
    assert points(fd.equilibria(hill)) == [[0], [0.5], [2]]
    assert not fd.equilibria(hill.with_params(n=1e9)).exhaustive


def test_bad_input():
    with pytest.raises(ValueError, match="the one for y depends on t"):
        fd.equilibria(fd.Model({"x": "-x", "y": "sin(t) - y"}))
    with pytest.raises(TypeError, match="needs a Model"):
        fd.equilibria(lambda t, y: -y)
    with pytest.raises(ValueError, match="divide by zero"):
        fd.equilibria(fd.Model({"x": "1 - x/K"}, {"K": 0}))


def test_tables():
    found = fd.equilibria(fd.models.recovery_harvest())
    assert "18.5259  1.12535  7.61297" in repr(found)
    assert found._repr_html_().count("<tr>") == 5
    assert found[2]["S"] == found[2].y[0]

"""Branches, bifurcations and stability maps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fracdyn as fd
from problems import scenario_model


def assert_bifurcations(result, expected):
    assert [b.kind for b in result.bifurcations] == [kind for kind, _ in expected]
    assert_allclose(
        [b.value for b in result.bifurcations], [v for _, v in expected], atol=1e-8, rtol=0
    )


def test_saturated_predation():
    """The Hopf points are from an independent prototype; the others are in closed form."""
    model = fd.models.saturated_predation()
    # Without disease, s = a*d2/(c*alpha - d2) and p = r*(1 - s)*(a + s)/alpha. The infection
    # grows at the rate s - d1 - theta*p/a, which is zero here.
    extinction = ("transcritical", 0.6 * (2**0.5 - 1))
    invasion = ("transcritical", 0.24)  # where c*alpha/(a + 1) = d2
    result = fd.continuation(model, "alpha", (0.05, 0.5), 0.92)
    assert_bifurcations(result, [invasion, extinction, ("hopf", 0.311699544)])
    assert result.bifurcations[-1].y[1] == 0
    assert result.bifurcations[-1].speed > 0
    hopf = [("hopf", 0.122414091), ("hopf", 0.217553954)]
    result = fd.continuation(model, "alpha", (0.05, 0.5), 1)
    assert_bifurcations(result, [*hopf, invasion, extinction, ("hopf", 0.3)])
    assert [b.speed > 0 for b in result.bifurcations if b.kind == "hopf"] == [True, False, True]
    assert sorted(branch.absent for branch in result.branches) == [
        (),
        ("i",),
        ("i", "p"),
        ("p",),
        ("s", "i", "p"),
    ]
    for branch in result.branches:
        assert branch.y.min() >= 0
        for value, y in zip(branch.values, branch.y.T, strict=True):
            assert_allclose(model.with_params(alpha=value).rhs(0, y), 0, atol=1e-9)


@pytest.mark.parametrize("key", ["allee_refuge-4", "allee_refuge-5", "allee_refuge-6"])
def test_the_fold_of_allee_refuge(key):
    model, _ = scenario_model(key)
    epsilon = model.params["epsilon"]
    result = fd.continuation(model, "xi", (0.05, 0.9), 0.9)
    (fold,) = (b for b in result.bifurcations if b.kind == "fold" and not b.y[1:].any())
    assert fold.value == pytest.approx((1 + epsilon) ** 2 / 4, abs=1e-9)
    assert fold.y[0] == pytest.approx((1 - epsilon) / 2, abs=1e-7)
    (allee,) = (b for b in result.bifurcations if not b.y.any())
    assert (allee.kind, allee.value) == ("transcritical", pytest.approx(epsilon, abs=1e-9))


FOLD = 2 / 27**0.5


@pytest.mark.parametrize(
    ("equation", "branches", "expected"),
    [
        ("p - x^2", 1, [("fold", 0)]),
        ("p + x - x^3", 1, [("fold", -FOLD), ("fold", FOLD)]),
        ("x*(p - x)", 2, [("transcritical", 0)]),
        ("(x - 1 - p^2)*(p + 0.8 - x + p^2)", 2, [("transcritical", 0.2)]),
        ("x*(p - x^2)", 2, [("pitchfork", 0)]),
        ("0.01 - (x - 2)^2 - (p - 0.3)^2", 1, [("fold", 0.2), ("fold", 0.4)]),  # a closed loop
        ("1 - p*x", 2, []),  # off to infinity
        ("exp(x) - 3*(p + 1)*x", 1, [("fold", np.e / 3 - 1)]),
        ("p - 1e-12*(x - 3e6)^2", 1, [("fold", 0)]),
        ("x^2 + 2 + p", 0, []),
    ],
)
def test_normal_forms(equation, branches, expected):
    result = fd.continuation(fd.Model({"x": equation}, {"p": 0}), "p", (-1, 1), 0.8)
    assert_bifurcations(result, expected)
    assert len(result.branches) == branches


def test_a_hopf_point_moves_with_the_order():
    """The eigenvalues are p +- i, so arg = pi/2 - atan(p)."""
    model = fd.Model({"x": "p*x - y", "y": "x + p*y"}, {"p": 0})
    for order in (0.7, 1, 1.2):
        result = fd.continuation(model, "p", (-1, 1), order)
        value = np.tan((1 - order) * np.pi / 2)
        assert_bifurcations(result, [("hopf", value)])
        assert result.bifurcations[0].speed == pytest.approx(1 / (1 + value**2), rel=1e-5)
        (branch,) = result.branches
        assert_array_equal(branch.stable, branch.values < value - 1e-9)


def test_a_branch_that_enters_the_nonnegative_region():
    model = fd.Model({"x": "p^3 - 0.125 - x"}, {"p": 0}, nonnegative=True)
    (branch,) = fd.continuation(model, "p", (0, 1), 0.9).branches
    assert_allclose(branch.values[[0, -1]], [0.5, 1], atol=1e-9)


def test_a_centre_is_not_a_string_of_hopf_points():
    result = fd.continuation(fd.models.vaccination_harvest(), "p", (0.5, 2), 1)
    assert not [b for b in result.bifurcations if b.kind == "hopf"]


def test_bad_input():
    model = fd.models.recovery_harvest()
    for arguments, message in [
        (("h", (0, 1), 0.9), "Did you mean 'H'"),
        (("H", (1, 0), 0.9), "run forwards"),
        (("H", (-1, 1), 0.9), "must not be negative"),
        (("H", (0, 1), 2), "below 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            fd.continuation(model, *arguments)
    with pytest.raises(ValueError, match="continuum"):
        fd.continuation(fd.Model({"S": "-b*S*I", "I": "b*S*I - I"}, {"b": 1}), "b", (1, 2), 0.9)
    for order, vary, message in [
        (None, {"H": [0.1]}, "order once"),
        (0.9, {"order": [0.5]}, "order once"),
        (0.9, {"S": [1]}, "Unknown key"),
        (0.9, {"H": [0], "K": [1], "R": [1]}, "one or two"),
    ]:
        with pytest.raises(ValueError, match=message):
            fd.stability_map(model, order, vary=vary)


def test_a_map_over_a_parameter_and_the_order():
    model = fd.Model({"x": "p*x - y", "y": "x + p*y"}, {"p": 0})
    p, orders = np.linspace(-1, 1, 30), np.linspace(0.4, 1.6, 20)
    result = fd.stability_map(model, vary={"order": orders, "p": p})
    assert result["stable"].dims == ("order", "p", "equilibrium")
    expected = p < np.tan((1 - orders[:, None]) * np.pi / 2)
    assert_array_equal(result["stable"].sel(equilibrium="origin"), expected)
    alone = fd.stability_map(model, vary={"order": orders})
    assert_array_equal(alone["stable"][:, 0], orders < 1)


def test_a_map_over_two_parameters_agrees_with_exact_elimination():
    model = fd.models.allee_refuge()
    xi, beta = np.linspace(0.1, 0.7, 40), np.linspace(0.01, 0.9, 30)
    result = fd.stability_map(model, 0.9, vary={"xi": xi, "beta": beta})
    assert {"origin", "x #1", "x #2", "x+y+z #2"} <= set(result["equilibrium"].values)
    for i, j in np.random.default_rng(0).integers(0, 30, (20, 2)):
        cell = result.isel(xi=i, beta=j)
        cell = cell.isel(equilibrium=cell["exists"].values)
        found = sorted(zip(cell["location"].values.tolist(), cell["stable"].values, strict=True))
        exact = fd.equilibria(model.with_params(xi=xi[i], beta=beta[j]))
        assert_allclose([y for y, _ in found], [e.y for e in exact], rtol=1e-9)
        assert [stable for _, stable in found] == [e.stability(0.9) == "stable" for e in exact]

"""Matignon's test and the Routh-Hurwitz conditions."""

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import fracdyn as fd


def rotation(order):
    """Its eigenvalues lie on the edge of that order's sector."""
    angle = order * np.pi / 2
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def disguised(matrix, seed=0):
    basis = np.random.default_rng(seed).normal(size=np.shape(matrix))
    return basis @ matrix @ np.linalg.inv(basis)


@pytest.mark.parametrize("scale", [1e-150, 1e-12, 1, 1e12, 1e150])
@pytest.mark.parametrize("critical", [0.3, 1, 1.7])
def test_verdict_margin_and_critical_order(critical, scale):
    matrix = scale * disguised(rotation(critical))
    for offset, verdict in [
        (-1e-8, "stable"),
        (0, "marginal"),
        (1e-8, "unstable"),
        (-0.2, "stable"),
    ]:
        result = fd.matignon(matrix, critical + offset)
        assert result.verdict == verdict
        assert result.margin == pytest.approx(-offset * np.pi / 2, abs=1e-12)
        assert result.critical_order == pytest.approx(critical, abs=1e-12)


@pytest.mark.parametrize(
    ("matrix", "order", "verdict"),
    [
        (0, 0.5, "marginal"),
        (-1, 1.99, "stable"),
        (-1, 2, "marginal"),
        (-1, 2.5, "unstable"),
        (disguised(np.diag([0, -1, -2])), 0.9, "marginal"),
        (disguised(np.diag([0, 1e-3, -2])), 1, "unstable"),
        (disguised([[0, 1, 0], [0, 0, 1], [0, 0, 0]]), 0.9, "marginal"),
        (disguised([[-1, 1], [0, -1]]), 0.9, "stable"),
        (np.diag([-1e6, -1e-6]), 0.9, "stable"),
        (np.diag([-1e6, 1e-6]), 0.9, "unstable"),
        ([[-1e-6, 1e12], [0, -1e-6]], 0.9, "stable"),
        ([[-1, 1e15], [-1e-15, -1]], 0.9, "stable"),
        ([[-1, 1], [1, -1]], [0.5, 0.9], "marginal"),
        ([[1, 1], [1, 1]], [0.5, 0.9], "unstable"),
        ([[0, 1], [-1, 0]], [0.5, 1.5], "marginal"),  # s^2 + 1
        ([[0, 1], [-1, 0]], [np.pi / 4, 2 - np.pi / 4 - 1e-6], "stable"),
        ([[0, 1], [-1, 0]], [np.pi / 4, 2 - np.pi / 4 + 1e-6], "unstable"),
    ],
)
def test_hard_cases(matrix, order, verdict):
    assert fd.matignon(matrix, order).verdict == verdict


@settings(max_examples=15)
@given(
    seed=st.integers(0, 10**6),
    tenths=st.lists(st.integers(1, 16), min_size=2, max_size=3, unique=True),
)
def test_mixed_orders_against_polynomial_roots(seed, tenths):
    """With s = z^10 the determinant is a polynomial in z."""
    size = len(tenths)
    matrix = (np.random.default_rng(seed).normal(size=(size, size)) - np.eye(size) / 2).round(3)
    z = sympy.Symbol("z")
    determinant = (sympy.diag(*(z**k for k in tenths)) - sympy.Matrix(matrix)).det("laplace")
    roots = np.roots(np.array(sympy.Poly(determinant, z).all_coeffs(), float))
    margin = (np.abs(np.angle(roots)).min() - np.pi / 20) * max(tenths)
    result = fd.matignon(matrix, np.array(tenths) / 10)
    assert result.verdict == ("stable" if margin > 0 else "unstable")
    assert result.margin == pytest.approx(min(margin, np.pi), abs=1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_verdicts_against_simulation(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(3, 3)) * 2 - np.eye(3)
    order = random.uniform(0.6, 1.5, 3 if seed % 2 else 1)
    names = ["x", "y", "z"]
    rows = [" + ".join(f"{a}*{x}" for a, x in zip(row, names, strict=True)) for row in matrix]
    try:
        solution = fd.solve(
            fd.Model(dict(zip(names, rows, strict=True))), 300, [1, 1, 1], order, dy0=0, h=0.01
        )
        size = np.abs(solution.y[:, -2000:]).max()
    except fd.SolverError:
        size = np.inf
    assert size < 0.5 if fd.matignon(matrix, order).verdict == "stable" else size > 10


def test_an_equilibrium_takes_one_order_a_state():
    centre = fd.equilibria(fd.models.vaccination_harvest())[2]
    assert [centre.stability(order) for order in (0.99, 1, 1.01)] == [
        "stable",
        "marginal",
        "unstable",
    ]
    assert centre.stability({"x": 0.7, "y": 1.2, "z": 0.5}) == "stable"
    assert centre.stability([0.9, 1.2, 0.5]) == "unstable"


@settings(max_examples=400)
@given(
    matrix=st.integers(1, 4).flatmap(
        lambda n: arrays(int, (n, n), elements=st.integers(-4, 4), fill=st.nothing())
    ),
    order=st.sampled_from([0.5, 2 / 3, 1]) | st.floats(0.05, 1.95),
)
def test_routh_hurwitz_never_contradicts_the_eigenvalues(matrix, order):
    result = fd.routh_hurwitz(matrix, order)
    assert_allclose(result.coefficients, np.poly(matrix), atol=1e-9)
    assume(result.verdict != "undecided")
    assert result.verdict == fd.matignon(matrix, order).verdict


@pytest.mark.parametrize(
    ("roots", "order", "verdict", "condition"),
    [
        ([-1, -2], 0.9, "stable", "D >= 0"),
        ([1 + 2j, 1 - 2j], 0.7, "stable", "atan2"),
        ([1 + 2j, 1 - 2j], 0.71, "unstable", "atan2"),
        ([-1, -2, -3], 1.5, "stable", "D >= 0"),
        ([-1, 2, 3], 0.1, "unstable", "D >= 0"),
        ([1, -2, -3], 0.1, "unstable", "a3 < 0"),
        ([-1, -1 + 2j, -1 - 2j], 1, "stable", "a1*a2 > a3"),
        ([-1, 2j, -2j], 0.99, "stable", "a1*a2 = a3"),
        ([-3, 1 + 3j, 1 - 3j], 0.6, "stable", "order < 2/3"),
        ([-3, 1 + 3j, 1 - 3j], 0.7, "undecided", "no condition"),
        ([-3, 2 + 1j, 2 - 1j], 0.7, "unstable", "order > 2/3"),
    ],
)
def test_which_condition_applies(roots, order, verdict, condition):
    companion = np.eye(len(roots), k=-1)
    companion[0] = -np.poly(roots)[1:]
    result = fd.routh_hurwitz(companion, order)
    assert result.verdict == verdict
    assert condition in result.condition
    gaps = [(a - b) ** 2 for i, a in enumerate(roots) for b in roots[:i]]
    assert result.discriminant == pytest.approx(np.prod(gaps))


@pytest.mark.parametrize("function", [fd.matignon, fd.routh_hurwitz])
@pytest.mark.parametrize(
    ("matrix", "order", "message"),
    [
        ([1, 2], 0.5, "square"),
        ([[np.nan]], 0.5, "finite"),
        ([[1j]], 0.5, "real"),
        ([[1]], 0, "positive"),
    ],
)
def test_bad_input(function, matrix, order, message):
    with pytest.raises((ValueError, TypeError), match=message):
        function(matrix, order)

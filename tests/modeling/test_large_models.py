"""Long sums, loops over like terms and Jacobians by products, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fracdyn as fd
from fracdyn.modeling.native import program
from problems import relaxed, ring

N = 70
RANDOM = np.random.default_rng(0)
W = RANDOM.normal(size=(N, N)).round(4) / 50
X = [f"x{i}" for i in range(N)]


def typed(right, params=None, **options):
    return fd.Model({X[i]: right(i) for i in range(N)}, params, **options)


def summed(term):
    return " + ".join(map(term, range(N)))


MODELS = {
    "all pairs": (
        lambda: typed(lambda i: f"x{i}*(1 - x{i} - ({summed(lambda j: f'{W[i, j]}*x{j}')}))"),
        lambda t, y: y * (1 - y - W @ y),
    ),
    "products": (
        lambda: typed(
            lambda i: f"-x{i} + " + summed(lambda j: f"({W[i, j]})*a*x{i}*x{j}"), {"a": 2}
        ),
        lambda t, y: -y + 2 * y * (W @ y),
    ),
    "a parameter a pair": (
        lambda: typed(
            lambda i: summed(lambda j: f"w{i}_{j}*x{j}") + f" - x{i}",
            {f"w{i}_{j}": W[i, j] for i in range(N) for j in range(N)},
        ),
        lambda t, y: W @ y - y,
    ),
    "a shared sum": (
        lambda: typed(lambda i: f"x{i}*(cos(t) - N/70)", definitions={"N": "-2*-" + " + ".join(X)}),
        lambda t, y: y * (np.cos(t) - (y.sum() + y[0]) / 70),
    ),
    "oscillators": (
        lambda: typed(lambda i: f"t + ({summed(lambda j: f'sin(x{j} - x{i})')})/70"),
        lambda t, y: t + np.sin(y - y[:, np.newaxis]).mean(axis=1),
    ),
    "two layers": (None, lambda t, y: W.T @ np.tanh(W @ np.exp(-y)) - y),
}


@pytest.mark.parametrize("name", MODELS)
def test_values_slopes_and_runs(name, instruction_set):
    make, f = MODELS[name]
    model, y = make() if make else fd.Model.from_function(f, X), np.linspace(0.2, 1, N)
    assert_allclose(model.rhs(0.3, y), f(0.3, y), atol=1e-13)
    slopes = [f(0.3, y + 1e-30j * unit).imag / 1e-30 for unit in np.eye(N)]
    assert_allclose(model.jacobian(0.3, y), np.transpose(slopes), atol=1e-13)
    for options in ({"h": 0.05}, {"rtol": 1e-10}):
        runs = fd.sweep(model, 1, y, 0.8, vary={"x0": [0.2, 0.4]}, **options)
        assert_allclose(runs["final"][0], fd.solve(f, 1, y, 0.8, **options).y[:, -1], atol=1e-9)


def test_a_fault_in_a_long_sum_is_placed():
    with pytest.raises(ValueError, match="unknown name 'x70'"):
        typed(lambda i: summed(lambda j: f"x{j + 1}"))


def test_a_large_ring_stays_uniform():
    run = fd.solve(ring(2000), 5, np.full(2000, 0.1), 1, t_eval=[5], rtol=1e-8)
    assert_allclose(run.y, 1 / (1 + 9 * np.exp(-5)), rtol=1e-7)


def test_a_shared_definition_is_computed_once(monkeypatch):
    kinds, compute = [], program.compute
    monkeypatch.setattr(
        program, "compute", lambda kind, *a, **k: kinds.append(kind) or compute(kind, *a, **k)
    )
    texts = {f"x{i}": f"{i}*shared - x{i}*(1 + x{i})" for i in range(600)}
    model = fd.Model(texts, definitions={"shared": "atan(x0 + x1)"})
    assert_allclose(model.rhs(0, np.full(600, 0.5)), np.arange(600) * np.pi / 4 - 0.75)
    assert kinds.count("atan") == 1


@pytest.mark.parametrize("stiffest", [1, 1e7])
def test_a_full_stiff_network(stiffest):
    """The mild one is solved by products with the Jacobian, and the other needs its factors."""
    basis = np.linalg.qr(W)[0]
    rates = np.geomspace(0.5, 3 * stiffest, N)
    matrix = basis * rates @ basis.T
    model = fd.Model.from_function(lambda t, y: -matrix @ y, X)
    run = fd.solve(model, 1e4, basis.sum(axis=1), 0.7, rtol=1e-7, t_eval=[1e4])
    exact = basis @ np.array([relaxed(1e4, 0.7, -rate) for rate in rates])
    assert_allclose(run.y[:, 0], exact, atol=1e-6 * np.abs(exact).max())
    assert run.stats["steps"] < 200

"""Values from other solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fracdyn as fd
from problems import (
    PUBLISHED,
    SCENARIOS,
    START,
    diethelm,
    scenario_model,
    textbook_pece,
    typed_copy,
)


@pytest.mark.parametrize("key", SCENARIOS)
def test_published_scenarios(key, instruction_set):
    model, scenario = scenario_model(key)
    run = scenario["pece"]
    steps = [int(step) for step in run["y_at_step"]]
    span = max(steps) * run["h"]
    for system, history in [(model, "auto"), (model, "fft"), (typed_copy(model), "auto")]:
        solution = fd.solve(system, span, run["y0"], run["order"], h=run["h"], history=history)
        assert solution.stats["instruction_set"] == instruction_set
        assert_allclose(solution.y[:, steps].T, list(run["y_at_step"].values()), rtol=1e-9)


@pytest.mark.parametrize("name", PUBLISHED)
def test_builtin_models_have_the_published_equations_and_defaults(name, instruction_set):
    model = getattr(fd.models, name)()
    assert model.params == PUBLISHED[name]["scenarios"][0]["params"]
    assert model.states == tuple(PUBLISHED[name]["equations"])
    assert "Source:" in getattr(fd.models, name).__doc__
    random = np.random.default_rng(1)
    model = model.with_params(**{key: random.uniform(0.1, 0.9) for key in model.params})
    published = fd.Model(PUBLISHED[name]["equations"], model.params)
    for point in random.uniform(0.1, 3, (5, 3)):
        for variant in (model, typed_copy(model)):
            assert_allclose(variant.rhs(0, point), published.rhs(0, point), atol=1e-13)
            assert_allclose(variant.jacobian(0, point), published.jacobian(0, point), atol=1e-13)


@pytest.mark.parametrize(
    ("method", "power", "norm", "rounding"),
    [
        # SciFracX/fde_benchmarks
        ("pece", 3, 0.21465377957366782, 2e-10),
        ("pece", 5, 0.03431276515199629, 3e-11),
        ("pece", 7, 0.00699569527505559, 7e-12),
        # MATLAB runs in JuliaTurkuDataScience/2022_Khalighi_Benchmark
        ("trapezoid", 3, 0.01656, 5e-6),
        ("trapezoid", 5, 0.001933, 5e-7),
        # That source prints 0.00023936, but the rule's own value has another fourth digit: see
        # the next test.
        ("trapezoid", 7, 0.000239637, 5e-10),
    ],
)
def test_error_norms_on_diethelms_problem(method, power, norm, rounding):
    model, exact = diethelm(0.5)
    solution = fd.solve(model, 1, 0, 0.5, h=2.0**-power, method=method)
    assert np.linalg.norm(solution.y[0] - exact(solution.t)) == pytest.approx(norm, abs=rounding)


def test_trapezoid_is_the_textbook_corrector_iterated_to_convergence():
    model, exact = diethelm(0.5)
    textbook = textbook_pece(model.rhs, np.zeros(1), 0.5, 2**-7, 2**7, correctors=25)
    solution = fd.solve(model, 1, 0, 0.5, h=2**-7, method="trapezoid")
    assert np.linalg.norm(textbook - exact(solution.t)) == pytest.approx(0.000239637, abs=5e-10)
    assert_allclose(solution.y, textbook, atol=1e-12, rtol=0)


def test_brusselator_with_two_orders():
    """From the tests of FractionalDiffEq.jl. The second run ends off the grid."""
    model = fd.Model({"x": "1 - 4*x + x^2*y", "y": "3*x - x^2*y"})
    pece = fd.solve(model, 0.1, [1.2, 2.8], [0.8, 0.7], h=0.01)
    euler = fd.solve(model, 0.2, [1.2, 2.8], [0.8, 0.7], h=0.015, method="euler")
    assert_allclose(pece.y[:, -1], [1.23459, 2.70673], atol=5e-6, rtol=0)
    assert_allclose(euler.y[:, -1], [1.25575, 2.64964], atol=5e-6, rtol=0)


def test_fde12_under_octave():
    model = fd.models.recovery_harvest()
    _, y = fd.fde12(0.85, model.rhs, 0, 200, START, 0.01)
    assert_allclose(y[:, -1], [18.329065842267, 1.146474194742, 7.513688154654], rtol=1e-9)


@pytest.mark.parametrize("history", ["auto", "fft"])
def test_a_million_steps(history, instruction_set):
    """From an independent prototype."""
    end = 2**20 * 0.01
    model = fd.models.recovery_harvest()
    solution = fd.solve(model, end, START, 0.85, h=0.01, history=history, t_eval=[end])
    assert solution.stats["steps"] == 2**20
    assert_allclose(solution.y[:, 0], [18.5203124046, 1.1259523309, 7.6100999314], rtol=1e-9)


@pytest.mark.parametrize(
    ("method", "within"), [("trapezoid", 1e-3), ("backward_euler", 2e-2), ("bdf2", 1e-3)]
)
def test_implicit_methods_solve_what_pece_cannot(method, within):
    """The converged value is from an independent prototype."""
    solution = fd.solve(fd.models.prey_refuge(), 100, [5, 10, 15], 0.6, h=2**-6, method=method)
    assert_allclose(solution.y[:, -1], [12.449481, 207.89124, 37.417136], rtol=within)


def test_pece_never_fails_silently_on_prey_refuge(instruction_set):
    """The steps turn chaotic, so rounding decides whether they overflow or only go negative."""
    with pytest.raises((fd.SolverError, fd.AccuracyWarning), match="Try a step below"):
        fd.solve(fd.models.prey_refuge(), 100, [5, 10, 15], 0.6, h=2**-6)


def test_blow_up_gives_the_time_the_cause_and_the_solution_so_far():
    with pytest.raises(fd.SolverError, match=r"blew up.* t = \d.*step is too long") as caught:
        fd.solve(fd.models.prey_refuge(), 100, [5, 10, 15], 0.6, h=2**-4)
    partial = caught.value.partial
    assert partial.t[-1] == caught.value.time
    assert partial.y.shape == (3, partial.stats["steps"] + 1)
    assert np.isfinite(partial.y).all()


def test_a_dip_below_zero_warns_and_is_not_clipped():
    with pytest.warns(fd.AccuracyWarning, match="u fell to -1[45]") as caught:
        solution = fd.solve(fd.models.prey_refuge(), 100, [5, 10, 15], 0.8, h=2**-4)
    assert solution.y.min() == pytest.approx(-15, abs=0.5)
    assert caught[0].filename == __file__
    with pytest.warns(fd.AccuracyWarning):  # also when the dip is not among the kept times
        fd.solve(fd.models.prey_refuge(), 100, [5, 10, 15], 0.8, h=2**-4, t_eval=[100])

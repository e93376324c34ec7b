"""Ultimate bounds, global stability, basins and orbit diagrams."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fracdyn as fd
from problems import START, scenario_model


@pytest.mark.parametrize(
    ("name", "weight", "eta", "mu"),
    [
        ("prey_refuge", 1 / 0.0123, 0.00847, 50 * 20.00847**2 / 80),
        ("saturated_predation", 2, 0.1, 0.6**2 / 2),
        ("allee_refuge", 5, 0.01, 1.01**2 / 4),
        ("recovery_harvest", 2.5, 0.22, 50 * 2.22**2 / 8),
    ],
)
def test_trajectories_obey_the_ultimate_bound(name, weight, eta, mu):
    model = getattr(fd.models, name)()
    bound = fd.ultimate_bound(model)
    assert_allclose(
        [*bound.weights, bound.eta, bound.mu, bound.bound], [1, 1, weight, eta, mu, mu / eta]
    )
    random = np.random.default_rng(0)
    for point in random.exponential(bound.bound**0.5, (200, 3)):  # the inequality behind it
        assert bound.weights @ (model.rhs(0, point) + eta * point) <= mu
    for order, size in [(0.6, 0.01), (0.9, 2), (1, 0.1)]:
        y0 = size * bound.bound * random.dirichlet([1, 1, 1]) / bound.weights
        solution = fd.solve(model, 200, y0, order, atol=1e-200)
        envelope = bound.envelope(solution.t, y0, order)
        assert envelope[0] == pytest.approx(bound.weights @ y0)
        assert (bound.weights @ solution.y <= envelope * (1 + 1e-9)).all()
    assert bound.envelope(1e30, y0, 0.9) == pytest.approx(bound.bound)


def test_where_there_is_no_bound():
    for model, options, message in [
        (fd.models.vaccination_harvest(), {}, "No ultimate bound"),
        (fd.models.recovery_harvest(E2=0.5), {}, "E2 <= E1"),
        (fd.models.recovery_harvest(F2=0), {}, "above zero"),
        (fd.models.recovery_harvest(), {"eta": 1}, "at most 0.22"),
    ]:
        with pytest.raises(ValueError, match=message):
            fd.ultimate_bound(model, **options)


def coexistence(model):
    return max((e for e in fd.equilibria(model) if not e.absent), key=lambda e: e.critical_order)


def test_the_claim_for_vaccination_harvest_is_refuted():
    model = fd.models.vaccination_harvest()
    result = fd.global_stability(model, coexistence(model), 0.9)
    assert (result.verdict, result.witness_kind) == ("refuted", "linearisation")
    assert "0.10016" in result.reason


def test_the_claim_for_recovery_harvest_is_refuted():
    model = fd.models.recovery_harvest(A=0.8, H=0)
    result = fd.global_stability(model, coexistence(model), 0.99)
    assert (result.verdict, result.witness_kind) == ("refuted", "run")
    late = fd.solve(model, 3000, result.witness, 0.99, h=0.002, t_eval=np.arange(2800, 3000, 0.1))
    assert np.ptp(late["S"]) > 5
    assert_array_equal(
        fd.global_stability(model, [17.74, 1.126, 23.337], 0.99, starts=START).witness, START
    )


def test_a_second_attractor_refutes():
    model, _ = scenario_model("allee_refuge-5")
    result = fd.global_stability(model, [0.3, 0, 0], 0.9)
    assert (result.verdict, result.witness_kind, result.witness.tolist()) == (
        "refuted",
        "equilibrium",
        [0, 0, 0],
    )


LOTKA_VOLTERRA = fd.Model({"x": "x*(2 - x - 0.5*y)", "y": "y*(0.2*x - 0.2)"}, nonnegative=True)


@pytest.mark.parametrize("order", [0.5, 0.9, 1])
def test_a_true_theorem_is_supported_but_never_called_proven(order):
    """The cross terms cancel only for weights in the ratio 0.2 to 0.5."""
    result = fd.global_stability(LOTKA_VOLTERRA, [1, 2], order)
    assert result.verdict == "supported"
    assert_allclose(result.weights, [0.4, 1], rtol=1e-2)
    assert "not a proof" in repr(result)


def test_without_weights_or_a_counter_example_it_is_undecided():
    model = fd.models.saturated_predation()
    result = fd.global_stability(model, coexistence(model), 0.7)
    assert (result.verdict, result.weights, result.witness) == ("undecided", None, None)
    assert fd.global_stability(LOTKA_VOLTERRA, [1, 2], 0.9, t_end=0.1).verdict == "undecided"


def test_a_point_that_is_no_equilibrium_is_refused():
    with pytest.raises(ValueError, match="not a non-negative equilibrium"):
        fd.global_stability(LOTKA_VOLTERRA, [1.5, 2], 0.9)


@pytest.mark.parametrize("order", [0.4, 0.9, 1])
def test_basins_of_a_scalar_equation_end_at_its_unstable_point(order):
    """A solution of a scalar Caputo equation cannot cross an equilibrium."""
    model = fd.Model({"x": "x*(1 - x)*(x - 0.25)"})
    x = np.array([-1, 0, 0.2, 0.245, 0.25, 0.255, 0.5, 2])
    result = fd.basins(model, 1e9, 0, order, vary={"x": x})
    assert result["location"].values[:, 0].tolist() == [0, 0.25, 1]
    assert_array_equal(result["basin"], np.sign(x - 0.25) + 1)


def test_slow_approach_counts_though_it_is_still_far():
    result = fd.basins(fd.Model({"x": "1 - x"}), 1000, 0, 0.3, vary={"x": [0, 5]}, h=0.1)
    assert np.abs(result["final"] - 1).min() > 0.05
    assert_array_equal(result["basin"], [0, 0])


def test_an_oscillation_belongs_to_no_basin():
    model = fd.models.saturated_predation(alpha=0.4)
    result = fd.basins(model, 2000, [0.5, 0.1, 0.3], 0.98, vary={"s": [0.2, 0.6]}, h=0.05)
    assert_array_equal(result["basin"], [-1, -1])


@pytest.mark.parametrize("key", ["allee_refuge-5", "allee_refuge-6"])
def test_the_bistable_scenarios(key):
    model, scenario = scenario_model(key)
    vary = {"x": np.linspace(0.02, 1, 9), "y": np.linspace(0.02, 0.8, 5)}
    result = fd.basins(model, 1e6, {"z": 0.1}, 0.9, vary=vary)
    stable = [k for k, each in enumerate(scenario["equilibria"]) if each["critical_order"] > 0.9]
    assert np.unique(result["basin"]).tolist() == stable
    for i, j in [(0, 0), (8, 0), (4, 4), (3, 1)]:
        end = fd.solve(model, 1e12, [vary["x"][i], vary["y"][j], 0.1], 0.9).y[:, -1]
        assert_allclose(result["location"][result["basin"][i, j]], end, atol=1e-6)


@pytest.mark.parametrize("options", [{"h": 0.01}, {"rtol": 1e-8}])
def test_an_orbit_diagram_holds_the_extrema_of_each_run(options):
    model = fd.Model(
        {"x": "a*w*cos(w*t)*exp(-t/20) - a/20*sin(w*t)*exp(-t/20)", "y": "1"}, {"a": 1, "w": 2}
    )
    amplitudes = np.linspace(1, 2, 11)
    result = fd.orbit_diagram(model, 40, [0, 0], 1, vary={"a": amplitudes}, keep=4, **options)
    turning = (np.arctan(40) + np.pi * np.arange(26)) / 2  # of x = a sin(2t) exp(-t/20)
    values = np.outer(amplitudes, np.sin(2 * turning) * np.exp(-turning / 20))[:, turning < 40]
    assert_allclose(result["maxima"].sel(state="x"), values[:, 0::2][:, -4:], atol=3e-4)
    assert_allclose(result["minima"].sel(state="x"), values[:, 1::2][:, -4:], atol=3e-4)
    assert np.isnan(result["maxima"].sel(state="y")).all()
    assert "trajectory" not in result


def test_an_orbit_diagram_opens_at_the_hopf_point():
    model = fd.models.saturated_predation(alpha=0.4)
    critical = max(e.critical_order for e in fd.equilibria(model))
    orders = [critical - 0.04, critical + 0.04]
    result = fd.orbit_diagram(model, 6000, [0.7, 0.1, 0.3], vary={"order": orders}, h=0.05)
    swing = (result["maximum"] - result["minimum"]).sel(state="s").values
    assert swing[0] < 1e-2 < 0.2 < swing[1]

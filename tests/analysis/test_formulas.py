"""Closed forms, R0 and bounds. The expected formulas are by hand."""

import numpy as np
import pytest
import sympy

import fracdyn as fd
from problems import MALARIA, SEVEN, TUMOUR


def nonnegative(equations, definitions=None, **params):
    return fd.Model(equations, params, definitions=definitions, nonnegative=True)


def at(expression, params):
    return float(expression.subs({each: params[each.name] for each in expression.free_symbols}))


def assert_is(expression, text, model):
    """At other parameters than those that it was found for."""
    random = np.random.default_rng(0)
    params = {name: value * random.uniform(0.99, 1.01) for name, value in model.params.items()}
    expected = fd.Model({"value": text}, params).rhs(0, 0)[0]
    assert at(expression, params) == pytest.approx(expected, rel=1e-12)


SEIR = nonnegative(
    {"S": "mu*N - beta*S*I/N - mu*S", "E": "beta*S*I/N - (sigma + mu)*E",
     "I": "sigma*E - (gamma + mu)*I", "R": "gamma*I - mu*R"},
    {"N": "S + E + I + R"}, mu="1/(70*365)", beta=0.5, sigma="1/5.2", gamma="1/7",
)  # fmt: skip
VECTOR = nonnegative(
    {"H": "a*b*M*(1 - H) - g*H", "M": "a*c*H*(m - M) - u*M"}, a=0.3, b=0.5, c=0.4, g=0.1, m=2, u=0.1
)
VIRUS = nonnegative(
    {"T": "s - d*T - k*T*V", "I": "k*T*V - q*I", "V": "p*I - c*V"},
    s=1e4, d=0.01, k=2.4e-8, q=1, p=3000, c=23,
)  # fmt: skip
TREATED = nonnegative(
    {"S": "A - d*S - b*S*I", "I": "b*S*I - (d + g)*I - a*I/(1 + w*I)"},
    A=16, d=0.1, b=0.01, g=0.1, a=2, w=2,
)  # fmt: skip
STRAINS = nonnegative(
    {"S": "L - m*S - b*S*I - c*S*J", "I": "I*(b*S - g)", "J": "c*S*J - h*J"},
    L=1, m=0.1, b=0.1, c=0.2, g=0.5, h=0.7,
)  # fmt: skip
CLOSED = nonnegative({"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I"}, b=1e-3, g=0.2)


@pytest.mark.parametrize(
    ("model", "infected", "text"),
    [
        (SEIR, ["E", "I"], "beta*sigma/((sigma + mu)*(gamma + mu))"),
        (VECTOR, ["H", "M"], "sqrt(a^2*b*c*m/(g*u))"),
        (VIRUS, ["I", "V"], "k*p*s/(c*d*q)"),
        (
            nonnegative({"S": "-b*S*I/N", "I": "b*S*I/N - g*I", "R": "g*I"}, b=3, g=1, N=9),
            "I",
            "b/g",
        ),
        (TREATED, "I", "A*b/(d*(d + g + a))"),
        (STRAINS, ["I", "J"], "L/m*max(b/g, c/h)"),
        (fd.models.recovery_harvest(), "I", "A*K*(1 - D1*H/M)/(C + F1 + D2*H)"),
    ],
)
def test_the_reproduction_number(model, infected, text):
    result = fd.reproduction_number(model, infected)
    assert_is(result.formula, text, model)
    assert result.value == pytest.approx(at(result.formula, model.params), rel=1e-12)
    for name, elasticity in result.elasticities.items():
        symbol = sympy.Symbol(name, real=True)
        exact = at(sympy.log(result.formula).diff(symbol) * symbol, model.params)
        assert elasticity == pytest.approx(exact, abs=1e-8)
    assert result.latex().startswith("R_0 = ")


def test_seven_compartments():
    result = fd.reproduction_number(SEVEN, list("EAIQH"))
    assert result.value == pytest.approx(2.656234494687, rel=1e-12)
    assert result.threshold == ("beta", pytest.approx(0.2258836715, rel=1e-9))
    assert (list(result.new), result.bifurcation, result.y[0]) == (
        ["E"],
        "forward",
        pytest.approx(1e7),
    )
    again = fd.reproduction_number(SEVEN, list("EAIQH"), new=result.new, at=result.y)
    assert again.value == pytest.approx(result.value, rel=1e-12)


def test_malaria_is_at_its_threshold_where_the_infection_stops_growing():
    name, value = fd.reproduction_number(MALARIA, ["Eh", "Ih", "Rh", "Ev", "Iv"]).threshold
    free = fd.equilibria(MALARIA.with_params(**{name: value}))[-1]
    assert np.abs(free.eigenvalues).min() < 1e-12


@pytest.mark.parametrize(("saturation", "kind"), [(0.152, "backward"), (0.151, "forward")])
def test_the_direction_of_the_bifurcation(saturation, kind):
    """By hand, it is backward if a w > b^2 A/d^2, with b = d (d + g + a)/A: w > 0.15125."""
    model = TREATED.with_params(w=saturation)
    assert fd.reproduction_number(model, "I").bifurcation == kind


def test_it_asks_where_the_answer_is_open():
    model = fd.models.saturated_predation(alpha=0.4)
    with pytest.raises(ValueError, match="Several states are free of infection"):
        fd.reproduction_number(model, "i")
    assert fd.reproduction_number(model, "i", at={"s": 1}).value == pytest.approx(10)
    with pytest.raises(ValueError, match="size of the population"):
        fd.reproduction_number(CLOSED, "I")
    assert fd.reproduction_number(CLOSED, "I", at={"S": 1000}).value == pytest.approx(5)
    for arguments, keywords, message in [
        ((SEVEN, ["E", "I"]), {}, "A, H also feeds"),
        ((SEIR, "I"), {}, "No new infections"),
        ((SEIR, "X"), {}, "Unknown state in infected"),
        ((SEIR, []), {}, "must name states"),
        ((VIRUS, ["I", "V"]), {"at": [5, 0, 0]}, "not an equilibrium"),
        ((VIRUS, ["I", "V"]), {"new": {"I": "2*k*T*V"}}, "do not just move"),
    ]:
        with pytest.raises(ValueError, match=message):
            fd.reproduction_number(*arguments, **keywords)


@pytest.mark.parametrize(
    ("model", "index", "state", "text"),
    [
        (VIRUS, 0, "V", "(k*p*s - c*d*q)/(c*k*q)"),
        (SEIR, 0, "S", "(sigma + mu)*(gamma + mu)/(beta*sigma)"),
        (fd.models.prey_refuge(), 1, "v", "r*(b*k - c1)/(b^2*k)"),
        (nonnegative({"x": "x*(1 - x/K) - h"}, K=10, h=1), 0, "x", "K/2*(1 - sqrt(1 - 4*h/K))"),
        (nonnegative({"x": "x*(1 - (x/K)^p) - h*x"}, K=9, p=0.5, h=0.4), 1, "x", "K*(1 - h)^(1/p)"),
        (nonnegative({"x": "r*x*exp(-a*x) - x"}, r=3, a=2), 1, "x", "log(r)/a"),
        (nonnegative({"x": "s - x - min(x, c)"}, s=5, c=1), 0, "x", "s - c"),
        (fd.Model({"x": "c - x"}, {"c": 0}), 0, "x", "c"),
    ],
)
def test_the_formula_of_an_equilibrium(model, index, state, text):
    formulas = fd.equilibria(model)[index].formula()
    assert_is(formulas[state], text, model)
    assert formulas[state].count_ops() < 15


@pytest.mark.parametrize("model", [SEVEN, TREATED, fd.models.saturated_predation()])
def test_long_formulas_give_the_point_and_print_with_abbreviations(model):
    for point in fd.equilibria(model):
        formulas = point.formula()
        assert [at(each, model.params) for each in formulas.values()] == pytest.approx(point.y)
        assert len(str(formulas)) < 2500
        assert formulas.latex().startswith(r"\begin{aligned}")


def test_a_cubic_has_no_formula():
    assert fd.equilibria(TUMOUR)[0].formula() is None


@pytest.mark.parametrize("name", ["prey_refuge", "saturated_predation", "recovery_harvest"])
def test_a_typed_model_has_a_bound_as_low_as_the_published_one(name):
    built_in = getattr(fd.models, name)()
    bound = fd.ultimate_bound(nonnegative(built_in.equations, **built_in.params))
    published = fd.ultimate_bound(built_in)
    assert (bound.bound / bound.weights <= published.bound / published.weights * (1 + 1e-9)).all()
    run = fd.solve(built_in, 300, [1, 1, 1], 0.9)
    assert (bound.weights @ run.y <= bound.envelope(run.t, [1, 1, 1], 0.9) * (1 + 1e-6)).all()


def test_bounds_of_epidemics():
    bound = fd.ultimate_bound(SEVEN)
    assert (bound.bound, set(bound.weights)) == (pytest.approx(1e7), {1})
    bound = fd.ultimate_bound(VIRUS, eta=0.005)
    points = 10 ** np.random.default_rng(0).uniform(-3, 9, (300, 3))
    assert max(bound.weights @ (VIRUS.rhs(0, y) + bound.eta * y) for y in points) <= bound.mu
    with pytest.raises(ValueError, match="No ultimate bound"):
        fd.ultimate_bound(nonnegative({"x": "x*(1 - y)", "y": "y*(x - 1)"}))


def test_a_bound_where_cells_grow_and_breed_virus():
    model = nonnegative(
        {"T": "10 + 0.03*T*(1 - (T + I)/1500) - 0.02*T - k*V*T", "I": "k*V*T - 0.24*I",
         "V": "240*I - 2.4*V"}, k=2.4e-5,
    )  # fmt: skip
    bound = fd.ultimate_bound(model)
    points = 10 ** np.random.default_rng(0).uniform(-3, 9, (300, 3))
    assert max(bound.weights @ (model.rhs(0, y) + bound.eta * y) for y in points) <= bound.mu
    assert bound.bound / bound.weights[0] == pytest.approx(1000)  # T without infection


def test_a_root_is_taken_out_of_the_denominator():
    chain = nonnegative(
        {"x": "x*(1 - x) - 5*x*y/(1 + b*x)", "y": "5*x*y/(1 + b*x) - y*z/(10 + 20*y) - 0.4*y",
         "z": "y*z/(10 + 20*y) - 0.01*z"}, b=3,
    )  # fmt: skip
    (formula,) = (point.formula()["x"] for point in fd.equilibria(chain) if not point.absent)
    assert_is(formula, "(b - 1 + sqrt((b + 1)^2 - 5*b/2))/(2*b)", chain)
    assert not any(each.free_symbols for each in sympy.denom(formula).atoms(sympy.Pow))


def test_closed_groups_take_their_sizes_from_the_start():
    equations, totals = {}, {"N1": "S1 + I1 + R1", "N2": "S2 + I2 + R2"}
    for k, force in (("1", "(3*I1/N1 + I2/N2)"), ("2", "(2*I1/N1 + 4*I2/N2)")):
        equations |= {f"S{k}": f"-{force}*S{k}", f"I{k}": f"{force}*S{k} - I{k}", f"R{k}": f"I{k}"}
    result = fd.reproduction_number(
        nonnegative(equations, totals), ["I1", "I2"], y0=[99, 1, 0, 300, 0, 0]
    )
    assert result.value == pytest.approx(5)  # the larger eigenvalue of the contacts
    assert result.y == pytest.approx([100, 0, 0, 300, 0, 0])


def test_it_asks_for_the_ratio_of_vectors_to_hosts():
    model = nonnegative(
        {"S": "I - 2*S*W/(S + I)", "I": "2*S*W/(S + I) - I",
         "V": "W - 3*V*I/(S + I)", "W": "3*V*I/(S + I) - W"}
    )  # fmt: skip
    with pytest.raises(ValueError, match="size of the population"):
        fd.reproduction_number(model, ["I", "W"])
    result = fd.reproduction_number(model, ["I", "W"], at={"S": 10, "V": 60})
    assert result.value == pytest.approx(6)

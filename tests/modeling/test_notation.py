"""Equations as they are copied from papers."""

import math
import warnings

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import fracdyn as fd

PARAMS = {"beta": 0.3, "a": 0.9, "r": 1.1, "K": 7, "p": 0.2, "nu": 5, "u": 11, "N": 13, "k_1": 3}
S, I = 2, 3


def value(text):
    return fd.Model({"S": text, "I": "0"}, PARAMS).rhs(0.5, [S, I])[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("β S I", 0.3 * S * I),
        ("β^a S I/N", 0.3**0.9 * S * I / 13),
        ("2S", 4),
        ("2e-1S", 0.4),
        ("r S (1 - S/K)", 1.1 * S * (1 - S / 7)),
        ("(1 - p)(1 - a)", 0.8 * 0.1),
        ("-β S(t) I(t)", -0.3 * S * I),
        ("e^(-S)", math.exp(-2)),
        ("e^{-r t}", math.exp(-0.55)),
        ("S²I", 12),
        ("3×10^-1 S", 0.6),
        (r"\frac{\beta S I}{N} - \nu S", 1.8 / 13 - 10),
        (r"k_{1} \cdot \left(S + I\right)", 15),
        ("max(0, 5*S, 1)", 10),
        ("Gamma(I + 1)", 6),
        ("gamma(I + 1)", 6),
    ],
)
def test_what_is_read(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a/K S", "ambiguous"),
        ("1/2S", "ambiguous"),
        ("beta(t)*S", "ambiguous"),
        ("beta(t - 1)", "ambiguous"),
        ("e^-r t", "ambiguous"),
        ("βSI", r"β\*S\*I"),
        ("S 2", "missing"),
        ("0,5*S", "0.5"),
        ("exp(0,5)", "decimal comma"),
        ("S == 1", "instant"),
        ("r - \beta*S", 'r"..."'),
    ],
)
def test_what_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        value(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("min(0,5, beta)", "decimal comma"),
        ("max(0,5*S, 0)", "decimal comma"),
        ("γ(I + 1)*I", "Declare γ"),
        ("r - \nu*S", r"\\nu"),
    ],
)
def test_what_draws_a_warning(text, message):
    with pytest.warns(fd.AccuracyWarning, match=message):
        value(text)


def test_a_declared_name_wins():
    model = fd.Model({"x": "e^2 + mod + floor*x"}, {"e": 3, "mod": 1, "floor": 2})
    assert model.rhs(0, 1) == [12]


def test_a_total_given_as_a_state_draws_a_warning():
    with pytest.warns(fd.AccuracyWarning, match="definitions"):
        fd.Model({"S": "-S*I/N", "I": "S*I/N", "N": "S + I"})


def test_an_undefined_sympy_function_is_refused():
    with pytest.raises(ValueError, match="'gamma', which cannot"):
        fd.Model({"x": sympy.Function("gamma")(sympy.Symbol("t"))})


PIECES = "S I t e β nu 2 .5 1e3 ( ) [ ] { } + - * / ^ ² , < >= and or not if mod max exp"


@settings(max_examples=1500)
@given(st.lists(st.sampled_from([*PIECES.split(), " ", "\\", r"\frac", "\n", "_"]), max_size=9))
def test_any_text_is_read_or_refused(pieces):
    with warnings.catch_warnings(action="ignore", category=fd.AccuracyWarning):
        try:
            model = fd.Model({"S": "".join(pieces), "I": "0"}, PARAMS)
        except ValueError as error:
            assert "at character" in str(error)
        else:
            assert model.latex().startswith(r"\begin{aligned}")

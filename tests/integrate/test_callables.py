"""Python callables and function pointers as systems."""

import ctypes

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fracdyn as fd
from problems import FIXED_STEP_METHODS, relaxed

MATRIX = np.array([[-1, 2.0], [-2, -1]])
OPTIONS = [*({"h": 0.01, "method": method} for method in FIXED_STEP_METHODS), {}]
DOUBLES = ctypes.POINTER(ctypes.c_double)
FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_double, DOUBLES, DOUBLES, DOUBLES)


def solve(f, **options):
    return fd.solve(f, 3, [1, 0], 0.8, **options)


def linear(t, y):
    return MATRIX @ y


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_callable_equals_its_typed_model_however_it_treats_its_arrays(options):
    expected = solve(fd.Model({"x": "2*y - x", "y": "-2*x - y"}), **options)
    buffer, kept = np.empty(2), []

    def reuses(t, y):
        buffer[:] = MATRIX @ y
        return buffer

    def keeps(t, y):
        kept.append((y[:], y.copy()))
        return MATRIX @ y

    def overwrites(t, y):
        y[:] = MATRIX @ y
        return y

    def spoils(t, y):
        result = MATRIX @ y
        y.fill(np.nan)
        y.flags.writeable = False
        return result

    forms = [
        list,
        tuple,
        lambda f: f.reshape(2, 1),
        lambda f: f[None],
        lambda f: f[::-1].copy()[::-1],
    ]
    for f in [
        reuses,
        keeps,
        overwrites,
        spoils,
        *(lambda t, y, form=form: form(linear(t, y)) for form in forms),
    ]:
        assert_allclose(
            solve(f, **options).y[:, -1], expected.y[:, -1], rtol=1e-9 if options else 1e-6
        )
    assert all((view == snapshot).all() for view, snapshot in kept)


@pytest.mark.parametrize(
    "result", [1, 1.0, np.float32(1), [1], np.array(1), np.array([1], np.int8)]
)
def test_one_state_may_return_a_number(result):
    assert_allclose(fd.solve(lambda t, y: result, 1, 0, 1, h=0.5).y, [[0, 0.5, 1]])


def test_args_names_and_jacobians():
    calls = []

    def jac(t, y, scale):
        calls.append(t)
        return scale * MATRIX

    def f(t, y, scale):
        return scale * MATRIX @ y

    options = {"h": 0.01, "method": "trapezoid", "args": (50,)}
    runs = [
        fd.solve(f, 1, {"u": 1, "v": 0}, 0.8, jac=each, **options)
        for each in (None, jac, 50 * MATRIX)
    ]
    assert len(calls) == runs[1].stats["jacobians"] > 0
    for run in runs[1:]:
        assert_allclose(run["v"], runs[0]["v"], atol=1e-12)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_an_exception_comes_through_with_its_traceback(options):
    def fails_late(t, y):
        if t > 1:
            raise LookupError("no data")
        return -y

    with pytest.raises(LookupError, match="no data") as caught:
        solve(fails_late, **options)
    assert caught.traceback[-1].name == "fails_late"


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda y, t: -y, r"shape \(\), but 2 state.*signature is f\(t, y\)"),
        (lambda t, y: [1.0, 2.0, 3.0], r"shape \(3,\)"),
        (lambda t, y: np.eye(2), r"shape \(2, 2\)"),
        (lambda t, y: None, "returned None"),
        (lambda t, y: 1j * y, "must be real"),
        (lambda t, y: ["1", "2"], "must be a number"),
    ],
)
def test_a_wrong_result(f, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(f, h=0.1)


def test_a_callable_may_itself_solve():
    def f(t, y):
        return fd.solve(lambda t, y: 2, 1, 0, 1, h=0.5).y[0, -1]

    assert_array_equal(fd.solve(f, 1, 0, 1, h=0.5).y, [[0, 1, 2]])


def decay(t, y, out, params):
    out[0] = params[0] * params[1] * y[0]


def decay_slope(t, y, out, params):
    out[0] = params[0] * params[1]


@pytest.mark.parametrize("kind", ["numba", "ctypes"])
def test_function_pointers(kind):
    pointer = numba.types.CPointer(numba.float64)
    wrap = (
        numba.cfunc(numba.void(numba.float64, pointer, pointer, pointer))
        if kind == "numba"
        else FUNCTION
    )
    f = wrap(decay)
    for options in [{"h": 1e-3}, {"jac": wrap(decay_slope)}]:
        solution = fd.solve(f, 1, 1, 0.7, args=(4, -0.5), **options)
        assert solution.y[0, -1] == pytest.approx(relaxed(1, 0.7, -2), rel=1e-4)


def test_bad_function_pointers():
    with pytest.raises(TypeError, match=r"must be void f\(double t"):
        solve(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs), h=0.1)
    with pytest.raises(ValueError, match="null pointer"):
        solve(FUNCTION(), h=0.1)
    with pytest.raises(fd.SolverError, match="NaN"):  # it writes nothing
        solve(FUNCTION(lambda *arguments: None), h=0.1)

"""Model files with definitions and data, and as people type them."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fracdyn as fd
from fracdyn.cli.main import main
from problems import DATA, relaxed

FILE = (
    "[equations]\nS = '-k*S'\n[params]\nk = 0.1\n[initial]\nS = 1\n[solve]\norder = 0.5\nt_end=1\n"
)


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "model.toml").write_text(text, encoding="utf-8")
        return fd.load(tmp_path / "model.toml")

    return load


def test_the_sample_of_format_2():
    file = fd.load(DATA / "format_2.toml")
    rain = fd.Forcing([0, 1, 3, 7], [1.5, 0.25, 2, 1.5], kind="previous", outside="repeat")
    assert file.model.definitions["rain"] == rain
    force = 0.5**0.9 * 0.4 * 2 * 0.1
    assert_allclose(file.model.rhs(4, [8, 1, 1]), [-8 * force, 8 * force - 1 / 14, 1 / 14])
    run = fd.solve(file.model.with_params(a=0.7), 20, [990, 10, 0], 0.7)
    assert_array_equal(file.solve(order=0.7).y, run.y)


@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize("text", ["1/10", "1/(2*5)", "10^-1", "1×10^-1", ".1", "10⁻¹"])
def test_arithmetic_is_a_number(text, quote, load):
    text = FILE.replace("0.1", quote + text + quote).replace("0.5", f"{quote}1/2{quote}")
    file = load(text + f"h = {quote}2^-6{quote}")
    assert file.model.params["k"] == pytest.approx(0.1, rel=1e-15)
    assert file.options == {"order": 0.5, "t_end": 1, "h": 1 / 64}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(("S = '", f"{key} = '") for key in ("dS/dt", "S'", "D^α S", "D^{0.5} S(t)", '"dS/dt"')),
        ("S = 1", "S(0) = 1"),
        ("'-k*S'", "-k S  # decay"),
        ("'-k*S'", "-2*k*S\n    + k*S"),
        ("'-k*S'", "-2*k*S +\n    k*S"),
        ("'-k*S'", '"-2*k*S\n    + k*S"'),
        ("'-k*S'", r'"-\frac{k S}{1}"'),
        ("[params]", "[Parameters]"),
        ("[initial]", "[initial conditions]"),
        ("[equations]", "nonnegative = True\n[equations]"),
    ],
)
def test_ways_to_type_one_model(old, new, load):
    run = load(FILE.replace(old, new)).solve(rtol=1e-9)
    assert run.y[0, -1] == pytest.approx(relaxed(1, 0.5, -0.1), rel=1e-8)


def test_a_backslash_is_latex(load):
    file = load('[equations]\nS = "mu - \\nu*S - u*S"\n[params]\nmu = 1\nnu = 10\nu = 100')
    assert file.model.rhs(0, 1) == [-109]


def test_a_total_among_the_equations(load):
    text = '[equations]\nS = "-S*I/N"\nI = "S*I/N"\nN = "S + I"\n[initial]\nS = 9\nI = 1\n'
    with pytest.raises(ValueError, match=r"\[definitions\]"):
        load(text)
    with pytest.warns(fd.AccuracyWarning, match=r"line 4: .*\[definitions\]"):
        load(text + "N = 10")


def test_a_toml_error_quotes_the_users_own_line(load):
    with pytest.raises(ValueError, match=r"line 4: .* in 'k 0.1'"):
        load(FILE.replace("k = 0.1", "k 0.1"))


def test_a_flag_that_parts_an_exponent_from_the_order(load, tmp_path, capsys):
    text = FILE.replace("-k*S", "-2^q*S").replace("k = 0.1", "q = 0.5")
    with pytest.warns(fd.AccuracyWarning, match='order = "q"'):
        load(text).solve(order=0.7)
    load(text.replace("order = 0.5", 'order = "q"'))
    assert main(["solve", str(tmp_path / "model.toml"), "--order", "0.7", "--points", "2"]) == 0
    assert float(capsys.readouterr().out.split(",")[-1]) == pytest.approx(relaxed(2, 0.7), 1e-5)


def test_the_commands_take_format_2(tmp_path, capsys):
    path = str(DATA / "format_2.toml")
    assert main(["solve", path, "--keep", "N", "--points", "3", "--set", "I0=100"]) == 0
    header, *rows = capsys.readouterr().out.split()
    assert header == "t,S,I,R,N" and rows[0] == "0.0,900.0,100.0,0.0,1000.0"
    assert main(["sweep", path, "--vary", "a=0.8,0.9", "-o", str(tmp_path / "runs.npz")]) == 0
    assert_allclose(np.load(tmp_path / "runs.npz")["final"][1], fd.load(path).solve().y[:, -1])
    assert main(["report", path, "-o", str(tmp_path / "report.html")]) == 0
    assert "if(3 &lt; t &lt; 6" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.25", "", "line 3: rain is missing"),
        ("03-12", "03-19", "line 4: date does not increase"),
        ("rain,", "rian,", "Did you mean 'rian'"),
    ],
)
def test_faults_in_a_forcings_data(old, new, cause, tmp_path):
    shutil.copy(DATA / "format_2.toml", tmp_path)
    (tmp_path / "format_2.csv").write_text(
        (DATA / "format_2.csv").read_text("utf-8").replace(old, new)
    )
    with pytest.raises(ValueError, match=f"format_2.toml, line 12: .*{cause}"):
        fd.load(tmp_path / "format_2.toml")

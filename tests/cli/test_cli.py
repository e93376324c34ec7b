import errno
import json
import re
import subprocess
import sys

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fracdyn as fd
from fracdyn.cli import output
from fracdyn.cli.main import main
from problems import DATA, START

FILE = DATA / "format_1.toml"
MODEL = fd.load(FILE).model


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        assert main(list(map(str, arguments))) == status
        out, err = capsys.readouterr()
        return err if status else out

    return run


def table(text):
    header, *rows = text.splitlines()
    return pandas.DataFrame([map(float, row.split(",")) for row in rows], columns=header.split(","))


@pytest.mark.parametrize("name", fd.models.__all__)
def test_a_builtin_prints_as_a_file_that_gives_the_same_run(name, run, tmp_path):
    assert name in run("models")
    (tmp_path / "own.toml").write_text(run("models", name))
    own, builtin = (table(run("solve", model, "--points", 5)) for model in ("own.toml", name))
    assert_allclose(own, builtin, rtol=1e-5)


def test_solve_writes_full_precision(run, tmp_path):
    expected = fd.solve(MODEL, 20, [2, 0.5], 0.85, h=0.01)
    text = run("solve", FILE)
    assert text.startswith("t,x,y\n0.0,2.0,0.5\n")
    assert_array_equal(table(text).T, [expected.t, *expected.y])
    assert run("solve", FILE, "-o", "a.csv") == run("solve", FILE, "-o", "a.npz") == ""
    assert (tmp_path / "a.csv").read_text("utf-8") == text
    with np.load(tmp_path / "a.npz") as saved:
        assert_array_equal(saved["y"], expected.y)
        assert saved["states"].tolist() == ["x", "y"]


def test_flags_override_the_file(run):
    flags = ["--order", 0.7, 0.9, "--set", "a=2", "--set", "y=1", "--t-end", 3]
    for more, options in [
        ([], {"h": 0.01}),
        (["--rtol", 1e-8], {"rtol": 1e-8}),
        (["--method", "bdf2"], {"h": 0.01, "method": "bdf2"}),
    ]:
        expected = fd.solve(MODEL.with_params(a=2), 3, [2, 1], [0.7, 0.9], **options)
        assert_array_equal(table(run("solve", FILE, *flags, *more))["y"], expected["y"])


def test_equilibria(run):
    assert re.search(r"3 +2 +- +1 +stable", run("equilibria", FILE))
    result = json.loads(run("equilibria", FILE, "--json", "--order", 1, "--set", "a=2"))
    assert result["exhaustive"]
    assert [(e["y"], e["stability"]) for e in result["equilibria"]] == [
        ([0, 0], "unstable"),
        ([3, 4], "marginal"),
    ]


def test_sweep(run, tmp_path):
    flags = [
        "sweep",
        "recovery_harvest",
        "--h",
        0.05,
        "--vary",
        "H=0:0.6:4",
        "--vary",
        "order=0.7,0.9",
        "--transient",
        100,
    ]
    rows = table(run(*flags, "--store", "store"))
    vary = {"H": np.linspace(0, 0.6, 4), "order": [0.7, 0.9]}
    expected = fd.sweep(fd.models.recovery_harvest(), 200, START, h=0.05, vary=vary, transient=100)
    assert_array_equal(rows["order"], [0.7, 0.9] * 4)
    assert_array_equal(rows["average_I"], expected["average"].sel(state="I").values.reshape(-1))
    run(*flags, "-o", "runs.npz")
    with np.load(tmp_path / "runs.npz") as saved:
        assert_array_equal(saved["final"], expected["final"])
    paired = table(run("sweep", FILE, "--paired", "--vary", "a=1,2", "--vary", "x=3,4"))
    assert paired[["a", "x", "status"]].values.tolist() == [[1, 3, 0], [2, 4, 0]]


def test_the_report_is_self_contained_and_escaped(run, tmp_path):
    (tmp_path / "b&.toml").write_bytes(FILE.read_bytes())
    run("report", "b&.toml")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<h1>b&amp;.toml</h1>" in page
    assert "<td>a*x - b*x*y</td>" in page
    assert "<td>stable</td>" in page
    assert set(re.findall(r'(?:src|href)="(#|.{14})', page)) == {"#", "data:image/png"}


def test_a_report_on_a_forced_run_that_blows_up_shows_what_there_is(run, tmp_path):
    (tmp_path / "m.toml").write_text('[equations]\nx = "x^2 + t"\n[initial]\nx = 1')
    assert "blows up" in run("report", "m.toml", "--order", 0.9, "--t-end", 5, status=1)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "depends on t" in page
    assert "blows up" in page


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["solve", "recovery_harvst"], 2, "Did you mean 'recovery_harvest'"),
        (["solve", "."], 1, "error: .: "),
        (["solve", FILE, "--set", "a=0,5"], 2, "has a comma"),
        (["solve", FILE, "--set", "a"], 2, "NAME=VALUE"),
        (["solve", FILE, "--set", "A=1"], 2, "Did you mean 'a'"),
        (["solve", FILE, "--order", "-1"], 2, "format_1.toml: order must be positive"),
        (["solve", FILE, "-o", "a.txt"], 2, ".csv or .npz"),
        (["solve", FILE, "-o", "missing/a.csv"], 2, "folder that exists"),
        (["solve", "prey_refuge", "--h", 1, "-o", "a.csv"], 1, "blew up"),
        (["sweep", FILE, "--vary", "a=1:2"], 2, "FIRST:LAST:COUNT"),
        (["reproduce", "allee"], 2, "Unknown model"),
    ],
)
def test_an_error_is_one_line(arguments, status, message, run, tmp_path):
    (line,) = run(*arguments, status=status).splitlines()
    assert line.startswith("fracdyn: error: ")
    assert message in line
    assert not list(tmp_path.iterdir())


def test_a_failed_write_keeps_the_old_file(run, tmp_path, monkeypatch):
    def fills_the_disk(columns):
        yield "t,x,y\n"
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(output, "_csv", fills_the_disk)
    assert "a.csv: No space left" in run("solve", FILE, "-o", "a.csv", status=1)
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == ["old"]


def test_a_closed_pipe_ends_quietly():
    command = [sys.executable, "-m", "fracdyn", "solve", FILE, "--h", "1e-4"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().strip() == b"t,x,y"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_reproduce(run, tmp_path):
    run("reproduce", "-o", "out")
    page = (tmp_path / "out/index.html").read_text("utf-8")
    figures = {
        "prey_refuge": (2, 5),
        "saturated_predation": (1, 12),
        "vaccination_harvest": (1, 3),
        "allee_refuge": (1, 6),
        "recovery_harvest": (2, 12),
    }
    files = [
        f"{name}_figure_{n}.png"
        for name, (first, last) in figures.items()
        for n in range(first, last + 1)
    ]
    assert re.findall(r'src="(.*?)"', page) == files
    assert all((tmp_path / "out" / file).read_bytes().startswith(b"\x89PNG") for file in files)
    verdicts = [
        "".join(word[0] for word in re.findall(r"<td>(yes|no)</td>", part))
        for part in page.split("<h2>")[2:]
    ]
    for found, expected in zip(verdicts, ["y", "nnyn", "n", "yyyynyyyyn", "nnnn"], strict=True):
        assert found.startswith(expected)  # the theorems follow
    assert len(re.findall(r"<td>Theorem [\d.]+", page)) == 4 + 11 + 9 + 10 + 10
    assert "<td>no</td><td>Theorem 5.5" in page
    assert "<td>yes</td><td>Theorem 6: the origin" in page
    # From independent prototypes.
    for value in [
        "(37.358, 45.117, 115.946)",
        "0.995918675",
        "0.311699544",
        "+0.1002",
        "0.00052",
        "0.02 to 8.0",
    ]:
        assert value in page

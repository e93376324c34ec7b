"""Runs the examples of the README and the manual."""

import inspect
import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

import fracdyn as fd
from fracdyn.cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "text":  # what the block before it prints
            assert capsys.readouterr().out.endswith(code)
        elif language == "toml":
            Path(code.split()[1]).write_text(code, "utf-8")
        elif language == "sh":
            for _, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
                if arguments not in (["test"], ["reproduce"]):  # this suite, and part of it
                    assert main(arguments) == 0
    pyplot.close("all")
    for target, heading in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
        assert (page.parent / target).exists()
        if heading:
            assert (
                f"# {heading.replace('-', ' ')}\n"
                in (page.parent / target).read_text("utf-8").lower()
            )


def test_the_reference_has_every_public_name_and_argument():
    text = (ROOT / "docs/reference.md").read_text("utf-8")
    for module in (fd, fd.models, fd.plot):
        for name in module.__all__:
            value = getattr(module, name)
            assert value.__doc__
            arguments = inspect.signature(value).parameters if inspect.isfunction(value) else []
            for word in [name, *arguments]:
                assert re.search(rf"\b{word}\b", text), (name, word)

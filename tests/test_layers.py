"""The rules of docs/architecture.md."""

import ast
from pathlib import Path

import fracdyn as fd

PACKAGE = Path(fd.__file__).parent
LAYERS = [
    "_core",
    "common",
    "models",
    "modeling",
    "integrate",
    "analysis",
    "ensemble",
    "tables",
    "fitting",
    "files",
    "plot",
    "papers",
    "cli",
]
SOURCES = [
    (path, path.relative_to(PACKAGE).parts[0], ast.parse(path.read_text("utf-8")))
    for path in PACKAGE.glob("*/**/*.py")
]


def test_imports_go_one_way():
    for path, own_layer, tree in SOURCES:
        for_types = {
            id(n)
            for block in ast.walk(tree)
            if isinstance(block, ast.If) and "TYPE_CHECKING" in ast.dump(block.test)
            for n in ast.walk(block)
        }
        for node in ast.walk(tree):
            if (
                isinstance(node, ast.ImportFrom)
                and node.module.startswith("fracdyn")
                and id(node) not in for_types
            ):
                used = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                for layer in set(used) - {"__version__"}:
                    assert LAYERS.index(layer) <= LAYERS.index(own_layer), (path, layer)


def test_only_modeling_touches_a_models_private_members():
    private = {name for name in dir(fd.Model) if name.startswith("_") and "__" not in name}
    for path, layer, tree in SOURCES:
        for node in ast.walk(tree):
            if layer != "modeling" and isinstance(node, ast.Attribute) and node.attr in private:
                owner = ast.unparse(node.value)
                # Every result has a `_table`, and a class may have members of the same names.
                assert owner == "self" or (node.attr == "_table" and "model" not in owner), path

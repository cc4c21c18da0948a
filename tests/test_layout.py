"""The shape of the source, which a reader relies on."""

import ast
import collections
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def module_name(file):
    parts = file.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts if parts[0] == "aoi_gym" else ("aoi_gym", *parts))


TREES = {
    module_name(file): ast.parse(file.read_text("utf-8"))
    for folder in ("aoi_gym", "agents", "baselines")
    for file in (ROOT / folder).rglob("*.py")
}


def test_the_diagram_has_the_layers_of_the_contract():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    diagram = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("```")[1]
    drawn = [line.partition("│")[2].split() for line in diagram.splitlines() if "│" in line]
    assert drawn == [layer.split(" | ") for layer in layers]


def test_only_the_entry_points_lie_at_the_root():
    assert {file.name for file in (ROOT / "aoi_gym").glob("*.py")} == {
        "__init__.py",
        "__main__.py",
        "environments.py",
    }


def test_no_two_classes_share_a_name():
    names = collections.Counter(
        node.name.lstrip("_")
        for tree in TREES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []

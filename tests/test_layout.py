"""The shape of the source, which a reader relies on."""

import ast
import collections
import graphlib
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


def imports_of(name):
    """Of the package's own modules, inside functions too."""
    found = set()
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.ImportFrom):
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return found & TREES.keys()


def test_no_modules_import_each_other_in_a_circle():
    order = graphlib.TopologicalSorter({name: imports_of(name) for name in TREES}).static_order()
    assert len(list(order)) == len(TREES)


def test_only_the_entry_points_lie_at_the_root():
    assert {file.name for file in (ROOT / "aoi_gym").glob("*.py")} == {"__init__.py", "__main__.py"}


def test_no_two_classes_share_a_name():
    names = collections.Counter(
        node.name.lstrip("_")
        for tree in TREES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []

"""The structure that docs/architecture.md describes."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("agents", "markets", "scenarios", "simulator")
FILES = [file for package in PACKAGES for file in (ROOT / package).rglob("*.py")]


def test_no_module_imports_itself_through_others():
    trees = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts): ast.parse(file.read_text("utf-8"))
        for file in FILES
    }
    imports = {
        module: {
            name
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom)
            for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        }
        for module, tree in trees.items()
    }
    assert set(TopologicalSorter(imports).static_order()) >= trees.keys()  # a circle would raise


def test_strategies_use_only_what_a_users_agent_can():
    assert [file.name for file in FILES if "gate._" in file.read_text("utf-8")] == []

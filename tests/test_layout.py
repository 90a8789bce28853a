"""The structure that docs/architecture.md describes."""

import ast
import re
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
    order = list(TopologicalSorter(imports).static_order())  # a circle would raise
    assert (
        order.index("markets.book")
        < order.index("markets.settlement")
        < order.index("simulator.runner")
    )


def test_the_engine_names_no_class_of_venue_or_asset():
    names = r"\b(\w+Venue|(Wind|Battery)Fleet|BatteryAsset|Farm|(Intraday|Reserve)(Page|Table))\b"
    engine = [file for file in FILES if file.parent.name == "engine"]
    assert engine
    assert [file.name for file in engine if re.search(names, file.read_text("utf-8"))] == []


def test_money_is_posted_only_by_settlement_and_by_the_assets():
    posting = {
        file.relative_to(ROOT).as_posix() for file in FILES if "Posting(" in file.read_text("utf-8")
    }
    assets = {name for name in posting if name.startswith("markets/assets/")}
    assert posting - assets == {"markets/journal.py", "markets/settlement.py"}


def test_strategies_use_only_what_a_users_agent_can():
    assert [file.name for file in FILES if "gate._" in file.read_text("utf-8")] == []

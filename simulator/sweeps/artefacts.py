"""Detect sweep results that are artefacts of the scenario's set-up.

Two cases are covered: a swept key that has no effect, and a system imbalance that shrinks only
because a longer period averages it. `running` adds the warnings to the result.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from scenarios.schema import Scenario
from simulator.analysis.totals.system_figures import SHRUNK_BY_AVERAGING
from simulator.sweeps.variants import Variant, swept_values

Outcomes = Sequence[dict[str, Any]]


def idle_key_warnings(base: Scenario, grid: Sequence[Variant], outcomes: Outcomes) -> Iterator[str]:
    """Yield a warning for each swept key whose values all give the same results."""
    for axis in swept_values(base):
        keys = [key.strip() for key in axis.split(",")]
        results = defaultdict(list)
        for variant, outcome in zip(grid, outcomes, strict=True):
            if "rows" in outcome:
                others = [value for key, value in variant.values.items() if key not in keys]
                results[repr(others)].append(hash(repr(outcome["rows"])))
        compared = [same for same in results.values() if len(same) > 1]
        if compared and all(len(set(same)) == 1 for same in compared):
            yield f"The swept key {axis} changes nothing. {_cause(base, keys[0])}"


def _cause(base: Scenario, key: str) -> str:
    """Return the likely reason why a swept key has no effect, and how to fix it."""
    table, _, rest = key.partition(".")
    for number, change in reversed(list(enumerate(base.market.changes, 1))):
        name = rest.partition(".")[0]
        if table == "market" and name in change and change["start"] <= base.start:
            return (
                f"The change of rules on {change['start']} sets it for the whole run. Take it out "
                f"of that change, or sweep market.changes.{number}.{rest} instead."
            )
    return "Check that the scenario uses it, and that its values span a wide enough range."


def without_averaged(outcomes: Outcomes) -> list[dict[str, Any]]:
    """Return the outcomes, with NaN for the system figures that a longer period averages down.

    Only the variants with the shortest period keep those figures.
    """
    finest_hours = min(_period_hours(outcomes), default=0)
    kept = []
    for outcome in outcomes:
        if "days" not in outcome or outcome["days"].period_hours == finest_hours:
            kept.append(outcome)
            continue
        rows = dict(outcome["rows"])
        for name in rows.keys() & {f"system_{name}" for name in SHRUNK_BY_AVERAGING}:
            rows[name] = [np.nan] * len(rows[name])
        kept.append(outcome | {"rows": rows})
    return kept


def averaging_warnings(outcomes: Outcomes) -> Iterator[str]:
    """Yield a warning that explains the omitted figures if a shared market's period is swept."""
    is_shared = any(outcome["days"].series["system"] for outcome in outcomes if "days" in outcome)
    if is_shared and len(_period_hours(outcomes)) > 1:
        yield (
            "A longer market.period shrinks the system's imbalance by averaging alone, so its "
            "imbalance, its cost, its reserves and who pays are not compared across periods. To "
            "test a longer settlement period, keep the finest period and sweep "
            "market.imbalance_period."
        )


def _period_hours(outcomes: Outcomes) -> set[float]:
    return {outcome["days"].period_hours for outcome in outcomes if "days" in outcome}

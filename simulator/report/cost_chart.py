"""The chart of the change in system cost by component, for sweeps and equilibrium studies."""

from collections.abc import Callable, Iterator

import pandas as pd

from simulator.analysis.totals.system_cost import COST_COMPONENTS
from simulator.report.charts import INK, error_bars, stacked_bars
from simulator.report.page import Chart
from simulator.verdicts.wording import UNCORRECTED

_MOST_BARS = 30


def cost_by_component(
    title: str, effects: pd.DataFrame, label_of: Callable[[int], str], money: str
) -> Iterator[Chart]:
    """Yield a stacked bar for each variant, unless the system cost was not compared.

    Parameters
    ----------
    title
        The chart's heading.
    effects
        The effects on the system, with one row for each variant and metric.
    label_of
        Returns a variant's label from its number.
    money
        The currency.
    """
    totals = effects[effects["metric"] == "system_cost"]
    if totals.empty:
        return
    note = (
        "Real costs only: transfers between the parties are left out. Lines are 95 % confidence "
        f"intervals of the total. {UNCORRECTED}"
    )
    if len(totals) > _MOST_BARS:
        note += f" These are the first {_MOST_BARS} of {len(totals):,} variants."
    totals = totals.head(_MOST_BARS)
    changes = effects.pivot(index="variant", columns="metric", values="difference")
    changes = changes.loc[totals["variant"]]
    changed = [metric for metric in COST_COMPONENTS if changes[metric].any()]
    if not changed:
        note = "No variant changes any component of the system cost."
    parts = {COST_COMPONENTS[metric]: changes[metric] for metric in changed or COST_COMPONENTS}
    bars = stacked_bars(title, map(label_of, totals["variant"]), parts, money, note)
    total_trace = bars.traces[-1]
    total_trace["error_x"] = error_bars(totals["difference"], totals["low"], totals["high"], INK)
    yield bars

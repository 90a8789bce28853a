"""Print a summary of the orders that `windbid bid` wrote for one gate closure.

The orders themselves come from `simulator.bidding`, and are saved in bids.csv.
"""

import pandas as pd

from markets.settings import HOUR_S, duration_s
from simulator.cli.console import figure, note_synthetic, say, table
from simulator.results.result import Bids

_MOST_SCHEDULES = 5
_MOST_AGENTS = 40


def show_bids(bids: Bids) -> None:
    """Print the schedule by the hour, and the energy that each agent offers."""
    info = bids.info
    market = info["scenario"]["market"]
    say(f"{info['name']}: {info['gate']} offers for {info['day']}", "bold")
    note_synthetic(info["synthetic"])
    periods = bids.table.groupby(["agent", "time"], sort=False).agg(
        least=("bid_mw", "min"), most=("bid_mw", "max"), fallback=("fallback", "max")
    )
    if "capacity_price" in bids.table:
        say("MW of reserve offered in each hour.\n")
    else:
        say("Mean MW sold in each hour. Ranges go from the lowest to the highest price step.\n")
    _show_schedule(periods.reset_index(), market["timezone"])
    energy_mwh = periods.groupby("agent", sort=False).sum() * duration_s(market["period"]) / HOUR_S
    table(
        ["Agent", "MWh offered"],
        (
            [str(agent), _span(row["least"], row["most"])]
            for agent, row in energy_mwh.head(_MOST_AGENTS).iterrows()
        ),
    )
    if len(energy_mwh) > _MOST_SCHEDULES:
        say(f"The schedules of all {len(energy_mwh):,} agents are in bids.csv.")
    if periods["fallback"].any():
        say("! marks a fallback bid, used because an input was missing.", "yellow")
    say(info["notice"])
    more_files = [*info.get("limit_orders", {}).values(), *bids.documents]
    if more_files:
        rest = " and more" if len(more_files) > _MOST_SCHEDULES else ""
        say(f"Also written: {', '.join(more_files[:_MOST_SCHEDULES])}{rest}.")


def _show_schedule(periods: pd.DataFrame, timezone: str) -> None:
    agents = list(periods["agent"].unique()[:_MOST_SCHEDULES])
    local = periods["time"].dt.tz_convert(timezone)
    periods["hour"] = local - pd.to_timedelta(local.dt.minute, "min")
    rows = []
    for _, hour in periods[periods["agent"].isin(agents)].groupby("hour"):
        means = hour.groupby("agent", sort=False)[["least", "most", "fallback"]].mean()
        cells = [
            ("! " if is_fallback else "") + _span(least, most)
            for least, most, is_fallback in means.to_numpy()
        ]
        rows.append([f"{hour['time'].min().tz_convert(timezone):%H:%M}", *cells])
    table([timezone, *agents], rows)


def _span(least: float, most: float) -> str:
    """Format a range, or a single number if both ends round to the same value."""
    return " to ".join(dict.fromkeys(figure(value, ",.1f") for value in (least, most)))

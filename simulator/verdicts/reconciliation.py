"""Word the comparison of an imbalance statement with the expected settlement.

The functions take the table of `simulator.reconcile` and the content of its `run.json`.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from markets.errors import counted
from markets.settings import HOUR_S, MINUTE_S

AGREES = "agrees"
DIFFERS = "differs"
NO_STATEMENT = "missing in statement"
NO_METER = "missing meter data"
NO_PRICE = "missing price"
OUTSIDE = "outside scenario"
#: The start of the sentence for each status of a period that could not be compared.
MISSING = {
    NO_STATEMENT: "The statement is missing",
    NO_METER: "The meter data is missing for",
    NO_PRICE: "The data is missing a price for",
    OUTSIDE: "The scenario's days are missing the statement's",
}
#: The columns that add up to the difference, with their headings.
PARTS = {"volume_difference": "Volume", "price_difference": "Price", "fee_difference": "Fees"}

_MOST_SPANS = 5


def market_of(info: Mapping[str, Any]) -> dict[str, Any]:
    """Return the stored `[market]` table."""
    return dict(info["reconciliation"]["scenario"]["market"])


def agrees(table: pd.DataFrame, info: Mapping[str, Any]) -> bool:
    """Return whether all periods agree, with the statement read as the user described it."""
    is_corrected = bool(convention_sentences(info["reconciliation"]))
    return bool((table["status"] == AGREES).all()) and not is_corrected


def largest_first(table: pd.DataFrame) -> pd.DataFrame:
    """Return the periods that differ, by the size of the difference in money."""
    rows = table[table["status"] == DIFFERS]
    return rows.sort_values("difference", key=abs, ascending=False, kind="stable")


def local_times(times: "pd.Series[Any]", info: Mapping[str, Any]) -> "pd.Series[str]":
    """Return times as text in the market's time zone, with their offset from UTC."""
    local = times.dt.tz_convert(market_of(info)["timezone"])
    return pd.Series([time.isoformat(" ", "minutes") for time in local], times.index, dtype=str)


def convention_sentences(settings: Mapping[str, Any]) -> list[str]:
    """Return a sentence for the signs and one for the times, if they had to be corrected."""
    sentences = []
    if opposite := settings["opposite"]:
        advice = " ".join(f"--flip {name}" for name in opposite if name not in settings["flip"])
        advice = f"If that is its convention, add {advice}." if advice else "Leave out --flip."
        sentences.append(
            f"The statement has the opposite sign in {' and '.join(opposite)}, and was compared "
            f"with that reversed. {advice}"
        )
    if late_s := settings["late_s"]:
        hours, rest_s = divmod(abs(late_s), HOUR_S)
        size = counted(rest_s // MINUTE_S, "minute") if rest_s else counted(hours, "hour")
        sentences.append(
            f"The statement is shifted: its times are {size} {'late' if late_s > 0 else 'early'}, "
            "and were compared with that corrected. Check its time zone, and whether its times "
            "mark the ends of periods."
        )
    return sentences


def verdict(table: pd.DataFrame, info: Mapping[str, Any]) -> tuple[str, list[str]]:
    """Return the headline and the sentences that explain it."""
    currency = market_of(info)["currency"]
    compared = table[table["status"].isin((AGREES, DIFFERS))]
    differing = largest_first(table)
    missing = len(table) - len(compared)
    sentences = convention_sentences(info["reconciliation"])
    periods = counted(len(compared), "period")
    if len(differing):
        total = compared["difference"].sum()
        headline = (
            f"The statement differs in {len(differing):,} of {periods}. In all it gives you "
            f"{abs(total):,.2f} {currency} {'less' if total < 0 else 'more'} than expected."
        )
        parts = (f"{name.lower()} {compared[part].sum():+z,.2f}" for part, name in PARTS.items())
        sentences.append(f"The parts of the difference, in {currency}: {', '.join(parts)}.")
    elif missing:
        headline = f"The statement agrees in {periods}, but {missing:,} could not be compared."
    elif sentences:
        headline = f"The statement agrees in {periods}, but only after a correction."
    else:
        headline = f"The statement agrees in all {periods}."
    if len(compared):
        sentences.append(
            f"Over the compared periods, {compared['expected'].sum():z,.2f} {currency} was "
            f"expected and {compared['invoiced'].sum():z,.2f} invoiced. A positive amount is paid "
            "to you."
        )
    for status, start in MISSING.items():
        if (is_named := table["status"] == status).any():
            sentences.append(f"{start} {_named_periods(table, is_named, info)}.")
    if (is_untraded := (table["status"] == DIFFERS) & ~table["has_trades"]).any():
        sentences.append(
            f"Trades may be missing for {_named_periods(table, is_untraded, info)}. The file has "
            "none there, so the position was taken as zero."
        )
    return headline, sentences


def _named_periods(
    table: pd.DataFrame, is_named: "pd.Series[bool]", info: Mapping[str, Any]
) -> str:
    """Return the number of marked periods and their times, with consecutive ones as a range."""
    times = local_times(table.loc[is_named, "time"], info)
    spans = [
        span.iloc[0] if len(span) == 1 else f"{span.iloc[0]} to {span.iloc[-1]}"
        for _, span in times.groupby((~is_named).cumsum()[is_named])
    ]
    more = ", and more that the table lists" if len(spans) > _MOST_SPANS else ""
    return f"{counted(len(times), 'period')}: {', '.join(spans[:_MOST_SPANS])}{more}"

"""Recognition of exports from specific publishers, such as ENTSO-E, Energinet and SMARD.

Their headings are ambiguous without the file's name or the other headings. `data_tables` gives the
meanings found here precedence over the general patterns in `headings`.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from scenarios.readers.sheet import name_key

# ENTSO-E requires an intraday forecast by 08:00 on the day of delivery.
_ENTSOE_UPDATE_ISSUED = "08:00 D"
_HOME_AREAS = {
    "System Sell Price": "GB",
    "Marginal incremental price": "BE",
    "Deutschland/Luxemburg": "DE-LU",
}
_SMARD_AREAS = {
    "DE-LU": "Deutschland/Luxemburg",
    "BE": "Belgien",
    "DK1": "Dänemark 1",
    "DK2": "Dänemark 2",
    "FR": "Frankreich",
    "NL": "Niederlande",
    "NO2": "Norwegen 2",
    "AT": "Österreich",
    "PL": "Polen",
    "SE4": "Schweden 4",
}


class Update(NamedTuple):
    """The headings that add up to a forecast update, and the `issued` key for that update."""

    headings: list[str]
    issued: str


def home_area(headings: Sequence[str]) -> str | None:
    """Return the price area implied by a national publisher's headings, or None."""
    found = (area for start, area in _HOME_AREAS.items() for h in headings if h.startswith(start))
    return next(found, None)


def publisher_meanings(headings: Sequence[str], file_name: str, area: str | None) -> dict[str, str]:
    """Return windbid's name for each heading recognised from a known publisher's export.

    An empty name means that the column should be ignored.
    """
    patterns = {
        r"System Sell Price": "long_price",
        r"System Buy Price": "short_price",
        rf"{_SMARD_AREAS.get(area or 'DE-LU', '$')} \[€/MWh\]": "day_ahead_price",
    }
    if "ImbalancePriceEUR" in headings:  # Energinet's volume often disagrees in sign with the price
        patterns["ImbalanceMWh"] = ""
    for side in ("Up", "Down"):
        activated = rf"\S+ Activated {side} Volume \(|mFRR{side}ActBal$"
        patterns[activated] = f"mfrr_{side.lower()}_activated_mw"
    if is_entsoe_wind_forecast(headings, file_name):
        patterns |= {r"Day-ahead \(MW\)": "forecast", r"Actual \(MW\)": "production"}
    if auction := re.search(r"AuctionPrice.*(?:DayAhead|IntradayAuction(\d))", file_name):
        name = f"ida{auction[1]}_price" if auction[1] else "day_ahead_price"
        patterns[r"\S+ Price \("] = name
    if re.search(r"(?<![A-Za-z])Production_", file_name):
        patterns[r"\S+ Wind O(n|ff)shore \("] = "production"
    return {h: name for h in headings for start, name in patterns.items() if re.match(start, h)}


def energinet_system_imbalance(headings: Sequence[str]) -> dict[str, int]:
    """Return the Energinet columns that add up to the system imbalance, each with its sign.

    The system imbalance (positive for a surplus) is the net regulation negated. The result is empty
    if the headings have no such columns.
    """
    choices = (
        {"mFRRUpActBal": -1, "mFRRDownActBal": 1},
        {"SatisfiedDemand": -1},
        {"BalancingDemand": -1},
    )
    return next((signs for signs in choices if signs.keys() <= set(headings)), {})


def forecast_update(headings: Sequence[str], forecast: Sequence[str]) -> Update | None:
    """Return ENTSO-E's intraday counterparts of the `forecast` headings, if all exist."""
    counterparts = [
        re.sub(r"^Day-ahead(?= \(MW\)$)|Day Ahead(?=/ )", "Intraday", h) for h in forecast
    ]
    found = [
        h for h in headings if name_key(h) in map(name_key, counterparts) and h not in forecast
    ]
    return Update(found, _ENTSOE_UPDATE_ISSUED) if len(found) == len(counterparts) > 0 else None


def is_entsoe_wind_forecast(headings: Sequence[str], file_name: str) -> bool:
    """Return whether the file is ENTSO-E's wind forecast export.

    The solar export has the same headings, so only the file's name distinguishes the two.
    """
    return "Day-ahead (MW)" in headings and bool(re.search(r"(?i)o(n|ff)shore", file_name))

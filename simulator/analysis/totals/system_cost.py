"""The real resource cost of a shared market in each period. No transfer of money changes it."""

import numpy as np
import pandas as pd

from markets.arrays import Floats
from markets.information import Archive
from markets.market import Market
from simulator.analysis.totals.dimensioning import required_mw_by_period

#: The parts of `system_cost`, with their names in reports.
COST_COMPONENTS = {
    "offer_cost": "Activated offers, at their own prices",
    "lost_load_cost": "Need that no offer covered",
    "wear_cost": "Battery wear",
    "capacity_cost": "Reserve capacity",
    "energy_cost": "Energy that the agents sold",
}


def add_system_cost(table: pd.DataFrame, archive: Archive, booked: slice) -> None:
    """Add the columns of the energy's value, the reserve capacity's price and the system cost."""
    price_cap = np.empty(len(archive.calendar))
    capacity_price = np.empty(len(archive.calendar))
    for market, periods in archive.regimes():
        price_cap[periods] = market.price_cap
        capacity_price[periods] = market.balancing.capacity_price
    hours = archive.market.period_hours
    sold_mw = table["sold_mw"].to_numpy()
    saved = sold_mw * table["day_ahead_price"].to_numpy()
    if auction := archive.market.auction:
        # The auction's price moves with the offers, so the saving is that of the blocks replaced.
        left_mw = (table["conventional_mw"] + table["unserved_mw"]).to_numpy()
        saved = auction.cost(left_mw + sold_mw, price_cap[booked])
        saved -= auction.cost(left_mw, price_cap[booked])
    table["energy_cost"] = -hours * saved
    is_settled = table["operator_surplus"].notna().to_numpy()
    required_mw = sum(required_reserves_mw(table, archive.market).values(), np.zeros(len(table)))
    mean_mw = required_mw[is_settled].mean() if is_settled.any() else np.nan
    table["capacity_cost"] = hours * capacity_price[booked] * mean_mw
    table["system_cost"] = table[list(COST_COMPONENTS)].sum(axis=1, skipna=False).where(is_settled)


def required_reserves_mw(table: pd.DataFrame, market: Market) -> dict[str, Floats]:
    """Return each settled period's term of the required reserves. Their mean is the requirement."""
    is_settled = table["operator_surplus"].notna().to_numpy()
    surplus_mw = table["system_imbalance_mw"].to_numpy()[is_settled]
    terms = {}
    for name, need_mw in (("required_up_mw", -surplus_mw), ("required_down_mw", surplus_mw)):
        terms[name] = np.zeros(len(table))
        terms[name][is_settled] = required_mw_by_period(need_mw, market.balancing.reliability)
    return terms

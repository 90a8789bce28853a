"""The balancing market on Belgian data: Elia's ladder, and dual against single pricing."""

import tempfile

import numpy as np
import pandas as pd
from measuring import SHARED, print_table

import simulator

BELGIUM = {"timezone": "Europe/Brussels", "period": "15min", "interaction": "shared"}
FLEET_MW, FARMS = 930.65, 5
FIRST_DAY, LAST_DAY = "2012-04-01", "2012-12-30"
STEP_MW, STEPS = 100, 5


def published_price(table: pd.DataFrame) -> pd.Series:
    """Return Elia's marginal price in the direction of the net regulation."""
    return table.up_price.where(table.net_regulation_volume > 0, table.down_price)


def ladder_table() -> None:
    """Print how often clearing the ladder gives the published price, by the size of the need."""
    table = pd.read_parquet(SHARED / "data/belgium_ladder_2018_2019.parquet")
    data = table.filter(regex="time|day_ahead|volume|ladder").assign(production=0.0, forecast=0.0)
    document = {
        "start": "2018-01-21",
        "end": "2019-12-31",
        "data": data,
        "market": BELGIUM | {"balancing": {"offers": "ladder"}},
        "agents": [{"strategy": "expected-value", "capacity": 1}],
    }
    cleared = simulator.run(document).system.set_index("time").balancing_price
    need_mw = table.net_regulation_volume
    excess = np.sign(need_mw) * (cleared.reindex(table.time).to_numpy() - published_price(table))
    kinds = pd.DataFrame(
        {
            "Equal, %": excess.abs() <= 0.01,
            "Ladder more expensive, %": excess > 0.01,
            "Ladder cheaper, %": excess < -0.01,
            "No published price, %": excess.isna(),
        }
    )
    sizes = pd.cut(need_mw.abs(), [0, 100, 200, 300, np.inf], include_lowest=True)
    groups = [*kinds.groupby(sizes, observed=True), ("All", kinds)]
    print_table(
        ["Need, MW", "Quarter-hours", *kinds],
        ([size, len(rows), *(100 * rows.mean()).round(1)] for size, rows in groups),
    )


def earlier_offers(table: pd.DataFrame) -> dict[str, list[list[float]]]:
    """Return offers at the mean spread of each step of regulation before the study's first day."""
    earlier = table[table.time < pd.Timestamp(FIRST_DAY, tz=BELGIUM["timezone"])]
    spread = published_price(earlier) - earlier.day_ahead_price
    step = (earlier.net_regulation_volume.abs() // STEP_MW).clip(upper=STEPS - 1)
    offers = {}
    for name, sign in (("up", 1), ("down", -1)):
        is_side = sign * earlier.net_regulation_volume > 0
        prices = spread[is_side].groupby(step).mean().round(1).tolist()
        sizes_mw = [STEP_MW] * (len(prices) - 1) + [2000]
        offers[name] = [list(offer) for offer in zip(sizes_mw, prices, strict=True)]
    return offers


def pricing_study() -> None:
    """Print what a change from dual to single pricing does, with and without adapting agents."""
    path = SHARED / "data/belgium_2012.parquet"
    offers = earlier_offers(pd.read_parquet(path))
    print(offers)
    balancing = offers | {"relative": True, "reliability": 0.99}
    for strategy in ("expected-value", "adaptive"):
        document = {
            "start": FIRST_DAY,
            "end": LAST_DAY,
            "data": [{"path": path}],
            "market": BELGIUM | {"history_has_producer": True, "balancing": balancing},
            "producer": {"capacity": FLEET_MW / FARMS, "data_capacity": FLEET_MW},
            "agents": [{"strategy": strategy, "count": FARMS}],
            "sweep": {"market.settlement": ["dual", "single"]},
        }
        with tempfile.TemporaryDirectory() as folder:
            result = simulator.sweep(document, folder)
            print(strategy, result.verdict, result.to_markdown("effects"), sep="\n\n")
            print(result.parties.round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    ladder_table()
    pricing_study()

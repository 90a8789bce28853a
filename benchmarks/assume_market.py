"""The market of `against_assume.py` in ASSUME 0.6. It runs in ASSUME's own environment."""

import sys
from datetime import timedelta
from pathlib import Path

import pandas as pd
from assume import World
from assume.common.fast_pandas import FastIndex
from assume.common.forecaster import DemandForecaster, PowerplantForecaster
from assume.common.market_objects import MarketConfig, MarketProduct
from dateutil import rrule

folder = Path(sys.argv[1])
demand = pd.read_csv(folder / "data.csv", index_col="time", parse_dates=True).demand
start, end = demand.index[0].to_pydatetime(), demand.index[-1].to_pydatetime()
index = FastIndex(start, end, freq="h")
world = World(export_csv_path=str(folder / "assume"), log_level="ERROR")
world.setup(start=start, end=end, save_frequency_hours=24 * 30, simulation_id="run", index=index)
world.add_market_operator("exchange")
world.add_market(
    "exchange",
    MarketConfig(
        market_id="EOM",
        opening_hours=rrule.rrule(rrule.HOURLY, interval=24, dtstart=start, until=end, cache=True),
        opening_duration=timedelta(hours=1),
        market_mechanism="pay_as_clear",
        market_products=[MarketProduct(timedelta(hours=1), 24, timedelta(hours=24))],
        maximum_bid_volume=10_000,
    ),
)
world.add_unit_operator("buyers")
world.add_unit(
    "demand",
    "demand",
    "buyers",
    {
        "min_power": 0,
        "max_power": -10_000,
        "technology": "demand",
        "bidding_strategies": {"EOM": "demand_energy_naive"},
    },
    DemandForecaster(index, demand=-demand),
)
for seller in pd.read_csv(folder / "sellers.csv").itertuples():
    world.add_unit_operator(f"owner{seller.Index}")
    world.add_unit(
        f"seller{seller.Index}",
        "power_plant",
        f"owner{seller.Index}",
        {
            "max_power": seller.capacity,
            "additional_cost": seller.price,
            "technology": "plain",
            "bidding_strategies": {"EOM": "powerplant_energy_naive"},
        },
        PowerplantForecaster(index, fuel_prices={"others": 0, "co2": 0}),
    )
world.run()

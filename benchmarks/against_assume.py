"""One pay-as-clear market in windbid and in ASSUME: 50 sellers, 24 products a day, 365 days.

Give the Python of an environment that has `assume-framework` as the argument.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import WINDBID, print_table, process_cost

SELLER = """
import numpy as np
from agents import Agent, Curves

class Seller(Agent):
    def __init__(self, price: float):
        self.price = price

    def bid(self, gate):
        return Curves([self.price], np.full((gate.periods, 1), gate.capacity_mw))
"""
SCENARIO = """
start = 2023-01-01
end = 2023-12-31
data = [{ path = "data.csv", synthetic = true }]
market = { interaction = "shared", settlement = "single", auction = {} }
producer = { capacity = 100 }
"""


def write_market(folder: Path) -> None:
    rng = np.random.default_rng(0)
    hours = pd.date_range("2022-12-31", "2024-01-02", freq="h", name="time")
    demand_mw = rng.integers(1000, 4900, len(hours)) + 0.5
    columns = {"demand": demand_mw, "production": 100, "forecast": 100}
    pd.DataFrame(columns, hours).to_csv(folder / "data.csv")
    prices = rng.uniform(5, 150, 50).round(2)
    pd.DataFrame({"price": prices, "capacity": 100}).to_csv(folder / "sellers.csv")
    (folder / "seller.py").write_text(SELLER)
    agents = (
        f'[[agents]]\nname = "seller{number}"\nstrategy = "seller.py:Seller"\nprice = {price}\n'
        for number, price in enumerate(prices)
    )
    (folder / "market.toml").write_text(SCENARIO + "".join(agents))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        folder = Path(name)
        write_market(folder)
        ours = process_cost(
            WINDBID, "run", "market.toml", "--out", "windbid", "--no-report", repeats=3
        )
        theirs = process_cost(sys.argv[1], Path(__file__).with_name("assume_market.py"), folder)
        price = pd.read_parquet("windbid/system.parquet").set_index("time").day_ahead_price
        meta = pd.read_csv("assume/run/market_meta.csv")
        other = meta.max_price.set_axis(pd.to_datetime(meta.product_start, utc=True)).reindex(
            price.index
        )
        print_table(
            ["windbid, s", "ASSUME, s", "Ratio", "Hours compared", "Largest price difference"],
            [
                [
                    f"{ours.seconds:.1f}",
                    f"{theirs.seconds:.0f}",
                    f"{theirs.seconds / ours.seconds:.0f}×",
                    other.count(),
                    f"{(price - other).abs().max():.2g}",
                ]
            ],
        )

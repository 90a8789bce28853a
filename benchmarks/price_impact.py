"""The `bertrand2017` preset on real Belgian data, and the production scenarios' coverage."""

import numpy as np
import pandas as pd
from measuring import SHARED, print_table, timed

import simulator
from agents import Agent
from agents.forecasting.production.paths import ProductionPaths

BELGIUM = {
    "synthetic": None,
    "data": [{"path": SHARED / "data/belgium_2012.parquet"}],
    "start": "2012-04-01",
    "end": "2012-12-30",
    "market.settlement": "published",
    "producer.data_capacity": 930.65,
}
SKILL = ["rmse", "right_share", "mean_win", "mean_loss", "criterion"]
LEVELS = (0.5, 0.8, 0.9)


def tables() -> None:
    summary = simulator.run("bertrand2017", overrides=BELGIUM).summary.set_index("agent")
    models = summary.loc[["previous-day", "day-mean", "taker-12", "linear", "rbfn", "expected-12"]]
    figures = models[[f"price_{name}" for name in SKILL]].assign(revenue=models.revenue / 1e6)
    print_table(["Model", *figures], figures.round(3).itertuples())
    print_table(
        ["Million EUR", "12 MW", "60 MW", "120 MW"],
        (
            [name, *(f"{summary.revenue[f'{name}-{mw}'] / 1e6:.2f}" for mw in (12, 60, 120))]
            for name in ("taker", "maker", "expected")
        ),
    )


def coverage_pct(name: str, changes: dict) -> list[str]:
    inside = []

    class Sampler(Agent):
        looks_ahead = True  # only to score the scenarios, which see no more than any agent's

        def prepare(self, setup):
            self.paths = ProductionPaths(setup)

        def bid(self, gate):
            samples_mw, real_mw = self.paths.sample(gate, 500), gate.actual("production")
            known = ~np.isnan(samples_mw[:, 0] + real_mw)
            low, high = (
                np.quantile(samples_mw, (1 + side * np.array(LEVELS)) / 2, axis=1)
                for side in (-1, 1)
            )
            inside.append(((low <= real_mw) & (real_mw <= high))[:, known])
            return np.zeros(gate.periods)

    simulator.run("bertrand2017", overrides=BELGIUM | changes | {"agents": [{"strategy": Sampler}]})
    return [name, *(f"{100 * share:.1f}" for share in np.hstack(inside).mean(axis=1))]


if __name__ == "__main__":
    tables()
    hours = pd.date_range("2020-01-01", "2024-01-01", freq="h", tz="UTC")
    prices = pd.DataFrame({"day_ahead_price": 50, "long_price": 40, "short_price": 60}, hours)
    castellana = {
        "data": [{"path": SHARED / "data/lacastellana.parquet"}, {"frame": prices}],
        "start": "2021-01-01",
        "end": "2023-12-30",
        "market.period": "1h",
        "market.timezone": "UTC",
        "producer": {"capacity": 100},
    }
    print_table(
        ["Data", *(f"{level:.0%} interval" for level in LEVELS)],
        [coverage_pct("belgium_2012, power", {}), coverage_pct("lacastellana, speed", castellana)],
    )
    for model in ("mean-50", "rbfn"):
        year = {"end": "2025-12-31", "agents": [{"strategy": "price-maker", "price_model": model}]}
        seconds, _ = timed(lambda year=year: simulator.run("bertrand2017", overrides=year))
        print(f"A synthetic year of quarter-hours with {model}: {seconds:.0f} s")

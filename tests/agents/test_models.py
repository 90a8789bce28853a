"""Built-in strategies and users' agents can use every production model and price model."""

from typing import get_args

import numpy as np
import pytest
from builders import random_frame, scenario

from agents import Agent, Bid, price_model, production_model
from agents.options import PriceModelName, ProductionModelName
from simulator import run

PAIRS = list(zip([*get_args(ProductionModelName), "errors"], get_args(PriceModelName), strict=True))


def steady():
    """Production is the forecast plus 2, and the imbalance price is 6 below day-ahead."""
    data = random_frame(0, 130)
    data["forecast"] *= 0.8
    data["production"] = data["forecast_q01"] = data["forecast_q99"] = data.forecast + 2
    data["imbalance_price"] = data.day_ahead_price - 6
    return data


def last_day(agents):
    return run(scenario(steady(), agents, "2024-05-08", "2024-05-08", settlement="single"))


@pytest.mark.parametrize(("production", "prices"), PAIRS)
def test_a_users_agent_gets_the_same_interface_from_every_model(production, prices):
    seen = {}

    class Mine(Agent):
        def prepare(self, setup):
            self.wind, self.prices = production_model(production, setup), price_model(prices, setup)

        def bid(self, gate):
            wind = self.wind.forecast(gate)
            seen["error"] = np.median(wind.samples_mw, axis=1) - gate.forecast()
            seen["spread"] = self.prices.forecast(gate).spread(np.full(24, 30.0))
            return Bid(wind.point_mw, forecast_mw=wind.point_mw)

    assert last_day([{"strategy": Mine}]).summary.forecast_mae_mw[0] < 0.2
    assert seen["error"] == pytest.approx(2, abs=0.2)
    assert seen["spread"] == pytest.approx(-6, rel=0.15)


@pytest.mark.parametrize(("production", "prices"), PAIRS)
def test_every_optimising_strategy_accepts_every_model(production, prices):
    models = {"production_model": production, "price_model": prices}
    agents = [
        {"strategy": name, **models}
        for name in ("price-taker", "regression", "adaptive", "quantile")
    ]
    agents.append({"strategy": "expected-value", "production_model": production})
    result = last_day(agents)
    assert not result.summary.fallbacks.any()
    imbalance_mw = result.ledger.groupby("agent").imbalance_mw.mean()
    assert imbalance_mw[["price-taker", "regression", "adaptive"]].max() < -3  # a shortfall pays
    assert abs(imbalance_mw["expected-value"]) < 0.2

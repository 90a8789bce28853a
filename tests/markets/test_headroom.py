"""Properties of the headroom, for batteries with random sizes, products, gates and policies."""

import numpy as np
import pytest
from mixes import ZONES, Draw
from reserve_builders import POLICIES, battery, case, daily_wave, following, venue

from simulator import run

SEEDS = [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 70))]


def draw_case(seed, **venue_keys):
    """Return a battery that offers at one to three venues, at prices that invite arbitrage."""
    draw = Draw(seed)
    energy_mwh = draw.one(6, 20, 40)
    keys = draw.some(0.5, charge_efficiency=[0.85], discharge_efficiency=[0.9], wear_cost=[3])
    keys |= draw.some(0.4, end_of_day_mwh=[0, energy_mwh / 2, energy_mwh])
    agent = following(draw.one(*POLICIES)) | battery(10, energy_mwh, energy_mwh / 2, **keys)
    agent["dispatch"] = draw.one("schedule", "adaptive")
    venues = [
        venue(direction, closes=draw.one("07:30 D-1", "16:00 D-1", "2h before"), **venue_keys)
        | draw.some(0.5, product=["1h", "4h"], duration=["15min", "2h"], lot_mw=[1])
        for direction in draw.one(
            ["up"], ["down"], ["both"], ["up", "down"], ["both", "up", "down"]
        )
    ]
    zone, day = draw.one(*ZONES)
    return case(
        [agent],
        venues,
        zone=zone,
        day=day,
        days=3,
        period=draw.one("1h", "15min"),
        day_ahead_price=lambda time: daily_wave(time) - draw.one(0, 30),
        capacity=draw.one(2, 30),
        activated=lambda time: 3.0 * (draw.rng.random(len(time)) < 0.1),
        energy=draw.one(-300, 300),
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_with_no_activation_every_commitment_holds_and_causes_no_imbalance(seed):
    ledger = run(draw_case(seed)).ledger
    np.testing.assert_allclose(ledger.reserve_missing_mw, 0, atol=1e-5)
    np.testing.assert_allclose(ledger.imbalance_mw, 0, atol=1e-5)
    assert (ledger.reserve_up_mw + ledger.bid_mw).max() <= 10 + 1e-6
    assert (ledger.reserve_down_mw - ledger.bid_mw).max() <= 10 + 1e-6

"""A new kind of venue can be added in one file, without changing the engine.

The two venues defined here are only test examples, and are not part of the product.
"""

from pathlib import Path

import numpy as np
import pytest
from reserve_builders import DAY, battery, case, following

from markets import InputError
from markets.journal import Item
from markets.settings import Settings
from markets.venues.clearing import Cleared
from markets.venues.intraday import IntradayVenue
from markets.venues.reserves import ReserveVenue
from simulator import bid, load, run, sweep

BROKERED = Item("brokered trades", counterparty="broker", column="broker_revenue")


class Broker(IntradayVenue):
    """A venue where sellers get the data's price minus a spread, and buyers pay it on top."""

    class Options(Settings):
        discount: float = 0.0

    def new_page(self, market, periods):
        page = super().new_page(market, periods)
        page.fills = page.fills._replace(item=BROKERED)
        return page

    def clear(self, sent, data, book):
        price = data[self.table.price][:, np.newaxis]
        sold_mw = sent.cleared_mw(price)
        return Cleared(sold_mw, price - self.options.discount * np.sign(sold_mw))


class Congestion(ReserveVenue):
    """A grid operator pays a retainer for all offers, and activates them in full on a signal."""

    class Options(Settings):
        retainer: float
        compensation: float

    def clear(self, sent, data, book):
        offered_mw = sent.steps.totals_mw
        return Cleared(offered_mw, np.full((len(offered_mw), 1), self.options.retainer))

    def calls(self, page, now):
        is_called = (page.accepted_mw[now.rows] > 0) & (now.data["congested"][:, np.newaxis] > 0)
        return np.array([is_called, np.zeros_like(is_called)])

    def dispatch(self, page, now, direction, offered_mw):
        page.fills.mw[now.rows] = direction * offered_mw
        page.fills.price[now.rows] = direction * self.options.compensation


BROKER = {"name": "broker", "venue_class": Broker, "price": "quote", "closes": "15:00 D-1"}
GRID = {"name": "grid", "venue_class": Congestion, "direction": "down", "closes": "07:30 D-1"}
GRID["options"] = {"retainer": 3, "compensation": 25}
SELLER = following("share", share=0.5)


def market(agents, venues=(GRID,), discount=2, update_mw=10.0, **keys):
    """Return a farm that forecasts 8 MW, and later its true 10. The grid is full for 4 hours."""
    rules = {"intraday": [BROKER | {"options": {"discount": discount}}], **keys.pop("rules", {})}
    document = case(
        agents, venues, rules=rules, quote=48, congested=lambda time: time.hour < 4, **keys
    )
    update = document["data"][0]["frame"][["time"]].assign(forecast=update_mw)
    document["data"].append({"frame": update, "issued": "14:00 D-1"})
    return document


@pytest.mark.parametrize(("zone", "period"), [("UTC", "1h"), ("America/New_York", "15min")])
@pytest.mark.parametrize(("update_mw", "money"), [(10.0, 2 * 46), (5.0, -3 * 50)])
def test_a_new_energy_venue_clears_and_posts_its_own_money(zone, period, update_mw, money):
    agent = {"strategy": "expected-value", "intraday": "follow"}
    keys = {"update_mw": update_mw, "production": update_mw, "zone": zone, "period": period}
    result = run(market([agent], (), **keys))
    assert result.ledger.broker_revenue.sum() == pytest.approx(24 * money)
    assert result.summary.revenue[0] == pytest.approx(24 * (8 * 50 + money))
    assert result.summary.imbalance_cost[0] == pytest.approx(24 * ((update_mw - 8) * 50 - money))
    assert len(result.trades) == len(result.ledger)


@pytest.mark.parametrize(("agent", "offered_mw"), [(SELLER, 4), (SELLER | battery(4), 2)])
def test_a_new_reserve_venue_accepts_and_activates(agent, offered_mw):
    reserves = run(market([agent])).reserves.iloc[0]
    assert reserves.capacity_revenue == 24 * offered_mw * 3
    assert (reserves.activated_mwh, reserves.energy_revenue) == (4 * offered_mw, 100 * offered_mw)
    assert reserves.availability_pct == 100


def test_new_venues_run_in_a_shared_market_and_in_a_sweep(tmp_path):
    agents = [SELLER | {"name": name, "intraday": "follow"} for name in "ab"]
    document = market(agents, rules={"interaction": "shared"}, days=2)
    run(document, tmp_path / "run")
    amounts = load(tmp_path / "run").parties.set_index(["party", "item"]).amount
    assert amounts["broker", BROKERED.name] == pytest.approx(-2 * 48 * 2 * 46)
    assert amounts.sum() == pytest.approx(0, abs=1e-6)
    document["sweep"] = {"market.intraday.broker.options.discount": [2, 7]}
    revenue = sweep(document, tmp_path / "sweep", workers=0).table.query("agent == 'a'").revenue
    assert np.diff(revenue) == pytest.approx([-48 * 2 * 5])


def test_bid_writes_and_books_orders_at_new_venues_named_by_file(tmp_path):
    document = market([SELLER | battery(4, 40, 0) | {"capacity": 20, "intraday": "follow"}])
    document["market"]["reserves"] = [GRID | {"venue_class": f"{Path(__file__)}:Congestion"}]
    assert set(bid(document, DAY, tmp_path, gate="grid").table.bid_mw) == {4 + 2}
    bid(document, DAY, tmp_path, position=tmp_path)
    table = bid(document, DAY, tmp_path, gate="broker", position=tmp_path).table
    assert (table.bid_mw - table.battery_mw).tolist() == pytest.approx([10 - 8] * 24)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"venue_class": Broker}, "Derive it from markets.venues.reserves.ReserveVenue"),
        ({"venue_class": "Congestion"}, "my_venue.py:MyVenue"),
        ({"options": {"retainer": 3}}, "'grid': options: compensation is missing"),
    ],
)
def test_a_wrong_class_or_option_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        run(market([SELLER], [GRID | change]))

"""Nord Pool and mFRR files, limit prices, whole lots, and orders that conflict with reserves."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, SCENARIO_FILE, frame, scenario, write_files
from lxml import etree

from agents import Agent, ReserveOffer
from markets import Curves
from simulator import InputError, bid, load

NORDPOOL = {"portfolio": 'Vind "Ø"', "area": "DK1"}
DAY = "2024-01-03"


def reply(day=DAY, length="15min", zone="Europe/Oslo", currency="EUR", least_mw=-100):
    """A synthetic auction reply, whose ids cannot be guessed and whose contracts are reversed."""
    end = pd.Timestamp(day) + pd.Timedelta(days=1)
    edges = pd.date_range(day, end, freq=length, tz=zone).tz_convert("UTC")
    times = edges.strftime("%Y-%m-%dT%H:%M:%SZ")
    contracts = [
        {"id": f"{length}/{7 * n}", "deliveryStart": times[n], "deliveryEnd": times[n + 1]}
        for n in range(len(times) - 1)
    ]
    area = {"code": "DK1", "curveMinVolumeLimit": least_mw, "curveMaxVolumeLimit": 100}
    return {
        "id": "the-auction",
        "currencies": [{"currencyCode": "EUR", "minPrice": -600, "maxPrice": 3000}],
        "contracts": [{"areaCode": "DK1", "contracts": contracts[::-1]}],
        "portfolios": [{"name": NORDPOOL["portfolio"], "currency": currency, "areas": [area]}],
    }


def nordpool(folder, content, agent=EXPECTED, day=DAY, forecast=8.26, table=(), **market):
    path = folder / "auction.json"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    market = {"timezone": "Europe/Oslo", "period": "15min"} | market
    data = frame(4, market["period"], pd.Timestamp(day) - pd.Timedelta(days=2), forecast=forecast)
    tables = scenario(data, [agent], day, day, 19.98, **market)
    tables["orders"] = {"nordpool": NORDPOOL | {"auction": path} | dict(table)}
    text = bid(tables, day, folder / "out").documents["nordpool-expected.json"]
    assert (folder / "out/nordpool-expected.json").read_text() == text
    return json.loads(text)


def points(curve):
    return [(point["price"], point["volume"]) for point in curve["curvePoints"]]


@pytest.mark.parametrize(("day", "count"), [("2024-03-31", 92), ("2024-10-27", 100)])
@pytest.mark.parametrize("market", [{}, {"period": "1h"}, {"day_ahead_product": "1h"}])
def test_each_contract_gets_the_volume_of_its_utc_time(tmp_path, day, count, market):
    utc_hour = np.arange(96) % 24
    forecast = (utc_hour / 2).repeat(1 if "period" in market else 4)
    body = nordpool(tmp_path, reply(day), day=day, forecast=forecast, **market)
    assert [curve["contractId"] for curve in body["curves"]] == [
        f"15min/{7 * n}" for n in range(count)
    ]
    first_hour = 23 if count == 92 else 22
    for number, curve in enumerate(body["curves"]):
        volume = -((first_hour + number // 4) % 24) / 2
        assert points(curve) == [(-600, volume), (3000, volume)]


@pytest.mark.parametrize(
    ("min_price", "forecast", "expected"),
    [
        (-0.004, 8.26, [(-600, 0), (-0.01, 0), (0, -8.3), (3000, -8.3)]),
        (None, 19.97, [(-600, -19.9), (3000, -19.9)]),
        (3500, 8.0, [(-600, 0), (3000, 0)]),
        (3000, 8.0, [(-600, 0), (2999.99, 0), (3000, -8)]),
    ],
)
def test_a_curve_is_in_lots_and_ticks_within_the_limits(tmp_path, min_price, forecast, expected):
    body = nordpool(tmp_path, reply(), EXPECTED | {"min_price": min_price}, forecast=forecast)
    assert points(body["curves"][0]) == expected
    assert (body["auctionId"], body["portfolio"]) == ("the-auction", NORDPOOL["portfolio"])


def test_a_curve_has_at_most_200_points(tmp_path):
    class Fine(Agent):
        def bid(self, gate):
            return Curves(np.arange(150.0), np.tile(np.arange(1, 151) / 10, (gate.periods, 1)))

    agent = EXPECTED | {"strategy": Fine}
    body = nordpool(tmp_path, reply(length="1h"), agent, period="1h")
    prices, volumes = np.array(points(body["curves"][0])).T
    assert len(prices) == 200
    assert (np.diff(prices) > 0).all()
    assert (volumes[0], volumes[-1]) == (0, -15)


def mixed():
    content = reply()
    content["contracts"] += reply(length="1h")["contracts"]
    return content


def with_gap():
    content = reply()
    del content["contracts"][0]["contracts"][5]
    return content


@pytest.mark.parametrize(
    ("content", "table", "message"),
    [
        (mixed(), {}, "several resolutions for DK1: contracts of 15 and 60 minutes"),
        (with_gap(), {}, "a gap or an overlap at 2024-01-03 21:30"),
        (reply("2024-01-04"), {}, "delivery day runs from 2024-01-02 23:00"),
        (reply(length="1h"), {}, "market.day_ahead_product"),
        (reply(), {"area": "DK2"}, "no contracts for area 'DK2'"),
        (reply(), {"portfolio": "Sol"}, "no portfolio 'Sol'"),
        (reply(), {"auction": "absent.json"}, "cannot read it"),
        (reply(currency="DKK"), {}, "trades in DKK"),
        (reply(least_mw=-8.2), {}, "bids -8.3 MW .* -8.2 to 100 MW"),
        ({"status": 401}, {}, "'id' is missing"),
        ("<html>", {}, "not JSON"),
    ],
)
def test_a_reply_that_does_not_fit_is_refused(tmp_path, content, table, message):
    with pytest.raises(InputError, match=f"orders.nordpool: .*{message}"):
        nordpool(tmp_path, content, table=table)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_command_reads_a_reply_beside_the_scenario(windbid, tmp_path, encoding):
    desk = tmp_path / "desk"
    desk.mkdir()
    text = re.sub(
        r'"\w+":', lambda key: f'"{key[0][1].upper()}{key[0][2:]}', json.dumps(reply(zone="UTC"))
    )
    (desk / "a.json").write_text(text, encoding)
    table = """[orders]\nnordpool = { auction = "a.json", portfolio = 'Vind "Ø"', area = "DK1" }"""
    tables = SCENARIO_FILE.replace('.csv"', '.csv"\nsynthetic = true') + table
    done = windbid("bid", write_files(desk, text=tables), "--day", DAY, "--out", "o")
    assert "not tried against the real service" in " ".join(done.out.split())
    body = json.loads(load("o").documents["nordpool-expected.json"])
    assert "synthetic data" in body["comment"]


ENERGY = {"name": "down", "direction": "down", "closes": "14:00 D-1", "lot_mw": 1}
ENERGY |= {"energy_price": "energy", "activated": "activated"}
CAPACITY = {"name": "capacity", "direction": "down", "closes": "07:30 D-1", "lot_mw": 1}
CAPACITY |= {"capacity_price": "capacity"}
MFRR = {"operator": "statnett", "sender": "7080000000001", "resource": "A<&>Ø", "area": "NO2"}
BATTERY = {"power_mw": 10, "energy_mwh": 40, "initial_mwh": 20, "wear_cost": 3.001}


def seller(share=0.7, **prices):
    return EXPECTED | {"reserves": {"policy": "share", "share": share, **prices}}


def reserves(agents, venues=(ENERGY,), day=DAY, table=(), **market):
    start = pd.Timestamp(day) - pd.Timedelta(days=2)
    data = frame(4, start=start, capacity=6.0, energy=-20.0, activated=0.0)
    sources = [
        {"frame": data, "synthetic": True},
        {"frame": data[["time", "forecast"]], "issued": "07:00 D-1"},
    ]
    market = {"timezone": "Europe/Oslo", "reserves": list(venues)} | market
    return scenario(sources, agents, day, day, **market) | {"orders": {"mfrr": MFRR | dict(table)}}


def values(text, tag):
    return [node.text for node in etree.fromstring(text.encode()).iterfind(f".//{{*}}{tag}")]


def offers(bids, name="mfrr-expected.xml"):
    text = bids.documents[name]
    quantities = values(text, "quantity.quantity")
    return dict(zip(values(text, "mRID")[1:], quantities, strict=True))


@pytest.fixture(scope="module")
def schema(shared):
    return etree.XMLSchema(file=str(shared / "orders/iec62325-451-7-reservebiddocument_v7_4.xsd"))


@pytest.mark.parametrize(
    ("operator", "area", "day", "count", "codes"),
    [
        ("fingrid", "FI", DAY, 96, "10X1001A1001A264 10YFI-1--------U 10YFI-1--------U A01 NFI"),
        ("statnett", "NO2", "2024-03-31", 92,
         "10X1001A1001A38Y 10YNO-0--------C 10YNO-2--------T A10 NNO"),
        ("svk", "SE1", "2024-10-27", 100,
         "10X1001A1001A418 10YSE-1--------K 10Y1001A1001A44P NSE NSE"),
    ],
)  # fmt: skip
def test_energy_bids_are_valid(schema, operator, area, day, count, codes):
    receiver, control_area, zone, sender_scheme, resource_scheme = codes.split()
    table = {"operator": operator, "area": area}
    bids = bid(reserves([seller(energy_price=-12.341)], day=day, table=table), day, gate="down")
    text = bids.documents["mfrr-expected.xml"]
    root = etree.fromstring(text.encode())
    schema.assertValid(root)
    assert len(offers(bids)) == count
    expected = {
        "type": "A37",
        "process.processType": "A47",
        "receiver_MarketParticipant.mRID": receiver,
        "domain.mRID": control_area,
        "connecting_Domain.mRID": zone,
        "registeredResource.mRID": "A<&>Ø",
        "businessType": "B74",
        "flowDirection.direction": "A02",
        "resolution": "PT15M",
        "quantity.quantity": "5",
        "energy_Price.amount": "-12.35",
        "text": "synthetic data",
    }
    for tag, value in expected.items():
        assert set(values(text, tag)) == {value}
    assert root.find("{*}sender_MarketParticipant.mRID").get("codingScheme") == sender_scheme
    assert root.find(".//{*}registeredResource.mRID").get("codingScheme") == resource_scheme
    assert values(text, "start")[2:] == values(text, "end")[1:-1]
    assert "not tried against the real service" in bids.info["notice"]


def test_a_later_run_replaces_or_cancels_the_same_bids(tmp_path):
    def run(*agents):
        return bid(reserves(agents), DAY, tmp_path, gate="down")

    assert run(seller(0.1)).documents == {}
    first = offers(run(seller(0.7)))
    both = run(seller(0.5), seller(1) | {"name": "bold"})
    assert offers(both) == dict.fromkeys(first, "4")
    assert offers(both, "mfrr-bold.xml") == dict.fromkeys(first, "8")
    assert "send only one" in both.info["notice"]
    for _ in range(2):  # the first cancellation may not have been sent
        assert offers(run(seller(0.1))) == dict.fromkeys(first, "0")
    other = bid(reserves([seller()], table={"resource": "B"}), DAY, tmp_path, gate="down")
    assert not offers(other).keys() & first.keys()


class Both(Agent):
    def bid(self, gate):
        return gate.forecast()

    def offer_reserve(self, gate):
        battery_mw = np.full(gate.periods, 5.0)
        return ReserveOffer(battery_mw + 5.6, battery_mw=battery_mw)


def test_a_farm_and_a_battery_bid_at_their_own_prices():
    agent = EXPECTED | {"strategy": Both, "battery": BATTERY}
    support = {"scheme": "premium", "price": 15}
    venues = [ENERGY | {"closes": "45min before"}]
    bids = bid(reserves([agent], venues, support=support), DAY, gate="down", delivery="10:00")
    text = bids.documents["mfrr-expected.xml"]
    assert list(offers(bids).values()) == ["5"] * 8
    assert values(text, "energy_Price.amount") == ["0.00", "-15.00"] * 4
    assert bids.sheets["expected"][["offered_mw", "battery_mw"]].values.tolist() == [[10, 5]]

    venues = [venues[0] | {"direction": "up"}]
    bids = bid(reserves([agent], venues), DAY, gate="down", delivery="10:00")
    text = bids.documents["mfrr-expected.xml"]
    assert values(text, "energy_Price.amount") == ["3.01"] * 4
    assert values(text, "flowDirection.direction") == ["A01"] * 4


def test_a_finnish_day_is_split_at_central_european_midnight():
    table = {"operator": "fingrid", "area": "FI"}
    bids = bid(reserves([seller()], table=table, timezone="Europe/Helsinki"), DAY, gate="down")
    counts = {name: len(offers(bids, name)) for name in bids.documents}
    assert counts == {"mfrr-expected.2024-01-02.xml": 4, "mfrr-expected.xml": 92}


@pytest.mark.parametrize(
    ("agent", "options", "message"),
    [
        (seller(energy_price=-10_001), {}, "±10,000"),
        (seller(), {"currency": "NOK"}, "are in EUR"),
        (seller(), {"table": {"area": "SE3"}}, "not a bidding zone of statnett"),
        (seller(), {"table": {"sender": "1" * 17}}, "17 characters"),
        (seller(), {"table": {"resource": "a\x00"}}, "unprintable"),
        (
            seller(),
            {
                "venues": [ENERGY | {"closes": "08:00 D-1"}],
                "support": {"scheme": "cfd", "price": 60},
            },
            "has no price",
        ),
    ],
)
def test_bids_that_the_tso_would_reject_are_refused(tmp_path, agent, options, message):
    with pytest.raises(InputError, match=message):
        bid(reserves([agent], **options), DAY, tmp_path, gate="down")
    assert list(tmp_path.iterdir()) == []


def test_capacity_has_no_mfrr_file_and_is_named_at_the_energy_gate():
    tables = reserves([seller(0.5)], [CAPACITY, ENERGY])
    bids = bid(tables, DAY, gate="capacity")
    assert bids.documents == {}
    assert "is a capacity gate" in bids.info["notice"]
    tables["agents"] = [EXPECTED | {"strategy": Both}]
    assert any("accepted at 'capacity'" in text for text in bid(tables, DAY, gate="down").warnings)


def test_a_day_ahead_order_that_does_not_cover_down_reserve_gets_a_warning():
    def conflicts(**keys):
        warnings = bid(reserves([seller() | keys], [CAPACITY]), DAY).warnings
        return [text for text in warnings if "down reserve" in text]

    assert conflicts() == conflicts(battery=BATTERY) == []
    (warning,) = conflicts(min_price=0)
    assert "in 24 periods. At 00:00 it sells 0.0 MW of wind at prices below 0, while 5.0" in warning


def intraday(later_mw, price=50.0, **orders):
    update = {"frame": frame(forecast=later_mw)[["time", "forecast"]], "issued": "14:00 D-1"}
    venues = [
        {"name": "ida", "price": "ida_price", "closes": "15:00 D-1"},
        {"name": "late", "price": "ida_price", "closes": "1h before"},
    ]
    agent = EXPECTED | {"intraday": "follow"}
    return scenario([frame(ida_price=price), update], [agent], intraday=venues) | {"orders": orders}


@pytest.mark.parametrize(
    ("later_mw", "orders", "expected"),
    [
        (11.0, {}, ["sell", 3, -500]),
        (6.0, {}, ["buy", 2, 4000]),
        (11.0, {"intraday_margin": 20.005}, ["sell", 3, 30]),
        (6.0, {"intraday_margin": 20.005}, ["buy", 2, 70]),
    ],
)
def test_intraday_orders_have_a_limit_price(tmp_path, later_mw, orders, expected):
    bid(intraday(later_mw, **orders), DAY, tmp_path, gate="ida")
    limits = load(tmp_path).limit_orders["expected"]
    assert limits[["side", "quantity_mw", "limit_price"]].values.tolist() == [expected] * 24


def test_an_intraday_gate_with_nothing_to_trade_has_an_empty_list(tmp_path):
    bid(intraday(8.0, intraday_margin=5), DAY, tmp_path, gate="ida")
    assert load(tmp_path).limit_orders["expected"].empty


@pytest.mark.parametrize(("price", "position_mw"), [(70.0, 6), (70.01, 8)])
def test_a_sent_limit_order_counts_only_if_its_price_was_met(tmp_path, price, position_mw):
    tables = intraday(6.0, price, intraday_margin=20)
    bid(tables, DAY, tmp_path)
    bid(tables, DAY, tmp_path, gate="ida", position=tmp_path)
    for delivery in ("05:00", "06:00"):
        late = bid(tables, DAY, tmp_path, gate="late", delivery=delivery, position=tmp_path)
        assert set(late.table.position_mw) == {position_mw}
    assert sorted(path.name for path in Path(tmp_path).glob("*/*_orders-*")) == [
        f"{DAY}_{gate}_orders-expected.csv"
        for gate in ("day-ahead", "ida", "late_0500+0000", "late_0600+0000")
    ]

"""A zone's name brings the rules that were in force on each day."""

from datetime import date, time

import pytest
from builders import SCENARIO_FILE, frame, scenario, write_files

from markets.zones.catalog import zone_names
from scenarios.loading import open_document
from simulator import Simulation, run


def market(zone, start, end=None, **keys):
    return (
        open_document(scenario(frame(), start=start, end=end or start, zone=zone, **keys))
        .scenario()
        .market
    )


@pytest.mark.parametrize(
    ("zone", "day", "expected"),
    [
        (
            "DK1",
            "2021-10-31",
            {"settlement": "dual", "period": "1h", "timezone": "Europe/Copenhagen"},
        ),
        ("se3", "2021-11-01", {"settlement": "single", "imbalance_fee": 1.15, "period": "1h"}),
        ("NO2", "2025-09-30", {"period": "15min", "product_periods": 4, "price_floor": -500}),
        ("DE-LU", "2026-05-29", {"product_periods": 1, "price_floor": -600}),
        ("FR", "2024-12-31", {"period": "30min", "price_cap": 4000}),
        ("FR", "2025-01-01", {"period": "15min"}),
        ("EE", "2022-05-10", {"period": "1h", "price_cap": 3000, "production_fee": 0}),
        ("ES", "2021-01-04", {"price_floor": 0, "price_cap": 180.3}),
        ("PT", "2022-01-04", {"price_floor": -500, "price_cap": 3000}),
        ("SE2", "2021-11-01", {"production_fee": 0.85}),
        ("FI", "2022-09-01", {"production_fee": 1.2}),
        ("GB", "2020-12-31", {"gate_closure": time(11)}),
        ("NL", "2024-01-02", {"settlement": "published", "period": "15min"}),
        ("GB", "2024-01-02", {"period": "30min", "currency": "GBP", "settlement": "single"}),
    ],
)
def test_a_zone_gives_the_rules_in_force_on_each_day(zone, day, expected):
    rules = market(zone, day)
    assert {key: getattr(rules, key) for key in expected} == expected


@pytest.mark.parametrize("zone", zone_names())
def test_every_zone_has_valid_rules_for_every_year(zone):
    rules = market(zone, "2012-01-01", "2026-12-31")
    assert rules.timezone.startswith("Europe/")
    assert [day for day, _ in rules.regimes] == sorted(day for day, _ in rules.regimes)
    # A day has the same rules in a long run as in a run of that day alone.
    for year in range(2012, 2027):
        day = date(year, 11, 15)
        within, alone = rules.on(day), market(zone, str(day))
        for key in ("settlement", "imbalance_fee", "production_fee", "gate_closure"):
            assert getattr(within, key) == getattr(alone, key)


def test_a_run_spans_changes_and_any_key_overrides_them():
    rules = market(
        "FI",
        "2021-01-01",
        "2023-12-31",
        imbalance_fee=9,
        changes=[{"start": "2021-06-01", "settlement": "published"}],
    )
    days = [rules.on(date(*day)) for day in ((2021, 5, 31), (2023, 5, 21), (2023, 5, 22))]
    assert [(r.settlement, r.netted_periods, r.imbalance_fee) for r in days] == [
        ("dual", 4, 9),
        ("published", 4, 9),
        ("published", 1, 9),
    ]
    assert market("FI", "2024-01-01", period="1h").netted_periods == 1


def test_a_zones_venue_needs_its_price_and_check_marks_unconfirmed_rules(windbid, tmp_path):
    text = SCENARIO_FILE.replace("[producer]", '[market]\nzone = "DK2"\n[producer]').replace(
        "01-03", "01-02"
    )
    file = write_files(tmp_path, frame(id3_price=48.0, ida1_price=1.0), text)
    shown = windbid("check", file).out
    assert "imbalance_fee = 0.13. UNCONFIRMED" in shown
    assert [venue["name"] for venue in run(file).info["scenario"]["market"]["intraday"]] == [
        "ida1",
        "id3",
    ]
    assert "Did you mean" in windbid("check", file, "--set", "market.zone=DK").err


def test_a_run_spans_a_change_of_the_gate():
    data = frame(4, start="2020-12-29", imbalance_price=50.0)
    simulation = Simulation(scenario(data, start="2020-12-31", end="2021-01-01", zone="GB"))
    assert [simulation.decision.time.time(), simulation.step().time.time()] == [
        time(11),
        time(9, 20),
    ]


def test_a_production_fee_lowers_revenue_but_is_no_imbalance_cost():
    agents = [{"strategy": "expected-value"}, {"strategy": "perfect-forecast", "curtail": True}]
    data = frame(day_ahead_price=[50.0] * 36 + [1.0] * 36, down_price=0.0)
    summary = run(scenario(data, agents, production_fee=1.5)).summary
    assert summary.production_fee.tolist() == [24 * 15, 12 * 15]  # the second stops below the fee
    assert summary.revenue.tolist() == [12 * 8 * 51 - 24 * 15, 12 * (500 - 15)]
    assert summary.imbalance_cost.tolist() == [12 * 2 * 51, 0]

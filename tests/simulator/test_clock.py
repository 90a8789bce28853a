"""The order and the times of events."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from builders import frame, scenario

from agents import Agent
from markets.calendar import Calendar
from markets.market import Market
from simulator import run


@pytest.mark.parametrize(
    ("zone", "day", "period", "periods"),
    [
        ("Europe/Copenhagen", "2024-03-31", "1h", 23),
        ("Europe/Copenhagen", "2024-10-27", "15min", 100),
        ("America/New_York", "2024-11-03", "30min", 50),
        ("Asia/Kathmandu", "2024-06-01", "15min", 96),
    ],
)
def test_a_day_is_a_local_day(zone, day, period, periods):
    data = frame(4, "15min", pd.Timestamp(day) - pd.Timedelta(days=2))
    ledger = run(scenario(data, start=day, end=day, timezone=zone, period=period)).ledger
    assert ledger.time[0] == pd.Timestamp(day, tz=zone)
    assert list(ledger.status) == ["settled"] * periods


def test_the_trace_orders_simultaneous_events(tmp_path):
    run(scenario(frame(), end="2024-01-03", auction_lag="0min"), tmp_path, trace=True)
    trace = pd.read_csv(tmp_path / "trace.csv")
    assert trace[trace.time == "2024-01-02T12:00Z"].to_numpy()[:, 1:].tolist() == [
        ["settlement", "2024-01-02T11:00Z"],
        ["outcomes", "2024-01-02T10:00Z"],
        ["gate", "2024-01-03"],
        ["auction", "2024-01-03"],
        ["delivery", "2024-01-02T12:00Z"],
    ]
    assert trace.iloc[-1].tolist() == ["2024-01-04T01:00Z", "outcomes", "2024-01-03T23:00Z"]
    assert trace.time.is_monotonic_increasing


def test_agents_get_results_at_publication_and_warm_up_days_are_not_booked():
    heard = []

    class Listener(Agent):
        warmup_days = 1

        def bid(self, gate):
            heard.append(f"gate {gate.day}")
            return gate.forecast()

        def on_clearing(self, clearing):
            heard.append(f"cleared {clearing.bid_mw[0]} {clearing.booked}")

        def on_settlement(self, settlement):
            heard.append(f"{settlement.time:%d %H}h {settlement.revenue} {settlement.booked}")

    result = run(scenario(frame(), [{"strategy": Listener}]))
    assert heard[:3] == ["gate 2024-01-01", "cleared 8.0 False", "01 00h 480.0 False"]
    assert heard[12:16] == [
        "01 10h 480.0 False",
        "gate 2024-01-02",
        "cleared 8.0 True",
        "01 11h 480.0 False",
    ]
    assert heard[-1] == "02 23h 480.0 True"
    assert result.summary.revenue[0] == 24 * 480


def test_a_day_has_the_right_month_and_weekday():
    calendar, days = Calendar(Market(), date(2023, 12, 31), date(2024, 2, 1)), np.array([0, 1, 32])
    assert calendar.month_of(days).tolist() == [12, 1, 2]
    assert calendar.weekday_of(days).tolist() == [6, 0, 3]

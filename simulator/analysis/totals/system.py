"""Builds the system-wide results of a shared market, from the point of view of the TSO.

The rest of the system is treated as one party. Its imbalance comes from the data, and it is settled
by the same rule as the producers. Reserves are paid the marginal price for the net imbalance, and
what remains is the operator's surplus. `parties` records who pays whom.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from markets.accounts import Pools
from markets.arrays import Floats, values_at, with_lookback
from markets.book import Book
from markets.imbalance.balancing import Balancing
from markets.imbalance.price_rules import regulation_mw
from markets.information import Archive
from markets.journal import DAY_AHEAD_SALES, Journal
from markets.market import Market
from markets.settlement import Surroundings, settle
from scenarios.study import Study
from simulator.analysis.totals.parties import OPERATOR, PRODUCERS, RESERVES, REST, Parties
from simulator.engine.day import Day

FIGURES = {
    "imbalance_rms_mw": "System imbalance, RMS, MW",
    "imbalance_p99_mw": "System imbalance, 99th percentile of its size, MW",
    "activated_mwh": "Activated energy, MWh",
    "activation_cost": "Cost of activation",
    "activation_premium": "Cost of activation beyond the day-ahead price",
    "past_end_hours": "Hours past the ladder's end",
    "day_ahead_price": "Mean day-ahead price",
    "price_swing": "Mean distance of the day-ahead price from its day's mean",
    "balancing_price": "Mean balancing price",
    "unserved_mwh": "Unserved demand, MWh",
    "operator_surplus": "Operator's surplus",
    "support": "Support paid",
}
#: Figures that shrink with a longer imbalance settlement period through averaging alone, even if
#: nobody behaves differently. They cannot be compared between period lengths.
SHRUNK_BY_AVERAGING = (
    "imbalance_rms_mw",
    "imbalance_p99_mw",
    "activated_mwh",
    "activation_cost",
    "activation_premium",
    "past_end_hours",
    "operator_surplus",
)
#: The name of the table of each party's daily amounts. Only sweeps keep this table.
DAILY_PARTIES = "daily_parties"
_ACTIVE_SIDE_FIRST = ("up_price", "imbalance_price", "short_price", "long_price", "down_price")


class SystemAccounts:
    """Collects the producers' daily sums. An isolated market has no system results."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._days: dict[str, list[Floats]] = defaultdict(list)
        self._parties = Parties(study.archive.calendar.day_of[study.periods] - study.days.start)

    def add(self, day: Day) -> None:
        """Add the producers' imbalance and payments of one finished day."""
        if day.market.interaction == "shared":
            self._days["move_mw"].append(day.price_impact_mw[:, 0].copy())
            for name, values in {
                "producers_imbalance_mw": day.imbalance_mw,
                "paid_to_producers": day.journal.total(
                    lambda item: item.counterparty == "operator"
                ),
                "support": day.money.support,
            }.items():
                self._days[name].append(values.sum(axis=1))
            self._book(PRODUCERS, day.journal, day.periods)

    def _book(self, party: str, journal: Journal, periods: slice) -> None:
        first = periods.start - self._study.periods.start
        for item, amounts in journal.amounts.items():
            paid = np.nansum(amounts, axis=1)
            self._parties.transfer(item.name, item.counterparty, party, paid, first)

    def tables(self, archive: Archive) -> dict[str, pd.DataFrame]:
        """Return the system's results by period, their totals, and the parties' amounts.

        `archive` must hold the prices that this run produced.
        """
        if not self._days:
            return {}
        booked = self._study.periods
        sums = {n: np.concatenate(v) for n, v in self._days.items()}
        move_mw = np.concatenate([np.zeros(booked.start), sums.pop("move_mw")])
        rules = [(Balancing(m, archive.columns), p) for m, p in archive.regimes(booked.start)]
        parts = [_prices(archive, balancing, periods, move_mw) for balancing, periods in rules]
        table = pd.concat(parts, ignore_index=True).assign(**sums)
        market = archive.market
        system_mw = table["system_imbalance_mw"]
        others_mw = np.append(np.zeros(booked.start), system_mw - table["producers_imbalance_mw"])
        table["activated_mwh"] = market.energy_mwh(system_mw.abs())
        table["activation_cost"] = -market.energy_mwh(system_mw) * table["balancing_price"]
        paid = []
        is_priced = table["activation_cost"].notna().to_numpy()
        for balancing, periods in rules:
            journal = _others_journal(archive, balancing, periods, others_mw, move_mw)
            rows = slice(periods.start - booked.start, periods.stop - booked.start)
            for amounts in journal.amounts.values():
                amounts[~is_priced[rows]] = np.nan
            self._book(REST, journal, periods)
            paid.append(journal.total()[:, 0])
        table["paid_to_others"] = np.concatenate(paid)
        table["operator_surplus"] = -(
            table["paid_to_producers"] + table["paid_to_others"] + table["activation_cost"]
        )
        activation = table["activation_cost"].where(table["operator_surplus"].notna())
        self._parties.transfer("activation", OPERATOR, RESERVES, activation.to_numpy(), 0)
        for name in sorted({"conventional_mw", "unserved_mw"} & archive.columns.keys()):
            table[name] = archive.columns[name].values[booked]
        table["synthetic"] = self._study.scenario.is_synthetic
        return {
            "system": table,
            "parties": self._parties.totals().assign(synthetic=table["synthetic"].iloc[0]),
            DAILY_PARTIES: self._parties.daily(),
            "system_summary": _totals(table, market).assign(synthetic=table["synthetic"].iloc[0]),
        }


def _others_journal(
    archive: Archive, balancing: Balancing, periods: slice, others_mw: Floats, move_mw: Floats
) -> Journal:
    """Settle the rest of the system, as a producer with no sales and no tolerance band."""
    data = archive.during(balancing.columns, with_lookback(periods, balancing.memory))
    imbalance_mw = others_mw[periods, np.newaxis]
    earlier_mw = values_at(move_mw, slice(periods.start - balancing.memory, periods.start))
    surroundings = Surroundings(
        others_mw=move_mw[periods, np.newaxis] - imbalance_mw, earlier_mw=earlier_mw[:, np.newaxis]
    )
    book = Book.of_day_ahead(np.zeros(1), data["day_ahead_price"][balancing.memory :])
    journal = settle(balancing, data, book, imbalance_mw, Pools(0.0), surroundings).journal
    del journal.amounts[DAY_AHEAD_SALES]
    return journal


def _prices(
    archive: Archive, balancing: Balancing, periods: slice, move_mw: Floats
) -> pd.DataFrame:
    """Return each period's system imbalance and prices, after the producers' impact."""
    lookback = balancing.memory
    read = {
        *balancing.columns,
        "system_imbalance",
        "net_regulation_volume",
    } & archive.columns.keys()
    all_columns = {
        name: values_at(archive.columns[name].values, with_lookback(periods, lookback))
        for name in read
    }
    data = {name: all_columns[name] for name in balancing.columns}
    move_mw = values_at(move_mw, with_lookback(periods, lookback))
    move = balancing.move(data, move_mw)
    long, short = balancing.prices(data, move)
    system_mw = all_columns.get("system_imbalance", -regulation_mw(all_columns)) + move_mw
    names = [name for name in _ACTIVE_SIDE_FIRST if name in balancing.needed]
    sides = pd.DataFrame(
        {name: data[name] + move.shift for name in names} or {"short": short, "long": long}
    )
    upward = sides.bfill(axis=1).iloc[:, 0]
    downward = sides.ffill(axis=1).iloc[:, -1]
    table = pd.DataFrame(
        {
            "system_imbalance_mw": system_mw,
            "day_ahead_price": data["day_ahead_price"],
            "balancing_price": np.where(system_mw < 0, upward, downward),
            "long_price": long,
            "short_price": short,
            "past_end": balancing.impact.is_past_end(data, move_mw),
        }
    )[lookback:]
    table.insert(0, "time", pd.to_datetime(archive.calendar.start_s[periods], unit="s", utc=True))
    return table


def system_terms(table: pd.DataFrame, market: Market) -> dict[str, Floats]:
    """Return each period's contribution to the system's totals and means.

    An unsettled period contributes only to `unsettled_hours`.
    """
    system_mw = table["system_imbalance_mw"]
    hours = market.period_hours
    terms: dict[str, Any] = {
        **{
            name: table[name]
            for name in ("activated_mwh", "activation_cost", "operator_surplus", "support")
        },
        "activation_premium": table["activation_cost"]
        + market.energy_mwh(system_mw) * table["day_ahead_price"],
        "past_end_hours": hours * table["past_end"],
        "hours": hours,
        "day_ahead_price_hours": hours * table["day_ahead_price"],
        "price_swing_hours": hours * _price_swing(table, market),
        "square_mw2_hours": hours * system_mw**2,
    }
    is_settled = table["operator_surplus"].notna().to_numpy()
    settled = {name: np.where(is_settled, values, 0.0) for name, values in terms.items()}
    return settled | {"unsettled_hours": np.where(is_settled, 0.0, hours)}


def _price_swing(table: pd.DataFrame, market: Market) -> "pd.Series[float]":
    """Return the absolute difference between each day-ahead price and its day's mean."""
    days = table["time"].dt.tz_convert(market.timezone).dt.tz_localize(None).dt.floor("D")
    price = table["day_ahead_price"]
    return (price - price.groupby(days).transform("mean")).abs()


def _totals(table: pd.DataFrame, market: Market) -> pd.DataFrame:
    settled = table.dropna(subset="operator_surplus")
    system_mw = settled["system_imbalance_mw"]
    unserved_mwh = np.nan
    if "unserved_mw" in settled:
        unserved_mwh = market.energy_mwh(settled["unserved_mw"].sum())
    totals: dict[Any, Any] = {
        **{name: values.sum() for name, values in system_terms(table, market).items()},
        **settled[["day_ahead_price", "balancing_price"]].mean().to_dict(),
        "price_swing": _price_swing(table, market)[settled.index].mean(),
        "imbalance_rms_mw": (system_mw**2).mean() ** 0.5,
        "imbalance_p99_mw": system_mw.abs().quantile(0.99),
        "unserved_mwh": unserved_mwh,
    }
    counts = {"periods": len(table), "unsettled": len(table) - len(settled)}
    return pd.DataFrame([counts | {name: totals[name] for name in FIGURES}])

"""Builds the system-wide results of a shared market, from the point of view of the TSO.

The rest of the system is treated as one party. Its imbalance comes from the data, and it is settled
by the same rule as the producers. `regulation` says what the providers of balancing energy are paid
and what that energy costs, and the TSO keeps the difference as the operator's surplus. `parties`
records who pays whom. The system cost counts only real resources, so no such payment changes it.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from markets.accounts import Pools
from markets.arrays import Floats, shares_of, values_at, with_lookback, without_gaps
from markets.book import Book
from markets.errors import counted
from markets.imbalance.balancing import Balancing
from markets.imbalance.impact import ClearedImpact
from markets.imbalance.price_rules import regulation_mw, system_mw
from markets.information import Archive
from markets.journal import DAY_AHEAD_SALES, Journal
from markets.market import Market
from markets.settlement import Surroundings, settle
from markets.venues.balancing import OfferPage
from scenarios.study import Study
from simulator.analysis.totals.dimensioning import required_mw_by_period
from simulator.analysis.totals.merit_order import MeritOrderSample
from simulator.analysis.totals.parties import BUYERS, OPERATOR, PRODUCERS, RESERVES, REST, Parties
from simulator.analysis.totals.regulation import (
    AgentsPart,
    cleared_regulation,
    historical_regulation,
)
from simulator.engine.day import Day

#: The parts of `system_cost`, with their names in reports.
COST_COMPONENTS = {
    "offer_cost": "Activated offers, at their own prices",
    "lost_load_cost": "Need that no offer covered",
    "wear_cost": "Battery wear",
    "capacity_cost": "Reserve capacity",
    "energy_cost": "Energy that the agents sold",
}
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
    "system_cost": "System cost",
    **{name: f"System cost: {words.lower()}" for name, words in COST_COMPONENTS.items()},
    "required_up_mw": "Upward reserves required, MW",
    "required_down_mw": "Downward reserves required, MW",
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
    "system_cost",
    *COST_COMPONENTS,
    "required_up_mw",
    "required_down_mw",
)
#: The name of the table of each party's daily amounts. Only sweeps keep this table.
DAILY_PARTIES = "daily_parties"
#: The same for the energy that each party received, and its day-ahead value.
DAILY_PARTY_ENERGY = "daily_party_energy"


class SystemAccounts:
    """Collects the producers' daily sums. An isolated market has no system results."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._days: dict[str, list[Floats]] = defaultdict(list)
        self._day_of = study.archive.calendar.day_of[study.periods] - study.days.start
        self._parties = Parties(self._day_of)
        self._merit_order = MeritOrderSample(sorted(spec.name for spec in study.specs))

    def add(self, day: Day) -> None:
        """Add the producers' imbalance and payments of one finished day."""
        if day.market.interaction != "shared":
            return
        displacing = day.book.activations
        if day.market.balancing.clears:
            displacing = [page.fills for page in day.book.pages_of(OfferPage)]
            self._merit_order.add(day)
        zeros = np.zeros(day.output_mw.shape)
        by_column = {
            "move_mw": day.price_impact_mw[:, :1],
            "producers_imbalance_mw": day.imbalance_mw,
            "paid_to_producers": day.journal.total(lambda item: item.counterparty == "operator"),
            "support": day.money.support,
            "wear_cost": day.money.wear,
            "output_mw": day.output_mw,
            "sold_mw": day.book.position_mw() - day.activated_mw,
            "agents_activated_mw": sum((fills.mw for fills in displacing), zeros),
            "agents_paid": sum((fills.mw * fills.price for fills in displacing), zeros),
        }
        for name, values in by_column.items():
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
        sums = {name: np.concatenate(days) for name, days in self._days.items()}
        move_mw = np.concatenate([np.zeros(booked.start), sums.pop("move_mw")])
        agents = AgentsPart(move_mw[booked], sums["agents_activated_mw"], sums.pop("agents_paid"))
        output_mw = sums.pop("output_mw")
        rules = [(Balancing(m, archive.columns), p) for m, p in archive.regimes(booked.start)]
        parts = []
        for balancing, periods in rules:
            rows = slice(periods.start - booked.start, periods.stop - booked.start)
            own_part = AgentsPart._make(values[rows] for values in agents)
            parts.append(_balancing_table(archive, balancing, periods, move_mw, own_part))
        table = pd.concat(parts, ignore_index=True).assign(**sums)
        table["paid_to_others"] = self._settle_rest(archive, rules, table, move_mw)
        table["operator_surplus"] = -(
            table["paid_to_producers"] + table["paid_to_others"] + table["activation_cost"]
        )
        activation = table["activation_cost"].where(table["operator_surplus"].notna())
        self._parties.transfer("activation", OPERATOR, RESERVES, activation.to_numpy(), 0)
        for name in sorted({"conventional_mw", "unserved_mw"} & archive.columns.keys()):
            table[name] = archive.columns[name].values[booked]
        _add_system_cost(table, archive, booked)

        flag = {"synthetic": self._study.scenario.is_synthetic}
        tables = {
            "system": table.assign(**flag),
            "parties": self._parties.totals().assign(**flag),
            DAILY_PARTIES: self._parties.daily(),
            DAILY_PARTY_ENERGY: self._party_energy(table, output_mw),
            "system_summary": _totals(table, archive.market).assign(**flag),
        }
        if len(merit_order := self._merit_order.table(archive)):
            tables["merit_order"] = merit_order.assign(**flag)
        return tables

    def warnings(self, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
        """Yield a warning if a cleared market ran out of offers and has no price for that."""
        balancing = self._study.archive.market.balancing
        if "system" in tables and balancing.clears and balancing.lost_load_price is None:
            count = int(tables["system"]["past_end"].sum())
            if count:
                yield (
                    f"The balancing offers did not cover the need in {counted(count, 'period')}. "
                    "The rest got the last offer's price, or the market's price limit if that "
                    "direction has no offer. Set market.balancing.lost_load_price, or add offers."
                )

    def _settle_rest(
        self,
        archive: Archive,
        rules: list[tuple[Balancing, slice]],
        table: pd.DataFrame,
        move_mw: Floats,
    ) -> Floats:
        """Book the rest of the system's imbalance, and return what it is paid in each period."""
        first = self._study.periods.start
        rest_mw = table["system_imbalance_mw"] - table["producers_imbalance_mw"]
        others_mw = np.append(np.zeros(first), rest_mw)
        is_priced = table["activation_cost"].notna().to_numpy()
        paid = []
        for balancing, periods in rules:
            journal = _others_journal(archive, balancing, periods, others_mw, move_mw)
            for amounts in journal.amounts.values():
                amounts[~is_priced[periods.start - first : periods.stop - first]] = np.nan
            self._book(REST, journal, periods)
            paid.append(journal.total()[:, 0])
        return np.concatenate(paid)

    def _party_energy(self, table: pd.DataFrame, output_mw: Floats) -> pd.DataFrame:
        """Return the MWh that each party received on each day, and their day-ahead value."""
        imbalance_mw = table["producers_imbalance_mw"].to_numpy()
        sold_mw = table["sold_mw"].to_numpy()
        activated_mw = output_mw - sold_mw - imbalance_mw
        received_mw = {
            PRODUCERS: -output_mw,
            BUYERS: sold_mw,
            REST: imbalance_mw - table["system_imbalance_mw"].to_numpy(),
            # This party passes on the agents' activations, as it does their payment.
            RESERVES: activated_mw - table["regulation_mw"].to_numpy(),
        }
        received_mw[OPERATOR] = -np.sum(list(received_mw.values()), axis=0)
        is_settled = table["operator_surplus"].notna().to_numpy()
        columns = {}
        for party, power_mw in received_mw.items():
            energy_mwh = np.where(is_settled, self._study.archive.market.energy_mwh(power_mw), 0)
            value = without_gaps(energy_mwh * table["day_ahead_price"].to_numpy())
            columns["mwh", party] = np.bincount(self._day_of, energy_mwh)
            columns["value", party] = np.bincount(self._day_of, value)
        return pd.DataFrame(columns)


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


def _balancing_table(
    archive: Archive, balancing: Balancing, periods: slice, move_mw: Floats, agents: AgentsPart
) -> pd.DataFrame:
    """Return each period's system imbalance, prices and regulation, with the agents included."""
    market = balancing.market
    span = with_lookback(periods, balancing.memory)
    rule_data = {name: values_at(archive.columns[name].values, span) for name in balancing.columns}
    move = balancing.move(rule_data, values_at(move_mw, span))
    long, short = (price[balancing.memory :] for price in balancing.prices(rule_data, move))
    data = archive.during_lazily(periods)
    net_mw = system_mw(data) + agents.surplus_mw
    if isinstance(balancing.impact, ClearedImpact):
        need_mw = regulation_mw(data) - agents.surplus_mw
        regulation = cleared_regulation(balancing.impact.offers, data, need_mw, agents)
        is_past_end = np.abs(regulation.uncovered_mw) > 0
        unpaid_mw = regulation.activated_mw - agents.activated_mw  # the agents have their adder
    else:
        rule_prices = {"long_price": long, "short_price": short}
        regulation = historical_regulation(balancing, data, agents, rule_prices)
        is_past_end = balancing.impact.is_past_end(data, agents.surplus_mw)
        unpaid_mw = regulation.activated_mw
    paid = regulation.paid
    if market.scarcity:
        paid = paid + unpaid_mw * market.scarcity.providers_price(net_mw)
    return pd.DataFrame(
        {
            "time": pd.to_datetime(archive.calendar.start_s[periods], unit="s", utc=True),
            "system_imbalance_mw": net_mw,
            "day_ahead_price": data["day_ahead_price"],
            "balancing_price": regulation.marginal_price,
            "long_price": long,
            "short_price": short,
            "past_end": is_past_end,
            "regulation_mw": regulation.activated_mw,
            "uncovered_mw": regulation.uncovered_mw,
            "activated_mwh": market.energy_mwh(np.abs(regulation.activated_mw)),
            "activation_cost": market.period_hours * paid,
            "offer_cost": market.period_hours * regulation.offer_cost,
            "lost_load_cost": market.period_hours * regulation.lost_load_cost,
        }
    )


def _add_system_cost(table: pd.DataFrame, archive: Archive, booked: slice) -> None:
    """Add the columns of the energy's value, the reserve capacity's price and the system cost."""
    price_cap = np.empty(len(archive.calendar))
    capacity_price = np.empty(len(archive.calendar))
    for market, periods in archive.regimes():
        price_cap[periods] = market.price_cap
        capacity_price[periods] = market.balancing.capacity_price
    hours = archive.market.period_hours
    sold_mw = table["sold_mw"].to_numpy()
    saved = sold_mw * table["day_ahead_price"].to_numpy()
    if auction := archive.market.auction:
        # The auction's price moves with the offers, so the saving is that of the blocks replaced.
        left_mw = (table["conventional_mw"] + table["unserved_mw"]).to_numpy()
        saved = auction.cost(left_mw + sold_mw, price_cap[booked])
        saved -= auction.cost(left_mw, price_cap[booked])
    table["energy_cost"] = -hours * saved
    is_settled = table["operator_surplus"].notna().to_numpy()
    required_mw = sum(_required_mw(table, archive.market).values(), np.zeros(len(table)))
    mean_mw = required_mw[is_settled].mean() if is_settled.any() else np.nan
    table["capacity_cost"] = hours * capacity_price[booked] * mean_mw
    table["system_cost"] = table[list(COST_COMPONENTS)].sum(axis=1, skipna=False).where(is_settled)


def _required_mw(table: pd.DataFrame, market: Market) -> dict[str, Floats]:
    """Return each settled period's term of the required reserves. Their mean is the requirement."""
    is_settled = table["operator_surplus"].notna().to_numpy()
    surplus_mw = table["system_imbalance_mw"].to_numpy()[is_settled]
    terms = {}
    for name, need_mw in (("required_up_mw", -surplus_mw), ("required_down_mw", surplus_mw)):
        terms[name] = np.zeros(len(table))
        terms[name][is_settled] = required_mw_by_period(need_mw, market.balancing.reliability)
    return terms


def system_terms(table: pd.DataFrame, market: Market) -> dict[str, Floats]:
    """Return each period's contribution to the system's totals and means.

    An unsettled period contributes only to `unsettled_hours`.
    """
    hours = market.period_hours
    is_settled = table["operator_surplus"].notna().to_numpy()
    totals = ("activated_mwh", "activation_cost", "operator_surplus", "support", *COST_COMPONENTS)
    regulation_value = market.energy_mwh(table["regulation_mw"]) * table["day_ahead_price"]
    terms: dict[str, Any] = {
        **{name: table[name] for name in totals},
        "activation_premium": table["activation_cost"] - regulation_value,
        "past_end_hours": hours * table["past_end"],
        "hours": hours,
        "day_ahead_price_hours": hours * table["day_ahead_price"],
        "price_swing_hours": hours * _price_swing(table, market),
        "square_mw2_hours": hours * table["system_imbalance_mw"] ** 2,
    }
    # The capacity cost is spread like the requirement, so that its interval allows for that too.
    count = max(int(is_settled.sum()), 1)
    required_mw = _required_mw(table, market)
    terms |= {name: values_mw / count for name, values_mw in required_mw.items()}
    weights = shares_of(sum(required_mw.values(), np.zeros(len(table))))
    terms["capacity_cost"] = table["capacity_cost"][is_settled].sum() * weights
    terms["system_cost"] = sum(terms[name] for name in COST_COMPONENTS)
    settled = {name: np.where(is_settled, values, 0.0) for name, values in terms.items()}
    return settled | {"unsettled_hours": np.where(is_settled, 0.0, hours)}


def _price_swing(table: pd.DataFrame, market: Market) -> "pd.Series[float]":
    """Return the absolute difference between each day-ahead price and its day's mean."""
    days = table["time"].dt.tz_convert(market.timezone).dt.tz_localize(None).dt.floor("D")
    price = table["day_ahead_price"]
    return (price - price.groupby(days).transform("mean")).abs()


def _totals(table: pd.DataFrame, market: Market) -> pd.DataFrame:
    settled = table.dropna(subset="operator_surplus")
    net_mw = settled["system_imbalance_mw"]
    unserved_mwh = np.nan
    if "unserved_mw" in settled:
        unserved_mwh = market.energy_mwh(settled["unserved_mw"].sum())
    totals: dict[Any, Any] = {
        **{name: values.sum() for name, values in system_terms(table, market).items()},
        **settled[["day_ahead_price", "balancing_price"]].mean().to_dict(),
        "price_swing": _price_swing(table, market)[settled.index].mean(),
        "imbalance_rms_mw": (net_mw**2).mean() ** 0.5,
        "imbalance_p99_mw": net_mw.abs().quantile(0.99),
        "unserved_mwh": unserved_mwh,
    }
    counts = {"periods": len(table), "unsettled": len(table) - len(settled)}
    return pd.DataFrame([counts | {name: totals[name] for name in FIGURES}])

"""Builds the system-wide results of a shared market, from the point of view of the TSO.

The rest of the system is treated as one party. Its imbalance comes from the data, and it is settled
by the same rule as the producers. `regulation` says what the providers of balancing energy are paid
and what that energy costs, and the TSO keeps the difference as the operator's surplus. `parties`
records who pays whom, and `system_cost` adds up the real resources.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from markets.accounts import Pools
from markets.arrays import Floats, values_at, with_lookback, without_gaps
from markets.book import Book
from markets.errors import counted
from markets.imbalance.balancing import Balancing
from markets.imbalance.impact import ClearedImpact
from markets.imbalance.price_rules import regulation_mw, system_mw
from markets.information import Archive
from markets.journal import DAY_AHEAD_SALES, Journal
from markets.settlement import Surroundings, settle
from markets.venues.balancing import OfferPage
from scenarios.study import Study
from simulator.analysis.totals.merit_order import MeritOrderSample
from simulator.analysis.totals.parties import BUYERS, OPERATOR, PRODUCERS, RESERVES, REST, Parties
from simulator.analysis.totals.regulation import (
    AgentsPart,
    cleared_regulation,
    historical_regulation,
)
from simulator.analysis.totals.system_cost import add_system_cost
from simulator.analysis.totals.system_figures import system_totals
from simulator.engine.day import Day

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
        add_system_cost(table, archive, booked)

        flag = {"synthetic": self._study.scenario.is_synthetic}
        tables = {
            "system": table.assign(**flag),
            "parties": self._parties.totals().assign(**flag),
            DAILY_PARTIES: self._parties.daily(),
            DAILY_PARTY_ENERGY: self._party_energy(table, output_mw),
            "system_summary": system_totals(table, archive.market).assign(**flag),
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

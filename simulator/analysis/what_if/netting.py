"""Computes what the farms of a portfolio or balance group save by being settled together.

Forecast errors of opposite sign cancel within a pool. The saving assumes that every farm bids its
forecast, so it does not depend on the agents' strategies. It is the summary's `netting_gain`.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from markets.accounts import Accounts, Pools
from markets.arrays import Floats, with_lookback
from markets.book import Book
from markets.settlement import Surroundings, settle
from markets.venues.offers import product_bids_mw
from simulator.engine.day import Day
from simulator.engine.state import State


class Netting:
    """Settles each farm's forecast error twice, alone and in its pool, and sums the difference."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._gain = np.full(len(state.accounts), np.nan)
        members = defaultdict(list)
        for participant in state.participants:
            members[participant.spec.producer.group or participant.account].append(participant)
        # For each pool: its farms as one account, and the number of each farm's real account.
        self._pools: list[tuple[Accounts, list[int]]] = []
        for pool in members.values():
            farms = [farm for participant in pool for farm in participant.trader.farms.assets]
            owners = [
                participant.account for participant in pool for _ in participant.trader.farms.assets
            ]
            if len(farms) > 1:
                self._pools.append((Accounts.of_one(state.study.archive, farms), owners))
                self._gain[owners] = 0

    def add(self, day: Day) -> None:
        """Add the savings of one finished day."""
        for pool, owners in self._pools:
            alone = self._cost(day, pool, Pools(pool.wind.capacity_mw))
            saved = alone - self._cost(day, pool, pool)
            is_counted = ~np.isnan((saved + day.money.revenue[:, owners]).sum(axis=1))
            np.add.at(self._gain, owners, saved[is_counted].sum(axis=0))

    def tables(self, summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Return the summary with `netting_gain`, and the table of groups if there are any."""
        study = self._state.study
        gains = {
            participant.spec.name: self._gain[participant.account]
            for participant in self._state.participants
        }
        tables = {"summary": summary.assign(netting_gain=summary["agent"].map(gains))}
        groups = pd.Series([spec.producer.group for spec in study.specs], name="group")
        if groups.notna().any():
            by_group = tables["summary"].groupby(groups, sort=False)
            totals = by_group[["energy_mwh", "revenue", "imbalance_cost", "netting_gain"]].sum()
            totals = totals.assign(members=by_group.size(), synthetic=study.scenario.is_synthetic)
            tables["groups"] = totals.reset_index()
        return tables

    def _cost(self, day: Day, farms: Accounts, pools: Pools) -> Floats:
        """Return each farm's imbalance cost if it sells its forecast and is not curtailed."""
        balancing = self._state.rules(day)
        wind = farms.wind
        span = with_lookback(day.periods, balancing.memory)
        data = self._state.prices.true.during(balancing.columns, span)
        sold_mw = product_bids_mw(day.market, wind.forecast_mw(day.periods), wind.capacity_mw)
        book = Book.of_day_ahead(sold_mw, day.day_ahead_price)
        output_mw = wind.available_mw(day.periods)
        surroundings = Surroundings(periods=day.periods)
        return settle(balancing, data, book, output_mw, pools, surroundings).imbalance_cost

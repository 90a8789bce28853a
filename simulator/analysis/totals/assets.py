"""Builds the tables of energy and money for each asset, such as a farm or a battery.

The figures come from each day's book of trades and journal of payments. `summary` has the
corresponding totals for whole agents.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from agents.trader import AgentWithControllers
from markets.arrays import Floats
from markets.assets.battery import BatteryAsset
from markets.assets.wind import Farm
from simulator.engine.day import Day
from simulator.engine.participant import Participant
from simulator.engine.state import State

_MONEY = ("day_ahead_value", "imbalance_cost", "support", "wear", "reserves", "revenue")


class AssetAccounts:
    """Collects the rows of `assets.parquet`, day by day.

    An agent with only a single plain farm gets no rows, because the ledger already describes it.
    """

    def __init__(self, state: State) -> None:
        self._study = state.study
        listed = [participant for participant in state.participants if _has_rows(participant)]
        self._numbers = np.flatnonzero(
            np.isin(state.accounts.account_of, [participant.account for participant in listed])
        )
        self._assets = [state.accounts.assets[number] for number in self._numbers]
        self._agents = [
            participant.spec.name
            for participant in listed
            for _ in participant.trader.account.assets
        ]
        self._days: dict[str, list[NDArray[Any]]] = defaultdict(list)

    def add(self, day: Day) -> None:
        """Record each asset's figures for one finished day."""
        if not self._assets:
            return
        journal = day.journal
        wear = day.journal.column("wear")
        energy_mwh = day.market.energy_mwh(day.output_mw + journal.blank)
        for name, by_asset in {
            "available_mw": day.wind_mw,
            "output_mw": day.output_mw,
            "stored_mwh": day.stored_mwh,
            "clipped": day.set_point_clipped,
            "day_ahead_value": energy_mwh * day.day_ahead_price,
            "imbalance_cost": day.imbalance_cost - wear,
            "support": journal.column("support"),
            "wear": wear,
            "revenue": journal.total(),
            "position_mw": day.book.position_mw(),
            **_reserve_figures(day),
        }.items():
            self._days[name].append(by_asset.T[self._numbers])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return `assets` and `asset_summary`, if any account has rows."""
        if not self._assets:
            return {}
        # The axes are asset and period.
        figures = {name: np.hstack(self._days.pop(name)) for name in list(self._days)}
        figures["available_mw"][[not isinstance(asset, Farm) for asset in self._assets]] = np.nan
        names = pd.DataFrame({"agent": self._agents, "asset": [a.name for a in self._assets]})
        start_s = self._study.archive.calendar.start_s[self._study.periods]
        asset = np.repeat(np.arange(len(names)), len(start_s))
        flag = {"synthetic": self._study.scenario.is_synthetic}
        period = np.tile(np.arange(len(start_s)), len(names))
        rows: dict[str, Any] = {
            "time": pd.to_datetime(start_s, unit="s", utc=True).take(period),
            **{label: names[label].array.take(asset) for label in ("agent", "asset")},
            **{name: values.ravel() for name, values in figures.items()},
        }
        return {
            "assets": pd.DataFrame(rows | flag, copy=False),
            "asset_summary": names.assign(**self._totals(figures), **flag),
        }

    def _totals(self, figures: dict[str, Floats]) -> dict[str, Floats]:
        """Return each asset's totals over the settled periods."""
        market = self._study.archive.market
        is_settled = ~np.isnan(figures["revenue"])

        def total(values: Floats) -> Floats:
            return np.asarray(values.sum(axis=1, where=is_settled))

        output_mw = figures["output_mw"]
        full_mwh = np.full(len(self._assets), np.nan)
        for number, asset in enumerate(self._assets):
            if isinstance(asset, BatteryAsset) and asset.battery.energy_mwh:
                full_mwh[number] = asset.battery.energy_mwh * asset.battery.discharge_efficiency
        return {
            "energy_mwh": market.energy_mwh(total(output_mw)),
            "curtailed_mwh": market.energy_mwh(
                total(figures["available_mw"] - output_mw + figures.get("activated_mw", 0))
            ),
            "cycles": market.energy_mwh(total(np.maximum(output_mw, 0))) / full_mwh,
            **{name: total(figures[name]) for name in _MONEY if name in figures},
        }


def _reserve_figures(day: Day) -> dict[str, Floats]:
    """Return reserve volumes, and reserve revenue beyond the energy's day-ahead value."""
    if not day.market.reserves:
        return {}
    value = day.market.energy_mwh(day.activated_mw) * day.day_ahead_price
    volumes_mw = day.book.volumes_mw()
    figures = {name: volumes_mw[name] for name in ("reserve_down_mw", "reserve_up_mw")}
    money = day.journal.total(lambda item: item.is_reserve)
    return figures | {"activated_mw": day.activated_mw, "reserves": money - value}


def _has_rows(participant: Participant) -> bool:
    """Return whether an agent needs rows by asset in addition to its ledger."""
    producer = participant.spec.producer
    plans_curtailment = producer.curtail and isinstance(participant.agent, AgentWithControllers)
    return not producer.is_plain or plans_curtailment or bool(participant.trader.others)

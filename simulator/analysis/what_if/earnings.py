"""Records what selected accounts earn in each period, so that two runs can be compared.

`battery_value` uses it for the main run, and `without_battery` for the counterfactual runs.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from markets.arrays import Floats
from markets.assets.battery import Battery, BatteryAsset
from markets.journal import IMBALANCE, IMBALANCE_FEE
from simulator.engine.day import Day
from simulator.engine.simulation import Simulation


class Storage(NamedTuple):
    """One battery in a finished run."""

    battery: Battery
    #: The state of charge at the end of each booked period, in MWh.
    stored_mwh: Floats
    #: The battery's part of the account's day-ahead sales in each booked period, in MW.
    sold_mw: Floats


class Earnings(NamedTuple):
    """One account's money in each booked period. It is NaN where a period is unsettled."""

    revenue: Floats
    #: What the imbalance earned beyond that energy's value at the day-ahead price, after fees.
    imbalance: Floats
    #: What the reserves earned beyond the day-ahead value of the activated energy.
    reserves: Floats
    #: The account's day-ahead sales, in MW.
    sold_mw: Floats
    day_ahead_price: Floats
    batteries: tuple[Storage, ...] = ()


class EarningsLog:
    """Observes a simulation, and keeps the earnings of some of its agents.

    Parameters
    ----------
    simulation
        A simulation that has not finished a day yet.
    names
        The names of the agents to record.
    """

    def __init__(self, simulation: Simulation, names: Collection[str]) -> None:
        self._study = simulation.study
        recorded = [
            participant for participant in simulation.participants if participant.spec.name in names
        ]
        self._columns = {
            participant.spec.name: column for column, participant in enumerate(recorded)
        }
        self._accounts = np.array([participant.account for participant in recorded], dtype=int)
        #: The recorded accounts' batteries, by asset number, and the account of each.
        self._batteries: dict[int, Battery] = {}
        self._owners = np.zeros(0, dtype=int)
        #: For each day, an array with the axes figure, period and account.
        self._by_account: list[Floats] = []
        #: The same with the axes figure, period and battery.
        self._by_battery: list[Floats] = []
        self._prices: list[Floats] = []
        if recorded:
            simulation.on_day.append(self._add)

    def earnings(self) -> dict[str, Earnings]:
        """Return each recorded agent's earnings by its name, once the simulation has ended."""
        if not self._columns:
            return {}
        by_account = np.concatenate(self._by_account, axis=1)
        price = np.concatenate(self._prices)
        by_battery = np.concatenate(self._by_battery, axis=1)
        batteries = list(self._batteries.values())
        by_name = {}
        for name, column in self._columns.items():
            places = np.flatnonzero(self._owners == self._accounts[column])
            storages = tuple(
                Storage(batteries[place], *by_battery[:, :, place]) for place in places
            )
            revenue, imbalance, reserves, sold_mw = by_account[:, :, column]
            by_name[name] = Earnings(revenue, imbalance, reserves, sold_mw, price, storages)
        return by_name

    def _add(self, day: Day) -> None:
        if not self._prices:
            self._find_batteries(day)
        value_per_mw = self._study.archive.market.period_hours * day.day_ahead_price
        by_account = day.accounts.by_account

        imbalance_money = day.journal.total(lambda item: item in (IMBALANCE, IMBALANCE_FEE))
        imbalance = by_account(imbalance_money) - day.imbalance_mw * value_per_mw

        reserve_money = day.journal.total(lambda item: item.is_reserve)
        activated_mw = sum(fills.mw for fills in day.book.activations)
        reserves = by_account(reserve_money - activated_mw * value_per_mw)

        sold_mw = day.book.day_ahead.mw
        account_figures = np.array([day.money.revenue, imbalance, reserves, by_account(sold_mw)])
        asset_figures = np.array([day.stored_mwh, sold_mw])
        self._by_account.append(account_figures[:, :, self._accounts])
        self._by_battery.append(asset_figures[:, :, list(self._batteries)])
        self._prices.append(day.day_ahead_price[:, 0])

    def _find_batteries(self, day: Day) -> None:
        is_recorded = np.isin(day.accounts.account_of, self._accounts)
        for number, asset in enumerate(day.accounts.assets):
            if is_recorded[number] and isinstance(asset, BatteryAsset):
                self._batteries[number] = asset.battery
        self._owners = day.accounts.account_of[list(self._batteries)]

"""Reserves at delivery: what is available of each commitment, and what is activated."""

from collections import defaultdict
from dataclasses import dataclass
from math import isnan

import pandas as pd

from reference.arithmetic import TINY, sign
from reference.capacity import SIDES


@dataclass
class BatteryRoom:
    """What a battery has left in one direction, after the venues so far."""

    #: The MW that it could deliver for the whole period.
    physical_mw: float
    #: The MW that its power and the grid allow, whatever its state of charge.
    power_mw: float
    #: The MWh that it could deliver or take, at the grid side.
    energy_mwh: float

    def use(self, mw, hours):
        self.physical_mw = max(self.physical_mw - mw, 0)
        self.power_mw = max(self.power_mw - mw, 0)
        self.energy_mwh = max(self.energy_mwh - mw * hours, 0)


class Activation:
    """One period's reserves, which are delivered venue by venue."""

    def __init__(self, run, t):
        self.run, self.t = run, t
        #: By account: each farm's MW that no venue has yet, and the battery's room by direction.
        self.farm_rooms, self.battery_rooms = {}, {}
        #: By account and direction: the battery's activated MW.
        self.moved = defaultdict(float)
        #: By direction and column, and then by account: the MW activated at earlier venues.
        self.supplied = defaultdict(lambda: defaultdict(float))

    def add(self, account, wind, limits):
        """Enter an account's room, once its output before activation is known."""
        t, output = self.t, account.output[self.t]
        account.activated[t] = [0] * len(output)
        account.reserve_money[t] = [0] * len(output)
        self.farm_rooms[account] = [mw if mw > 0 else 0 for mw in output[: len(account.farms)]]
        if not account.battery or t in account.resting:  # resting cancels its commitments
            return
        battery, sold = account.battery, account.position(t)[-1]
        states = account.stored, account.stored_after(output[-1], self.run.hours)
        energy = {
            1: min(states) * battery.discharge_efficiency,
            -1: (battery.energy_mwh - max(states)) / battery.charge_efficiency,
        }
        self.battery_rooms[account] = {}
        for side, limit in zip((-1, 1), limits, strict=True):
            used = max(side * output[-1], side * sold)
            at_meter = account.grid - side * sum(output)
            physical, power = (
                max(min(side * mw - used, at_meter), 0)
                for mw in (limit, account.within_grid(side * account.power, wind))
            )
            self.battery_rooms[account][side] = BatteryRoom(physical, power, energy[side])

    def cycled(self, account):
        """Return the MW by which the battery was activated in both directions."""
        return min(self.moved[account, 1], self.moved[account, -1])

    def activate(self, venue):
        """Pay for one venue's available capacity, and activate the offers whose price is met."""
        t, (side, volume, price) = self.t, self.need(venue)
        offers, assets = [], []
        for account in self.run.accounts:
            capacity_price = self.run.capacity_prices[venue["name"], t, account]
            for n, (available, missing, deliverable) in enumerate(self.of_assets(account, venue)):
                penalty = venue["penalty_factor"] * missing
                account.reserve_money[t][n] += capacity_price * (available - penalty)
                if deliverable and self.is_called(account, n, venue):
                    offers.append((account, deliverable, side * self.asked(account, n, venue)))
                    assets.append((account, n))
        supplied = self.supplied[venue["direction"], venue.get("activated")]
        taken = self.run.share_out(offers, volume, supplied)
        moves_prices = self.run.rules.get("price_impact") and "interaction" in self.run.market
        if moves_prices and venue["direction"] != "both" and sum(taken) > volume - TINY > 0:
            price = side * max(asked for (*_, asked), mw in zip(offers, taken, strict=True) if mw)
        for (account, n), mw in zip(assets, taken, strict=True):
            account.output[t][n] += side * mw
            account.activated[t][n] += side * mw
            account.reserve_money[t][n] += side * mw * price
            if n == len(account.farms):
                self.moved[account, side] += mw

    def need(self, venue):
        """Return the direction, MW and price of the zone's activation. With none, all are 0."""
        if "activated" not in venue:
            return 0, 0, 0
        mw, price = (self.run.data[venue[key]][self.t] for key in ("activated", "energy_price"))
        if isnan(mw + price):
            return 0, 0, 0
        return sign(mw) * SIDES[venue["direction"]][0], abs(mw), price

    def asked(self, account, n, venue):
        """Return an asset's energy price. At a symmetric venue all offers rank alike."""
        if venue["direction"] == "both":
            return 0
        if n < len(account.farms):
            usual = self.run.break_even(account.farms[n], self.t)
        else:
            usual = account.battery.wear_cost if venue["direction"] == "up" else 0
        return account.keys["reserves"].get("energy_price", usual)

    def is_called(self, account, n, venue):
        side, _, price = self.need(venue)
        is_reached = side * (price - self.asked(account, n, venue)) >= 0
        return bool(side) and (is_reached or venue["direction"] == "both")

    def of_assets(self, account, venue):
        """Return each asset's MW that are available, that are missing, and that it can deliver."""
        _, legs = account.commitments[self.t][venue["name"]]
        rows = self.of_farms(account, legs[: len(account.farms)])
        if account in self.battery_rooms:
            rows.append(self.of_battery(account, venue, legs[-1]))
        return rows

    def of_farms(self, account, committed):
        """An account's farms stand in for each other."""
        rooms = self.farm_rooms[account]
        kept = [min(mw, room) for mw, room in zip(committed, rooms, strict=True)]
        short, spare = sum(committed) - sum(kept), sum(rooms) - sum(kept)
        covered, rows = min(short, spare), []
        for n, mw in enumerate(committed):
            available = kept[n] + (spare and (rooms[n] - kept[n]) * covered / spare)
            missing = short and (mw - kept[n]) * (1 - covered / short)
            rooms[n] = max(rooms[n] - available, 0)
            rows.append((available, missing, available))
        return rows

    def of_battery(self, account, venue, committed):
        rooms = {side: self.battery_rooms[account][side] for side in SIDES[venue["direction"]]}
        hours, available, deliverable = self.run.hours, committed, 0
        if "duration" in venue:
            hours = pd.Timedelta(venue["duration"]) / pd.Timedelta("1h")
        for room in rooms.values():
            if "duration" in venue:
                available = min(available, room.power_mw, room.energy_mwh / hours)
            else:
                available = min(available, room.physical_mw)
        if self.is_called(account, len(account.farms), venue):
            physical = rooms[self.need(venue)[0]].physical_mw
            available = min(available, physical * max(1, self.run.hours / hours))
            deliverable = min(available, physical)
        for room in rooms.values():
            room.use(available, hours)
        return available, committed - available, deliverable

"""One agent's assets, and what they have sold, committed and delivered."""

from collections import defaultdict
from math import nan
from types import SimpleNamespace

from mixes import Dispatching, Scheduling

from reference.arithmetic import INF, clip, scaled_to_one


class Account:
    def __init__(self, keys):
        self.keys, self.name = keys, keys["name"]
        self.farms = keys.get("farms", [keys | {"name": "farm"}])
        self.capacity = sum(farm["capacity"] for farm in self.farms)
        self.grid = keys.get("grid_limit_mw", INF)
        self.battery, self.power = None, 0
        if "battery" in keys:
            usual = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "wear_cost": 0}
            self.battery = SimpleNamespace(**usual | keys["battery"])
            self.power, self.stored = self.battery.power_mw, keys["battery"].get("initial_mwh", 0)
        self.bids_for_battery = keys["strategy"] is Dispatching
        self.schedules = keys["strategy"] is Scheduling
        self.assets = [farm["name"] for farm in self.farms] + ["battery"] * bool(self.battery)
        #: By period: each trade as (MW by asset, price, cost), each farm's state, the output.
        self.trades, self.running, self.output, self.interrupted = {}, {}, {}, set()
        #: By period: each asset's activated MW, and its money from reserves for an hour.
        self.activated, self.reserve_money = {}, {}
        #: By period and reserve venue: each asset's MW that are on offer or accepted.
        self.commitments = defaultdict(dict)
        #: By period: the MW that the battery both discharged and charged, beside its net output.
        self.cycled = defaultdict(float)
        #: The periods in which a gap in the data makes the battery rest.
        self.resting = set()

    def committed(self, t, side):
        """Return the MW that the farms, and the battery, hold upward (1) or downward (-1)."""
        count, farms, battery = len(self.farms), 0, 0
        for sides, legs in self.commitments[t].values():
            if side in sides:
                farms += sum(legs[:count])
                battery += sum(legs[count:])
        return farms, battery

    def battery_limits(self, t):
        """Return the least and the most that the battery may have sold, given its reserves."""
        return -self.power + self.committed(t, -1)[1], self.power - self.committed(t, 1)[1]

    def position_limits(self, t):
        """Return the least and the most that the account may have sold."""
        least = -min(self.power, self.grid) + self.committed(t, -1)[1]
        most = min(self.capacity + self.power, self.grid) - self.committed(t, 1)[1]
        return min(least, 0), max(most, 0)

    def stored_after(self, mw, hours, cycled=0):
        """Return the state of charge after a period with this net output."""
        spent = (max(mw, 0) + cycled) / self.battery.discharge_efficiency
        gained = (max(-mw, 0) + cycled) * self.battery.charge_efficiency
        return clip(self.stored + hours * (gained - spent), 0, self.battery.energy_mwh)

    def within_grid(self, mw, wind):
        """Return the battery's power as far as the wind leaves room on the grid connection."""
        return clip(mw, min(-self.grid - wind, 0), max(self.grid - wind, 0))

    def position(self, t):
        return [sum(mw[n] for mw, _, _ in self.trades[t]) for n in range(len(self.assets))]

    def imbalance(self, t):
        if t in self.interrupted:
            return nan
        return sum(self.output[t]) - sum(self.position(t)) - sum(self.activated.get(t, ()))

    def fallback_shares(self, t):
        sizes = [
            farm["capacity"] * runs for farm, runs in zip(self.farms, self.running[t], strict=True)
        ]
        return scaled_to_one(
            sizes + [0] * bool(self.battery), [1 / len(self.assets)] * len(self.assets)
        )

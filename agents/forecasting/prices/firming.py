"""What it is worth to leave a battery's plan in order to cover the wind's error now.

Energy that is used now is missing later, when the plan runs into empty or full. That later
imbalance falls on top of a wind error that is not known yet, so it costs less than a sure one.
"""

import math

import numpy as np

from agents.agent import Delivery
from agents.forecasting.prices.costs import past_costs
from agents.gate import Gate
from markets.arrays import Floats, nan_mean
from markets.assets.battery import Battery
from markets.imbalance.balancing import Balancing

_HISTORY_DAYS, _HORIZON_H = 60, 18
_SPIKE = 10.0  # times the mean cost; a larger one counts as this
_CHOICES = np.linspace(0, 1, 9)  # of the way from the plan to full cover


class FirmingValue:
    """Measured once a day: each side's cost of imbalance, the error's size, and how both last."""

    def __init__(self, gate: Gate) -> None:
        self._hours = gate.market.period_hours
        costs = np.array(past_costs(gate, _HISTORY_DAYS, least=-np.inf))
        # Under a single price one side's cost is the other's gain, and firming saves nothing.
        net_share = nan_mean(costs.sum(axis=0)) / (nan_mean(np.abs(costs).sum(axis=0)) + 1e-9)
        self._one_sided = float(np.clip(np.nan_to_num(net_share), 0, 1))
        costs = np.maximum(costs, 0) * self._one_sided
        self._costs = np.nan_to_num(nan_mean(costs))
        real_mw, forecast_mw = (gate.history(c, _HISTORY_DAYS) for c in ("production", "forecast"))
        error_mw = real_mw - forecast_mw
        self._error_mw = float(np.nan_to_num(nan_mean(np.abs(error_mw))))
        leads = np.arange(round(_HORIZON_H / self._hours))
        self._lasting = _hourly_memory(error_mw, self._hours) ** (leads * self._hours)
        self._balancing = Balancing(gate.market, gate.columns)
        self._most_cost = _SPIKE * self._costs.max()
        unusual = np.minimum(costs, self._most_cost) - self._costs[:, np.newaxis]
        self._cost_memory = np.array([_hourly_memory(side, self._hours) for side in unusual])

    def _expected_costs(self, now: Delivery, count: int) -> Floats:
        """Regulation lasts, so the latest published costs say something of the next hours'."""
        latest_days = (self._balancing.memory + 1) * self._hours / 24
        latest = np.array(past_costs(now.gate, latest_days))[:, -1:]
        news = np.nan_to_num(
            np.minimum(latest * self._one_sided, self._most_cost) - self._costs[:, np.newaxis]
        )
        age_h = (now.period - now.gate.past().stop + 1 + np.arange(count)) * self._hours
        return np.asarray(
            self._costs[:, np.newaxis] + news * self._cost_memory[:, np.newaxis] ** age_h
        )

    def best_mw(self, now: Delivery, battery: Battery, plan_mw: Floats) -> float:
        """The battery's MW now. `plan_mw` runs from this period to the last that is planned."""
        surplus_mw = now.wind_mw + now.other_assets_mw + plan_mw[0] - now.position_mw
        price = now.gate.read(
            "day_ahead_price", slice(now.period, now.period + min(len(plan_mw), len(self._lasting)))
        )
        if math.isnan(surplus_mw) or np.isnan(price[0]):
            return float(np.clip(plan_mw[0], *now.limits_mw))
        price = price[: np.isnan(np.append(price, np.nan)).argmax()]
        first_mw = (plan_mw[0] - _CHOICES * surplus_mw).clip(*now.limits_mw)
        # The axes are period and choice. Later periods follow the plan as far as they can.
        changes_mwh = [
            battery.change_mwh(mw, self._hours) for mw in plan_mw[1 : len(price)].tolist()
        ]
        stored_mwh = np.empty((len(price), len(_CHOICES)))
        stored_mwh[0] = [
            battery.stored_after_mwh(now.stored_mwh, mw, self._hours) for mw in first_mw.tolist()
        ]
        for step, change_mwh in enumerate(changes_mwh, 1):
            stored_mwh[step] = np.minimum(
                np.maximum(stored_mwh[step - 1] + change_mwh, 0), battery.energy_mwh
            )
        gained_mwh = np.diff(stored_mwh, axis=0, prepend=now.stored_mwh)
        power_mw = (
            -gained_mwh
            / self._hours
            * np.where(gained_mwh < 0, battery.discharge_efficiency, 1 / battery.charge_efficiency)
        )

        lasting = self._lasting[: len(price), np.newaxis]
        expected_mw = surplus_mw * lasting + power_mw - plan_mw[: len(price), np.newaxis]
        size_mw = np.sqrt(expected_mw**2 + self._error_mw**2 * (1 - lasting**2))
        surplus_cost, shortfall_cost = self._expected_costs(now, len(price))[:, :, np.newaxis]
        cost = (
            surplus_cost * (size_mw + expected_mw) + shortfall_cost * (size_mw - expected_mw)
        ) / 2
        money = (
            price[:, np.newaxis] * power_mw - cost - battery.wear_cost * power_mw.clip(min=0)
        ).sum(axis=0)
        return float(first_mw[(money * self._hours + stored_mwh[-1] * price.mean()).argmax()])


def _hourly_memory(values: Floats, hours: float) -> float:
    """The share of a value that is left an hour later."""
    lag = round(1 / hours)
    correlation = nan_mean(values[lag:] * values[:-lag]) / (nan_mean(values**2) + 1e-9)
    return float(np.clip(np.nan_to_num(correlation), 0, 0.99))

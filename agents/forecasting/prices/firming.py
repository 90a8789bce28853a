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
from markets.assets import Battery

_HISTORY_DAYS, _HORIZON_H = 60, 18
_CHOICES = np.linspace(0, 1, 9)  # of the way from the plan to full cover


class FirmingValue:
    """Measured once a day: each side's cost of imbalance, the error's size, and how both last."""

    def __init__(self, gate: Gate) -> None:
        self._hours = gate.market.period_hours
        costs = np.array(past_costs(gate, _HISTORY_DAYS, least=-np.inf))
        # Under a single price one side's cost is the other's gain, and firming saves nothing.
        costs = np.maximum(costs, 0) * np.clip(
            nan_mean(costs.sum(axis=0)) / (nan_mean(np.abs(costs).sum(axis=0)) + 1e-9), 0, 1
        )
        error_mw = gate.history("production", _HISTORY_DAYS) - gate.history(
            "forecast", _HISTORY_DAYS
        )
        self._costs, self._error_mw = (
            np.nan_to_num(nan_mean(costs)),
            float(np.nan_to_num(nan_mean(np.abs(error_mw)))),
        )
        leads = np.arange(round(_HORIZON_H / self._hours))
        self._lasting = _hourly_memory(error_mw, self._hours) ** (leads * self._hours)

    def best_mw(self, now: Delivery, battery: Battery, plan_mw: Floats) -> float:
        """The battery's MW now. `plan_mw` starts with this period, and ends with the known prices."""
        surplus_mw = now.wind_mw + plan_mw[0] - now.position_mw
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
        cost = (
            self._costs[0] * (size_mw + expected_mw) / 2
            + self._costs[1] * (size_mw - expected_mw) / 2
        )
        money = (
            price[:, np.newaxis] * power_mw - cost - battery.wear_cost * power_mw.clip(min=0)
        ).sum(axis=0)
        return float(first_mw[(money * self._hours + stored_mwh[-1] * price.mean()).argmax()])


def _hourly_memory(values: Floats, hours: float) -> float:
    """The share of a value that is left an hour later."""
    lag = round(1 / hours)
    return float(
        np.clip(
            np.nan_to_num(nan_mean(values[lag:] * values[:-lag]) / (nan_mean(values**2) + 1e-9)),
            0,
            0.99,
        )
    )

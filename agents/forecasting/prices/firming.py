"""The value of firming: deviating from a battery's schedule to cover the wind forecast error.

Energy used now is missing later, when the schedule runs the battery empty or full. That later
imbalance adds to a wind error that is still unknown and may offset it, so its expected cost is
lower than that of a certain imbalance now. Imbalance costs come from `costs`.
"""

import math

import numpy as np

from agents.agent import Delivery
from agents.forecasting.prices.costs import past_costs
from agents.gate import Gate
from markets.arrays import Floats, nan_mean
from markets.assets.battery import Battery
from markets.imbalance.balancing import Balancing

_HISTORY_DAYS = 60
_HORIZON_H = 18
_SPIKE = 10.0  # costs are clipped to this multiple of the larger mean cost
_CHOICES = np.linspace(0, 1, 9)  # the share of the current imbalance to cover


class FirmingValue:
    """A model that decides how much of the current imbalance a battery should cover.

    It is built once a day from 60 days of history. It estimates the costs of a surplus and a
    shortfall, the size of the forecast error, and how long costs and errors persist.
    """

    def __init__(self, gate: Gate) -> None:
        self._hours = gate.market.period_hours
        costs = np.array(past_costs(gate, _HISTORY_DAYS, least=-np.inf))
        # Under a single price one side's cost is the other's gain, and firming saves nothing.
        net_share = nan_mean(costs.sum(axis=0)) / (nan_mean(np.abs(costs).sum(axis=0)) + 1e-9)
        self._dual_price_share = float(np.clip(np.nan_to_num(net_share), 0, 1))
        costs = np.maximum(costs, 0) * self._dual_price_share
        self._costs = np.nan_to_num(nan_mean(costs))
        real_mw, forecast_mw = (gate.history(c, _HISTORY_DAYS) for c in ("production", "forecast"))
        error_mw = real_mw - forecast_mw
        self._error_mw = float(np.nan_to_num(nan_mean(np.abs(error_mw))))
        leads = np.arange(round(_HORIZON_H / self._hours))
        self._error_persistence = _hourly_persistence(error_mw, self._hours) ** (
            leads * self._hours
        )
        self._balancing = Balancing(gate.market, gate.columns)
        self._most_cost = _SPIKE * self._costs.max()
        deviations = np.minimum(costs, self._most_cost) - self._costs[:, np.newaxis]
        self._cost_persistence = np.array(
            [_hourly_persistence(side, self._hours) for side in deviations]
        )

    def _expected_costs(self, now: Delivery, count: int) -> Floats:
        """Return the expected surplus and shortfall costs for the next `count` periods.

        The system's regulation state persists, so the latest published costs decay to their means.
        """
        latest_days = (self._balancing.memory + 1) * self._hours / 24
        latest = np.array(past_costs(now.gate, latest_days))[:, -1:]
        latest_deviation = np.nan_to_num(
            np.minimum(latest * self._dual_price_share, self._most_cost)
            - self._costs[:, np.newaxis]
        )
        age_h = (now.period - now.gate.past().stop + 1 + np.arange(count)) * self._hours
        return np.asarray(
            self._costs[:, np.newaxis]
            + latest_deviation * self._cost_persistence[:, np.newaxis] ** age_h
        )

    def best_mw(self, now: Delivery, battery: Battery, plan_mw: Floats) -> float:
        """Return the battery's best power for the current period, in MW. Discharging is positive.

        Nine choices, from following the schedule to covering the whole imbalance, are simulated for
        up to 18 hours. The one with the highest expected profit is returned.

        Parameters
        ----------
        now
            The current period's wind, position and state of charge.
        plan_mw
            The scheduled power, from the current period to the end of the schedule.
        """
        surplus_mw = now.wind_mw + now.other_assets_mw + plan_mw[0] - now.position_mw
        horizon = min(len(plan_mw), len(self._error_persistence))
        price = now.gate.read("day_ahead_price", slice(now.period, now.period + horizon))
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
        grid_per_stored = np.where(
            gained_mwh < 0, battery.discharge_efficiency, 1 / battery.charge_efficiency
        )
        power_mw = -gained_mwh / self._hours * grid_per_stored

        persistence = self._error_persistence[: len(price), np.newaxis]
        expected_mw = surplus_mw * persistence + power_mw - plan_mw[: len(price), np.newaxis]
        size_mw = np.sqrt(expected_mw**2 + self._error_mw**2 * (1 - persistence**2))
        surplus_cost, shortfall_cost = self._expected_costs(now, len(price))[:, :, np.newaxis]
        cost = (
            surplus_cost * (size_mw + expected_mw) + shortfall_cost * (size_mw - expected_mw)
        ) / 2
        wear_cost = battery.wear_cost * power_mw.clip(min=0)
        profit = (price[:, np.newaxis] * power_mw - cost - wear_cost).sum(axis=0)
        final_energy_value = stored_mwh[-1] * price.mean()
        return float(first_mw[(profit * self._hours + final_energy_value).argmax()])


def _hourly_persistence(values: Floats, hours: float) -> float:
    """Return the autocorrelation (not centred) at a lag of one hour, limited to 0..0.99."""
    lag = round(1 / hours)
    correlation = nan_mean(values[lag:] * values[:-lag]) / (nan_mean(values**2) + 1e-9)
    return float(np.clip(np.nan_to_num(correlation), 0, 0.99))

"""Let the accounts with `passive_balancing` respond to the published system imbalance.

`delivery` calls `start_period` before it dispatches the fleets, so a battery responds first. After
all other curtailment, the farms take what is left of the account's response. The decision itself is
made in `agents.controllers.passive`.
"""

import numpy as np

from agents.controllers.passive import Signal, curtailed_mw, latest_signal, wanted_mw
from markets.arrays import ROUNDING_MW, Floats, without_gaps
from markets.support import negative_spells_s
from simulator.engine.dispatch import Now
from simulator.engine.participant import Participant
from simulator.engine.state import State


class Responding:
    """The passive balancing of all accounts in a run. It needs delivery period by period.

    Parameters
    ----------
    state
        The simulation's shared state.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        responders = [member for member in state.participants if member.spec.producer.responds]
        self._batteries = {
            member.account: member.trader.passive_battery
            for member in responders
            if member.trader.passive_battery
        }
        self._with_farms = [member for member in responders if member.trader.farms.assets]
        #: True if any account responds.
        self.is_active = bool(responders)
        self._signal: Signal | None = None

    def start_period(self, now: Now) -> None:
        """Read the latest published imbalance, and pass it on. Nobody responds in the warm-up."""
        state = self._state
        if now.day.number < state.study.days.start:
            return
        self._signal = latest_signal(state.rules(now.day), state.prices.published(now.instant_s))
        for controller in self._batteries.values():
            controller.start_period(self._signal)

    def without_responses(self, now: Now) -> Now:
        """Return `now` as if no battery had responded, so that curtailment does not offset it."""
        return now._replace(others_mw=now.others_mw - self._batteries_mw(now))

    def enter_batteries(self, now: Now) -> None:
        """Record the batteries' responses in the day."""
        batteries_mw = self._batteries_mw(now)
        for account in self._batteries:
            member = self._state.participants[account]
            assert member.trader.battery_index is not None
            asset = member.assets.start + member.trader.battery_index
            now.day.response_mw[now.rows.start, asset] = batteries_mw[account]

    def curtail(self, now: Now) -> None:
        """Reduce the farms' output by the part of each response that no battery has taken."""
        signal = self._signal
        if signal is None or signal.system_mw <= 0 or not self._with_farms:
            return
        batteries_mw = self._batteries_mw(now)
        support_rate = self._support_rate(now)
        for member in self._with_farms:
            settings = member.spec.producer.passive_balancing
            assert settings is not None
            left_mw = batteries_mw[member.account] - wanted_mw(settings, signal)
            if left_mw < ROUNDING_MW:
                continue
            farms = member.farm_assets
            spare_mw, most_mw = self._spare_mw(now, member)
            response_mw = curtailed_mw(signal, min(left_mw, most_mw), spare_mw, support_rate[farms])
            now.day.output_mw[now.rows.start, farms] -= response_mw
            now.day.response_mw[now.rows.start, farms] = -response_mw

    def _batteries_mw(self, now: Now) -> Floats:
        """Return the response of each account's battery. A gap in the data keeps a battery idle."""
        response_mw = np.zeros(len(self._state.accounts))
        row = now.rows.start
        for account, controller in self._batteries.items():
            if not (now.unpriced.surplus[row, account] or now.unpriced.shortfall[row, account]):
                response_mw[account] = controller.response_mw
        return response_mw

    def _support_rate(self, now: Now) -> Floats:
        """Return the support less the production fee in the current period, per MWh by asset."""
        state = self._state
        accounts = state.accounts
        known_prices = state.prices.published(now.instant_s).series["day_ahead_price"]
        spell_s = negative_spells_s(known_prices, now.periods, state.calendar.period_s)
        price = now.day.day_ahead_price[now.rows]
        farm_rates = accounts.wind.production_rates(now.day.market, price, spell_s[:, np.newaxis])
        rate = np.zeros(len(accounts.assets))
        rate[accounts.farms] = farm_rates[0]
        return rate

    def _spare_mw(self, now: Now, member: Participant) -> tuple[Floats, float]:
        """Return the MW that each of an account's farms can curtail, and the limit on their sum.

        The downward reserves stay available, and their activation still fits the grid connection.
        """
        farms = slice(len(member.trader.farms.assets))
        output_mw = without_gaps(now.day.output_mw[now.rows.start, member.assets])
        down_mw = np.zeros(len(output_mw))
        if now.activation:
            down_mw = member.holdings.headroom(now.periods).commitments.reserved.mw[0, 0]
        above_reserves_mw = np.maximum(output_mw[farms], 0) - down_mw[farms]
        limit_mw = member.spec.producer.grid_limit_mw or np.inf
        grid_room_mw = limit_mw + output_mw.sum() - down_mw.sum()
        return np.maximum(above_reserves_mw, 0), float(min(above_reserves_mw.sum(), grid_room_mw))

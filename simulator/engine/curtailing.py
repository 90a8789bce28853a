"""Curtail the wind farms, either to respect the grid connection limit or for economic reasons.

`delivery` calls this after the other assets are dispatched and before reserves are activated. The
economic decision itself is made in `agents.controllers.curtailment`.
"""

from collections import defaultdict

import numpy as np

from agents.controllers.curtailment import Curtailment, Situation
from markets.arrays import Floats
from markets.headroom.power import Headroom
from markets.imbalance.balancing import NO_MW
from markets.support import negative_spells_s
from simulator.engine.dispatch import Now
from simulator.engine.state import State


class Curtailing:
    """The curtailment of all farms in a run.

    Parameters
    ----------
    state
        The simulation's shared state.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._accounts = state.accounts
        # Group the accounts by their first day, so that an account's curtailment history does not
        # depend on the warm-up of other agents.
        by_first_day = defaultdict(list)
        for participant in state.participants:
            if participant.trader.farms.curtails:
                by_first_day[participant.first_day].append(participant)
        self._groups = [
            (
                first_day,
                [member.account for member in participants],
                Curtailment([member.spec.producer for member in participants]),
            )
            for first_day, participants in by_first_day.items()
        ]
        #: True if any agent decides on curtailment, which requires delivery period by period.
        self.is_stepwise = bool(self._groups)

    def output_mw(self, now: Now, farms_mw: Floats) -> Floats:
        """Return the farms' output after curtailment, in MW by period and farm.

        `farms_mw` is the output before curtailment. All farms of an account are reduced by the same
        fraction.
        """
        accounts = self._accounts
        if not (self._groups or accounts.has_grid_limits):
            return farms_mw
        wind_mw = accounts.of_farms(farms_mw)
        most_mw = accounts.grid_limit_mw - now.others_mw
        if self._groups:
            set_points_mw = self._set_points_mw(now, wind_mw[0])
            least_mw = -accounts.grid_limit_mw - now.others_mw
            most_mw = np.where(
                set_points_mw < most_mw, np.maximum(set_points_mw, least_mw), most_mw
            )
        excess_mw = np.fmax(wind_mw - most_mw, 0)
        if not excess_mw.any():
            return farms_mw
        producing_mw = np.maximum(farms_mw, 0)
        owners = accounts.account_of[accounts.farms]
        whole_mw = np.fmax(accounts.of_farms(producing_mw), np.maximum(excess_mw, NO_MW))
        return np.asarray(farms_mw - excess_mw[:, owners] * (producing_mw / whole_mw[:, owners]))

    def _set_points_mw(self, now: Now, wind_mw: Floats) -> Floats:
        """Return each account's chosen cap on wind output in the current period, in MW."""
        state = self._state
        accounts = self._accounts
        day = now.day
        published = state.prices.published(now.instant_s)
        price = day.day_ahead_price[now.rows]
        known_prices = published.series["day_ahead_price"]
        spell_s = negative_spells_s(known_prices, now.periods, state.calendar.period_s)
        month_price = accounts.wind.expected_month_price(day.market, known_prices, now.periods)
        rates = accounts.wind.production_rates(
            day.market, price, spell_s[:, np.newaxis], month_price
        )
        rate = accounts.of_farms(rates * accounts.farm_shares(now.periods))[0]
        sold_mw = accounts.by_account(now.position_mw)[0] - now.others_mw[0]
        least_mw = np.zeros(len(accounts))
        if now.activation:
            headroom = Headroom(accounts.ratings, day.book.commitments(now.rows))
            least_mw = accounts.of_farms(headroom.output_range_mw().low_mw[0, accounts.farms])

        set_points_mw = np.full(len(accounts), np.inf)
        for first_day, members, curtailment in self._groups:
            if day.number >= first_day:
                situation = Situation(
                    period=now.periods.start,
                    day_ahead_price=price[0, 0],
                    sold_mw=sold_mw[members],
                    available_mw=wind_mw[members],
                    support_rate=rate[members],
                    least_mw=least_mw[members],
                )
                set_points_mw[members] = curtailment.set_points_mw(
                    state.rules(day), published, situation
                )
        return set_points_mw

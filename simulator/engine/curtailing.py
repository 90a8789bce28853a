"""Holds the farms back where the grid connection needs it, or where curtailing should pay."""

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
    """The last step of the farms' delivery, before any reserves are activated.

    Parameters
    ----------
    state
        The run.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._accounts = state.accounts
        # A track record starts on its own account's first day, whoever else takes part.
        by_first_day = defaultdict(list)
        for participant in state.participants:
            if participant.trader.farms.curtails:
                by_first_day[participant.first_day].append(participant)
        self._groups = [
            (
                first_day,
                [each.account for each in participants],
                Curtailment([each.spec.producer for each in participants]),
            )
            for first_day, participants in by_first_day.items()
        ]
        #: True if somebody decides on curtailment in each period.
        self.is_stepwise = bool(self._groups)

    def output_mw(self, now: Now, farms_mw: Floats) -> Floats:
        """Return the farms' output by period and farm. An account's farms are cut by one share."""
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
        """Return the most wind that each account wants to deliver in the period that starts now."""
        state = self._state
        accounts = self._accounts
        day = now.day
        published = state.prices.published(now.instant_s)
        price = day.day_ahead_price[now.rows]
        known_prices = published.series["day_ahead_price"]
        spell_s = negative_spells_s(known_prices, now.periods, state.calendar.period_s)
        rates = accounts.wind.production_rates(day.market, price, spell_s[:, np.newaxis])
        rate = accounts.of_farms(rates * accounts.farm_shares(now.periods))[0]
        sold_mw = accounts.by_account(now.position_mw)[0] - now.others_mw[0]
        least_mw = np.zeros(len(accounts))
        if now.activation:
            headroom = Headroom(accounts.ratings, day.book.commitments(now.rows))
            least_mw = accounts.of_farms(headroom.output_range_mw().low_mw[0, accounts.farms])

        set_points_mw = np.full(len(accounts), np.inf)
        for first_day, some, curtailment in self._groups:
            if day.number >= first_day:
                situation = Situation(
                    period=now.periods.start,
                    day_ahead_price=price[0, 0],
                    sold_mw=sold_mw[some],
                    available_mw=wind_mw[some],
                    support_rate=rate[some],
                    least_mw=least_mw[some],
                )
                set_points_mw[some] = curtailment.set_points_mw(
                    state.rules(day), published, situation
                )
        return set_points_mw

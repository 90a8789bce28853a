"""The policies that size the downward reserve offers of wind farms.

`share` offers a fixed share of the forecast. `quantile` offers a low quantile of the available
wind, and `adaptive` varies that quantile between products to earn more at the same overall risk.
`agents.reserve_trader` calls this module, and docs/methods/reserves.md describes the methods.
"""

from contextlib import suppress

import numpy as np

from agents.controllers.farms import FarmController
from agents.controllers.reserve_risk import TARGET_SHARE, shortfall_risk
from agents.forecasting.reserve_prices import recent_payments
from agents.forecasting.reserves import AvailableWind, activation_value, recent_days
from agents.holdings import Holdings
from agents.models.reserve_offer import best_farm_offers_mw
from agents.models.solver import NoSolutionError
from agents.producer import Producer, Reserves
from agents.venue_gates import ReserveGate
from markets.arrays import Floats, without_gaps
from markets.headroom.commitments import side_of
from markets.venues.products import DOWN

#: The highest shortfall risk, as a multiple of the allowed rate. It exceeds 1 because partly
#: accepted offers fall short less often than their quantile implies.
_MOST_RISK = 1.5
#: The risk levels that `adaptive` chooses from, as multiples of the allowed shortfall rate.
_RISKS = np.array([0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4])
_SAMPLE_LEVELS = (np.arange(50) + 0.5) / 50
_TIE = 1e-3


class FarmReserves:
    """Computes the downward reserve offers of an account's farms at one venue.

    Parameters
    ----------
    producer, settings
        The plant and its reserve settings.
    farms
        The farms' controller.
    holdings
        The account's positions and reserve commitments.
    """

    def __init__(
        self, producer: Producer, settings: Reserves, farms: FarmController, holdings: Holdings
    ) -> None:
        self._producer = producer
        self._settings = settings
        self._farms = farms
        self._holdings = holdings
        self._wind = AvailableWind()

    def offer_mw(self, gate: ReserveGate) -> Floats:
        """Return the MW to offer in each of the gate's periods."""
        settings = self._settings
        blocks = gate.blocks
        commitments = self._holdings.headroom(gate.delivery).commitments
        farms = slice(len(self._farms.assets))
        committed_mw = commitments.reserved.mw[side_of(DOWN), :, farms].sum(axis=1)
        running_share = np.ones(gate.periods)
        if self._farms.may_stop:
            running = commitments.running[:, farms]
            running_share = blocks.minimum(self._farms.running_share(gate, running))
        forecast_mw = gate.forecast().clip(0, self._producer.capacity)
        if settings.policy == "share":
            mean_mw = blocks.mean(forecast_mw * running_share)
            return without_gaps(np.minimum(settings.share * mean_mw, mean_mw - committed_mw))

        past_free_mw = self._past_free_mw(gate, knows_stops=bool(commitments.is_scheduled.all()))
        hours = gate.calendar.blocks(gate.delivery, "1h") if blocks.sizes.max() > 1 else blocks
        steps = blocks if len(blocks) > len(hours) else hours

        def quantiles_mw(levels: Floats) -> Floats:
            """Return the free MW by period and quantile. A long block uses its lowest hour."""
            wind_mw = self._wind.quantiles_mw(gate, forecast_mw, past_free_mw, levels.clip(0, 0.99))
            free_mw = wind_mw * running_share[:, np.newaxis] - committed_mw[:, np.newaxis]
            return blocks.minimum(without_gaps(steps.mean(free_mw))).clip(min=0)

        allowed_rate = 1 - settings.availability
        record = self._holdings.reserve_record(None)
        risk = min(
            shortfall_risk(gate, record, TARGET_SHARE * allowed_rate), _MOST_RISK * allowed_rate
        )
        offer_mw = quantiles_mw(np.array([risk]))[:, 0]
        if settings.policy == "adaptive" and offer_mw.any():
            with suppress(NoSolutionError):
                choices_mw = quantiles_mw(allowed_rate * _RISKS)[blocks.firsts]
                samples_mw = quantiles_mw(_SAMPLE_LEVELS)[blocks.firsts]
                values, risks = self._values_and_risks(gate, choices_mw, samples_mw)
                offer_mw = blocks.spread(best_farm_offers_mw(choices_mw, values, risks, risk))
        return offer_mw

    def _past_free_mw(self, gate: ReserveGate, *, knows_stops: bool) -> Floats:
        """Return the downward capacity that the farms had in each period of the training window.

        If the stops below `min_price` are already known at this gate, past periods with a stop are
        NaN, so that they are left out of training.
        """
        past = self._wind.window(gate)
        free_mw = self._holdings.reserve_record(None).free_mw[side_of(DOWN), past]
        grid_limit_mw = self._producer.grid_limit_mw or np.inf
        production_mw = np.minimum(gate.read("production", past), grid_limit_mw)
        free_mw = np.where(np.isnan(free_mw), production_mw, free_mw)
        if knows_stops and self._farms.may_stop:
            stop_price = self._farms.lowest_prices(gate.market).max()
            free_mw[gate.read("day_ahead_price", past) < stop_price] = np.nan
        return free_mw

    def _values_and_risks(
        self, gate: ReserveGate, choices_mw: Floats, samples_mw: Floats
    ) -> tuple[Floats, Floats]:
        """Return each candidate offer's expected revenue per hour and its shortfall probability.

        Each recent day's price and procured volume is one scenario. The volume matters because
        capacity beyond the market share is not accepted, and so cannot fall short. The working
        arrays are by product, candidate, day and wind sample; the results are by product and
        candidate.
        """
        venue = gate.venue
        firsts = gate.blocks.firsts
        price = np.zeros((len(choices_mw), 1, 1))
        most_mw = np.full(price.shape, np.inf)
        if venue.procured:
            most_mw = venue.market_share * recent_days(gate, venue.procured)[firsts, np.newaxis]
        if venue.capacity_price:
            price = recent_payments(gate, self._settings)[firsts, np.newaxis]
            if venue.terms.is_pay_as_bid:  # an offer that is too high is not accepted
                most_mw = np.where(price == 0, 0, most_mw)
            price = np.nan_to_num(price, nan=1).clip(min=0)
        accepted_mw = np.fmin(choices_mw[:, :, np.newaxis], most_mw)
        wind_mw = samples_mw[:, np.newaxis, np.newaxis]
        missing_mw = np.maximum(accepted_mw[..., np.newaxis] - wind_mw, 0)
        mean_missing_mw = missing_mw.mean(axis=3)
        earned = (price + activation_value(gate, 0.0)) * (accepted_mw - mean_missing_mw)
        values = (earned - venue.penalty_factor * price * mean_missing_mw).mean(axis=2)
        # Break ties towards the larger offer, since the TSO may buy more than on any recent day.
        return values + _TIE * choices_mw, (missing_mw > 0).mean(axis=(2, 3))

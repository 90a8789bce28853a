"""Builds an account's reserve offers, with a part (a leg) for each asset.

The quantities come from the agent's `offer_reserve` method, or from the policy in the producer's
`reserves` table. The policies are in `agents.controllers.farm_reserves` and
`agents.controllers.battery_reserves`. Energy orders are built in `agents.trader`.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from agents.agent import Agent, ReserveOffer
from agents.controllers.base import AssetOffer, Controller, ReserveRequest
from agents.controllers.farm_reserves import FarmReserves
from agents.controllers.farms import FarmController
from agents.forecasting.reserve_prices import offer_price
from agents.forecasting.reserves import highest_likely_wind_mw
from agents.holdings import Holdings
from agents.producer import Producer, Reserves
from agents.venue_gates import ReserveGate
from markets.arrays import ROUNDING_MW, Floats, without_gaps
from markets.assets.battery import BatteryAsset
from markets.headroom.commitments import side_of
from markets.headroom.power import Headroom
from markets.venues.orders import Order
from markets.venues.products import DOWN, UP
from markets.venues.tables import ReserveTable


def reserve_settings(strategy: type[Agent], producer: Producer) -> Reserves | None:
    """Return the agent's reserve settings, or None if it offers no reserves.

    In the result, `policy` is None if the strategy's `offer_reserve` method makes the offers.
    """
    has_method = strategy.offer_reserve is not Agent.offer_reserve
    settings = producer.reserves or (Reserves() if has_method else None)
    if settings and settings.policy is None and not has_method:
        settings = settings.model_copy(update={"policy": "quantile"})
    return None if settings is None or settings.policy == "none" else settings


class ReserveTrader:
    """Builds one account's reserve offers, and limits every leg to its asset's headroom.

    Farms sell downward reserves only. Other assets sell whatever their controllers offer.

    Parameters
    ----------
    producer, settings
        The plant and its reserve settings.
    farms, others
        The controller of the farms, and one controller for each other asset.
    holdings
        The account's positions and reserve commitments.
    """

    def __init__(
        self,
        producer: Producer,
        settings: Reserves,
        farms: FarmController,
        others: Sequence[Controller],
        holdings: Holdings,
    ) -> None:
        self.settings = settings
        self._producer = producer
        self._farms = farms
        self._others = others
        self._holdings = holdings
        self._farm_count = len(farms.assets)
        self._farm_policies: dict[str, FarmReserves] = {}

    def committed_mw(self, gate: ReserveGate) -> Floats:
        """Return the reserve MW already accepted or on offer in the gate's direction, by period.

        For a symmetric product, this is the larger of the two directions.
        """
        reserved_mw = self._holdings.headroom(gate.delivery).commitments.reserved.mw.sum(axis=2)
        sides = [side_of(direction) for direction in gate.venue.terms.directions]
        return np.asarray(reserved_mw[sides].max(axis=0))

    def order(self, gate: ReserveGate, offer: ReserveOffer | None) -> Order | None:
        """Return the account's reserve order, or None if it has no offer and no policy.

        `offer` is the result of `Agent.offer_reserve`. If it is None, the policy makes the offer.
        """
        if offer is None and self.settings.policy is None:
            return None
        headroom = self._available_headroom(gate)
        farms = slice(self._farm_count)
        free_mw = headroom.reserve_mw(gate.venue.terms.directions)
        most_farms_mw = gate.blocks.minimum(free_mw[:, farms].sum(axis=1))
        most_others_mw = gate.blocks.minimum(free_mw[:, self._farm_count :])
        running = headroom.commitments.running[:, farms]
        if offer is None:
            farms_mw = self._farms_policy_mw(gate)
            legs = self._others_policy(gate, headroom)
        else:
            farms_mw, legs = self._split(gate, offer, most_others_mw, running)
        asked_mw = farms_mw + sum(leg.mw for leg in legs)

        legs_mw = np.zeros(free_mw.shape)
        energy_price = np.full(free_mw.shape, np.nan)
        endurance_h = np.zeros(free_mw.shape[1])
        total_mw = farms_mw = np.minimum(farms_mw, most_farms_mw).clip(min=0)
        if self._farm_count:
            legs_mw[:, farms] = farms_mw[:, np.newaxis] * self._farms.reserve_shares(gate, running)
        for number, (controller, leg) in enumerate(zip(self._others, legs, strict=True)):
            asset = self._farm_count + number
            legs_mw[:, asset] = np.minimum(leg.mw, most_others_mw[:, number]).clip(min=0)
            energy_price[:, asset] = leg.energy_price
            endurance_h[asset] = leg.endurance_h or controller.usual_endurance_h(gate)
            total_mw = total_mw + legs_mw[:, asset]

        if offer is not None and offer.energy_price is not None:
            energy_price[:] = np.reshape(offer.energy_price, (-1, 1))
        elif self.settings.energy_price is not None:
            energy_price[:] = self.settings.energy_price
        if offer is not None and offer.capacity_price is not None:
            capacity_price = np.asarray(offer.capacity_price, dtype=float)
        else:
            capacity_price = offer_price(gate, self.settings)
        is_clipped = (np.abs(total_mw - asked_mw) > ROUNDING_MW) & (self.settings.policy is None)
        return Order(
            offer=total_mw,
            legs_mw=legs_mw[:, np.newaxis],
            clipped=is_clipped[:, np.newaxis],
            capacity_price=capacity_price,
            energy_price=energy_price,
            endurance_h=endurance_h,
        )

    def _available_headroom(self, gate: ReserveGate) -> Headroom:
        """Return the headroom with each asset's rating lowered by its known outages."""
        headroom = self._holdings.headroom(gate.delivery)
        producer = self._producer
        if not (producer.has_wind_outages or producer.battery_availability):
            return headroom
        shares = [gate.of_plant(farm).available_share() for farm in producer.parts.values()]
        for other in self._others:
            is_battery = isinstance(other.asset, BatteryAsset)
            shares.append(gate.battery_share() if is_battery else np.ones(gate.periods))
        share = np.column_stack(shares)
        rated = headroom.ratings
        ratings = rated._replace(least_mw=rated.least_mw * share, most_mw=rated.most_mw * share)
        return Headroom(ratings, headroom.commitments)

    def _farms_policy_mw(self, gate: ReserveGate) -> Floats:
        """Return the MW that the policy offers for the farms in each period."""
        if gate.venue.sign != DOWN or not self._farm_count:
            return np.zeros(gate.periods)
        if gate.venue.name not in self._farm_policies:
            self._farm_policies[gate.venue.name] = FarmReserves(
                self._producer, self.settings, self._farms, self._holdings
            )
        return self._farm_policies[gate.venue.name].offer_mw(gate)

    def _others_policy(self, gate: ReserveGate, headroom: Headroom) -> list[AssetOffer]:
        """Return each controller's offer, leaving room in the grid connection for the wind."""
        wind_mw: Floats | float = 0.0
        if self._others and self._farm_count and self._producer.grid_limit_mw is not None:
            running = headroom.commitments.running[:, : self._farm_count]
            forecast_mw = self._farms.forecasts_mw(gate).sum(axis=1)
            shares = self._farms.reserve_shares(gate, np.ones_like(running))
            wind_mw = highest_likely_wind_mw(gate, forecast_mw) * (shares * running).sum(axis=1)

        def free_mw(asset: int, venue: ReserveTable) -> Floats:
            return headroom.reserve_mw(venue.terms.directions, wind_mw)[:, asset]

        return [
            controller.reserve_offer(gate, ReserveRequest(self.settings, partial(free_mw, asset)))
            for asset, controller in enumerate(self._others, self._farm_count)
        ]

    def _split(
        self, gate: ReserveGate, offer: ReserveOffer, most_others_mw: Floats, running: Floats
    ) -> tuple[Floats, list[AssetOffer]]:
        """Split an agent's own offer into the farms' MW and a leg for each other asset.

        The farms take downward MW up to their forecast. The battery comes next, then the other
        assets, and the farms get the remainder.
        """
        remaining_mw = np.asarray(offer.mw, dtype=float)
        wind_mw: Floats | float = 0.0
        if self._farm_count and UP not in gate.venue.terms.directions:
            wind_mw = without_gaps(self._farms.forecasts_mw(gate) * running).sum(axis=1)
        is_battery = [isinstance(other.asset, BatteryAsset) for other in self._others]
        legs: dict[int, AssetOffer] = {}
        for number in sorted(range(len(self._others)), key=lambda number: not is_battery[number]):
            if offer.battery_mw is not None and is_battery[number]:
                leg_mw = np.asarray(offer.battery_mw, dtype=float)
            else:
                leg_mw = np.minimum(remaining_mw - wind_mw, most_others_mw[:, number]).clip(min=0)
                if offer.battery_mw is not None and not any(is_battery) and not legs:
                    leg_mw = np.maximum(leg_mw, np.asarray(offer.battery_mw, dtype=float))
            legs[number] = AssetOffer(leg_mw)
            remaining_mw = remaining_mw - leg_mw
        return remaining_mw, [legs[number] for number in range(len(self._others))]

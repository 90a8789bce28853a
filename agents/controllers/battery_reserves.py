"""The policies that size and price a battery's reserve offers.

A policy chooses a quantity, which is then limited to what the state of charge can sustain. The
limit follows the battery's schedule if there is one, and otherwise the best schedule that can still
be bid. `battery.BatteryController` calls this module, and docs/methods/reserves.md describes the
methods.
"""

from collections.abc import Callable
from copy import copy

import numpy as np

from agents.controllers.base import AssetOffer, ReserveRequest
from agents.controllers.reserve_risk import TARGET_SHARE, shortfall_risk
from agents.forecasting.reserve_prices import expected_payment
from agents.forecasting.reserves import (
    activation_spells_h,
    activation_value,
    usual_by_hour,
    whole_days,
)
from agents.holdings import ReserveRecord
from agents.models.battery_offer import Candidate, best_battery_offer_mw
from agents.models.solver import NoSolutionError
from agents.venue_gates import ReserveGate
from markets.arrays import Floats, without_gaps
from markets.headroom.storage import Backing, StorageHeadroom
from markets.venues.products import UP
from markets.venues.tables import ReserveTable

#: The highest shortfall rate to target. It is low because a battery controls its state of charge.
_MOST_SHORTFALL_RATE = 0.01
_SPELL_DAYS = 180
_LONGEST_SPELL_H = 24
#: The share of the usual profit from activations that is included in an offer's value.
_ACTIVATION_SHARE = 0.5
#: The mark-up on the cost of activated energy, as a share of the usual day-ahead price.
_MARGIN = 0.2
#: An activated symmetric product needs spare power for restoring the state of charge. The Danish
#: and German FCR rules ask for 1.25 MW for each MW that is sold.
_SYMMETRIC_POWER_SHARE = 0.8


class BatteryReserves:
    """Computes a battery's reserve offer at one gate.

    Parameters
    ----------
    storage
        The battery's energy headroom.
    request
        The reserve settings, and the battery's uncommitted power.
    record
        The battery's past commitments and shortfalls.
    usual_endurance_h
        Returns the minimum hours of activation to keep energy for at a gate.
    """

    def __init__(
        self,
        storage: StorageHeadroom,
        request: ReserveRequest,
        record: ReserveRecord,
        usual_endurance_h: Callable[[ReserveGate], float],
    ) -> None:
        self._storage = storage
        self._battery = storage.battery
        self._settings = request.settings
        self._free_mw = request.free_mw
        self._record = record
        self._usual_endurance_h = usual_endurance_h

    def offer(self, gate: ReserveGate) -> AssetOffer:
        """Return the MW to offer in each period, with the energy price and the endurance."""
        if self._settings.policy == "share":
            backing = _backing(gate, gate.venue.terms.backing_h, counts_margins=False)
            wanted_mw = self._settings.share * self._battery.power_mw
            return AssetOffer(self._backed_mw(gate, wanted_mw, backing))

        backing = _backing(gate, self._endurance_h(gate), counts_margins=True)
        if self._settings.policy == "quantile":
            offer_mw = self._backed_mw(gate, self._equal_part_mw(gate, backing), backing)
        elif self._is_scheduled(gate):  # with the schedule fixed, spare capacity costs nothing
            offer_mw = self._backed_mw(gate, self._most_mw(gate.venue), backing)
        else:
            offer_mw = self._best_mw(gate, backing)
        return AssetOffer(offer_mw, self._energy_price(gate, gate.delivery), backing.hours)

    def _is_scheduled(self, gate: ReserveGate) -> bool:
        return bool(self._storage.is_scheduled[self._storage.rows(gate.delivery)].all())

    def _start_mwh(self, gate: ReserveGate) -> float:
        """Return the expected state of charge at the start of the gate's periods."""
        start = slice(gate.delivery.start, gate.delivery.start)
        return float(self._storage.projected_mwh(gate.next_period, gate.stored_mwh, start)[0])

    def _backed_mw(self, gate: ReserveGate, wanted_mw: float, backing: Backing) -> Floats:
        """Return `wanted_mw` limited to what the battery's power and energy can sustain."""
        storage = self._storage
        most_mw = np.minimum(wanted_mw, self._free_mw(gate.venue))
        if self._is_scheduled(gate):
            path_mwh = storage.projected_mwh(gate.next_period, gate.stored_mwh, gate.delivery)
            backed_mw = storage.reserve_mw(path_mwh, gate.delivery, backing)
            return gate.blocks.minimum(np.minimum(most_mw, backed_mw))
        most_mw = gate.blocks.minimum(most_mw)
        if storage.can_back(self._start_mwh(gate), gate.delivery, most_mw, backing):
            return most_mw
        # Earlier periods are worth a little more, so that the optimum is unique.
        value = np.linspace(1.01, 1, gate.periods)
        return self._solved_mw(gate, [Candidate(gate.blocks, backing, most_mw, value)], None)

    def _best_mw(self, gate: ReserveGate, backing: Backing) -> Floats:
        """Return the most profitable offer, given arbitrage and the day's later reserve gates."""
        candidates = [self._candidate(gate, backing)]
        for later in _later_gates(gate):
            later_backing = _backing(later, self._endurance_h(later), counts_margins=True)
            candidates.append(self._candidate(later, later_backing))
        energy_price = without_gaps(usual_by_hour(gate, "day_ahead_price"))
        return self._solved_mw(gate, candidates, energy_price)

    def _solved_mw(
        self, gate: ReserveGate, candidates: list[Candidate], energy_price: Floats | None
    ) -> Floats:
        hours = gate.calendar.blocks(gate.delivery, "1h")
        steps = max([hours, *(candidate.blocks for candidate in candidates)], key=len)
        try:
            return best_battery_offer_mw(
                self._storage, gate.delivery, steps, self._start_mwh(gate), candidates, energy_price
            )
        except NoSolutionError:
            return np.zeros(gate.periods)

    def _candidate(self, gate: ReserveGate, backing: Backing) -> Candidate:
        """Return the limits and the expected value of an offer at the gate's venue."""
        venue = gate.venue
        activation_price = float(np.mean(self._energy_price(gate, gate.delivery)))
        value = expected_payment(gate, self._settings)
        value = value + _ACTIVATION_SHARE * activation_value(gate, activation_price)
        most_mw = gate.blocks.minimum(np.minimum(self._free_mw(venue), self._most_mw(venue)))
        if venue.procured:
            usual_mw = gate.blocks.mean(usual_by_hour(gate, venue.procured))
            most_mw = np.fmin(most_mw, venue.market_share * usual_mw)
        return Candidate(gate.blocks, backing, most_mw, value)

    def _most_mw(self, venue: ReserveTable) -> float:
        needs_spare_power = venue.terms.is_symmetric and venue.is_activated
        return self._battery.power_mw * (_SYMMETRIC_POWER_SHARE if needs_spare_power else 1)

    def _equal_part_mw(self, gate: ReserveGate, backing: Backing) -> float:
        """Return the MW that the battery can sustain if split equally among the open venues."""
        battery = self._battery
        parts = sum(venue.is_open_on(gate.day) for venue in gate.market.reserves)
        mwh_per_mw = sum(
            abs(battery.change_mwh(direction, backing.hours)) for direction in backing.directions
        )
        return min(self._most_mw(gate.venue), battery.energy_mwh / mwh_per_mw) / parts

    def _energy_price(self, gate: ReserveGate, periods: slice) -> Floats:
        """Return the activation price that also covers the cost of restoring the energy."""
        battery = self._battery
        if self._settings.energy_price is not None:
            return np.full(periods.stop - periods.start, self._settings.energy_price)
        usual_price = without_gaps(usual_by_hour(gate, "day_ahead_price", periods))
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        margin = _MARGIN * np.abs(usual_price).mean()
        if gate.venue.sign == UP:
            recharging_cost = np.maximum(usual_price, usual_price.mean()) / round_trip
            return np.asarray(recharging_cost + battery.wear_cost + margin)
        resale_price = np.minimum(usual_price, usual_price.mean()) - battery.wear_cost
        return np.asarray(resale_price * round_trip - margin)

    def _endurance_h(self, gate: ReserveGate) -> float:
        """Return the hours of continuous activation to keep energy for.

        This is a high quantile of the length of past activations, plus the product's required
        duration, which must still be available when an activation ends. Recent shortfalls raise the
        quantile.
        """
        least_h = self._usual_endurance_h(gate)
        past = whole_days(gate, _SPELL_DAYS)
        if past.stop == past.start or not gate.venue.is_activated:
            return least_h
        target_rate = TARGET_SHARE * min(1 - self._settings.availability, _MOST_SHORTFALL_RATE)
        risk = min(shortfall_risk(gate, self._record, target_rate), target_rate)
        activation_price = self._energy_price(gate, past)
        spells_h = activation_spells_h(gate, activation_price, past, self._battery.power_mw)
        spell_h = min(float(np.quantile(spells_h, 1 - risk, method="higher")), _LONGEST_SPELL_H)
        return max(spell_h + (gate.venue.terms.duration_h or 0), least_h)


def _backing(gate: ReserveGate, hours: float, *, counts_margins: bool) -> Backing:
    callable_h = gate.venue.callable_h(gate.market.period_hours)
    return Backing(gate.venue.terms.directions, hours, callable_h, counts_margins)


def _later_gates(gate: ReserveGate) -> list[ReserveGate]:
    """Return a copy of the gate for each reserve auction that closes later for the same day."""
    gates = []
    for venue in sorted(gate.market.reserves, key=lambda venue: venue.sort_key):
        is_later = venue.sort_key > gate.venue.sort_key
        if is_later and venue.is_auction and venue.is_open_on(gate.day):
            gates.append(copy(gate))
            gates[-1].venue = venue
    return gates

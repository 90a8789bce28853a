"""What is really held at the gate, in the place of the simulated position and charge."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from markets.arrays import Floats, shares_of, without_gaps
from markets.errors import InputError, listing
from simulator.bidding.orders import GateOrders
from simulator.engine.day import Day
from simulator.engine.participant import Participant
from simulator.engine.state import State

_ROUNDING_MWH = 1e-9


def measured_charges(state: State, charge_mwh: float | None) -> dict[Participant, float]:
    """Return the charge of each agent's battery. Agents are rivals for one plant, so all get it."""
    if charge_mwh is None:
        return {}
    charges = {}
    for participant in state.participants:
        if battery := participant.spec.producer.battery:
            if not -_ROUNDING_MWH <= charge_mwh <= battery.energy_mwh + _ROUNDING_MWH:
                raise InputError(
                    f"the charge is {charge_mwh:g} MWh, but the battery of "
                    f"{participant.spec.name!r} holds 0 to {battery.energy_mwh:g} MWh. Give the "
                    "charge in MWh, or correct energy_mwh."
                )
            charges[participant] = min(max(float(charge_mwh), 0), battery.energy_mwh)
    if not charges:
        raise InputError("a charge is given, but no agent has a battery. Leave out --charge.")
    return charges


def enter_holdings(
    state: State, periods: slice, held: Mapping[str, Floats], charges: Mapping[Participant, float]
) -> None:
    """Replace simulated figures with real ones, just before the gate that trades `periods`.

    Parameters
    ----------
    state
        The run, at that gate.
    periods
        Those that the gate trades.
    held
        By agent's name, the MW that it has sold of them.
    charges
        The MWh that each agent's battery holds.
    """
    for participant in state.participants:
        if participant.spec.name in held:
            _enter_position(state, participant, periods, held[participant.spec.name])
    for participant, charge_mwh in charges.items():
        if (index := participant.trader.battery_index) is not None:
            fleet, place = state.accounts.place_of(participant.assets.start + index)
            controller = participant.trader.others[index - len(participant.trader.farms.assets)]
            controller.on_measured_charge(charge_mwh - fleet.stored_mwh[place])
            fleet.stored_mwh[place] = charge_mwh


def assumptions(
    orders: GateOrders,
    is_intraday: bool,
    held: Collection[str],
    charges: Mapping[Participant, float],
) -> Iterator[str]:
    """Yield a warning for the positions and the charges that are only simulated."""
    participants = [order.participant for order in orders.orders]
    assumed = [each.spec.name for each in participants if each.spec.name not in held]
    if assumed and is_intraday:
        yield (
            f"The position of {listing(assumed)} is the simulated one. If you hold another, give "
            "it with --position."
        )
    batteries = [each.spec.name for each in participants if each.spec.producer.battery]
    if batteries and not charges:
        yield (
            f"The charge of the battery of {listing(batteries)} is the simulated one. Give what it "
            "really holds with --charge MWH."
        )


def farm_weights(participant: Participant, day: Day, periods: slice) -> Floats:
    """Return each asset's share of the account's wind. With no farm, the others share it."""
    assets = participant.assets
    shares = np.zeros((periods.stop - periods.start, len(day.accounts.assets)))
    shares[:, day.accounts.farms] = day.accounts.farm_shares(periods)
    shares = shares_of(shares[:, assets], 1 / (assets.stop - assets.start))
    return shares_of(shares * day.running[day.rows(periods), assets], shares)


def _enter_position(
    state: State, participant: Participant, periods: slice, held_mw: Floats
) -> None:
    """A battery keeps its schedule, and the farms take the difference by their forecasts."""
    day, assets = state.day_of(periods.start), participant.assets
    cells = day.rows(periods), assets
    for fills in day.book.fills:
        fills.mw[cells] = without_gaps(fills.mw[cells])
    shares = farm_weights(participant, day, periods)
    legs_mw = day.book.position_mw(cells)
    missing_mw = held_mw - legs_mw.sum(axis=1)
    day.book.day_ahead.mw[cells] += shares * missing_mw[:, np.newaxis]
    state.note_change(day, state.venues[0])

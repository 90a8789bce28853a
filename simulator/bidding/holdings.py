"""Replace the simulated positions and battery states of charge with the real ones.

`bid` does this just before the agents are asked for their orders. Positions come from a file (see
`positions`), and the state of charge from `--charge`. Values that remain simulated get a warning.
"""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from markets.arrays import ROUNDING_MW, Floats, shares_of, without_gaps
from markets.errors import InputError, listing
from simulator.bidding.orders import GateOrders
from simulator.engine.day import Day
from simulator.engine.participant import Participant
from simulator.engine.state import State

_ROUNDING_MWH = 1e-9


def measured_charges(state: State, charge_mwh: float | None) -> dict[Participant, float]:
    """Validate the measured state of charge, and return it in MWh for each agent with a battery.

    The agents are alternative strategies for the same plant, so all get the same value. The result
    is empty if `charge_mwh` is None.
    """
    if charge_mwh is None:
        return {}
    charges = {}
    for participant in state.participants:
        if battery := participant.spec.producer.battery:
            if not -_ROUNDING_MWH <= charge_mwh <= battery.energy_mwh + _ROUNDING_MWH:
                raise InputError(
                    f"the state of charge is {charge_mwh:g} MWh, but the battery of "
                    f"{participant.spec.name!r} holds 0 to {battery.energy_mwh:g} MWh. Give the "
                    "charge in MWh, or correct energy_mwh."
                )
            charges[participant] = min(max(float(charge_mwh), 0), battery.energy_mwh)
    if not charges:
        raise InputError(
            "a state of charge is given, but no agent has a battery. Leave out --charge."
        )
    return charges


def enter_holdings(
    state: State, periods: slice, held: Mapping[str, Floats], charges: Mapping[Participant, float]
) -> None:
    """Write the real positions and states of charge into the simulation.

    Parameters
    ----------
    state
        The simulation's state, just before gate closure.
    periods
        The periods that the gate trades.
    held
        The MW already sold in each of those periods, by agent name.
    charges
        The state of charge of each agent's battery, in MWh.
    """
    for participant in state.participants:
        if participant.spec.name in held:
            _enter_position(state, participant, periods, held[participant.spec.name])
    for participant, charge_mwh in charges.items():
        if (index := participant.trader.battery_index) is not None:
            fleet, place = state.accounts.place_of(participant.assets.start + index)
            controller = participant.trader.others[index - len(participant.trader.farms.assets)]
            controller.on_measured_state_of_charge(charge_mwh - fleet.stored_mwh[place])
            fleet.stored_mwh[place] = charge_mwh


def assumptions(
    orders: GateOrders,
    is_intraday: bool,
    held: Collection[str],
    charges: Mapping[Participant, float],
) -> Iterator[str]:
    """Yield warnings for the agents whose position or state of charge is only simulated.

    `held` names the agents with a real position, and `charges` holds the measured states of charge.
    """
    participants = [order.participant for order in orders.orders]
    specs = [participant.spec for participant in participants]
    assumed = [spec.name for spec in specs if spec.name not in held]
    if assumed and is_intraday:
        yield (
            f"The position of {listing(assumed)} is the simulated one. If your real position "
            "differs, give it with --position."
        )
    for spec in specs:
        most_mw = spec.producer.position_limits_mw[1]
        if isinstance(held, Mapping) and np.max(held.get(spec.name, 0)) > most_mw + ROUNDING_MW:
            yield (
                f"The position of {spec.name!r} reaches {held[spec.name].max():g} MW, above its "
                f"limit of {most_mw:g} MW. It is taken as given. If no capacity is out, check the "
                "file."
            )
    batteries = [spec.name for spec in specs if spec.producer.battery]
    if batteries and not charges:
        yield (
            f"The state of charge of the battery of {listing(batteries)} is the simulated one. "
            "Give the measured value with --charge MWH."
        )


def farm_weights(participant: Participant, day: Day, periods: slice) -> Floats:
    """Return each asset's share of the account's wind forecast, by period and asset.

    Stopped farms get no share unless all are stopped. If the account has no farm, its other assets
    share equally.
    """
    assets = participant.assets
    shares = np.zeros((periods.stop - periods.start, len(day.accounts.assets)))
    shares[:, day.accounts.farms] = day.accounts.farm_shares(periods)
    shares = shares_of(shares[:, assets], 1 / (assets.stop - assets.start))
    return shares_of(shares * day.running[day.rows(periods), assets], shares)


def _enter_position(
    state: State, participant: Participant, periods: slice, held_mw: Floats
) -> None:
    """Adjust the booked day-ahead sales so that the account's position equals `held_mw`.

    A battery keeps its schedule. The farms share the difference in proportion to their forecasts.
    """
    day = state.day_of(periods.start)
    assets = participant.assets
    cells = day.rows(periods), assets
    for fills in day.book.fills:
        fills.mw[cells] = without_gaps(fills.mw[cells])
    shares = farm_weights(participant, day, periods)
    legs_mw = day.book.position_mw(cells)
    missing_mw = held_mw - legs_mw.sum(axis=1)
    day.book.day_ahead.mw[cells] += shares * missing_mw[:, np.newaxis]
    state.note_change(day, state.venues[0])

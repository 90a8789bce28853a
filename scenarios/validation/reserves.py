"""Checks that the agents' reserve offers can work with the scenario's venues and data.

`scenarios.study` runs these last, when all columns are final. The venues are the scenario's
`[[market.reserves]]` tables, which `markets.venues.tables` defines.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from agents.reserve_trader import reserve_settings
from agents.trader import has_own_dispatch
from markets.arrays import Bools
from markets.errors import InputError, counted, listing
from markets.information import Archive
from markets.timetable import Gates, gate_of_periods
from markets.venues.products import DOWN
from markets.venues.tables import ReserveTable, VenueTable
from scenarios.agent_specs import AgentSpec


def check_reserves(archive: Archive, specs: Sequence[AgentSpec], booked: slice) -> Iterator[str]:
    """Yield warnings about reserve offers that would have no effect or lack data.

    Raises `InputError` if a farm without a battery has a reserve policy but no forecast by the
    venue's gate closure, or if the activated MW of a one-directional product are negative. `booked`
    is the slice of simulated periods.
    """
    offering = [spec for spec in specs if reserve_settings(spec.strategy, spec.producer)]
    venues = archive.market.reserves
    if not venues and any(spec.producer.reserves for spec in offering):
        yield "There is no reserve venue, so nobody offers any. Add a [[market.reserves]] table."
    if not (venues and offering):
        return
    farms_only = [spec.name for spec in offering if not spec.producer.battery]
    if farms_only and all(venue.sign != DOWN for venue in venues):
        yield f"A farm sells only down reserves, so nothing is offered by {listing(farms_only)}."
    for venue, gates in zip(venues, archive.timetable.reserves, strict=True):
        yield from _check_forecasts(archive, offering, venue, gates)
        yield from _check_columns(archive, venue, gate_of_periods(gates, booked) >= 0, booked)
    yield from _check_restoration(archive, offering, booked)


def _check_restoration(
    archive: Archive, offering: Sequence[AgentSpec], booked: slice
) -> Iterator[str]:
    """Warn where batteries can be activated, but cannot restore their state of charge by trade."""
    names = [
        spec.name
        for spec in offering
        if spec.producer.battery and not has_own_dispatch(spec.strategy, spec.producer)
    ]

    def is_open(venues: Iterable[VenueTable]) -> Bools:
        gates = [gate_of_periods(archive.timetable.venues[v.name], booked) for v in venues]
        return np.asarray(np.any([gate >= 0 for gate in gates], axis=0))

    may_be_activated = is_open(venue for venue in archive.market.reserves if venue.is_activated)
    if names and (may_be_activated & ~is_open(archive.market.continuous_venues)).any():
        yield (
            f"The result for {listing(names)} assumes that a battery may restore its state of "
            "charge through imbalance after an activation, which Energinet and others forbid. Add "
            "a continuous [[market.intraday]] venue for the whole run, and it will trade instead."
        )


def _check_forecasts(
    archive: Archive, offering: Sequence[AgentSpec], venue: ReserveTable, gates: Gates
) -> Iterator[str]:
    """Warn or raise if a farm has no forecast by the gate closure of a down-reserve venue."""
    for spec in {spec.producer: spec for spec in offering if spec.producer.capacity}.values():
        if venue.sign == DOWN and not _has_forecast_at(archive, spec.producer.forecast, gates):
            text = (
                f"{spec.name!r} has no forecast that is issued before {venue.name!r} closes at "
                f"{venue.closes}, so its wind can offer nothing. A forecast with no issue time "
                "counts as issued at the day-ahead gate closure. If yours is published earlier, "
                'add a line such as issued = "07:00 D-1" to its [[data]] table.'
            )
            settings = reserve_settings(spec.strategy, spec.producer)
            if settings and settings.policy and not spec.producer.battery:
                raise InputError(text)
            yield text


def _check_columns(
    archive: Archive, venue: ReserveTable, is_open: Bools, booked: slice
) -> Iterator[str]:
    """Raise for negative activated MW, and warn of gaps in the venue's columns while it is open."""
    has_sign = venue.terms.is_symmetric
    if venue.activated and not has_sign and (archive.values[venue.activated] < 0).any():
        raise InputError(
            f"{venue.activated!r} has negative values, but activated MW must be zero or more. "
            f"Set factors = {{ {venue.activated} = -1 }} under [[data]], or split the "
            "directions."
        )
    for names, effect in (
        (venue.auction_columns, "accepted"),
        (venue.outcome_columns, "activated"),
    ):
        if effect == "activated" and venue.weighted_price_column in archive.columns:
            names = [venue.weighted_price_column]
        is_gap = np.isnan(sum((archive.values[name][booked] for name in names), np.zeros(1)))
        if effect == "activated" and venue.activated:  # with no volume, there is no price either
            is_gap = is_gap & (archive.values[venue.activated][booked] != 0)
        if effect == "activated" and venue.joins_balancing:
            continue  # those periods are unsettled, which has its own warning
        if count := int((is_gap & is_open).sum()):
            yield (
                f"{venue.name!r} lacks {' or '.join(names)} in {counted(count, 'period')}, so "
                f"nothing is {effect} there."
            )


def _has_forecast_at(archive: Archive, name: str, gates: Gates) -> bool:
    """Return whether any value of the forecast is issued by its period's gate closure.

    Also returns True if the venue trades none of the forecast's periods.
    """
    if name not in archive.columns:
        return False
    column = archive.columns[name]
    gate = gate_of_periods(gates, slice(0, len(archive.calendar)))
    if column.issues is not None:
        gate = gate[column.issues.period]
    issued_s = column.published_s if column.issues is None else column.issues.issued_s
    is_traded = gate >= 0
    if not is_traded.any():
        return True
    return bool((issued_s[is_traded] <= gates.closes_s[gate[is_traded]]).any())

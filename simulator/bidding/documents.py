"""Produce the files in a recipient's format that the `[orders]` table asks for at one gate.

The formats themselves are in `nordpool` and `mfrr`.
"""

from collections.abc import Collection, Iterable
from datetime import date
from pathlib import Path

import numpy as np

from markets.arrays import ROUNDING_MW
from markets.errors import located
from markets.timetable import DAY_AHEAD
from markets.venues.tables import ReserveTable
from scenarios.order_tables import MfrrOrders, NordPoolOrders, Orders
from scenarios.study import Study
from simulator.bidding import mfrr, nordpool
from simulator.bidding.auction_reply import read_auction
from simulator.bidding.orders import AgentOrder, GateOrders
from simulator.bidding.reserve_cover import capacity_without_bids
from simulator.engine.state import State
from simulator.results.order_sheet import agent_files

_UNTRIED = "windbid does not send it, and the format was not tried against the real service."
_FINGRID_LEAD_S = 45 * 60

#: An mFRR bid as `run.json` records it: its start in seconds since 1970, its part and its id.
OfferedBid = tuple[int, str, str]


class Documents:
    """The files for an exchange or a TSO at one gate.

    The constructor checks the settings and reads the auction's reply, so that bad input is
    reported before the simulation starts. `write` then fills in the attributes.

    Parameters
    ----------
    study
        The scenario and its data.
    gate
        "day-ahead", or another venue's name.
    """

    def __init__(self, study: Study, gate: str) -> None:
        #: The text of each file, by file name.
        self.files: dict[str, str] = {}
        self.notices: list[str] = []
        self.warnings: list[str] = []
        #: The mFRR bids above 0 MW, which a later run may have to cancel.
        self.offered: set[OfferedBid] = set()
        self._is_synthetic = study.scenario.is_synthetic
        self._nordpool: NordPoolOrders | None = None
        self._mfrr: tuple[MfrrOrders, ReserveTable] | None = None

        tables = study.scenario.orders or Orders()
        market = study.archive.market
        reserves = {venue.name: venue for venue in market.reserves}
        if tables.nordpool and gate == DAY_AHEAD:
            self._nordpool = tables.nordpool
            path = study.folder / Path(tables.nordpool.auction).expanduser()
            self._reply_label = f"orders.nordpool: {path}"
            with located(self._reply_label):
                self._auction = read_auction(path, tables.nordpool, market)
        elif tables.nordpool and gate not in reserves:
            self.notices.append("A Nord Pool order is written only at the day-ahead gate.")
        if tables.mfrr and gate in reserves:
            venue = reserves[gate]
            if venue.capacity_price or venue.terms.is_symmetric:
                kind = "capacity" if venue.capacity_price else "symmetric"
                self.notices.append(
                    f"No mFRR file is written, as {gate!r} is a {kind} gate. The format is for "
                    "energy bids, at an up or down venue with no capacity_price."
                )
            else:
                self._mfrr = tables.mfrr, venue
                with located("orders.mfrr"):
                    mfrr.check_market(tables.mfrr, market)

    def write(self, state: State, orders: GateOrders, earlier: Iterable[OfferedBid]) -> None:
        """Format the orders. `earlier` has the mFRR bids that earlier runs wrote."""
        if self._nordpool:
            with located(self._reply_label):
                self._write_nordpool(self._nordpool, orders)
        if self._mfrr:
            table, venue = self._mfrr
            with located("orders.mfrr"):
                self._write_mfrr(table, venue, state, orders, earlier)
        if self.files and len(orders.orders) > 1:
            self.notices.append(
                "The agents' files are alternatives for the same plant, so send only one agent's."
            )

    def _write_nordpool(self, table: NordPoolOrders, orders: GateOrders) -> None:
        names = agent_files(orders.agents, "nordpool-", ".json")
        for order, name in zip(orders.orders, names.values(), strict=True):
            marks = order.marks(self._is_synthetic)
            self.files[name] = nordpool.curve_order(table, self._auction, orders, order, marks)
        self.notices.append(f"nordpool-AGENT.json is a Nord Pool curve order. {_UNTRIED}")

    def _write_mfrr(
        self,
        table: MfrrOrders,
        venue: ReserveTable,
        state: State,
        orders: GateOrders,
        earlier: Iterable[OfferedBid],
    ) -> None:
        edges_s = orders.edges_s
        day = orders.calendar.date_of(int(orders.calendar.day_of[orders.periods.start]))
        standing = {
            (start_s, part)
            for start_s, part, bid_id in earlier
            if edges_s[0] <= start_s < edges_s[-1]
            and bid_id == mfrr.bid_id(table, venue, start_s, part)
        }
        stems = agent_files(orders.agents, "mfrr-", "")
        for order, stem in zip(orders.orders, stems.values(), strict=True):
            bids = list(mfrr.energy_bids(orders, order, venue.sign))
            self._warn_of_rounding(orders, order, bids)
            slots = {(bid.start_s, bid.part) for bid in bids}
            self.offered |= {(*slot, mfrr.bid_id(table, venue, *slot)) for slot in slots}
            bids += [mfrr.EnergyBid(*slot, quantity_mw=0, price=0) for slot in standing - slots]
            if not bids:
                self.notices.append(
                    f"{order.participant.spec.name!r} has no mFRR file, as it has no whole MW to "
                    "offer and no earlier bid to cancel."
                )
            marks = order.marks(self._is_synthetic)
            days = mfrr.by_market_day(bids)
            for name, bids_of_day in zip(_day_files(stem, days, day), days.values(), strict=True):
                self.files[name] = mfrr.bid_document(table, venue, bids_of_day, marks)
            if len(days) > 1:
                self.warnings.append(
                    f"The bids of {order.participant.spec.name!r} span two Central European days, "
                    f"so send both {' and '.join(_day_files(stem, days, day))}."
                )
        if not self.files:
            return
        self.notices.append(f"mfrr-AGENT.xml has mFRR energy bids. {_UNTRIED}")
        self.warnings += capacity_without_bids(state, orders, venue.sign)
        if table.operator == "fingrid" and edges_s[0] - (state.study.now_s or 0) < _FINGRID_LEAD_S:
            self.warnings.append(
                f"{venue.name!r} closes at {venue.closes!r}, but Fingrid rejects a file that "
                "arrives less than 45 minutes before delivery. Close the venue earlier."
            )

    def _warn_of_rounding(
        self, orders: GateOrders, order: AgentOrder, bids: list[mfrr.EnergyBid]
    ) -> None:
        quarters = (orders.edges_s[-1] - orders.edges_s[0]) / mfrr.QUARTER_S
        written_mw = sum(bid.quantity_mw for bid in bids) / quarters
        lost_mw = np.asarray(order.offer).mean() - written_mw
        if lost_mw > ROUNDING_MW:
            self.warnings.append(
                f"The mFRR bids of {order.participant.spec.name!r} offer on average {lost_mw:.2g} "
                "MW less than bids.csv, as each bid is rounded down to whole MW."
            )


def _day_files(stem: str, days: Collection[date], delivery_day: date) -> list[str]:
    """Return a file name for each day. With several, all but the delivery day's have a date."""
    if len(days) == 1:
        return [f"{stem}.xml"]
    return [f"{stem}.xml" if day == delivery_day else f"{stem}.{day}.xml" for day in days]

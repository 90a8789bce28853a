"""Price impact: how the producers' imbalance changes the balancing price.

There are four models: a straight line, a ladder of reserve prices, the merit order of the day-ahead
auction, and a cleared balancing market. Each returns a `Move`, which `balancing` passes to the
settlement rule.

A ladder gives the marginal price at each regulation volume, and is flat beyond its ends. The price
shifts by the ladder's difference between the historical volume and the new volume, so zero
imbalance leaves the historical price unchanged.
"""

from collections.abc import Collection

import numpy as np

from markets.arrays import Bools, Floats, with_gaps_of
from markets.errors import InputError
from markets.imbalance.merit_order import BalancingOffers, ladder_columns
from markets.imbalance.price_rules import Data, Move, regulation_mw, volume_columns
from markets.market import Market
from markets.venues.tables import Auction

#: Volumes below one kilowatt are usually rounding error, so they do not set an auction's price.
TINY_MW = 1e-3


class Impact:
    """Linear price impact, and the base class of the other impact models.

    Parameters
    ----------
    beta
        The change in price per MW of surplus (`market.price_impact`). Zero means a price taker.
    counts_volume
        Whether the agents' imbalance adds to the system's even if `beta` is zero, because the
        settlement rule depends on the net imbalance.
    """

    columns: tuple[str, ...] = ()

    def __init__(self, beta: float, *, counts_volume: bool = False) -> None:
        self._beta = beta
        self.is_active = beta != 0 or counts_volume

    def move(self, data: Data, surplus_mw: Floats) -> Move:
        """Return the effect of `surplus_mw` on the system. A price taker has no effect at all."""
        return Move(surplus_mw, self._beta * surplus_mw) if self.is_active else Move()

    def jumps_mw(self, data: Data) -> list[Floats]:
        """Return the producer surpluses at which this model's price jumps."""
        return []

    def is_past_end(self, data: Data, surplus_mw: Floats) -> Bools:
        """Return where the system needs more regulation than the ladder or merit order offers."""
        return np.zeros(surplus_mw.shape, dtype=bool)


class Ladder(Impact):
    """Price impact along a merit order of reserves, from a fixed table or from data columns."""

    def __init__(self, market: Market, available: Collection[str]) -> None:
        self.is_active = True
        if isinstance(market.ladder, tuple):
            self._names: list[str] = []
            self._volumes_mw, self._prices = np.array(market.ladder).T
        else:
            found = _ladder_columns(available)
            self._names = list(found.values())
            self._volumes_mw = np.array(list(found))
        self.columns = (*self._names, *_volume_column(available))

    def move(self, data: Data, surplus_mw: Floats) -> Move:
        historical_mw = regulation_mw(data)
        shift = self._price(data, historical_mw - surplus_mw) - self._price(data, historical_mw)
        return Move(surplus_mw, np.where(surplus_mw == 0, 0.0, shift), spans_sides=True)

    def is_past_end(self, data: Data, surplus_mw: Floats) -> Bools:
        volume_mw = regulation_mw(data) - surplus_mw
        return np.asarray((volume_mw < self._volumes_mw[0]) | (volume_mw > self._volumes_mw[-1]))

    def _price(self, data: Data, volume_mw: Floats | float) -> Floats:
        """Return the ladder's price at `volume_mw`, interpolating over missing points."""
        if not self._names:
            return np.asarray(np.interp(volume_mw, self._volumes_mw, self._prices))
        rungs = np.array([data[name] for name in self._names])
        by_period = rungs.reshape(len(rungs), -1).T
        for period in np.flatnonzero(np.isnan(by_period).any(axis=1)):
            row = by_period[period]
            known = ~np.isnan(row)
            if known.sum() >= 2:
                row[:] = np.interp(self._volumes_mw, self._volumes_mw[known], row[known])
        price = rungs[0]
        for k, width_mw in enumerate(np.diff(self._volumes_mw)):
            share = np.clip((volume_mw - self._volumes_mw[k]) / width_mw, 0, 1)
            price = price + share * (rungs[k + 1] - rungs[k])
        return np.asarray(price)


class MeritOrderImpact(Impact):
    """Price impact along the conventional merit order of the day-ahead auction.

    Upward regulation uses the blocks that the auction did not accept. Downward regulation reduces
    the accepted blocks.
    """

    def __init__(self, auction: Auction, available: Collection[str]) -> None:
        self.is_active = True
        self._auction = auction
        self.columns = ("conventional_mw", "unserved_mw", *_volume_column(available))

    def move(self, data: Data, surplus_mw: Floats) -> Move:
        return Move(surplus_mw, self.price(data, surplus_mw) - self.price(data, 0.0), True)

    def is_past_end(self, data: Data, surplus_mw: Floats) -> Bools:
        output_mw = data["conventional_mw"] + _from_blocks_mw(
            data, regulation_mw(data) - surplus_mw
        )
        return np.asarray(
            (output_mw < -TINY_MW) | (output_mw > self._auction.blocks[0].sum() + TINY_MW)
        )

    def price(self, data: Data, surplus_mw: Floats | float) -> Floats:
        """Return the balancing price when the producers have a surplus of `surplus_mw`.

        The price is that of the marginal block, plus the markup for upward regulation or minus it
        for downward. An upward price is never below the day-ahead price, and a downward price never
        above. A surplus that only serves demand left unserved by the auction gets the day-ahead
        price, which is then the price cap.
        """
        sizes_mw, prices = self._auction.blocks
        need_mw = _from_blocks_mw(data, regulation_mw(data) - surplus_mw)
        day_ahead = data["day_ahead_price"]
        output_mw = data["conventional_mw"] + need_mw - np.sign(need_mw) * TINY_MW
        marginal = prices.take(sizes_mw.cumsum().searchsorted(output_mw), mode="clip")
        up = np.maximum(day_ahead, marginal) + self._auction.markup
        down = np.minimum(day_ahead, marginal) - self._auction.markup
        price = np.where(need_mw > TINY_MW, up, np.where(need_mw < -TINY_MW, down, day_ahead))
        return with_gaps_of(price, output_mw)


class ClearedImpact(Impact):
    """The price at which the other providers' offers cover the need that the agents leave."""

    def __init__(self, market: Market, available: Collection[str]) -> None:
        self.is_active = True
        self.offers = BalancingOffers(market, available)
        self.columns = self.offers.columns

    def move(self, data: Data, surplus_mw: Floats) -> Move:
        distinct_mw = surplus_mw
        if surplus_mw.ndim > 1 and (surplus_mw == surplus_mw[..., :1]).all():
            distinct_mw = surplus_mw[..., :1]  # accounts in one market share its clearing
        need_mw = regulation_mw(data) + np.zeros(data["day_ahead_price"].shape)
        needs_mw = np.array(np.broadcast_arrays(need_mw, need_mw - distinct_mw))
        before, after = self.offers.clear(data, needs_mw).imbalance_price
        return Move(surplus_mw, after - before + np.zeros(surplus_mw.shape), True)

    def jumps_mw(self, data: Data) -> list[Floats]:
        need_mw = regulation_mw(data) + np.zeros(data["day_ahead_price"].shape)
        return [need_mw, *(need_mw - step_mw for step_mw in self.offers.steps_mw(data))]

    def is_past_end(self, data: Data, surplus_mw: Floats) -> Bools:
        return np.abs(self.offers.clear(data, regulation_mw(data) - surplus_mw).uncovered_mw) > 0


def _from_blocks_mw(data: Data, need_mw: Floats | float) -> Floats:
    """Return the regulation needed from the blocks, after a surplus has met unserved demand."""
    return np.asarray(need_mw + np.clip(-need_mw, 0, data["unserved_mw"]))


def choose_impact(market: Market, available: Collection[str]) -> Impact:
    """Return the market's price impact model, given the names of the available columns."""
    if market.balancing.clears:
        return ClearedImpact(market, available)
    if market.auction and market.auction.balancing == "merit-order":
        return MeritOrderImpact(market.auction, available)
    if market.ladder is not None:
        return Ladder(market, available)
    counts_volume = bool(market.scarcity) or market.price_rules[0].reads_net_imbalance
    return Impact(market.price_impact, counts_volume=counts_volume)


def _volume_column(available: Collection[str]) -> list[str]:
    """Return a list of the column that `regulation_mw` reads, or an empty list."""
    return volume_columns(available)[:1]


def _ladder_columns(available: Collection[str]) -> dict[float, str]:
    found = ladder_columns(available)
    if len(found) < 2 or not _volume_column(available):
        raise InputError(
            'ladder = "columns" needs two or more columns such as ladder_up_100 and '
            "ladder_down_100, and system_imbalance or net_regulation_volume. Map them with "
            "`columns` under [[data]], or give a table: ladder = [[-300, 0], [300, 120]]."
        )
    return found

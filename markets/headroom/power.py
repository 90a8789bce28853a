"""The power that assets have free for further orders, reserve offers and set points."""

from collections.abc import Sequence

import numpy as np

from markets.accounts import Accounts, Ratings
from markets.arrays import Bounds, Floats, without_gaps
from markets.headroom.commitments import Commitments, side_of
from markets.venues.products import UP


class Headroom:
    """The free MW of some assets. Arrays have the axes period and asset.

    It accounts for each asset's rating, its schedule and waiting orders, its reserves, the grid
    limit, and farms that the day-ahead result has stopped.

    Parameters
    ----------
    ratings
        The assets' fixed limits.
    commitments
        The book's entries for them.
    """

    def __init__(self, ratings: Ratings, commitments: Commitments) -> None:
        self.ratings = ratings
        self.commitments = commitments
        self._reserved_mw = commitments.reserves[0]

    @property
    def has_reserves(self) -> bool:
        """Whether any of the assets has reserves accepted or on offer."""
        return bool(self._reserved_mw.any())

    def output_range_mw(self) -> Bounds:
        """Return the outputs at which each asset's reserves stay free.

        For a farm, the lower bound is the level below which it must not be curtailed.
        """
        down_mw, up_mw = self._reserved_mw
        return Bounds(self.ratings.least_mw + down_mw, self.ratings.most_mw - up_mw)

    def trade_range_mw(self) -> Bounds:
        """Return the further trades that keep each asset's schedule within `output_range_mw`."""
        low_mw, high_mw = self.output_range_mw()
        schedule_mw = self.commitments.schedule_mw
        return Bounds(np.minimum(low_mw - schedule_mw, 0), np.maximum(high_mw - schedule_mw, 0))

    def order_range_mw(self, accounts: Accounts) -> Bounds:
        """Return the most that each account may buy, as a negative number, and sell.

        The position must stay deliverable whether or not the waiting orders fill. The range always
        includes zero, and is zero where the position is unknown. This needs all of a run's assets.
        """
        least_mw, most_mw = accounts.position_range_mw
        if self.has_reserves:
            down_mw, up_mw = self._reserved_mw
            # A farm can regulate down whatever it has sold.
            down_mw = np.where(self.ratings.is_farm, 0, down_mw)
            least_mw = np.minimum(least_mw + accounts.by_account(down_mw), 0)
            most_mw = np.maximum(most_mw - accounts.by_account(up_mw), 0)
        position_mw = self.commitments.position_mw
        waiting = self.commitments.waiting
        lowest_position_mw = accounts.by_account(position_mw + waiting.low_mw)
        highest_position_mw = accounts.by_account(position_mw + waiting.high_mw)
        return Bounds(
            np.fmin(least_mw - lowest_position_mw, 0), np.fmax(most_mw - highest_position_mw, 0)
        )

    def reserve_mw(self, directions: Sequence[int], wind_mw: Floats | float = 0.0) -> Floats:
        """Return the capacity that each asset of one account can still offer.

        Parameters
        ----------
        directions
            The product's directions. A symmetric product needs room in both.
        wind_mw
            The wind output for which to leave room in the grid connection, in MW by period.
        """
        free_mw = np.min([self._one_way_mw(direction, wind_mw) for direction in directions], axis=0)
        if len(directions) > 1:
            range_mw = self.ratings.most_mw - self.ratings.least_mw
            free_mw = np.minimum(free_mw, (range_mw - self._reserved_mw.sum(axis=0)) / 2)
        return np.asarray(np.maximum(free_mw, 0))

    def _one_way_mw(self, direction: int, wind_mw: Floats | float) -> Floats:
        """Return each asset's free capacity in one direction."""
        ratings = self.ratings
        reserved_mw = self._reserved_mw[side_of(direction)]
        farms_mw = ratings.most_mw * self.commitments.running * (direction != UP) - reserved_mw

        # Signs are turned so that the direction counts as positive.
        waiting = self.commitments.waiting
        waiting_mw = waiting.high_mw if direction == UP else waiting.low_mw
        scheduled_mw = direction * (without_gaps(self.commitments.position_mw) + waiting_mw)
        others_mw = np.maximum(self._capability_mw(direction, scheduled_mw) - reserved_mw, 0)
        others_mw = np.where(ratings.is_farm, 0, others_mw)

        used_mw = (scheduled_mw + reserved_mw).sum(axis=1, where=~ratings.is_farm)
        if direction == UP:
            used_mw = used_mw + wind_mw
        grid_room_mw = np.maximum(ratings.grid_limit_mw.min() - used_mw, 0)
        total_mw = others_mw.sum(axis=1)
        share = np.ones(len(total_mw))
        np.divide(grid_room_mw, total_mw, out=share, where=total_mw > grid_room_mw)
        return np.where(ratings.is_farm, farms_mw, others_mw * share[:, np.newaxis])

    def _capability_mw(self, direction: int, scheduled_mw: Floats) -> Floats:
        """Return how far a dispatchable asset can move from its schedule in one direction."""
        least_mw = np.maximum(self.ratings.least_mw, -self.ratings.grid_limit_mw)
        most_mw = np.minimum(self.ratings.most_mw, self.ratings.grid_limit_mw)
        edge_mw = most_mw if direction == UP else -least_mw
        # Before the day-ahead gate, the schedule can still be moved to the far end of the range.
        unscheduled_mw = most_mw - least_mw - self._reserved_mw[side_of(-direction)]
        room_mw = np.where(self.commitments.is_scheduled, edge_mw - scheduled_mw, unscheduled_mw)
        rated_mw = np.maximum(most_mw, -least_mw)
        return np.asarray(np.minimum(room_mw, rated_mw))

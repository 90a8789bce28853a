"""Measures deliberate imbalance: the day-ahead sales that differ from the agent's own forecast.

The reference is the volume that a bid of the forecast would have sold, after the same stops,
limits, lot sizes and rationing. None of these therefore counts as speculation, and neither does a
battery's schedule. `replays` records the result, and `speculation` values it.
"""

import numpy as np

from markets.arrays import ROUNDING_MW, Bools, Floats, without_gaps
from markets.venues.lots import in_lots, within_deviation_mw
from markets.venues.offers import bid_limits_mw, product_means
from simulator.engine.day import Day


def day_ahead_speculative_mw(day: Day, is_run_by_agent: Bools) -> Floats:
    """Return the speculative day-ahead position in MW, by period and asset.

    A positive value means that more was sold than expected.

    Parameters
    ----------
    day
        A finished day.
    is_run_by_agent
        For each asset, whether its volume is part of the agent's own bid. What such an asset sold
        and did not deliver is also speculative, unless it was covering the wind's forecast error.
    """
    accounts = day.accounts
    shares = accounts.farm_shares(day.periods) * day.running.take(accounts.farms, axis=1)
    running_share = accounts.of_farms(shares)
    wind_mw = _wind_bets_mw(day, running_share) / np.where(running_share > 0, running_share, np.inf)
    speculative_mw = np.zeros(day.output_mw.shape)
    speculative_mw[:, accounts.farms] = (
        wind_mw.take(accounts.account_of[accounts.farms], axis=1) * shares
    )
    if is_run_by_agent.any():
        sold_mw = day.book.day_ahead.mw
        undelivered_mw = within_sign_of(sold_mw, -day.book.imbalance_mw(day.output_mw))
        is_open = is_run_by_agent & (accounts.by_asset(np.abs(day.imbalance_mw)) > ROUNDING_MW)
        speculative_mw = np.where(is_open, without_gaps(undelivered_mw), speculative_mw)
    return speculative_mw


def within_sign_of(bound_mw: Floats, values_mw: Floats) -> Floats:
    """Return the values, clipped to lie between zero and the bound."""
    return np.asarray(np.clip(values_mw, np.minimum(bound_mw, 0), np.maximum(bound_mw, 0)))


def _wind_bets_mw(day: Day, running_share: Floats) -> Floats:
    """Return the farms' speculative day-ahead position in MW, by period and account."""
    accounts = day.accounts
    market = day.market
    size = day.market.product_periods
    expected_mw = day.forecast_mw.clip(0, accounts.capacity_mw)
    if market.max_bid_deviation is not None:
        given_mw = accounts.of_farms(accounts.wind.forecast_mw(day.periods))
        bounds = bid_limits_mw(market, given_mw, accounts.capacity_mw)
        expected_mw = within_deviation_mw(market, expected_mw, bounds, size)
    expected_mw = expected_mw * running_share
    asked_mw = accounts.of_farms(day.day_ahead.asked_mw.take(accounts.farms, axis=1))
    is_deliberate = np.abs(product_means(asked_mw - expected_mw, size)) > ROUNDING_MW
    if not is_deliberate.any():
        return np.zeros(is_deliberate.shape)

    order_mw = expected_mw + (accounts.by_account(day.day_ahead.asked_mw) - asked_mw)
    order_mw = order_mw.clip(-accounts.grid_limit_mw, accounts.grid_limit_mw)
    filled_mw = in_lots(market, product_means(order_mw, size), day.day_ahead.bid_bounds)
    is_rationed = (day.day_ahead_price <= market.price_floor) & (filled_mw > 0)
    filled_mw = filled_mw * np.where(is_rationed, day.day_ahead.marginal_share, 1)
    speculative_mw = accounts.by_account(day.book.day_ahead.mw) - filled_mw
    return np.where(is_deliberate & (np.abs(speculative_mw) > ROUNDING_MW), speculative_mw, 0.0)

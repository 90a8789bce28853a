"""Market rules: the calendar, publication times, trading venues, imbalance prices and settlement.

This package describes a market and calculates payments. It builds on no other windbid package:
`agents` decides what to bid, and `simulator` runs the clock and reports the results. Start with
`market` for the settings, `venues` for order clearing and `settlement` for payments.
"""

from markets.errors import InputError
from markets.imbalance.own_rule import SettlementRule
from markets.market import Market
from markets.venues.offers import Curves

__all__ = ["Curves", "InputError", "Market", "SettlementRule"]

"""The rules: the calendar, who may know what and when, offers, balancing prices and money."""

from markets.errors import InputError
from markets.imbalance.own_rule import SettlementRule
from markets.market import Market
from markets.venues.offers import Curves

__all__ = ["Curves", "InputError", "Market", "SettlementRule"]

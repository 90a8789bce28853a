"""The rules: the calendar, who may know what and when, offers, balancing prices and money."""

from markets.errors import InputError
from markets.market import Market
from markets.offers import Curves
from markets.own_rule import SettlementRule

__all__ = ["Curves", "InputError", "Market", "SettlementRule"]

"""The decisions: what an agent sees at a gate, and the strategies that bid from it."""

from agents.agent import Agent, Bid, Clearing, Settlement, Setup
from agents.gate import Gate
from markets import Curves

__all__ = ["Agent", "Bid", "Clearing", "Curves", "Gate", "Settlement", "Setup"]

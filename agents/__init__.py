"""Bidding strategies, and the interface for writing your own.

Subclass `Agent` and implement `bid`. At each gate closure the simulator passes in a `Gate`, which
holds the data published so far, and it later reports the results as `Clearing`, `Fill` and
`Settlement`. The built-in strategies are in `agents.strategies`. This package uses the market rules
in `markets`, and is run by `simulator`.
"""

from agents.agent import Agent, Bid, Clearing, Delivery, Fill, ReserveOffer, Settlement, Setup
from agents.forecasting.catalog import price_model, production_model
from agents.gate import Gate
from agents.models.own_model import solve
from agents.producer import Producer
from agents.venue_gates import IntradayGate, ReserveGate
from markets import Curves

__all__ = [
    "Agent",
    "Bid",
    "Clearing",
    "Curves",
    "Delivery",
    "Fill",
    "Gate",
    "IntradayGate",
    "Producer",
    "ReserveGate",
    "ReserveOffer",
    "Settlement",
    "Setup",
    "price_model",
    "production_model",
    "solve",
]

"""What is simulated: the scenario's schema, its data files and the synthetic market."""

from scenarios.schema import Scenario

__all__ = ["Scenario"]

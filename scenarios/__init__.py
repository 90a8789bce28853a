"""Scenarios: the description of a run, and the data that it uses.

`schema` defines the scenario file and `loading` reads it. The data comes from files (`readers`,
`download`) or is generated (`synthetic`). `study` aligns and checks all of this, and produces the
`Study` that the `simulator` package runs.
"""

from scenarios.schema import Scenario

__all__ = ["Scenario"]

"""The manual's rules as slow, plain loops over single numbers. It shares no code with the engine.

It runs the scripted mixes of `mixes.py`, and gives each asset's revenue in each period.
"""

from reference.market import Reference

__all__ = ["Reference"]

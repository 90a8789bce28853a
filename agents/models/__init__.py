"""Optimisation models for bids, energy bands, reserve offers and battery schedules.

Strategies pass in forecasts from `agents.forecasting` and get quantities back. Many models have a
fast exact method and a `_by_mip` version, which solves the same problem as a mathematical program.
All of windbid's python-mip code is in this package, and goes through `solver`.
"""

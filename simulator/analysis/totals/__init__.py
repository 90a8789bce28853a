"""Adds up a run's energy and money into its result tables.

Most modules have a collector whose `add` method receives each finished `Day` from the engine, and
which builds its tables when the run ends. `analysis.statistics` then tests the differences.
"""

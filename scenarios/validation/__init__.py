"""Checks of the data and the scenario, before any day is simulated."""

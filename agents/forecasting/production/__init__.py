"""Forecasts of a plant's production.

`model` defines the day-ahead interface, which `distribution`, `paths`, `rolling` and `ensemble`
implement. `nowcast` corrects forecasts for intraday trading, and `psf` forecasts from production
history alone.
"""

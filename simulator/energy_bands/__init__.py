"""The `windbid bands` command, which fits and tests uncertainty bands around production forecasts.

`inputs` reads the settings and data, and `study` runs the methods in `agents.forecasting.bands` on
them. The package is not named `bands` because that would hide the function `simulator.bands`.
"""

"""Energy bands: lower and upper limits around a production forecast.

`fitting` fits one band with the solvers in `agents.models`. `providers` and `combination` merge the
bands of several forecast providers, and `calibration` rescales the result on held-out days. The
`band` strategy and `windbid bands` both use this package.
"""

"""Forecasts of production and prices, made from the data published before each gate closure.

`production` and `prices` hold the models, `features` builds their inputs, and `bands` fits energy
bands around a forecast. `catalog` creates a model by name. Strategies pass the forecasts to the
optimisation models in `agents.models`.
"""

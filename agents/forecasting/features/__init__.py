"""The input features of the forecasting models, as they were known at each gate closure.

`formulas` parses a feature's text, `known` limits it to published data, and `matrix` builds the
table that models train on. `every_column` and `selection` choose features automatically.
"""

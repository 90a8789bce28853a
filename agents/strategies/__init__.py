"""The built-in bidding strategies, one per module, and the intraday trading policies.

A strategy typically combines forecasts from `agents.forecasting` with an optimisation model from
`agents.models`. `agents.catalog` maps the names used in scenarios to these classes.
"""

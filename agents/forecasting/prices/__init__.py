"""Forecasts of imbalance and day-ahead prices, and the imbalance costs that follow from them.

`model` defines the interface for imbalance prices, which `recent`, `regression` and `ensemble`
implement. `costs` and `cost_curve` turn prices into costs. `day_ahead` and `firming` serve
batteries.
"""

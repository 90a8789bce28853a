"""Counterfactual analyses: what a run would have earned with one thing changed.

They value deliberate imbalance (`speculation`), netting within a portfolio (`netting`), forecast
vendors (`vendors`) and batteries (`battery_value`). Most settle the run's quantities again, but
valuing a battery can need a second simulation.
"""

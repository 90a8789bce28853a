"""Imbalance prices, and the effect of the simulated producers on them.

`price_rules` has the generic rules, `operators` the tariffs of specific TSOs, and `own_rule` the
interface for user-defined rules. `impact` models price impact. `balancing` combines a rule and an
impact model into the price that `markets.settlement` applies.
"""

"""Controllers, which decide each asset's part of an order and its set points in delivery.

`base` defines the interface for dispatchable assets, and the `battery` modules implement it.
`farms`, `farm_reserves` and `curtailment` handle the wind farms. `agents.trader` and
`agents.reserve_trader` combine the controllers' parts into the account's orders.
"""

"""Turns the days simulated by `simulator.engine` into result tables.

`totals` adds up energy and money, `what_if` works out the result with one thing changed, and
`statistics` tests the differences between agents and variants. `simulator.verdicts` and
`simulator.report` present the tables.
"""

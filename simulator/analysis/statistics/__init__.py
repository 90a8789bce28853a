"""Estimates the differences between agents or variants, and tests their statistical significance.

`significance` has the tests. `comparison` applies them to the agents of one run, and `effects` and
`rivals` apply them to a sweep. The daily figures come from `analysis.totals`.
"""

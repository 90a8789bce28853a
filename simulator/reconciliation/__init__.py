"""The check of a real imbalance statement against the trades and the meter data.

`trades` and `statement` read the two files with `rows`. `expected` settles the trades with
`markets.settlement`, `conventions` recognises opposite signs and shifted times, and `differences`
compares the two sides. `running` connects these steps for `windbid reconcile`.
"""

"""Headroom: the power and energy that each asset still has free, derived from the book.

`commitments` is what the book says about an asset. `power` turns that into free MW for orders and
offers, `storage` into free MWh for a battery, and `delivery` into the reserves that are really
available in a period.
"""

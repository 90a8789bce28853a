"""Imbalance prices: each rule, the operators' own, and how producers move them."""

"""Estimates of production and prices, from published values alone."""

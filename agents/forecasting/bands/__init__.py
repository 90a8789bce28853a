"""Energy bands around a forecast."""

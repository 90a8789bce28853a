"""What models learn from, as it was known at each gate."""

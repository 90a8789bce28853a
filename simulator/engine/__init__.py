"""The clock, the accounts, and the steps from a gate to settlement."""

"""The market rules of real bidding zones, with the dates from which they apply.

The rules and their sources are in the TOML files of this package. `catalog` reads the files and
fills in the `[market]` table of a scenario that sets `zone`.
"""

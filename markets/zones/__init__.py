"""Each bidding zone's dated rules, as data. `catalog` reads the files beside it."""

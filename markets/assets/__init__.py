"""Physical assets: wind farms and batteries.

An `Asset` describes one plant. A `Fleet` simulates all assets of one kind together, as arrays.
`markets.accounts` assigns the assets to agents.
"""

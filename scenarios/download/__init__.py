"""The `windbid download` command: fetches a bidding zone's data and writes a scenario for it.

`zone.download` is the entry point. `belgium`, `energinet` and `entsoe` describe each publisher's
data sets, `client` makes the requests, and `store` saves the replies in their original format. A
run reads the saved replies through `scenarios.readers`, like any other data file.
"""

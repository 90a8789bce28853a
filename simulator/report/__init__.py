"""`report.html`: one file with its own charts, which needs no network."""

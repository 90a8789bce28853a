"""Reads users' data files into tables of UTC times and numbers.

`table.read_source` is the entry point. `formats` parses a file into a `Sheet` of raw cells,
`timeline` works out each row's time, and the other modules select rows and convert numbers and
units. Ambiguous input produces an error or a warning instead of a silent guess.
"""

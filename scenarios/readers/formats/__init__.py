"""Parsers that turn the bytes of a data file into `Sheet` objects.

`containers` detects the format and calls the matching module. Times and numbers are interpreted
later, by the rest of `scenarios.readers`.
"""

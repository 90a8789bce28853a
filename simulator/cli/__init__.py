"""The `windbid` command line.

`app` defines the commands, which call the same functions as the Python API. The other modules print
the results as tables, together with the sentences from `simulator.verdicts`.
"""

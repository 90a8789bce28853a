"""Checks of the data and the scenario that run before any day is simulated.

`scenarios.study` calls these modules. A check raises `InputError` if the run cannot work, and
yields a warning if the input is only suspicious.
"""

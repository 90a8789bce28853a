"""Trading venues: the day-ahead, intraday and reserve markets.

`tables` has the venues' settings, `base` the interface that the engine uses, and `catalog` builds
the venues of a run. `day_ahead`, `auction`, `intraday` and `reserves` implement them. The other
modules handle orders, rounding and the recording of fills.
"""

"""The discrete-event engine that takes a scenario from gate closure to settlement.

Start with `simulation`, the public interface, and `processes`, which gives the order of events on
the SimPy `clock`. `exchange` handles trading, `delivery` the physical output, and `settler` the
money. They all write to the `Day` objects that `state` holds. The market rules themselves are in
the `markets` package.
"""

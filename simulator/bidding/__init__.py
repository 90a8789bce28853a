"""`windbid bid`: produce the orders for one gate closure, for use in real trading.

The command runs the back-test engine up to that gate, so the orders equal those of a simulation.
`day` is the entry point. The other modules check the inputs, enter the real positions, and format
and save the orders.
"""

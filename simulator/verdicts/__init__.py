"""Describe results in sentences, for the terminal and the HTML report.

A verdict is a headline followed by supporting sentences. The statistics come from
`simulator.analysis`; this package only chooses what to say and how to word it. `runs`, `sweeps`,
`equilibria` and `bands` each cover one kind of result.
"""

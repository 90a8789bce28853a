"""The HTML report of a run, a sweep, a band study, a search for equilibria or a reconciliation.

`report.html` is a single file that includes its charts and works offline. Each `*_page` module
assembles one kind of report from the chart modules, and `page` renders it. The numbers come from
`simulator.analysis`, and the verdict's sentences from `simulator.verdicts`.
"""

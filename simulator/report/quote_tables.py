"""The "Quotes and forecasts" section of a run's report.

One table gives the price to quote for balancing the farm, from `analysis.statistics.quotes`. The
other gives the value of each vendor's forecast, from `analysis.what_if.vendors`.
"""

from collections.abc import Iterator

from simulator.report.page import Table
from simulator.report.view import View
from simulator.verdicts.wording import UNCORRECTED

_MOST_ROWS = 200


def quote_tables(view: View) -> Iterator[Table]:
    """Yield the quote table and the vendor table, if the run has the figures for them."""
    money = view.currency
    if "year_cost_p90" in view.comparison:
        rows = view.comparison.query("not looks_ahead").dropna(subset="year_cost_p90")
        columns = {
            "agent": ("Agent", ""),
            "cost_per_mwh": ("Imbalance cost", "z,.2f"),
            "cost_per_mwh_low": ("95 % from", "z,.2f"),
            "cost_per_mwh_high": ("to", "z,.2f"),
            "year_cost_p50": ("Future year, P50", "z,.2f"),
            "year_cost_p90": ("Future year, P90", "z,.2f"),
        }
        note = (
            f"In {money} per MWh. If market conditions do not change, the cost should stay "
            "below the P90 in nine years out of ten."
        )
        if len(rows):
            yield Table("What to quote", rows, columns, note, view.colours, _MOST_ROWS)
    if "vendors" in view.tables:
        columns = {
            "forecast": ("Forecast", ""),
            "against": ("Against", ""),
            "worth_per_mwh": (f"Worth, {money}/MWh", "+z,.3f"),
            "worth_per_year": (f"{money} a year", "+z,.0f"),
            "worth_per_year_low": ("95 % from", "+z,.0f"),
            "worth_per_year_high": ("to", "+z,.0f"),
            "p_value": ("p", "p"),
        }
        note = "The imbalance cost saved if the first agent's farm bids that forecast day-ahead."
        note += f" {UNCORRECTED}"
        yield Table("What each forecast is worth", view.tables["vendors"], columns, note)

"""The "Single days" section of a run's report.

It charts position, production, prices and imbalance cost on each agent's three most expensive days,
and on any days that the user asks for.
"""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from markets.errors import InputError
from simulator.report.charts import GREY, INK, PALETTE, axis, chart, line
from simulator.report.page import Chart, Table
from simulator.report.view import View

_WORST_DAYS = 3
_COSTLIEST_PERIODS = 3


def day_charts(view: View, asked: Sequence[date]) -> Iterator[Chart | Table]:
    """Yield charts of the `asked` days and the worst days, and a table of their worst periods.

    Raises `InputError` if a requested day is outside the run.
    """
    times = pd.DatetimeIndex(view.market.index).tz_convert(view.rules["timezone"])
    days = times.tz_localize(None).to_numpy().astype("datetime64[D]")
    costliest = []

    def rows_of(name: str, day: Any) -> pd.DataFrame:
        is_on_day = days == np.datetime64(day, "D")
        rows: pd.DataFrame = view.ledgers[name][is_on_day].assign(
            clock=times[is_on_day].strftime("%H:%M")
        )
        costliest.append(rows.nlargest(_COSTLIEST_PERIODS, "imbalance_cost").assign(day=str(day)))
        return rows

    for day in asked:
        if np.datetime64(day) not in days:
            raise InputError(
                f"{day} is not in this run. Choose a day from {days[0]} to {days[-1]}."
            )
        for name in view.strategies:
            yield _chart(view, f"{name} on {day}", name, {str(day): rows_of(name, day)})
    for name in view.strategies:
        costly_days = view.daily[(view.daily["agent"] == name) & (view.daily["imbalance_cost"] > 0)]
        worst = costly_days.nlargest(_WORST_DAYS, "imbalance_cost")["day"].dt.strftime("%Y-%m-%d")
        if len(worst):
            yield _chart(
                view, f"{name}: worst days", name, {day: rows_of(name, day) for day in worst}
            )
    if costliest:
        columns = {
            "agent": ("Agent", ""),
            "day": ("Day", ""),
            "clock": ("From", ""),
            "imbalance_mw": ("Imbalance, MW", "+z,.1f"),
            "day_ahead_price": ("Day-ahead price", "z,.2f"),
            "imbalance_price": ("Imbalance price", "z,.2f"),
            "imbalance_cost": (f"Cost, {view.currency}", "z,.0f"),
        }
        note = "The most expensive periods of each day above. A positive imbalance is a surplus."
        yield Table(
            "The periods that cost the most", pd.concat(costliest), columns, note, view.colours
        )


def _chart(view: View, title: str, name: str, by_day: dict[str, pd.DataFrame]) -> Chart:
    """Return a chart that shows one day at a time, with a button for each day."""
    traces = []
    day_numbers = []
    for number, rows in enumerate(by_day.values()):
        day_traces = _traces(view, name, rows)
        traces += [trace | {"visible": number == 0} for trace in day_traces]
        day_numbers += [number] * len(day_traces)
    buttons = [
        {
            "label": day,
            "method": "restyle",
            "args": [{"visible": [day_number == number for day_number in day_numbers]}],
        }
        for number, day in enumerate(by_day)
    ]
    menu = {
        "type": "buttons",
        "direction": "right",
        "buttons": buttons,
        "x": 0,
        "xanchor": "left",
        "y": -0.14,
        "yanchor": "top",
    }
    costs = ", ".join(
        f"{rows['imbalance_cost'].sum():z,.0f} on {day}" for day, rows in by_day.items()
    )
    return chart(
        title,
        traces,
        axis(f"Hours into the day, {view.rules['timezone']}", anchor="y3", dtick=3),
        axis("MW", domain=[0.56, 1]),
        f"The imbalance cost in {view.currency} was {costs}. "
        "Dark bars mark the most expensive periods.",
        height=520,
        yaxis2=axis("Price", domain=[0.26, 0.5]),
        yaxis3=axis("Cost", domain=[0, 0.2]),
        updatemenus=[menu] if len(buttons) > 1 else [],
        hovermode="x unified",
    )


def _traces(view: View, name: str, rows: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the power, price and cost traces of one agent on one day."""
    hours = (np.arange(len(rows)) + 0.5) * view.energy_mwh(1.0)
    colour = PALETTE[0] if view.colours[name] == GREY else view.colours[name]
    is_costliest = (
        rows["imbalance_cost"].rank(ascending=False, method="first") <= _COSTLIEST_PERIODS
    )
    bars = {
        "type": "bar",
        "name": "Cost",
        "x": hours,
        "y": rows["imbalance_cost"].to_numpy(),
        "yaxis": "y3",
        "showlegend": False,
    }
    return [
        line("Forecast", GREY, hours, rows["forecast_mw"], "dot"),
        line("Position", colour, hours, rows["production_mw"] - rows["imbalance_mw"]),
        line("Production", INK, hours, rows["production_mw"]),
        line("Day-ahead price", GREY, hours, rows["day_ahead_price"], "dash", yaxis="y2"),
        line("Imbalance price", PALETTE[5], hours, rows["imbalance_price"], yaxis="y2"),
        bars | {"marker": {"color": np.where(is_costliest, INK, "#b8c1cb").tolist()}},
    ]

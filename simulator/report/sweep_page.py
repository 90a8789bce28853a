"""The report of a sweep.

It shows each variant's effect against the first variant with a confidence interval, the best
strategy in each variant, and the absolute results. The tests come from `analysis.statistics`, by
way of `SweepFindings`.
"""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import pandas as pd

from markets.errors import counted
from simulator.analysis.statistics import digest
from simulator.analysis.statistics.rivals import best_strategies
from simulator.analysis.totals.parties import PARTIES
from simulator.analysis.totals.system_figures import FIGURES
from simulator.report.charts import (
    INK,
    LOSS_TO_GAIN,
    MOST_AGENTS,
    PALETTE,
    axis,
    chart,
    colours,
    error_bars,
    label,
    line,
    tint,
)
from simulator.report.cost_chart import cost_by_component
from simulator.report.page import Chart, Columns, Page, Table
from simulator.report.sweep_levels import level_charts
from simulator.verdicts.assumptions import key_words
from simulator.verdicts.runs import unpaired_note
from simulator.verdicts.sweeps import (
    SYSTEM_METRICS,
    WORDS,
    SweepFindings,
    value_text,
)
from simulator.verdicts.wording import UNCORRECTED, is_clear_effect

_MOST_ROWS = 400
_MOST_DOTS = 30
_MOST_KEYS = 4
_MOST_LINES = 6
_ALL = "All producers"


def sweep_page(findings: SweepFindings) -> Page:
    """Return the report page of a sweep. If every variant failed, it has only the verdict."""
    info = findings.info
    table = findings.tables["sweep"]
    failed = table["error"].notna().sum()
    subtitle = f"{counted(info['variants'], 'variant')} · {failed:,} failed"
    if failed == len(table):
        return Page(info, subtitle, *findings.verdict(), {})
    if findings.keys:
        subtitle += f" · effects are against: {findings.change(1)}"
    charts = _Charts(findings)
    sections: dict[str, list[Chart | Table]] = {
        "System cost": list(charts.system_cost()),
        "Effects on producers": list(charts.on_producers()),
        "Effects on the system": list(charts.on_system()),
        "Who pays": list(charts.who_pays()),
        "The best strategy": [*charts.gain_and_risk(), *charts.best()],
        "Each variant": list(charts.levels()),
    }
    return Page(info, subtitle, *findings.verdict(), sections, (), lambda: level_charts(findings))


class _Charts:
    """Builds the charts and tables of a sweep's report, with one public method for each topic."""

    def __init__(self, findings: SweepFindings) -> None:
        self._findings = findings
        self._keys = findings.keys
        self._money = findings.money
        self._levels = digest.producers(findings.tables["sweep"], findings.keys)
        self._shades = colours(self._levels["entry"]) | {_ALL: INK}
        self._key_columns = {key: (findings.axis_title(key), "") for key in self._keys}

    def system_cost(self) -> Iterator[Chart]:
        """Yield the change in system cost by component, and in the required reserves."""
        system = self._findings.system
        title = "Change in system cost by component"
        yield from cost_by_component(title, system, self._findings.change, self._money)
        for direction in ("up", "down"):
            rows = system[system["metric"] == f"required_{direction}_mw"].assign(agent=_ALL)
            if len(rows) and rows["difference"].abs().max() > 1e-6:
                title = f"Change in required {direction}ward reserves"
                yield self._intervals(title, rows, "MW", is_wide=len(self._keys) > 2)

    def on_producers(self) -> Iterator[Chart | Table]:
        """Yield the effects of the swept keys on the producers' revenue or imbalance cost."""
        findings = self._findings
        system = self._findings.system
        everybody = system[system["metric"].str.startswith("producers_")].assign(agent=_ALL)
        everybody["metric"] = everybody["metric"].str.removeprefix("producers_")
        entries = findings.entries
        if entries["agent"].nunique() == 1 and len(everybody):
            entries = entries[:0]  # a single entry would only repeat the producers' total
        parts = [part for part in (everybody, entries) if len(part)]
        if not parts:
            return
        rows = pd.concat(parts)
        metric = findings.lead_metric(rows)
        lead = rows[
            (rows["metric"] == metric) & rows["agent"].isin(rows["agent"].unique()[:_MOST_LINES])
        ]
        title, unit = self._words(metric)
        yield self._intervals(f"Change in {title}", lead, unit, is_wide=True)
        for key in self._keys[:_MOST_KEYS]:
            yield from self._along(key, title, lead, unit)
        first = lead["agent"].iloc[0]
        yield from self._heat_map(
            f"{first}: change in {title}",
            lead[lead["agent"] == first],
            unit,
            is_cost="cost" in metric,
        )
        shown = rows[rows["metric"] == "revenue"]
        yield self._table(
            "Change in total revenue", shown, {"agent": ("Agent", "")}, self._money, "+z,.0f"
        )

    def on_system(self) -> Iterator[Chart | Table]:
        """Yield a chart for each system metric that differs between variants."""
        system = self._findings.system
        for metric in SYSTEM_METRICS if len(system) else ():
            rows = system[system["metric"] == metric].assign(agent=_ALL)
            if rows["difference"].abs().max() > 1e-6:
                title, unit = self._words(metric)
                yield self._intervals(f"Change in {title}", rows, unit, is_wide=len(self._keys) > 2)

    def who_pays(self) -> Iterator[Chart | Table]:
        """Yield the change in the money that each party receives."""
        rows = self._findings.parties.rename(columns={"party": "agent"})
        if rows.empty:
            return
        has_changed = (rows.filter(["difference", "money_difference"]) != 0).any(axis="columns")
        rows = rows[rows["agent"].isin(rows.loc[has_changed, "agent"])]
        if len(rows):
            parties = dict.fromkeys([*PARTIES, *rows["agent"]])  # users' assets can add parties
            self._shades = dict(zip(parties, cycle(PALETTE), strict=False)) | self._shades
            title = "Change in what each party receives"
            yield self._intervals(title, rows, self._money, is_wide=True)
            yield self._table("The parties", rows, {"agent": ("Party", "")}, self._money, "+z,.0f")

    def gain_and_risk(self) -> Iterator[Chart]:
        """Yield a chart of gain against daily CVaR, if `max_open_position` is swept."""
        rows = self._findings.tables.get("comparison", pd.DataFrame())
        limits = [key for key in self._keys if key.endswith("max_open_position")]
        if not limits or "daily_cvar" not in rows:
            return
        traces = []
        rows = rows.query("not looks_ahead").reset_index(drop=True)
        limit_texts = rows[limits[0]].map(value_text)
        has_room = _stands_apart(rows.loc[~rows["is_baseline"], ["daily_cvar", "revenue_gain"]])
        labels = limit_texts.where(has_room.reindex(rows.index, fill_value=False), "")
        for name, agent_rows in rows.groupby("agent", sort=False):
            colour = self._shades[str(name)]
            bars = error_bars(
                agent_rows["revenue_gain"],
                agent_rows["gain_low"],
                agent_rows["gain_high"],
                tint(colour),
            )
            mode = "lines+markers+text" if len(self._keys) == 1 else "markers+text"
            traces.append(
                line(
                    name,
                    colour,
                    agent_rows["daily_cvar"],
                    agent_rows["revenue_gain"],
                    mode=mode,
                    text=labels[agent_rows.index].tolist(),
                    hovertext=limit_texts[agent_rows.index].tolist(),
                    textposition="top left",
                    error_y=bars,
                )
            )
        yield chart(
            "Gain against the cost of the worst days",
            traces,
            axis(f"Mean imbalance cost of the worst 5 % of days, {self._money}"),
            axis(f"Gain over the first agent, {self._money}"),
            "Each dot is one limit on the open position. Bars are 95 % confidence intervals. "
            f"{UNCORRECTED}",
            is_wide=True,
            height=460,
        )

    def best(self) -> Iterator[Chart | Table]:
        """Yield the tables of tuned settings and of the best strategy in each variant."""
        tables = self._findings.tables
        money = self._money
        gains = {
            "revenue_gain": (f"Gain, {money}", "+z,.0f"),
            "gain_low": ("95 % from", "+z,.0f"),
            "gain_high": ("to", "+z,.0f"),
            "p_value": ("p", "p"),
        }
        if "tuning" in tables:
            columns = {
                "agent": ("Agent", ""),
                **self._key_columns,
                "judged_from": ("Tested from", ""),
            }
            columns |= {"default_revenue": (f"The default's revenue, {money}", "z,.0f"), **gains}
            note = "Each value was chosen on the first half of the days, and tested on the second."
            if len(tables["tuning"]) > 1:
                note += f" {UNCORRECTED}"
            yield Table("Tuning", tables["tuning"], columns, note, self._shades, _MOST_ROWS)
        if "comparison" in tables and (best := best_strategies(tables["comparison"])):
            rows = tables["comparison"].query("not is_baseline and not looks_ahead")
            rows = rows.assign(best=rows["variant"].map(best).fillna("no clear lead"))
            columns = {
                "agent": ("Agent", ""),
                **self._key_columns,
                **gains,
                "best": ("Best in this variant", ""),
            }
            note = (
                "Gains are relative to the first agent, for the same wind energy. p is corrected "
                f"for the number of tests. {UNCORRECTED}"
            )
            yield Table("Strategies in each variant", rows, columns, note, self._shades, _MOST_ROWS)

    def levels(self) -> Iterator[Chart | Table]:
        """Yield the absolute results of each variant."""
        rows = self._levels
        money = self._money
        if self._findings.entries.empty:  # there are no effects, so chart the absolute costs
            names = [
                ", ".join(value_text(row[k]) for k in self._keys) for row in rows.to_dict("records")
            ]
            groups = list(rows.assign(name=names).groupby("entry", sort=False))[:MOST_AGENTS]
            dots = [
                line(
                    n,
                    self._shades[str(n)],
                    [*map(label, part["name"])],
                    part["imbalance_cost"],
                    mode="markers",
                    marker={"size": 11},
                )
                for n, part in groups
            ]
            x = axis("; ".join(title for title, _ in self._key_columns.values()), type="category")
            yield chart("Imbalance cost", dots, x, axis(f"{money} per MWh"), is_wide=True)
        marked = rows.assign(
            entry=rows["entry"] + np.where(rows["looks_ahead"], " (looks ahead)", "")
        )
        columns = {
            "entry": ("Agent", ""),
            **self._key_columns,
            "revenue": (f"Revenue, {money}/MWh", "z,.2f"),
        }
        columns["imbalance_cost"] = (f"Imbalance cost, {money}/MWh", "z,.2f")
        note = " ".join(
            [
                "Per MWh of wind, whether delivered or not.",
                *unpaired_note(self._findings.tables["sweep"]),
            ]
        )
        yield Table("Producers", marked, columns, note, self._shades, _MOST_ROWS)
        system = digest.system(self._findings.tables["sweep"], self._keys)
        if "imbalance_rms_mw" in system:
            figures = {name: (text, "z,.1f") for name, text in FIGURES.items() if name in system}
            yield Table(
                "The system",
                system,
                self._key_columns | figures,
                f"Amounts are in {money}.",
                most_rows=_MOST_ROWS,
            )

    def _words(self, metric: str) -> tuple[str, str]:
        return WORDS[metric][0], WORDS[metric][1].format(money=self._money)

    def _table(self, title: str, rows: pd.DataFrame, first: Columns, unit: str, form: str) -> Table:
        columns = {**first, **self._key_columns, "difference": (f"Change, {unit}", form)}
        columns |= {"low": ("95 % from", form), "high": ("to", form), "p_value": ("p", "p")}
        note = f"{UNCORRECTED} See the sweep's CSV files for all rows and metrics."
        if "money_difference" in rows:
            columns["money_difference"] = (f"Money alone, {unit}", form)
            note = f"The change includes the day-ahead value of the energy received. {note}"
        return Table(title, rows, columns, note, self._shades, _MOST_ROWS)

    def _intervals(self, title: str, rows: pd.DataFrame, unit: str, *, is_wide: bool) -> Chart:
        """Return a chart of each variant's difference from the first, with its interval."""
        variants = sorted(set(rows["variant"]))
        note = (
            "Bars are 95 % confidence intervals. A filled dot marks a change that is statistically "
            f"significant after correcting for the number of variants. {UNCORRECTED}"
        )
        if len(variants) > _MOST_DOTS:
            note += f" These are the first {_MOST_DOTS} of {len(variants):,}."
        variants = variants[:_MOST_DOTS]
        groups = list(rows[rows["variant"].isin(variants)].groupby("agent", sort=False))
        traces = []
        for place, (name, part) in enumerate(groups):
            colour = self._shades[str(name)]
            offset = 0.7 * ((place + 0.5) / len(groups) - 0.5)
            fills = [colour if is_clear_effect(row) else "white" for row in part.to_dict("records")]
            traces.append(
                line(
                    name,
                    colour,
                    part["difference"].to_numpy(float),
                    np.searchsorted(variants, part["variant"]) + offset,
                    mode="markers",
                    marker={"size": 9, "color": fills, "line": {"color": colour, "width": 2}},
                    error_x=error_bars(part["difference"], part["low"], part["high"], colour),
                    hoverinfo="x+name",
                )
            )
        ticks = [label(self._findings.change(number)).replace(", ", ",<br>") for number in variants]
        y = axis(
            "",
            tickvals=list(range(len(ticks))),
            ticktext=ticks,
            range=[len(ticks) - 0.5, -0.5],
            zeroline=False,
            showgrid=False,
        )
        x = axis(f"Change, {unit}", zerolinecolor=INK, rangemode="tozero")
        height = 120 + len(ticks) * max(18 * len(self._keys), 13 * len(groups) + 10, 30)
        return chart(
            title, traces, x, y, note, is_wide=is_wide, height=height, showlegend=len(groups) > 1
        )

    def _along(self, key: str, title: str, rows: pd.DataFrame, unit: str) -> Iterator[Chart]:
        """Yield a line chart of a metric against one key, if the key's values are numbers."""
        rows = rows[[self._findings.changed_keys(number) == [key] for number in rows["variant"]]]
        start = self._findings.settings[1][key]
        if rows[key].nunique() < 2 or rows[key].dtype.kind not in "if":
            return
        traces = []
        for name, part in rows.groupby("agent", sort=False):
            origin = pd.DataFrame({key: [start], "difference": 0.0, "low": 0.0, "high": 0.0})
            points = pd.concat([origin, part[origin.columns]]).sort_values(key)
            colour = self._shades[str(name)]
            bars = error_bars(points["difference"], points["low"], points["high"], colour)
            levels = part["base"].iloc[0] + points["difference"]
            traces.append(
                line(name, colour, points[key], levels, mode="lines+markers", error_y=bars)
            )
        words = self._findings.axis_title(key)
        note = (
            "Other keys are at their first values. Bars are 95 % confidence intervals of the "
            f"change from the first variant. {UNCORRECTED}"
        )
        yield chart(
            f"{title.capitalize()} by {key_words(key, self._findings.info['scenario'])[0]}",
            traces,
            axis(words),
            axis(unit),
            note,
        )

    def _heat_map(
        self, title: str, rows: pd.DataFrame, unit: str, *, is_cost: bool
    ) -> Iterator[Chart]:
        """Yield a heat map of the effects of the first two keys, if at least two are swept."""
        across, up = [*self._keys, "", ""][:2]
        if not up:
            return
        settings = self._findings.settings
        x, y = (
            list(dict.fromkeys(setting[key] for setting in settings.values()))
            for key in (across, up)
        )
        values = np.full((len(y), len(x)), np.nan)
        texts = [[""] * len(x) for _ in y]
        values[0, 0] = 0
        texts[0][0] = "base"
        for row in rows.to_dict("records"):
            if set(self._findings.changed_keys(row["variant"])) <= {across, up}:
                column = x.index(settings[row["variant"]][across])
                line_number = y.index(settings[row["variant"]][up])
                text = f"{row['difference']:+z,.2f}"
                values[line_number, column] = row["difference"]
                texts[line_number][column] = (
                    f"<b>{text}</b>" if is_clear_effect(row) else f"({text})"
                )
        trace = {
            "type": "heatmap",
            "x": [label(value_text(value)) for value in x],
            "y": [label(value_text(value)) for value in y],
            "z": values,
            "zmid": 0,
            "colorscale": LOSS_TO_GAIN,
            "reversescale": is_cost,
            "showscale": False,
            "text": texts,
            "texttemplate": "%{text}" if values.size <= 150 else "",
            "textfont": {"color": INK, "size": 13},
            "xgap": 2,
            "ygap": 2,
            "name": "",
        }
        x_axis, y_axis = (
            axis(self._findings.axis_title(key), type="category", showgrid=False)
            for key in (across, up)
        )
        note = (
            f"In {unit}. Blue is better for the producer. A figure in brackets is not "
            "statistically significant."
        )
        yield chart(title, [trace], x_axis, y_axis, note, showlegend=False)


def _stands_apart(points: pd.DataFrame) -> "pd.Series[bool]":
    """Return whether each point is far enough from all earlier points to be labelled."""
    scaled = points / (points.max() - points.min()).replace(0, 1)
    is_apart = [
        not ((scaled.iloc[:row] - scaled.iloc[row]).abs() < 0.04).all(axis="columns").any()
        for row in range(len(scaled))
    ]
    return pd.Series(is_apart, index=points.index, dtype=bool)

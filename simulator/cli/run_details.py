"""Print the tables that `windbid run --details` adds to the ranking from `run_overview`."""

import re
from collections import defaultdict
from typing import Any

import pandas as pd

from simulator.analysis.totals.price_skill import PRICE_SKILL_TERMS
from simulator.analysis.totals.system_figures import FIGURES
from simulator.cli.console import figure, marked, say, table
from simulator.results.result import Result
from simulator.verdicts.runs import p_text, unpaired_note

_MOST_AGENTS = 40
#: Summary columns that are shown only if some agent has a non-zero value.
_OPTIONAL_COLUMNS = {
    "support": "Of revenue:\nsupport",
    "netting_gain": "Netting\ngain",
    "intraday_mwh": "Intraday\nMWh",
    "curtailed_mwh": "Curtailed\nMWh",
    "unsettled": "Unsettled",
    "fallbacks": "Fallbacks",
    "clipped": "Clipped",
}


def show_details(result: Result) -> None:
    """Print each agent's totals, the sources of its gain, and its assets, reserves and models."""
    scenario = result.info["scenario"]
    summary = result.summary
    optional = [name for name in _OPTIONAL_COLUMNS if summary[name].any()]
    headings = [
        "Agent",
        "Energy\nMWh",
        "Revenue",
        "Imbalance\ncost",
        "Cost per\nMWh",
        "Mean forecast\nerror, MW",
    ]
    shown = summary.head(_MOST_AGENTS).sort_values("looks_ahead", kind="stable")
    table(
        [*headings, *map(_OPTIONAL_COLUMNS.__getitem__, optional)],
        (_row(agent, optional) for agent in shown.to_dict("records")),
    )
    competitors = shown[~result.comparison["in_group"][shown.index]].drop(index=0)
    if len(competitors):
        _show_reductions(summary.iloc[0], competitors)
        _show_gains(result.comparison.loc[competitors.index])
    _show_assets(result.asset_summary.head(_MOST_AGENTS))
    if len(result.reserves):
        _show_reserves(result.reserves.head(_MOST_AGENTS))
    _show_price_skill(shown.dropna(subset="price_rmse"))
    if "band_days" in result.records:
        _show_bands(result.records["band_days"])
    if result.system_summary is not None:
        totals = result.system_summary.iloc[0].dropna()
        table(
            ["System", ""],
            ([FIGURES[str(n)], figure(v, ",.2f")] for n, v in totals.items() if n in FIGURES),
        )
    if not unpaired_note(summary):
        _show_sizes(scenario["agents"][:_MOST_AGENTS], summary["revenue"])
    if len(summary) > _MOST_AGENTS:
        say(f"{len(summary) - _MOST_AGENTS:,} more agents are in summary.csv.")


def _show_gains(rows: pd.DataFrame) -> None:
    columns = {
        "revenue_gain": "Gain",
        "position_gain": "From deliberate\nimbalance",
        "forecast_gain": "From forecasts,\ntrades and assets",
    }
    table(
        ["Against the baseline", *columns.values(), "p"],
        (
            [_name(row), *(figure(row[c], "+,.0f") for c in columns), p_text(row["p_value"])]
            for row in rows.to_dict("records")
        ),
    )
    say("p is the probability of a difference this large if the true gain were zero.\n")


def _show_reductions(baseline: Any, others: pd.DataFrame) -> None:
    columns = {
        "cost_reduction_pct": "Imbalance cost\nreduction, %",
        "mae_reduction_pct": "Mean error\nreduction, %",
        "rmse_reduction_pct": "RMS error\nreduction, %",
    }
    reductions_pct = others.query("not looks_ahead")["cost_reduction_pct"]
    has_no_base = baseline["imbalance_cost"] <= 0 or (reductions_pct.abs() > 100.001).any()
    if has_no_base:  # a percentage of a small or negative cost would mislead, so use money
        per_mwh = others["imbalance_cost"] / others["energy_mwh"]
        base = baseline["imbalance_cost"] / (baseline["energy_mwh"] or float("nan"))
        reduction = per_mwh.where(others["unpaired"] == 0).rsub(base)
        others = others.assign(cost_reduction_pct=reduction)
        columns["cost_reduction_pct"] = "Imbalance cost\nreduction, per MWh"
    table(
        ["Against the baseline", *columns.values()],
        (
            [_name(agent), *(figure(agent[column], ",.2f") for column in columns)]
            for agent in others.to_dict("records")
        ),
    )


def _show_assets(assets: pd.DataFrame) -> None:
    columns = {
        "energy_mwh": "Energy\nMWh",
        "day_ahead_value": "At day-ahead\nprices",
        "imbalance_cost": "Imbalance\ncost",
    }
    columns |= {"support": "Support", "wear": "Wear", "revenue": "Revenue", "cycles": "Cycles"}
    if len(assets) and not (assets["asset"] == "farm").all():
        shown = [name for name in columns if assets[name].any()]
        rows = (
            [row["agent"], row["asset"], *(figure(row[name]) for name in shown)]
            for row in assets.to_dict("records")
        )
        table(["Agent", "Asset", *(columns[name] for name in shown)], rows, 2)


def _show_bands(days: pd.DataFrame) -> None:
    columns = ["promised", "anomalous", "off_band", "width"]
    means = days.groupby("agent")[columns].mean().head(_MOST_AGENTS)
    table(
        [
            "Agent",
            "Target anomalous\ndays, %",
            "Anomalous\ndays, %",
            "Energy outside,\n% of capacity",
            "Width, % of\ncapacity",
        ],
        ([name, *(figure(100 * f, ".1f") for f in row)] for name, *row in means.itertuples()),
    )


def _show_sizes(agents: list[dict[str, Any]], revenues: "pd.Series[float]") -> None:
    """Print revenue by strategy and capacity, for agents that differ only in capacity."""
    by_settings: dict[str, dict[float, tuple[str, float]]] = defaultdict(dict)
    for agent, revenue in zip(agents, revenues, strict=False):
        settings = repr(agent | {"name": None, "capacity": None})
        by_settings[settings][agent["capacity"]] = agent["name"], revenue
    rows = [row for row in by_settings.values() if len(row) > 1]
    if sizes_mw := sorted({size_mw for row in rows for size_mw in row}):
        table(
            ["Revenue at", *(f"{size_mw:,g} MW" for size_mw in sizes_mw)],
            (
                [re.sub(r"[-_ ]+\d+ ?(mw)?$", "", row[min(row)][0], flags=re.I)]
                + [figure(row[size_mw][1]) if size_mw in row else "-" for size_mw in sizes_mw]
                for row in rows
            ),
        )


def _show_price_skill(agents: pd.DataFrame) -> None:
    columns = {
        "price_rmse": ("RMS\nerror", ",.2f"),
        "price_right_share": ("Right\ndirection", ".3f"),
        "price_mean_win": ("Mean\nwin", ",.2f"),
        "price_mean_loss": ("Mean\nloss", ",.2f"),
        "price_criterion": ("Mean gain\nper MWh", ",.2f"),
        "revenue": ("Revenue", ",.0f"),
    }
    if len(agents):
        table(
            ["Price forecast of", *(heading for heading, _ in columns.values())],
            (
                [_name(agent), *(figure(agent[c], pattern) for c, (_, pattern) in columns.items())]
                for agent in agents.to_dict("records")
            ),
        )
        say(PRICE_SKILL_TERMS + "\n", wraps=True)


def _name(agent: dict[Any, Any]) -> str:
    return marked(agent["agent"], agent["looks_ahead"])


def _row(agent: dict[Any, Any], optional: list[str]) -> list[str]:
    energy_mwh = agent["energy_mwh"]
    return [
        _name(agent),
        figure(energy_mwh),
        figure(agent["revenue"]),
        figure(agent["imbalance_cost"]),
        figure(agent["imbalance_cost"] / energy_mwh if energy_mwh else float("nan"), ",.2f"),
        figure(agent["forecast_mae_mw"], ",.2f"),
        *(figure(agent[name]) for name in optional),
    ]


def _show_reserves(rows: pd.DataFrame) -> None:
    columns = {
        "capacity_revenue": ("Capacity", ",.0f"),
        "penalty": ("Penalty", ",.0f"),
        "energy_revenue": ("Energy", ",.0f"),
        "activated_mwh": ("Activated\nMWh", ",.0f"),
        "availability_pct": ("Available\n%", ".1f"),
    }
    table(
        ["Agent", "Reserve", *(heading for heading, _ in columns.values())],
        (
            [
                row["agent"],
                row["venue"],
                *(figure(row[name], form) for name, (_, form) in columns.items()),
            ]
            for row in rows.to_dict("records")
        ),
        2,
    )

"""The report of `windbid equilibrium`.

It draws the tables from `simulator.equilibria`: the equilibrium mixes of strategies, each
strategy's payoff and, with a sweep, the effects of changing the market rules.
"""

from collections.abc import Iterator
from typing import Any

from markets.errors import counted
from simulator.report.charts import (
    INK,
    PALETTE,
    axis,
    chart,
    colours,
    error_bars,
    label,
    line,
    stacked_bars,
)
from simulator.report.cost_chart import cost_by_component
from simulator.report.page import Chart, Page, Table
from simulator.verdicts.equilibria import COMPARED, REACTIONS, EquilibriumFindings
from simulator.verdicts.wording import UNCORRECTED

_MOST_CHARTS = 8
_MOST_ROWS = 400


def equilibrium_page(findings: EquilibriumFindings) -> Page:
    """Return the report page of a search for equilibria."""
    info = findings.info
    sections: dict[str, list[Chart | Table]] = {
        "System cost": list(_system_cost(findings)),
        "Equilibria": [_equilibria(findings)],
        "What each strategy earns": [
            _payoffs(findings, n) for n in list(findings.games)[:_MOST_CHARTS]
        ],
    }
    if "effects" in findings.tables:
        sections["The rules compared"] = [*_effects(findings), *_parties(findings)]
    subtitle = f"{counted(len(findings.games), 'game')} · {counted(info['runs'], 'run')}"
    return Page(info, subtitle, *findings.verdict(), sections)


def _system_cost(findings: EquilibriumFindings) -> Iterator[Chart]:
    """Yield the change in system cost by component, at equilibrium and with no reaction."""
    if "effects" not in findings.tables:
        return
    for reaction, name in reversed(REACTIONS.items()):
        effects = findings.tables["effects"].query(f"reaction == '{reaction}'")
        title = f"Change in system cost by component, {name.lower()}"
        yield from cost_by_component(title, effects, findings.rules, findings.money)


def _equilibria(findings: EquilibriumFindings) -> Table:
    columns = {"rules": ("Rules", "")} if findings.info["keys"] else {}
    columns |= {
        "mix": ("Mix", ""),
        "regret": (f"Regret, {findings.money}", "z,.0f"),
        "regret_low": ("95 % from", "z,.0f"),
        "regret_high": ("to", "z,.0f"),
        "finding": ("Finding", ""),
    }
    note = (
        "Regret is the most that one producer could gain by switching strategy on its own. "
        f"{UNCORRECTED}"
    )
    return Table("The mixes", findings.mixes(), columns, note, most_rows=_MOST_ROWS)


def _payoffs(findings: EquilibriumFindings, variant: int) -> Chart:
    """Return a chart of each strategy's payoff against the number of producers who use it."""
    rows = findings.tables["payoffs"].query(f"variant == {variant}")
    names = findings.games[variant]["strategies"]
    stable = findings.tables["equilibria"].query(f"variant == {variant} and regret == 0")
    traces = []
    for name, colour in colours(names).items():
        strategy_rows = rows[rows["agent"] == name]
        means = strategy_rows.groupby("producers")["gain"].mean()
        dots: dict[str, Any] = {
            "mode": "markers",
            "showlegend": False,
            "marker": {"size": 4, "color": colour},
        }
        traces.append(
            line(
                name, colour, strategy_rows["producers"], strategy_rows["gain"], opacity=0.4, **dots
            )
        )
        traces.append(line(name, colour, means.index, means, mode="lines+markers"))
    marked = (
        rows.merge(stable[["mix", "agent"]]).groupby(["mix", "agent"])[["producers", "gain"]].mean()
    )
    ring = {"size": 15, "symbol": "circle-open", "color": INK}
    traces.append(
        line("Equilibrium", INK, marked["producers"], marked["gain"], mode="markers", marker=ring)
    )
    rules = findings.rules(variant)
    note = (
        f"One producer's gain over the case in which all producers use {names[0]}. Each dot is "
        "one run, and the lines show the means."
    )
    x = axis("Producers who use the strategy", tickformat="d")
    title = f"Payoffs with {rules}" if rules else "Payoffs"
    return chart(title, traces, x, axis(findings.money), note, is_wide=len(findings.games) == 1)


def _effects(findings: EquilibriumFindings) -> Iterator[Chart]:
    """Yield charts of each rule change's effects, before and after the producers react."""
    effects = findings.tables["effects"].query(f"variant <= {4 * _MOST_CHARTS}")
    for metric, (words, unit) in COMPARED.items():
        bars = []
        for (reaction, name), colour in zip(REACTIONS.items(), PALETTE, strict=False):
            rows = effects.query(f"metric == '{metric}' and reaction == '{reaction}'")
            bars.append(
                {
                    "type": "bar",
                    "orientation": "h",
                    "name": name,
                    "x": rows["difference"].to_numpy(float),
                    "y": [label(findings.rules(variant)) for variant in rows["variant"]],
                    "marker": {"color": colour},
                    "error_x": error_bars(rows["difference"], rows["low"], rows["high"], INK),
                }
            )
        x = axis(unit.format(money=findings.money))
        y = axis("", type="category", autorange="reversed")
        note = (
            f"Compared with the equilibrium with {findings.rules(1)}. "
            f"Lines are 95 % confidence intervals. {UNCORRECTED}"
        )
        yield chart(f"Change in {words}", bars, x, y, note)


def _parties(findings: EquilibriumFindings) -> Iterator[Chart]:
    """Yield charts of how each rule change moves money between the parties."""
    for reaction, name in REACTIONS.items():
        rows = findings.tables["parties"].query(
            f"reaction == '{reaction}' and variant <= {4 * _MOST_CHARTS}"
        )
        changes = rows.pivot_table("difference", "variant", "party", sort=False)
        parts = {str(party): amounts for party, amounts in changes.items() if amounts.any()}
        if parts:
            note = "The change in what each party receives. See parties.csv for the intervals."
            if "money_difference" in rows:
                note += " Energy received counts at its day-ahead value."
            rules = map(findings.rules, changes.index)
            yield stacked_bars(f"Who pays, {name.lower()}", rules, parts, findings.money, note)

"""Define `windbid reconcile`, and print its result. `app` registers the command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simulator.cli.options import Assignments, Open, Out, Report, ScenarioName, or_default

if TYPE_CHECKING:
    from simulator.reconciliation.result import Reconciliation

_DIFFERS = 1
_MOST_ROWS = 10


def reconcile(
    trades: Annotated[
        Path, typer.Option(metavar="FILE", help="The real trades: time, venue, sold_mw, price.")
    ],
    statement: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The statement: time, imbalance_mwh, amount, any fees."),
    ],
    scenario: ScenarioName = None,
    out: Out = None,
    assignments: Assignments = None,
    agent: Annotated[
        str | None, typer.Option(metavar="NAME", help="The agent, if their plants differ.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(metavar="MONEY", help="The largest difference in a row that agrees.")
    ] = 0.01,
    tolerance_mwh: Annotated[
        float, typer.Option(metavar="MWH", help="The same for the row's volume.")
    ] = 0.001,
    flip: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN", help="A statement column with the opposite sign. Can be repeated."
        ),
    ] = None,
    report: Report = True,
    opens: Open = False,
) -> None:
    """Check an imbalance statement against the trades and meter data. Exit with 1 if it differs."""
    from scenarios.loading import parse_overrides
    from simulator.cli import console, report_file
    from simulator.reconciliation import running

    report_file.check_options(report=report, opens=opens)
    scenario = or_default(scenario)
    folder = out or Path("results", f"{Path(scenario).stem}-reconciliation")
    result = running.reconcile(
        scenario,
        folder,
        trades=trades,
        statement=statement,
        agent=agent,
        overrides=parse_overrides(assignments or []),
        tolerance=tolerance,
        tolerance_mwh=tolerance_mwh,
        flip=flip or (),
        report=report,
    )
    verdict = result.verdict
    console.warn(warning for warning in result.warnings if warning not in verdict)
    console.note_synthetic(result.info["synthetic"])
    console.say(verdict, wraps=True)
    _show_differences(result)
    report_file.point_to(folder, report=report, opens=opens)
    if not result.agrees:
        raise typer.Exit(_DIFFERS)


def _show_differences(result: "Reconciliation") -> None:
    from simulator.cli import console
    from simulator.verdicts.reconciliation import PARTS, local_times

    differing = result.differences
    if not len(differing):
        return
    shown = differing.head(_MOST_ROWS)
    columns = {
        "difference_mwh": ("MWh off", "+,.3f"),
        "expected": ("Expected", ",.2f"),
        "invoiced": ("Invoiced", ",.2f"),
        "difference": ("Difference", "+,.2f"),
        **{part: (name, "+,.2f") for part, name in PARTS.items()},
    }
    times = local_times(shown["time"], result.info)
    rows = (
        [time, *(console.figure(row[name], form) for name, (_, form) in columns.items())]
        for time, row in zip(times, shown.to_dict("records"), strict=True)
    )
    console.say("")
    console.table(["Period", *(heading for heading, _ in columns.values())], rows)
    if len(differing) > len(shown):
        console.say(f"These are the largest {len(shown)}. reconciliation.csv has every period.")

"""Define the `windbid` commands and their options.

Each command calls the Python API and passes the result to one of this package's printing modules.
The commands import what they need only when called, so that `--help` starts quickly. Their
docstrings are the help texts.
"""

import atexit
import gc
import os
import signal
import sys
import traceback
from pathlib import Path
from typing import Annotated, Any

import typer

from simulator.cli.options import (
    Assignments,
    Details,
    Fresh,
    Open,
    Out,
    Report,
    ScenarioName,
    Scheduler,
    Workers,
    or_default,
)
from simulator.cli.reconcile_command import reconcile
from simulator.cli.streams import prepare_streams

app = typer.Typer(
    help="Simulate wind power in electricity markets. Start with: windbid run demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_BAD_INPUT = 2


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"windbid {version('windbid')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    scenario: ScenarioName = None,
    out: Out = None,
    assignments: Assignments = None,
    trace: Annotated[bool, typer.Option("--trace", help="Write the event log, trace.csv.")] = False,
    report: Report = True,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Maximum number of processes. [one per core, if faster]"),
    ] = None,
    details: Details = False,
    opens: Open = False,
) -> None:
    """Simulate a scenario and save its results."""
    from scenarios.loading import parse_overrides
    from simulator import runner
    from simulator.cli import console, report_file, run_overview

    report_file.check_options(report=report, opens=opens)
    scenario = or_default(scenario)
    folder = out or Path("results", Path(scenario).stem)
    overrides = parse_overrides(assignments or [])
    with console.progress_bar("days") as progress:
        result = runner.run(
            scenario,
            folder,
            overrides=overrides,
            trace=trace,
            report=report,
            progress=progress,
            workers=workers,
        )
    console.warn(result.warnings)
    run_overview.show_run(result, details=details)
    report_file.point_to(folder, report=report, opens=opens)


@app.command()
def sweep(
    scenario: ScenarioName = None,
    out: Out = None,
    assignments: Assignments = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    fresh: Fresh = False,
    details: Details = False,
    report: Report = True,
    opens: Open = False,
) -> None:
    """Run every variant in the scenario's [sweep] table. Run it again to resume."""
    from scenarios.loading import parse_overrides
    from simulator.cli import console, report_file, sweep_tables
    from simulator.sweeps import running

    report_file.check_options(report=report, opens=opens)
    scenario = or_default(scenario)
    folder = out or Path("results", f"{Path(scenario).stem}-sweep")
    overrides = parse_overrides(assignments or [])
    with console.progress_bar("variants") as progress:
        result = running.sweep(
            scenario,
            folder,
            overrides=overrides,
            workers=workers,
            scheduler=scheduler,
            fresh=fresh,
            report=report,
            progress=progress,
        )
    console.warn(result.warnings)
    sweep_tables.show_sweep(result, details=details)
    report_file.point_to(folder, report=report, opens=opens)
    if result.failed:
        raise typer.Exit(1)


@app.command()
def equilibrium(
    scenario: ScenarioName = None,
    out: Out = None,
    assignments: Assignments = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    fresh: Fresh = False,
    details: Details = False,
    report: Report = True,
    opens: Open = False,
) -> None:
    """Find Nash equilibria: mixes of strategies in which no producer gains by switching."""
    from scenarios.loading import parse_overrides
    from simulator.cli import console, equilibrium_tables, report_file
    from simulator.equilibria import running

    report_file.check_options(report=report, opens=opens)
    scenario = or_default(scenario)
    folder = out or Path("results", f"{Path(scenario).stem}-equilibrium")
    with console.progress_bar("runs") as progress:
        result = running.equilibrium(
            scenario,
            folder,
            overrides=parse_overrides(assignments or []),
            workers=workers,
            scheduler=scheduler,
            fresh=fresh,
            report=report,
            progress=progress,
        )
    console.warn(result.warnings)
    equilibrium_tables.show_equilibria(result, details=details)
    report_file.point_to(folder, report=report, opens=opens)


@app.command()
def bands(
    file: Annotated[str, typer.Argument(help="A data file, a scenario file or a preset.")],
    capacity: Annotated[
        float | None, typer.Option(metavar="MW", help="Installed capacity.")
    ] = None,
    theta: Annotated[
        list[str] | None,
        typer.Option(
            metavar="X[,X]",
            help="Energy allowed outside the band in a day, as a share of capacity [0.035].",
        ),
    ] = None,
    regular: Annotated[
        list[str] | None,
        typer.Option(metavar="X[,X]", help="The share of days that must stay within theta [0.9]."),
    ] = None,
    test_share: Annotated[
        float,
        typer.Option(
            metavar="X", help="The share of days, taken from the end, to use for testing."
        ),
    ] = 0.3,
    out: Out = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting: smooth_hours=12."),
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The time limit for fitting each band.")
    ] = None,
    method: Annotated[
        str,
        typer.Option(help="exact, or mip to continue with a MIP solver if optimality is unproven."),
    ] = "exact",
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="Scale each band to meet its target on new days.")
    ] = False,
    report: Report = True,
    opens: Open = False,
) -> None:
    """Fit confidence bands around wind forecasts, without simulating a market."""
    from scenarios.loading import parse_overrides
    from simulator.cli import band_tables, console, report_file
    from simulator.energy_bands import study

    report_file.check_options(report=report, opens=opens)
    settings: dict[str, Any] = {
        "capacity": capacity,
        "test_share": test_share,
        "time_limit_s": time_limit,
    }
    for name, texts in (("theta", theta), ("regular", regular)):
        if texts:
            settings[name] = [part for text in texts for part in text.replace(",", " ").split()]
    settings |= {"method": method, "calibrate": calibrate}
    settings |= parse_overrides(assignments or [])
    folder = out or Path("results", f"{Path(file).stem}-bands")
    with console.progress_bar("bands") as progress:
        result = study.bands(file, folder, report=report, progress=progress, **settings)
    console.warn(result.warnings)
    band_tables.show_bands(result)
    report_file.point_to(folder, report=report, opens=opens)


@app.command()
def bid(
    day: Annotated[
        str, typer.Option(metavar="DATE", help="The delivery day: 2025-01-31, today or tomorrow.")
    ],
    scenario: ScenarioName = None,
    out: Out = None,
    assignments: Assignments = None,
    gate: Annotated[
        str,
        typer.Option(metavar="VENUE", help="The intraday or reserve venue to bid in."),
    ] = "day-ahead",
    delivery: Annotated[
        str | None,
        typer.Option(metavar="HH:MM", help="The product's start time, in continuous trading."),
    ] = None,
    position: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="The folder of earlier orders, or a file of the MW sold."
        ),
    ] = None,
    charge: Annotated[
        float | None,
        typer.Option(metavar="MWH", help="The battery's state of charge at gate closure."),
    ] = None,
    outage: Annotated[
        tuple[str, str, float] | None,
        typer.Option(
            metavar="START END MW", help="An outage in local market time, and the MW that are out."
        ),
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Fail if an input is missing or stale.")
    ] = False,
) -> None:
    """Write the orders for one gate closure, using only the data known by then."""
    import simulator
    from scenarios.loading import parse_overrides
    from simulator.bidding.kept import subfolder_name
    from simulator.bidding.outages import outage_overrides
    from simulator.cli import bid_tables, console

    scenario = or_default(scenario)
    folder = out or Path("results", f"{Path(scenario).stem}-bids")
    overrides = parse_overrides(assignments or [])
    if outage:
        overrides = outage_overrides(scenario, overrides, outage, day, gate, delivery)
    with console.progress_bar("days") as progress:
        bids = simulator.bid(
            scenario,
            day,
            folder,
            overrides=overrides,
            progress=progress,
            gate=gate,
            delivery=delivery,
            position=position,
            strict=strict,
            charge_mwh=charge,
        )
    bid_tables.show_bids(bids)
    console.say(f"The offers are in {folder / 'bids.csv'}, with an order sheet for each agent.")
    console.say(f"A copy is kept in {folder / subfolder_name(bids)}.")
    console.warn(bids.warnings)


app.command()(reconcile)


@app.command()
def download(
    zone: Annotated[str, typer.Argument(help="A bidding zone: DK1, DK2, BE, NO2 and others.")],
    start: Annotated[str, typer.Option(metavar="DATE", help="The first day to simulate.")],
    end: Annotated[str, typer.Option(metavar="DATE", help="The last day, or tomorrow.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path(),
) -> None:
    """Download a zone's public data and write a scenario for it. Run it again to update both."""
    from markets.errors import counted
    from scenarios.download import zone as zone_download
    from simulator.cli import console

    with console.progress_bar("requests") as progress:
        done = zone_download.download(
            zone, start, end, out, progress, lambda text: console.warn([text])
        )
    console.warn(done.warnings)
    for credit in done.credits:
        console.say(credit)
    console.say(f"Saved {counted(done.fetched, 'new file')}. The scenario runs from {done.days}.")
    console.say(f"Next: windbid run {done.scenario}")


@app.command("report")
def rebuild_report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    days: Annotated[
        list[str] | None,
        typer.Option("--day", metavar="DATE", help="Also plot this day of a run. Can be repeated."),
    ] = None,
    opens: Open = False,
    markup: Annotated[
        str,
        typer.Option(
            "--format", metavar="FORMAT", help="html, or latex or markdown to print the tables."
        ),
    ] = "html",
    table: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="With --format: print only this table, such as effects."),
    ] = None,
) -> None:
    """Rebuild report.html from stored results, or print their tables as LaTeX or Markdown."""
    from simulator.cli import markup_tables, report_file
    from simulator.results import stored

    markup_tables.check_options(markup, table, has_html_options=bool(days or opens))
    if markup != "html":
        markup_tables.show_tables(folder, markup, table)
        return
    report_file.point_to(stored.rebuild_report(folder, days or ()).parent, report=True, opens=opens)


@app.command()
def check(scenario: ScenarioName = None, assignments: Assignments = None) -> None:
    """Validate a scenario and its data, and show how they were read."""
    from scenarios.loading import open_document, parse_overrides
    from simulator.cli import inspection

    document = open_document(or_default(scenario))
    inspection.check(document.changed(parse_overrides(assignments or [])))


@app.command()
def init(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[PRESET]", help="The preset to start from [demo]."),
    ] = None,
    files: Annotated[
        list[str] | None,
        typer.Option("--from", metavar="FILE...", help="Write a scenario for your own data files."),
    ] = None,
    area: Annotated[
        str | None, typer.Option(help="With --from: the price area, such as DK1.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path(),
) -> None:
    """Write a commented scenario to edit: a preset with sample data, or one for your files."""
    from simulator.cli import console

    if files:
        from scenarios.scaffold.drafting import write_draft

        path, warnings = write_draft([*files, *(names or [])], out, area, console.choose)
        console.warn(warnings)
        console.say(f"Wrote {path}. Read its comments, then run: windbid check {path}")
        return
    from scenarios.scaffold.starter import write_starter

    written = write_starter(" ".join(names or ["demo"]), out)
    command = "sweep" if "[sweep]" in written[0].read_text(encoding="utf-8") else "run"
    console.say(f"Wrote {' and '.join(map(str, written))}. Next: windbid {command} {written[0]}")


@app.command("list")
def list_choices() -> None:
    """List the presets, strategies, settlement rules and zones."""
    from simulator.cli import inspection

    inspection.list_choices()


def main() -> None:
    """Run the command line. On bad input, print one message and exit with status 2."""
    # Turn SIGTERM into KeyboardInterrupt, so that unfinished results are cleaned up.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The matrices are small: more threads only cost time, and can change the last digits.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # The libraries create many objects but little garbage, so collect rarely, and not at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    prepare_streams()
    try:
        app()
    except (ValueError, MemoryError) as error:
        traceback.clear_frames(error.__traceback__)  # free memory for printing the message
        from markets.errors import OUT_OF_MEMORY, InputError
        from simulator.cli import console

        if not isinstance(error, InputError | MemoryError):
            raise
        console.fail(
            f"the work ran {OUT_OF_MEMORY}" if isinstance(error, MemoryError) else str(error)
        )
        sys.exit(_BAD_INPUT)

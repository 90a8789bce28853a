"""One run, from a scenario to its results."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from markets.errors import InputError, located
from scenarios.loading import ScenarioLike, open_document
from scenarios.study import Study, prepare_study
from simulator.band_days import with_band_days
from simulator.book import Book
from simulator.comparison import compare
from simulator.daily import Daily
from simulator.engine import Engine
from simulator.folder import staged
from simulator.ledger import LedgerWriter, unreconciled
from simulator.manifest import REPORT, write_manifest
from simulator.provenance import describe_run
from simulator.records import collect_records, write_records
from simulator.result import Result
from simulator.seat import Seat, take_seats
from simulator.summary import Totals
from simulator.system import SystemAccounts
from simulator.table_files import write_tables
from simulator.trace import Trace

Progress = Callable[[int, int], None]


def run(
    scenario: ScenarioLike,
    out: str | PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    trace: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Simulate a scenario file, a preset, or a scenario's tables as a dict.

    Files are written only if `out` names a folder. `overrides` sets dotted keys, as `--set` does.
    `progress` is called with the days done and the days in all. Bad input raises `InputError`.
    """
    if trace and out is None:
        raise InputError("the event log is a file. Give out= a folder, or leave out trace=True.")
    study = prepare_study(open_document(scenario).changed(overrides or {}))
    if out is None:
        return simulate(study, None, progress=progress)
    with staged(
        Path(out), "run", ["ledger.parquet", "summary.csv", "comparison.csv", *[REPORT] * report]
    ) as stage:
        result = simulate(study, stage, trace=trace, progress=progress)
        write_tables(result._tables, stage)
        write_records(result.records, stage)
        if report:
            result.write_report(stage / REPORT)
        write_manifest(stage, result.info)
    return Result(result._tables, result.records, result.info, Path(out).expanduser().resolve())


def simulate(
    study: Study, stage: Path | None, *, trace: bool = False, progress: Progress | None = None
) -> Result:
    """Run the study, streaming the ledger into `stage` or into memory."""
    sink: Any = stage / "ledger.parquet" if stage else pa.BufferOutputStream()
    calendar = study.archive.calendar
    with located(study.label), ExitStack() as stack:
        seats = take_seats(study)
        ledger = LedgerWriter(sink, calendar, seats, synthetic=study.scenario.is_synthetic)
        stack.enter_context(ledger)
        daily, log = Daily(study, seats), None
        if trace and stage:
            log = Trace(stack.enter_context((stage / "trace.csv").open("w")), calendar)

        def on_day(book: Book) -> None:
            ledger.add(book)
            daily.add(book)
            if progress:
                progress(book.day - study.days.start + 1, len(study.days))

        tables, warnings = tabulate(study, seats, on_day, log)

    tables |= daily.tables()
    tables["comparison"] = compare(tables["daily"], tables["summary"], study.scenario.seed)
    records = with_band_days(collect_records(seats), study)
    result = Result(tables, records, describe_run(study, warnings), stage or sink.getvalue())
    if column := unreconciled(result._ledger_source(), result.summary):
        raise RuntimeError(f"the ledger's {column} does not add up to the summary's")
    return result


def tabulate(
    study: Study,
    seats: Sequence[Seat],
    on_day: Callable[[Book], None] = lambda book: None,
    log: Trace | None = None,
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Step through the days, and return the tables of totals by name, and the warnings."""
    totals, system = Totals(study, seats), SystemAccounts(study)

    def count(book: Book) -> None:
        totals.add(book)
        system.add(book)
        on_day(book)

    engine = Engine(study, seats, count, log)
    engine.run()
    tables = {"summary": totals.table(), **system.tables(engine.prices.true)}
    return tables, [*study.warnings, *totals.warnings()]

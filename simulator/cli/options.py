"""Declare the arguments and options that several commands in `app` share."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioName = Annotated[
    str | None,
    typer.Argument(
        metavar="[SCENARIO]", help="A scenario file or a preset's name.  [default: scenario.toml]"
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for the results.  [default: results/NAME]"),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a key, e.g. market.settlement=single."
    ),
]
Report = Annotated[bool, typer.Option("--report/--no-report", help="Write report.html.")]
Open = Annotated[bool, typer.Option("--open", help="Open the report in your browser.")]


Details = Annotated[bool, typer.Option("--details", help="Print every finding and table.")]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="The number of local processes, or 0 for none. [one per core]"),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="The address of a running Dask scheduler.")
]
Fresh = Annotated[bool, typer.Option("--fresh", help="Ignore saved results and run every variant.")]


def or_default(scenario: str | None) -> str:
    """Return the named scenario, or `scenario.toml` if none was named and that file exists."""
    from markets.errors import InputError

    if scenario is None and not Path("scenario.toml").is_file():
        raise InputError(
            "Missing argument: there is no scenario.toml here. Name a scenario file, or a preset "
            "such as demo."
        )
    return "scenario.toml" if scenario is None else scenario

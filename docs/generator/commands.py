"""The page of commands, from their own help."""

from collections.abc import Iterator
from typing import Any

from source import one_line, table
from typer.main import get_command

from scenarios.loading import preset_summaries
from simulator.cli.app import app


def parts() -> Iterator[str]:
    yield "# Commands"
    yield (
        "Results go to the standard output, and progress and warnings go to the standard error. "
        "The exit status is 0 on success, 1 if a variant of a sweep failed or a statement "
        "does not agree, and 2 for bad input. "
        "Defaults stand in square brackets. `windbid --version` shows the version."
    )
    group: Any = get_command(app)
    for name, command in group.commands.items():
        yield f"## windbid {name}"
        yield one_line(command.help)
        if command.params:
            yield table(["Argument", "Meaning"], map(_row, command.params))
    yield "## Presets"
    yield "A preset's name works in place of a scenario file. `windbid init NAME` gives a copy."
    rows = ([f"`{name}`", text] for name, text in preset_summaries().items())
    yield table(["Preset", "What it shows"], rows)


def _row(parameter: Any) -> list[str]:
    value = parameter.metavar or parameter.name.upper()
    usage, text = value, one_line(parameter.help)
    if parameter.param_type_name == "option":
        usage = " / ".join([*parameter.opts, *parameter.secondary_opts])
        usage += "" if parameter.is_flag else f" {value}"
    if parameter.required:
        text += " It is required."
    elif parameter.default is not None and not isinstance(parameter.default, bool):
        text += f" [{parameter.default}]"
    return [f"`{usage}`", text]

"""Loading of a scenario from a file, a preset's name or Python objects.

`open_document` returns the raw tables as a `Document`, to which overrides such as `--set` can be
applied. `Document.scenario` then validates the tables against `scenarios.schema`. The data files
are read later, by `scenarios.study`.
"""

import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from markets.errors import InputError, located, quoted, suggest
from markets.settings import Settings, validated
from markets.zones.catalog import rules_in_force, with_zone_rules
from scenarios.readers.formats.encoding import decode, read_bytes
from scenarios.schema import Scenario

ScenarioLike = str | PathLike[str] | Mapping[str, Any] | Scenario

_PRESET_FOLDER = Path(__file__).parent / "presets"
_MOST_BYTES = 5_000_000
_UNCONFIRMED_RESERVE_RULES = (
    "activation moves the balance position",
    "the penalty for missing reserves",
)


@dataclass(frozen=True)
class Document:
    """A scenario's tables before validation."""

    tables: Mapping[str, Any]
    #: The name by which error messages refer to the scenario.
    label: str
    #: The folder that the scenario's relative paths start from.
    folder: Path

    def changed(self, overrides: Mapping[str, Any]) -> "Document":
        """Return a copy with dotted keys such as 'market.settlement' set to new values."""
        tables = _plain(self.tables)
        for key, value in overrides.items():
            with located(f"{self.label}: cannot set {key!r}"):
                _assign(tables, key.split("."), value)
        return Document(tables, self.label, self.folder)

    def scenario(self) -> Scenario:
        """Return the validated scenario, including the rules of `market.zone` if that is set."""
        with located(self.label):
            tables = dict(self.tables)
            market = self.tables.get("market")
            if isinstance(market, dict) and market.get("zone") is not None:
                # Validate without the zone's rules first, so that errors in the user's keys are
                # reported first. 15 minutes is the shortest period that any zone has.
                given = validated(
                    Scenario, tables | {"market": {"period": "15min"} | market}, self.folder
                )
                tables["market"] = with_zone_rules(market, given.start, given.end)
            return validated(Scenario, tables, self.folder)

    def unconfirmed_rules(self, scenario: Scenario) -> list[str]:
        """Return a description of each rule in force that no published source confirms."""
        found = []
        if scenario.market.zone:
            for rule in rules_in_force(self.tables["market"], scenario.start, scenario.end):
                if not rule.confirmed and ("intraday" not in rule.keys or scenario.market.intraday):
                    found.append(rule.text)
        if scenario.market.reserves:
            found.extend(_UNCONFIRMED_RESERVE_RULES)
        return found


def presets() -> dict[str, Path]:
    """Return the path of each scenario that ships with windbid, by name."""
    return {path.stem: path for path in sorted(_PRESET_FOLDER.glob("*.toml"))}


def preset_summaries() -> dict[str, str]:
    """Return each preset's one-line description, which is the comment on its first line."""
    return {name: path.read_text("utf-8").split("\n")[0][2:] for name, path in presets().items()}


def open_document(scenario: ScenarioLike) -> Document:
    """Return the unvalidated tables of a file, a preset, a mapping or a `Scenario`.

    A file takes precedence over a preset of the same name.
    """
    if isinstance(scenario, Scenario | Mapping):
        return Document(_plain(scenario), "scenario", Path())
    name = str(scenario) if isinstance(scenario, str) else scenario.__fspath__()
    path = Path(name).expanduser()
    if path.is_file():
        return Document(_read_toml(path), name, path.parent)
    if name in presets():
        # The user supplies a preset's data files, so look for them in the working directory.
        return Document(_read_toml(presets()[name]), name, Path())
    nearby = [str(file) for file in (path if path.is_dir() else path.parent).glob("*.toml")]
    raise InputError(
        f"{name!r} is neither a scenario file nor a preset. {suggest(name, [*nearby, *presets()])}"
    )


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Parse `key=value` strings into a dictionary.

    Each value is read as TOML if possible, and otherwise kept as plain text.
    """
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(
                f"--set {assignment!r} is not key=value. Write it like market.settlement=single."
            )
        try:
            overrides[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key.strip()] = text.strip()
    return overrides


def _read_toml(path: Path) -> dict[str, Any]:
    with located(str(path)):
        content = read_bytes(path, _MOST_BYTES)
        text = decode(content)
        _refuse_other_code_page(content, text)
        try:
            return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            advice = "Fix that line. Text needs straight quotes, and paths need forward slashes."
            if "\u00a0" in text:
                line = text[: text.index("\u00a0")].count("\n") + 1
                advice += f" Line {line} has a no-break space: type a plain space in its place."
            raise InputError(f"this is not valid TOML: {error}. {advice}") from None


def _refuse_other_code_page(content: bytes, text: str) -> None:
    """Raise `InputError` if the file seems to be in a Cyrillic or Asian code page.

    Such text decodes as Windows-1252 without an error, but gives runs of accented characters.
    """
    is_one_byte_each = len(content) == len(text)
    if is_one_byte_each and (found := re.search(rb"(?m)^[^#\n]*[\x80-\xff]{3}", content)):
        line = content[: found.end()].count(b"\n") + 1
        raise InputError(f"line {line} is in an unknown code page. Save the file as UTF-8.")


def _plain(value: Any) -> Any:
    """Return a deep copy as plain dicts and lists. DataFrames and classes are not copied."""
    if isinstance(value, Settings):
        value = {key: item for key, item in value if key in value.model_fields_set}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _assign(node: Any, path: list[str], value: Any) -> None:
    """Set the value at `path` in nested tables and lists, creating tables as needed."""
    if isinstance(node, list):
        items, rest = _select(node, path)
        if not rest:
            raise InputError("it names a whole table. Add the key, as in agents.NAME.capacity.")
        for item in items:
            _assign(item, rest, value)
    elif not isinstance(node, dict):
        raise InputError(f"{quoted(node)} is a value, not a table. Leave out '.{'.'.join(path)}'.")
    elif len(path) == 1:
        node[path[0]] = _plain(value)
    else:
        _assign(node.setdefault(path[0], {}), path[1:], value)


def _select(items: list[Any], path: list[str]) -> tuple[list[Any], list[str]]:
    """Return the tables selected by name, number (from 1) or '*', and the rest of the path."""
    given = [
        item.get("name", item.get("strategy")) if isinstance(item, dict) else None for item in items
    ]
    names = [str(getattr(name, "__name__", name or number)) for number, name in enumerate(given, 1)]
    for length in range(len(path), 0, -1):  # a name may hold dots
        if (name := ".".join(path[:length])) in names:
            return [items[names.index(name)]], path[length:]
    if path[0] == "*":
        return items, path[1:]
    if path[0].isdecimal() and 1 <= int(path[0]) <= len(items):
        return [items[int(path[0]) - 1]], path[1:]
    raise InputError(f"there is no entry {path[0]!r}. {suggest(path[0], names)}")

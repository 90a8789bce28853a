"""Flattens JSON of any shape into one `Sheet`.

The items of a list become rows, and the fields and keys of their parent objects become extra
columns. Lists of records, parallel lists of values, objects keyed by time and JSON Lines are all
supported. `containers` calls this module when `is_json` matches.
"""

import json
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from markets.errors import InputError
from scenarios.readers.header import looks_like_date
from scenarios.readers.limits import refuse_large_table
from scenarios.readers.sheet import Cells, Sheet

#: The column that says which list a row came from, where there are several.
LIST_COLUMN = "list"
_START = r'\s*(\{\s*["}]|\[\s*[\[{\]])'
# Web pages often wrap JSON in a function call (JSONP) or a variable assignment.
_WRAPPER = re.compile(rf"\s*(/\*\*/)?\s*((var|let|const) )?[\w$.]+ ?[(=](?={_START})")
_MOST_DEPTH = 12
_LEAST_SERIES = 10  # a list of this length or more probably holds data, not metadata

Record = dict[str, Any]


class _Flat(NamedTuple):
    """A flattened JSON node: its rows, and the fields that apply to all of them."""

    fields: Record
    rows: list[Record]


def is_json(text: str) -> bool:
    """Return whether the text starts like JSON, with or without a JavaScript wrapper."""
    return bool(re.match(_START, text[:1000]) or _WRAPPER.match(text[:1000]))


def read_json(text: str) -> Sheet:
    """Parse JSON into a sheet. Fields that apply to all rows become the sheet's title."""
    reply = _parsed(text)
    left_out: list[str] = []
    fields, rows = _flattened(reply, 0, left_out)
    if not rows:
        raise InputError(
            'it has no list of records, such as [{"time": "2024-01-31T13:00", "price": 50}]. '
            "Check the request, or download it as CSV."
        )
    paths = list({path: None for row in rows for path in row})
    refuse_large_table(len(rows), len(paths))
    # The heading is the field's name, or its full dotted path if the name is not unique.
    name_counts = Counter(path.rpartition("/")[2] for path in paths)
    headings = []
    for path in paths:
        name = path.rpartition("/")[2]
        heading = name if name_counts[name] == 1 else path.replace("/", ".")
        headings.append(heading.replace("\0", "/"))
    units = {
        path.rpartition("/")[2]: str(v)
        for path, v in fields.items()
        if re.search(r"(?i)units?/", path)
    }
    total = fields.get("total", fields.get("total_count"))
    return Sheet(
        headings,
        [_column([row.get(path) for row in rows]) for path in paths],
        np.arange(len(rows)) + 1,
        title="\n".join(
            f"{path}: {value}"[:200]
            for path, value in list(fields.items())[:100]
            if not re.search(r"(?i)units?/", path)
        ),
        units=[units.get(heading, "") for heading in headings],
        warnings=tuple(
            f"its list {name!r} has no times, and was left out." for name in dict.fromkeys(left_out)
        ),
        total_rows=total if isinstance(total, int) else 0,
        is_nested=True,
    )


def missing_records(held: int, total: int) -> list[str]:
    """Return a warning if fewer records were read (`held`) than the reply's stated `total`."""
    if held >= total:
        return []
    return [f"the reply holds {held:,} of {total:,} records. Raise the request's limit."]


def _parsed(text: str) -> Any:
    if wrapper := _WRAPPER.match(text[:1000]):
        text = text[wrapper.end() :].rstrip().rstrip(";").rstrip().removesuffix(")")
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}. Download it again.") from None


def _flattened(node: Any, depth: int, left_out: list[str]) -> _Flat:
    """Flatten a JSON node, and add the names of ignored lists to `left_out`.

    Field paths are joined with slashes, so a slash within a key is stored as NUL until `read_json`
    restores it.
    """
    if depth > _MOST_DEPTH:
        raise InputError(f"its JSON nests deeper than the limit of {_MOST_DEPTH}. Save it as CSV.")
    if isinstance(node, list):
        return _Flat({}, _rows_of_list(node, depth, left_out))
    node = _unwrapped(node)
    if len(node) > 1 and all(map(_is_time, list(node)[:3])):  # its keys are times
        items = [
            value if isinstance(value, dict | list) else {"value": value} for value in node.values()
        ]
        first_key = str(next(iter(node)))
        has_time_of_day = len(first_key) > len("2024-01-31") or first_key.isdigit()
        key = "time" if has_time_of_day else "date"
        rows = [
            {key: time} | row
            for time, item in zip(node, items, strict=True)
            for row in _rows_of_list([item], depth, left_out)
        ]
        return _Flat({}, rows)

    fields: Record = {}
    tables, node = _tables_of_plain_lists(node, left_out)
    for key, value in node.items():
        name = key.replace("/", "\0")
        if not isinstance(value, dict | list):
            fields[name] = value
            continue
        inner = _flattened(value, depth + 1, left_out)
        if inner.rows:
            tables[key] = inner
        else:
            fields |= {f"{name}/{path}": cell for path, cell in inner.fields.items()}
    return _joined(fields, tables, left_out)


def _joined(fields: Record, tables: dict[str, _Flat], left_out: list[str]) -> _Flat:
    """Combine the rows of an object's lists. If any list has times, drop those without."""
    timed = {key: table for key, table in tables.items() if _has_time(table.rows[0] | table.fields)}
    if timed:
        left_out += [
            key
            for key, table in tables.items()
            if key not in timed and len(table.rows) >= _LEAST_SERIES
        ]
        tables = timed
    if len(tables) == 1:
        ((key, (inner_fields, rows)),) = tables.items()
        return _Flat(fields | {f"{key}/{path}": cell for path, cell in inner_fields.items()}, rows)
    rows = []
    for key, table in tables.items():
        for row in table.rows:
            within = f"{key}.{row[LIST_COLUMN]}" if LIST_COLUMN in row else key
            rows.append(table.fields | row | {LIST_COLUMN: within})
    return _Flat(fields, rows)


def _rows_of_list(items: list[Any], depth: int, left_out: list[str]) -> list[Record]:
    rows: list[Record] = []
    for item in items:
        if (
            isinstance(item, dict)
            and not any(isinstance(v, dict | list) for v in item.values())
            and not _is_time(next(iter(item), ""))
        ):
            rows.append({key.replace("/", "\0"): value for key, value in item.items()})
        elif isinstance(item, list) and not any(isinstance(v, dict | list) for v in item):
            rows.append(dict(zip(_unnamed(len(item)), item, strict=True)))
        elif isinstance(item, dict | list):
            fields, inner = _flattened(item, depth + 1, left_out)
            # Prefix a parent's field if the rows have a field of the same name.
            parents = {
                f"parent/{p}" if inner and p in inner[0] else p: cell for p, cell in fields.items()
            }
            rows += [parents | row for row in inner] or [fields]
            refuse_large_table(len(rows), 1)
    return rows


def _tables_of_plain_lists(node: Record, left_out: list[str]) -> tuple[dict[str, _Flat], Record]:
    """Extract tables stored as one list per column, or as row lists with a list of names.

    Return the tables by key, and the node's remaining fields.
    """
    plain = {
        k: v
        for k, v in node.items()
        if isinstance(v, list) and v and not isinstance(v[0], dict | list)
    }
    rest = {k: v for k, v in node.items() if k not in plain}
    tables = {}
    for key, items in list(rest.items()):
        if (
            isinstance(items, list)
            and items
            and isinstance(items[0], list)
            and (found := _names_for(node, len(items[0])))
        ):
            rest.pop(found[0], None)
            plain.pop(found[0], None)
            if any(not isinstance(item, list) or len(item) != len(found[1]) for item in items):
                raise InputError(
                    f"the rows of its list {key!r} differ in length. Download it again."
                )
            names = [name.replace("/", "\0") for name in found[1]]
            rows = [dict(zip(names, item, strict=True)) for item in rest.pop(key)]
            if len(plain.get("index", ())) == len(rows):
                rows = [
                    {"index": time} | row
                    for time, row in zip(plain.pop("index"), rows, strict=True)
                ]
            tables[key] = _Flat({}, rows)
    times = next((cells for cells in plain.values() if _is_time(cells[0]) and len(cells) > 1), None)
    if times is None and len({len(cells) for cells in plain.values()}) == 1 and len(plain) > 2:
        times = next(iter(plain.values()))  # the time may be in parts
    if times is None or tables:
        left_out += [key for key, cells in plain.items() if len(cells) >= _LEAST_SERIES]
        return tables, rest
    series = {
        key: cells
        for key, cells in plain.items()
        if len(cells) > min(_LEAST_SERIES, len(times) - 2)
    }
    longest = max(map(len, series.values()))
    if short := [key for key, cells in series.items() if len(cells) < longest]:
        raise InputError(f"its list {short[0]!r} is shorter than the others. Download it again.")
    names = [key.replace("/", "\0") for key in series]
    rows = [dict(zip(names, row, strict=True)) for row in zip(*series.values(), strict=True)]
    return {"values": _Flat({}, rows)}, rest


def _names_for(node: Record, count: int) -> tuple[str, list[str]] | None:
    """Return the key and the entries of a list of `count` column names, if the node has one."""
    for key, items in node.items():
        if isinstance(items, list) and len(items) == count:
            names = [i.get("name", i.get("id")) if isinstance(i, dict) else i for i in items]
            if all(isinstance(name, str) and not _is_time(name) for name in names):
                return key, list(map(str, names))
    return None


def _unnamed(count: int) -> list[str]:
    return ["time", "value", *(f"value_{number}" for number in range(2, count))][:count]


def _unwrapped(record: Record) -> Record:
    """Unwrap a record from the storage metadata that open-data portals put around it."""
    for wrapper in ("record", "fields"):
        if isinstance(record.get(wrapper), dict):
            record = record[wrapper]
    return record


def _is_time(cell: Any) -> bool:
    """Return whether the cell is a date, or a Unix time in seconds or milliseconds."""
    return looks_like_date(str(cell)) or bool(re.fullmatch(r"1\d{9}(\d{3})?(\.0)?", str(cell)))


def _has_time(record: Record) -> bool:
    return any(map(_is_time, record.values()))


def _column(cells: list[Any]) -> Cells:
    try:
        return pa.array(cells, pa.float64())
    except (pa.ArrowException, OverflowError):
        return pa.array(
            ["" if c is None else str(c).encode(errors="replace") for c in cells], pa.string()
        )

"""Reads the XML market documents of the ENTSO-E Transparency Platform.

Each kind of series, such as a production type or a price category, becomes a column of the `Sheet`.
The documents come from users' files or from `scenarios.download.entsoe`.
"""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from xml.etree.ElementTree import Element, ParseError, iterparse

import numpy as np
import pyarrow as pa

from markets.errors import InputError
from scenarios.readers.limits import MOST_XML_BYTES, MOST_XML_DEPTH, refuse_large_table
from scenarios.readers.sheet import Sheet

_VALUE_TAGS = ("price.amount", "imbalance_Price.amount", "quantity")
# Series that differ in one of these codes get columns of their own.
_KIND_TAGS = ("MktPSRType/psrType", "flowDirection.direction")
_UNITS = {"MAW": "MW", "MWH": "MWh"}
_HEADINGS = ["time", "Area", "Sequence", "Resolution"]
#: A row's interval, area, sequence and resolution.
_Labels = tuple[str, str, str, str]


def is_market_document(text: str) -> bool:
    """Return whether the text starts like an ENTSO-E market document."""
    return bool(re.search(r"<(\w+:)?\w+_MarketDocument[\s>]", text[:2000]))


def read_market_document(text: str) -> Sheet:
    """Return a sheet with one row for each period of each time series in the document."""
    root = _parsed(text)
    if not root.findall("TimeSeries/Period/Point"):
        reason = (root.findtext("Reason/text") or "no reason is given")[:300]
        raise InputError(f"ENTSO-E's reply holds no data ({reason}). Check the request.")
    labels: list[_Labels] = []
    cells_by_row: dict[str, dict[int, str]] = defaultdict(dict)
    for series in root.iterfind("TimeSeries"):
        for point_labels, point in _labelled_points(series):
            rows = range(len(labels), len(labels) + len(point_labels))
            refuse_large_table(rows.stop, len(_HEADINGS) + len(cells_by_row))
            labels += point_labels
            for tag in _VALUE_TAGS:
                if (cell := point.findtext(tag)) is not None:
                    heading = _heading(root, series, point, tag)
                    cells_by_row[heading].update(dict.fromkeys(rows, cell.strip()))

    columns = {}
    for heading, cells in zip(_HEADINGS, zip(*labels, strict=True), strict=True):
        if any(cells):
            columns[heading] = pa.array(cells)
    for heading, by_row in cells_by_row.items():
        columns[heading] = pa.array([by_row.get(row, "") for row in range(len(labels))])
    return Sheet(list(columns), list(columns.values()), np.arange(len(labels)) + 1)


def _labelled_points(series: Element) -> Iterator[tuple[list[_Labels], Element]]:
    """Yield the labels of the rows that each point fills, together with the point."""
    area = next((child.text or "" for child in series if child.tag.endswith("Domain.mRID")), "")
    position = series.findtext("classificationSequence_AttributeInstanceComponent.position")
    sequence = f"Sequence {position}" if position else ""
    holds_until_next = series.findtext("curveType") == "A03"
    for period in series.iterfind("Period"):
        resolution = period.findtext("resolution", "")
        for intervals, point in _points(period, holds_until_next):
            yield [(interval, area, sequence, resolution) for interval in intervals], point


def _parsed(text: str) -> Element:
    """Parse the XML within the size and depth limits, and strip namespaces from its tags."""
    if len(text) > MOST_XML_BYTES:
        raise InputError(
            f"it is past the limit of {MOST_XML_BYTES // 10**6} MB for XML. Request a shorter span."
        )
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise InputError("it declares XML entities, which ENTSO-E never does. Download it again.")
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            depth += 1 if event == "start" else -1
            element.tag = element.tag.rpartition("}")[2]
            if depth > MOST_XML_DEPTH:
                raise InputError(
                    f"its XML is nested past the limit of {MOST_XML_DEPTH} levels. "
                    "Download it again."
                )
    except ParseError as error:
        raise InputError(f"it is not valid XML: {error}. Download it again.") from None
    root: Element = element
    return root


def _points(period: Element, holds_until_next: bool) -> Iterator[tuple[list[str], Element]]:
    """Yield each point with its intervals. In an A03 curve, a point lasts until the next one."""
    resolution = re.fullmatch(r"PT([1-9]\d{0,3})([MH])", period.findtext("resolution", "").strip())
    try:
        start_s = _interval_edge_s(period, "start")
        end_s = _interval_edge_s(period, "end")
        points = [(int(p.findtext("position", "")) - 1, p) for p in period.iterfind("Point")]
    except ValueError:
        raise InputError("a period has no UTC start, end or position. Download it again.") from None
    if not resolution:
        raise InputError(
            f"its resolution is {period.findtext('resolution')}. Request minutes or hours."
        )
    step_s = int(resolution[1]) * (60 if resolution[2] == "M" else 3600)
    count = (end_s - start_s) // step_s
    refuse_large_table(count, 1)
    positions = sorted({position for position, _ in points})
    if positions and not 0 <= positions[0] <= positions[-1] < count:
        raise InputError("a point lies outside its period. Download it again.")
    following = dict(zip(positions, [*positions[1:], count], strict=False))
    edges = np.datetime_as_string((start_s + step_s * np.arange(count + 1)).astype("datetime64[s]"))
    for first, point in points:
        last = following[first] if holds_until_next else first + 1
        yield [f"{edges[i]}Z - {edges[i + 1]}Z" for i in range(first, last)], point


def _interval_edge_s(period: Element, tag: str) -> int:
    """Return the "start" or "end" of a period in UTC seconds."""
    text = period.findtext(f"timeInterval/{tag}", "").strip()
    return int(datetime.fromisoformat(text.removesuffix("Z") + "Z").timestamp())


def _heading(root: Element, series: Element, point: Element, tag: str) -> str:
    """Return the column heading for a value, such as 'quantity B19 [MW]'."""
    is_day_ahead = series.findtext("contract_MarketAgreement.type", "A01") == "A01"
    is_day_ahead &= root.findtext("type", "A44") == "A44"
    name = "day_ahead_price" if tag == "price.amount" and is_day_ahead else tag.split(".")[0]
    codes = [*map(series.findtext, _KIND_TAGS), point.findtext("imbalance_Price.category")]
    if series.find("outBiddingZone_Domain.mRID") is not None:
        codes.append("consumption")
    unit = _UNITS.get(series.findtext("quantity_Measure_Unit.name", ""))
    if tag != "quantity":
        currency = series.findtext("currency_Unit.name")
        unit = f"{currency}/MWh" if currency else None
    return " ".join([name, *filter(None, codes), *([f"[{unit}]"] if unit else [])])

"""Tests that the ENTSO-E XML reader gives each point its interval and keeps series apart."""

import pandas as pd
import pytest

from markets import InputError, Market
from scenarios.readers.table import read_source
from scenarios.schema import Source

START_S = int(pd.Timestamp("2025-10-25 22:00Z").timestamp())


def series(points, tag="price.amount", curve="A03", extra=""):
    cells = "".join(
        f"<Point><position>{position}</position><{tag}>{value}</{tag}></Point>"
        for position, value in points.items()
    )
    return (
        f"<TimeSeries>{extra}<curveType>{curve}</curveType><Period><timeInterval>"
        "<start>2025-10-25T22:00Z</start><end>2025-10-25T23:15Z</end></timeInterval>"
        f"<resolution>PT15M</resolution>{cells}</Period></TimeSeries>"
    )


def read(folder, body, prolog="", **keys):
    text = f'{prolog}<GL_MarketDocument xmlns="urn:made-up">{body}</GL_MarketDocument>'
    (folder / "reply.xml").write_text(text)
    (table,) = read_source(Source(path="reply.xml", **keys), folder, Market(), 1)
    return table


def test_an_a03_point_holds_until_the_next_and_an_a01_point_does_not(tmp_path):
    points = {1: -3.5, 4: 12.125}
    held = read(tmp_path, series(points))
    assert held.values["day_ahead_price"].tolist() == [-3.5, -3.5, -3.5, 12.125, 12.125]
    plain = read(tmp_path, series(points, curve="A01"))
    assert (plain.start_s - START_S).tolist() == [0, 2700]
    assert plain.length_s.tolist() == [900, 900]


def test_each_kind_of_plant_has_its_own_column(tmp_path):
    body = "".join(
        series({1: mw}, "quantity", extra=f"<MktPSRType><psrType>{kind}</psrType></MktPSRType>")
        for kind, mw in {"B16": 500, "B18": 30, "B19": 4}.items()
    )
    table = read(tmp_path, body, columns={"forecast": ["quantity B18", "quantity B19"]})
    assert table.values["forecast"].tolist() == [34] * 5


@pytest.mark.parametrize(
    ("body", "prolog", "message"),
    [
        ("<Reason><text>No matching data</text></Reason>", "", "No matching data"),
        ("&a;", '<!DOCTYPE x [<!ENTITY a "b">]>', "entities"),
        ("<a>" * 30 + "</a>" * 30, "", "nested past the limit"),
        ("<TimeSeries>", "", "not valid XML"),
        (series({6: 1}), "", "outside its period"),
        (series({1: 1}).replace("<end>2025", "<end>9025"), "", "past the limit"),
        (series({1: 1}).replace("PT15M", "P1Y"), "", "resolution is P1Y"),
    ],
)
def test_invalid_documents_are_rejected_with_the_cause(tmp_path, body, prolog, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, body, prolog)

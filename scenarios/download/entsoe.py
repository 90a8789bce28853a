"""Prices and onshore wind from the ENTSO-E Transparency Platform.

`zone` uses these data sets for the bidding zones in `AREA_CODES`. The platform requires a free API
token. Its XML replies are parsed by `scenarios.readers.formats.entsoe_xml`.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import islice

from markets import InputError
from scenarios.download.client import Client, Reply, Service, SpanTooLongError, accepted
from scenarios.download.dataset import DAY, Dataset, Days, Keys
from scenarios.readers.sheet import Sheet

TOKEN_VARIABLE = "ENTSOE_API_KEY"
AREA_CODES = {
    "AT": "10YAT-APG------L",
    "DE-LU": "10Y1001A1001A82H",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "PT": "10YPT-REN------W",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
}
# On this day, the German imbalance price moved from the area code of DE-LU to that of Germany.
# If neither code has data, the code of TenneT's control area is tried.
_GERMAN_MOVE = date(2022, 6, 22)
_GERMANY = "10Y1001A1001A83F"
_TENNET_GERMANY = "10YDE-EON------1"
_PAGE_SERIES = 100
_MOST_PAGES = 400
# The platform refuses generation requests longer than a month, and some whole calendar months.
_MOST_WIND_DAYS = 28
_ONSHORE = "quantity B19 [MW]"
_TOKEN_ADVICE = (
    "Register at transparency.entsoe.eu, ask for access to its API, and put the token in the "
    f"environment variable {TOKEN_VARIABLE}."
)


def entsoe_token(zone: str) -> str:
    """Return the API token from the environment, or raise `InputError` if it is not set."""
    token = os.environ.get(TOKEN_VARIABLE, "").strip().strip("\"'")
    if not token:
        raise InputError(f"{zone} comes from ENTSO-E, which needs a free token. {_TOKEN_ADVICE}")
    return token


@dataclass(frozen=True, kw_only=True)
class EntsoeDataset(Dataset):
    """An ENTSO-E document type that is returned in a single reply, without paging."""

    service = Service("ENTSO-E", "https://web-api.tp.entsoe.eu", "WINDBID_ENTSOE_URL")

    query: Mapping[str, str]
    keys: Keys

    def pages(self, client: Client, days: Days) -> Iterator[bytes]:
        if content := self._document(client, days, {}):
            yield content

    def data_tables(self, sheet: Sheet) -> Sequence[Keys]:
        return [{"time": "time", **self.keys}]

    def credit(self, content: bytes) -> str:
        return (
            "Source: ENTSO-E Transparency Platform (transparency.entsoe.eu), under its terms of "
            "use. Its day-ahead prices may not be republished"
        )

    def _document(
        self, client: Client, days: Days, extra_query: Mapping[str, str | int]
    ) -> bytes | None:
        """Request one document, or return None if the platform has no matching data."""
        start, end = (f"{moment:%Y%m%d%H%M}" for moment in self.interval(days))
        period = {"periodStart": start, "periodEnd": end, "securityToken": client.token}
        reply = client.get("/api", {**self.query, **extra_query, **period})
        if reply.status in (401, 403):
            raise InputError(f"the service refuses the token. {_TOKEN_ADVICE}")
        if b"Acknowledgement_MarketDocument" not in reply.content[:2000]:
            return accepted(reply)
        found = re.search(r"<text>([^<]*)", reply.content.decode(errors="replace"))
        if found and "No matching data" in found[1]:
            return None
        if found and re.search(
            r"(?i)unauthori[sz]ed|(invalid|missing) (security )?token", found[1]
        ):
            raise InputError(f"the service refuses the token. {_TOKEN_ADVICE}")
        # A refusal may come with status 200.
        return accepted(Reply(max(reply.status, 400), b""), found[1] if found else "")


class _DayAheadPrices(EntsoeDataset):
    def pages(self, client: Client, days: Days) -> Iterator[bytes]:
        """Yield pages until one is empty or repeats, as the page size is not guaranteed."""
        offset = 0
        last_series = b""
        for _ in range(_MOST_PAGES):
            content = self._document(client, days, {"offset": offset}) or b""
            series = content.partition(b"<TimeSeries>")[2]
            if content and (not offset or series not in (b"", last_series)):
                yield content
            # The XML reader reports a truncated document, so only stop paging here.
            is_cut_short = not content.rstrip().endswith(b"MarketDocument>")
            if is_cut_short or series in (b"", last_series):
                return
            offset += min(content.count(b"<TimeSeries>"), _PAGE_SERIES)
            last_series = series
        raise SpanTooLongError(f"the reply has over {_MOST_PAGES} pages. Upgrade windbid.")

    def data_tables(self, sheet: Sheet) -> Sequence[Keys]:
        """Select the coupled auction. A second sequence is another exchange's auction."""
        if not sheet.matches("Sequence"):
            return super().data_tables(sheet)
        coupled = ["Sequence 1", ""]
        if not {*coupled} & {*sheet.columns[sheet.find("Sequence")].unique().to_pylist()}:
            return []
        return [{"time": "time", "where": {"Sequence": coupled}, **self.keys}]


class _ImbalancePrices(EntsoeDataset):
    def pages(self, client: Client, days: Days) -> Iterator[bytes]:
        area = self.query["controlArea_Domain"]
        parts = [(days, [area])]
        if area == AREA_CODES["DE-LU"]:
            # The area codes to try, in order, before and after the move.
            before = [area, _GERMANY, _TENNET_GERMANY]
            after = [_GERMANY, area, _TENNET_GERMANY]
            parts = [
                (Days(days.first, min(days.last, _GERMAN_MOVE - DAY)), before),
                (Days(max(days.first, _GERMAN_MOVE), min(days.last, _GERMAN_MOVE)), after),
                (Days(max(days.first, _GERMAN_MOVE + DAY), days.last), after),
            ]
        for part, codes in parts:
            if part.length > 0:
                replies = (self._document(client, part, {"controlArea_Domain": c}) for c in codes)
                yield from islice(filter(None, replies), 1)

    def data_tables(self, sheet: Sheet) -> Sequence[Keys]:
        """Use a price without a category as both the long and the short imbalance price."""
        if sheet.matches(one_price := "imbalance_Price [EUR/MWh]"):
            return [{"time": "time", "columns": dict.fromkeys(self.keys["columns"], one_price)}]
        return super().data_tables(sheet)


def entsoe_datasets(zone: str) -> list[Dataset]:
    """Return the data sets for a bidding zone in `AREA_CODES`.

    The imbalance prices are the long and short prices published by the transmission system operator
    (TSO).
    """
    area = AREA_CODES[zone]
    auction = {"in_Domain": area, "out_Domain": area, "contract_MarketAgreement.type": "A01"}
    wind = {"in_Domain": area, "psrType": "B19"}
    dual_prices = {
        "long_price": "imbalance_Price A04 [EUR/MWh]",
        "short_price": "imbalance_Price A05 [EUR/MWh]",
    }
    return [
        _DayAheadPrices(
            name="day-ahead-prices",
            query={"documentType": "A44", **auction},
            keys={"columns": {"day_ahead_price": "day_ahead_price [EUR/MWh]"}},
            revised_days=2,
        ),
        _ImbalancePrices(
            name="imbalance-prices",
            query={"documentType": "A85", "controlArea_Domain": area},
            keys={"columns": dual_prices},
            revised_days=60,
        ),
        EntsoeDataset(
            name="generation",
            query={"documentType": "A75", "processType": "A16", **wind},
            keys={"columns": {"production": _ONSHORE}},
            revised_days=30,
            most_days=_MOST_WIND_DAYS,
        ),
        EntsoeDataset(
            name="day-ahead-forecast",
            query={"documentType": "A69", "processType": "A01", **wind},
            keys={"columns": {"forecast": _ONSHORE}, "issued": "18:00 D-1", "use_at_gate": True},
            revised_days=2,
            most_days=_MOST_WIND_DAYS,
        ),
        EntsoeDataset(
            name="intraday-forecast",
            query={"documentType": "A69", "processType": "A40", **wind},
            keys={"columns": {"forecast": _ONSHORE}, "issued": "08:00 D"},
            revised_days=2,
            is_needed=False,
            most_days=_MOST_WIND_DAYS,
        ),
    ]

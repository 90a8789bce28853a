"""Belgian data sets: wind and imbalance prices from Elia, day-ahead prices from Energy-Charts.

Elia is the Belgian transmission system operator (TSO). Both classes implement `Dataset`, and `zone`
uses them for the bidding zone BE.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from markets import InputError
from scenarios.download.client import Client, Service, accepted
from scenarios.download.dataset import TIMEZONE, Dataset, Days, Keys, parsed_json
from scenarios.readers.sheet import Sheet

_NEW_IMBALANCE_DATA = datetime(2024, 5, 22, tzinfo=TIMEZONE).astimezone(UTC)
# Elia gives one row per region and grid for each time, so the rows are summed. Its "most recent"
# forecast is not used because it has no issue time.
_WIND: Sequence[Keys] = (
    {"columns": {"production": "measured"}, "add_rows": True},
    {"columns": {"forecast": "dayahead11hforecast"}, "add_rows": True, "issued": "11:00 D-1"},
    {"columns": {"forecast": "dayaheadforecast"}, "add_rows": True, "issued": "18:00 D-1"},
)


@dataclass(frozen=True, kw_only=True)
class EliaDataset(Dataset):
    """A data set of Elia Open Data.

    The export endpoint has no row limit, so one reply covers a whole request.
    """

    service = Service("Elia", "https://opendata.elia.be", "WINDBID_ELIA_URL")

    tables: Sequence[Keys]

    def pages(self, client: Client, days: Days) -> Iterator[bytes]:
        start, end = (f"date'{moment:%Y-%m-%dT%H:%M:%SZ}'" for moment in self.interval(days))
        reply = client.get(
            f"/api/explore/v2.1/catalog/datasets/{self.name}/exports/json",
            {"where": f"datetime>={start} and datetime<{end}", "timezone": "UTC"},
        )
        reason = ""
        if reply.status != 200:
            with suppress(InputError):
                reason = str(parsed_json(reply.content, dict).get("message", ""))
        if parsed_json(accepted(reply, reason), list):
            yield reply.content

    def data_tables(self, sheet: Sheet) -> Sequence[Keys]:
        tables = [{"time": "datetime", **keys} for keys in self.tables]
        if sheet.matches("systemimbalance"):
            tables[0]["columns"] = tables[0]["columns"] | {"system_imbalance": "systemimbalance"}
        return tables

    def credit(self, content: bytes) -> str:
        return "Source: Elia Open Data (opendata.elia.be), reported as CC BY 4.0"


@dataclass(frozen=True, kw_only=True)
class EnergyChartsPrices(Dataset):
    """Belgian day-ahead prices from Energy-Charts.

    The service takes local dates, and the end date is inclusive.
    """

    service = Service(
        "Energy-Charts", "https://api.energy-charts.info", "WINDBID_ENERGY_CHARTS_URL"
    )

    def pages(self, client: Client, days: Days) -> Iterator[bytes]:
        query = {"bzn": "BE", "start": str(days.first), "end": str(days.last)}
        reply = client.get("/price", query)
        if reply.status == 404:  # the service has no data for these days
            return
        content = accepted(reply)
        if parsed_json(content, dict).get("unix_seconds") != []:
            yield content

    def data_tables(self, sheet: Sheet) -> Sequence[Keys]:
        return [{"time": "unix_seconds", "columns": {"day_ahead_price": "price"}}]

    def credit(self, content: bytes) -> str:
        licence = str(parsed_json(content, dict).get("license_info", "no licence stated"))
        return f"Source: Energy-Charts (energy-charts.info), {' '.join(licence.split())[:400]}"


def belgian_datasets() -> list[Dataset]:
    """Return the data sets for Belgium. The wind data is the total of onshore and offshore."""
    dual_prices = {"long_price": "positiveimbalanceprice", "short_price": "negativeimbalanceprice"}
    return [
        EnergyChartsPrices(name="price", revised_days=2),
        EliaDataset(
            name="ods047",
            tables=[{"columns": dual_prices}],
            stops=_NEW_IMBALANCE_DATA,
            revised_days=60,
        ),
        EliaDataset(
            name="ods134",
            tables=[{"columns": {"imbalance_price": "imbalanceprice"}}],
            starts=_NEW_IMBALANCE_DATA,
            revised_days=60,
        ),
        EliaDataset(name="ods031", tables=_WIND, revised_days=30),
    ]

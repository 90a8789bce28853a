"""Danish data sets: prices and onshore wind from Energinet's Energi Data Service.

Energinet is the Danish transmission system operator (TSO). `zone` uses these data sets for DK1 and
DK2. Energinet replaced its hourly price data sets with quarter-hourly ones in 2025, so each price
has an old and a new data set.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from markets import InputError
from scenarios.download.client import Client, Service, accepted
from scenarios.download.dataset import TIMEZONE, Dataset, Days, Keys, parsed_json
from scenarios.readers.sheet import Sheet
from scenarios.scaffold.publishers import energinet_system_imbalance

# The service may allow only one request a minute, so a page holds a year of quarter-hours.
_PAGE_RECORDS = 50_000
_QUARTER_HOUR_AUCTION = datetime(2025, 10, 1, tzinfo=TIMEZONE).astimezone(UTC)
_QUARTER_HOUR_IMBALANCE = datetime(2025, 3, 4, 12, tzinfo=UTC)
_SETTLEMENT_DELAY = "14d"  # production is published about eight days after delivery
_FORECASTS: Sequence[Keys] = (
    {"columns": {"forecast": "ForecastDayAhead"}, "issued": "18:00 D-1", "use_at_gate": True},
    {"columns": {"forecast": "ForecastIntraday"}, "issued": "06:00 D"},
    {"columns": {"forecast": "Forecast5Hour"}, "issued": "5h before"},
    {"columns": {"forecast": "Forecast1Hour"}, "issued": "1h before"},
)


@dataclass(frozen=True, kw_only=True)
class EnerginetDataset(Dataset):
    """A data set of Energi Data Service, whose replies are paged with the newest record first."""

    service = Service("Energinet", "https://api.energidataservice.dk", "WINDBID_ENERGINET_URL")

    time: str = "HourUTC"
    where: Mapping[str, str]
    tables: Sequence[Keys]

    def pages(self, client: Client, days: Days) -> Iterator[bytes]:
        start, end = (f"{moment:%Y-%m-%dT%H:%M}" for moment in self.interval(days))
        record_filter = json.dumps(
            {key: [value] for key, value in self.where.items()}, separators=(",", ":")
        )
        query = {"start": start, "end": end, "timezone": "UTC", "filter": record_filter}
        offset = 0
        first_total = None
        while True:
            page = {"offset": offset, "limit": _PAGE_RECORDS}
            content = accepted(client.get(f"/dataset/{self.name}", {**query, **page}))
            reply = parsed_json(content, dict)
            total = reply.get("total")
            records = reply.get("records")
            if not isinstance(total, int) or not isinstance(records, list):
                raise InputError("the reply has no 'total' and 'records'. Upgrade windbid.")
            if first_total is None:
                first_total = total
            is_last = offset + len(records) >= total
            if total != first_total or (len(records) < 2 and not is_last):
                raise InputError(
                    "the service's pages ended early or changed after "
                    f"{offset + len(records):,} of {total:,} records. Run the command again."
                )
            if records:
                yield content
            if is_last:
                return
            # Overlap the pages by one record. The period length is inferred from the spacing of
            # the records, so the last page needs at least two.
            offset += len(records) - 1

    def data_tables(self, sheet: Sheet) -> Sequence[Keys]:
        tables = [{"time": self.time, "where": dict(self.where), **keys} for keys in self.tables]
        if surplus := energinet_system_imbalance(sheet.headings):
            tables[0]["columns"] = tables[0]["columns"] | {"system_imbalance": list(surplus)}
            tables[0]["factors"] = {"system_imbalance": list(surplus.values())}
        return tables

    def credit(self, content: bytes) -> str:
        return "Source: Energinet (www.energidataservice.dk), CC BY 4.0"


def danish_datasets(zone: str) -> list[Dataset]:
    """Return the data sets for DK1 or DK2.

    Only onshore wind is included, because the offshore forecast is reported to be far below the
    settled offshore production.
    """
    area = {"PriceArea": zone}
    regulation = {
        "imbalance_price": "ImbalancePriceEUR",
        "up_price": "BalancingPowerPriceUpEUR",
        "down_price": "BalancingPowerPriceDownEUR",
    }
    onshore = ["OnshoreWindLt50kW_MWh", "OnshoreWindGe50kW_MWh"]
    return [
        EnerginetDataset(
            name="Elspotprices",
            where=area,
            tables=[{"columns": {"day_ahead_price": "SpotPriceEUR"}}],
            stops=_QUARTER_HOUR_AUCTION,
            revised_days=2,
        ),
        EnerginetDataset(
            name="DayAheadPrices",
            time="TimeUTC",
            where=area,
            tables=[{"columns": {"day_ahead_price": "DayAheadPriceEUR"}}],
            starts=_QUARTER_HOUR_AUCTION,
            revised_days=2,
        ),
        EnerginetDataset(
            name="RegulatingBalancePowerdata",
            where=area,
            tables=[{"columns": regulation}],
            stops=_QUARTER_HOUR_IMBALANCE,
            revised_days=30,
        ),
        EnerginetDataset(
            name="ImbalancePrice",
            time="TimeUTC",
            where=area,
            tables=[{"columns": {"imbalance_price": "ImbalancePriceEUR"}}],
            starts=_QUARTER_HOUR_IMBALANCE,
            revised_days=30,
        ),
        EnerginetDataset(
            name="ProductionConsumptionSettlement",
            where=area,
            tables=[{"columns": {"production": onshore}, "stale_after": _SETTLEMENT_DELAY}],
            revised_days=90,
        ),
        EnerginetDataset(
            name="Forecasts_Hour",
            where=area | {"ForecastType": "Onshore Wind"},
            tables=_FORECASTS,
            revised_days=2,
        ),
    ]

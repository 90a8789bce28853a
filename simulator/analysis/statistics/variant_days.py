"""The daily sums that a sweep keeps of each run, for the tests in `effects` and `rivals`.

Each day is labelled with the date in the source data that it came from, so that runs can be paired
even if their days were resampled.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from markets.arrays import Floats, Ints
from scenarios.resampling import source_days
from scenarios.study import Study
from simulator.analysis.totals.reserves import is_unreliable
from simulator.analysis.totals.system import DAILY_PARTIES, DAILY_PARTY_ENERGY
from simulator.analysis.totals.system_figures import system_terms

MOST_AGENTS = 50
_SUMS = ("revenue", "imbalance_cost", "energy_mwh", "available_mwh", "baseline_revenue")
REQUIRED_RESERVES = ("required_up_mw", "required_down_mw")

#: Daily series, keyed by level ("agent", "entry", "system" or "party"), unit name and quantity.
Series = dict[str, dict[str, dict[str, Floats]]]


class VariantDays(NamedTuple):
    """The daily results of one run. An entry is an `[[agents]]` table with its copies summed."""

    #: The source date of each day, as an ordinal, in ascending order.
    days: Ints
    series: Series
    #: The entries that use information from the future.
    looks_ahead: list[str]
    period_hours: float
    #: The entries whose reserves were available less often than their target.
    unreliable: list[str]

    def is_benchmark(self, name: str) -> bool:
        """Return whether an entry, or a numbered copy of an entry, looks ahead."""
        entry = name if name in self.series["entry"] else name.rpartition("-")[0]
        return entry in self.looks_ahead

    def stored(self) -> list[Any]:
        """Return the fields as lists and dicts that can be written as JSON."""
        return list(json.loads(json.dumps(self, default=np.ndarray.tolist)))

    @classmethod
    def restored(cls, stored: list[Any]) -> "VariantDays":
        """Rebuild an instance from the output of `stored`."""
        days, series, *rest = stored
        arrays = {
            level: {
                name: {key: np.array(v, float) for key, v in quantities.items()}
                for name, quantities in units.items()
            }
            for level, units in series.items()
        }
        return cls(np.array(days, int), arrays, *rest)


def variant_days(study: Study, tables: Mapping[str, pd.DataFrame]) -> VariantDays:
    """Return the daily sums from a run's `summary`, `daily` and, if shared, `system` tables."""
    calendar = study.archive.calendar
    specs = study.specs
    days = (
        source_days(calendar, study.scenario)[study.days.start :] + calendar.first_day.toordinal()
    )
    order = np.argsort(days)
    daily = {
        name: tables["daily"][name].to_numpy().reshape(len(specs), -1)[:, order]
        for name in (*_SUMS, "gain", "unsettled_hours")
    }

    def pooled(members: Any) -> dict[str, Floats]:
        sums = {name: daily[name][members].sum(axis=0) for name in (*_SUMS, "gain")}
        return sums | {"unsettled_hours": daily["unsettled_hours"][members].mean(axis=0)}

    entries = np.array([spec.entry for spec in specs])
    series: Series = {"entry": {str(n): pooled(entries == n) for n in dict.fromkeys(entries)}}
    series["agent"] = series["entry"]
    if len(specs) <= MOST_AGENTS:
        series["agent"] = {spec.name: pooled([number]) for number, spec in enumerate(specs)}
    series["system"] = {}
    series["party"] = {}
    if "system" in tables:
        day_of = calendar.day_of[study.periods] - study.days.start
        terms = system_terms(tables["system"], study.archive.market)
        system_days = {
            name: np.bincount(day_of, values)[order].astype(float) for name, values in terms.items()
        }
        # As means over the hours, the requirements keep their scale if some days are left out.
        for name in REQUIRED_RESERVES:
            system_days[f"{name}_hours"] = system_days.pop(name) * system_days["hours"].sum()
        producers = pooled(slice(None))
        series["system"][""] = system_days | {
            f"producers_{name}": producers[name] for name in _SUMS
        }
        series["party"] = _party_series(tables, order)
    benchmarks = sorted({*entries[tables["summary"]["looks_ahead"]].tolist()})
    unreliable = sorted({*entries[is_unreliable(tables["summary"])].tolist()})
    return VariantDays(
        days[order], series, benchmarks, study.archive.market.period_hours, unreliable
    )


def _party_series(tables: Mapping[str, pd.DataFrame], order: Ints) -> dict[str, dict[str, Floats]]:
    """Return the money and energy that each party received by day, and the energy's value."""
    parties = {
        str(party): {"amount": amounts.to_numpy()[order]}
        for party, amounts in tables[DAILY_PARTIES].items()
    }
    energy = tables[DAILY_PARTY_ENERGY]
    columns: list[Any] = energy.columns.tolist()
    for quantity, party in columns:
        parties.setdefault(party, {})[quantity] = energy[quantity, party].to_numpy()[order]
    return parties


def by_history(replications: Sequence[tuple[Ints, Floats]], is_one_history: bool) -> list[Floats]:
    """Return the daily values of each independent history.

    Parameters
    ----------
    replications
        The day labels and daily values of each replication.
    is_one_history
        True if all replications draw on the same historical data. They are then averaged day by day
        into one history, so that adding replications does not overstate the evidence.
    """
    if not is_one_history:
        return [values for _, values in replications]
    days, values = (np.concatenate(parts) for parts in zip(*replications, strict=True))
    _, day, counts = np.unique(days, return_inverse=True, return_counts=True)
    return [np.bincount(day, values) / counts]

"""Scores the bands that agents bid from against actual production.

An agent records its band at gate closure, before production is known, so the out-of-sample score
can only be added after the run.
"""

import numpy as np
import pandas as pd

from agents.producer import Producer
from scenarios.study import Study

_COLUMNS = {"time", "lower_mw", "upper_mw", "theta"}


def with_band_days(records: dict[str, pd.DataFrame], study: Study) -> dict[str, pd.DataFrame]:
    """Return the agents' records with a `band_days` table added, if any recorded bands.

    The table has a row for each agent and complete day. Off-band energy and width are shares of
    capacity.
    """
    bands = records.get("bands")
    if bands is None or not set(bands) >= _COLUMNS:
        return records
    from agents.forecasting.bands.fitting import is_anomalous, off_band

    producers = {spec.name: spec.producer for spec in study.specs}
    calendar = study.archive.calendar
    rows = []
    for (agent, day), band in bands.groupby(["agent", "day"]):
        producer = producers[str(agent)]
        periods = calendar.periods_of(calendar.day_number(band["day"].iloc[0].date()))
        if _has_outage(study, producer, periods):  # a band is for the whole plant
            continue
        actual_mw = study.archive.columns[producer.production].values[periods] * producer.scale
        load = np.clip(actual_mw / producer.capacity, 0, 1)
        edges = np.array([band["lower_mw"], band["upper_mw"]]) / producer.capacity
        if len(band) == len(load) and not np.isnan(edges + load).any():
            anomalous = bool(is_anomalous(edges, load, band["theta"].iloc[0]))
            width = (edges[1] - edges[0]).mean()
            promised = band["promised"].iloc[0] if "promised" in band else np.nan
            rows.append((agent, day, float(off_band(edges, load)), width, anomalous, promised))
    table = pd.DataFrame(
        rows, columns=["agent", "day", "off_band", "width", "anomalous", "promised"]
    )
    return records | {"band_days": table} if rows else records


def _has_outage(study: Study, producer: Producer, periods: slice) -> bool:
    """Return whether an outage of any of the plant's farms was ever declared in `periods`."""
    columns = study.archive.columns
    for farm in producer.farm_assets if producer.has_wind_outages else ():
        issues = columns[farm.available_share].issues if farm.available_share else None
        if issues and ((issues.period >= periods.start) & (issues.period < periods.stop)).any():
            return True
    return False

"""Production and forecast columns for producers that own several farms.

Each column is the sum of the farms' scaled columns, under the name that `scenarios.agent_specs`
assigned. A gap in one farm's data is a gap in the sum. A battery with no farm gets columns of
zeros.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from agents.producer import Producer
from markets.arrays import read_only
from markets.information import Archive, Column, Issues, Timing


def with_portfolios(archive: Archive, producers: Iterable[Producer]) -> Archive:
    """Return the archive with the summed production and forecast of each portfolio added."""
    columns = dict(archive.columns)
    unshocked = dict(archive.unshocked)
    for producer in (producer for producer in producers if producer.is_sum):
        farms = list(producer.parts.values())
        columns[producer.production] = _sum(archive, farms, "production", "outcome")
        if all(farm.forecast in columns for farm in farms):
            columns[producer.forecast] = _sum(archive, farms, "forecast", "day-ahead")
        if archive.unshocked:
            before = archive.with_values(archive.unshocked)
            unshocked[producer.production] = _sum(before, farms, "production", "outcome").values
    sums = archive.sums | (columns.keys() - archive.columns.keys())
    return replace(archive, columns=columns, unshocked=unshocked, sums=sums)


def _sum(archive: Archive, farms: list[Producer], name: str, timing: Timing) -> Column:
    """Return the sum of the farms' scaled columns, published when the last of them is."""
    parts = [(archive.columns[farm.source(name)], farm.scale) for farm in farms]
    values = sum(
        (column.values * scale for column, scale in parts), np.zeros(len(archive.calendar))
    )
    usual_s = archive.information.publication_s(timing)
    published_s = np.max([usual_s, *(column.published_s for column, _ in parts)], axis=0)
    if not any(column.issues for column, _ in parts):
        return Column(read_only(values), timing, published_s)
    # The sum gets a new issue whenever any farm's forecast does.
    scaled_issues = [
        (column.issues or Issues(usual_s, np.arange(len(values)), column.values), scale)
        for column, scale in parts
    ]
    issued_s, period = np.unique(
        np.hstack([[issues.issued_s, issues.period] for issues, _ in scaled_issues]), axis=1
    )
    total = np.sum(
        [issues.as_of(period, issued_s) * scale for issues, scale in scaled_issues], axis=0
    )
    known = ~np.isnan(total)
    return Column(
        read_only(values), timing, published_s, Issues(issued_s[known], period[known], total[known])
    )

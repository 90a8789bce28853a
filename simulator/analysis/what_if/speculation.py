"""Splits each agent's gain into deliberate imbalance and everything else.

It also finds the price impact at which the gain would vanish. Both come from settling the run's
quantities again through `replays`, with one thing changed. `deliberate` defines which part of a
position is speculative.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pandas as pd

from markets.arrays import Floats, nan_mean, with_gaps_of
from markets.errors import listing
from markets.imbalance.impact import choose_impact
from scenarios.study import Study
from simulator.analysis.what_if.replays import Replays

_LARGE_SHARE = 0.2  # an agent with this share of the system's RMS imbalance gets a warning
_IMPACTS = -np.geomspace(1e-5, 1e3, 9)  # price impacts per MW that bracket the break-even


class Speculation:
    """The analysis of speculative positions, for the agents that `replays` has recorded."""

    def __init__(self, study: Study, replays: Replays) -> None:
        self._study = study
        self._replays = replays

    def columns(self, comparison: pd.DataFrame) -> pd.DataFrame:
        """Return extra columns for the comparison, in the order of its rows.

        `position_gain` is the revenue added by deliberate imbalance, and `forecast_gain` is the
        rest of the gain. `break_even_impact` is the price impact per MW that would cancel the gain.
        `all_or_nothing_share` is the share of periods with a speculative bid of zero or full
        capacity.
        """
        market = self._study.archive.market
        gains = comparison.set_index("agent")
        rows = {}
        records = self._replays.records
        settle_base = cache(partial(self._replays.revenue, records[0]))
        for record in records:
            name = record.participant.spec.name
            row = {"position_gain": 0.0, "all_or_nothing_share": record.all_or_nothing_share}
            if record.speculative_mw.any() or record.response_mw.any():
                actual = self._replays.revenue(record, None)
                added = actual - self._replays.revenue(record.without_speculation(), None)
                row["position_gain"] = np.nansum(with_gaps_of(added, settle_base(None)))
            gain = gains["revenue_gain"][name]
            if (
                record is not records[0]
                and gain
                and not (market.auction or market.balancing.clears)
            ):
                scale = _energy_scale(record.available_mw, records[0].available_mw)
                settle_agent = partial(self._replays.revenue, record)
                row["break_even_impact"] = _break_even(gain, settle_agent, settle_base, scale)
            rows[name] = row
        names = ["position_gain", "break_even_impact", "all_or_nothing_share"]
        table = pd.DataFrame.from_dict(rows, "index").reindex(gains.index, columns=names)
        table.insert(0, "forecast_gain", gains["revenue_gain"] - table["position_gain"])
        return table.astype(float).reset_index(drop=True)

    def warnings(self) -> Iterator[str]:
        """Yield a warning if an agent's imbalance is too large for it to be a price taker."""
        archive = self._study.archive
        moves = all(choose_impact(m, archive.columns).is_active for m, _ in archive.regimes())
        if moves or "system_imbalance" not in archive.columns:
            return
        system_mw = _rms(archive.columns["system_imbalance"].values[self._study.periods])
        large = [
            record.participant.spec.name
            for record in self._replays.records
            if not record.participant.looks_ahead
            and _rms(record.imbalance_mw[:, 0]) > _LARGE_SHARE * system_mw > 0
        ]
        if large:
            yield (
                f"The imbalance of {listing(large)} is over {_LARGE_SHARE:.0%} of the system's, "
                "yet it is assumed not to move the price. "
                'Set market.price_impact = "estimated", or a number.'
            )


def _rms(values: Floats) -> float:
    return float(nan_mean(values**2) ** 0.5)


def _energy_scale(agent_mw: Floats, base_mw: Floats) -> float:
    """Return the ratio of an agent's available energy to the baseline's."""
    known = ~np.isnan(agent_mw + base_mw)
    return float(agent_mw[known].sum() / (base_mw[known].sum() or np.nan))


def _break_even(
    gain: float,
    agent: Callable[[float | None], Floats],
    base: Callable[[float | None], Floats],
    scale: float,
) -> float:
    """Return the weakest price impact at which the same bids gain nothing, or NaN if none.

    `agent` and `base` return each period's revenue at a given impact, where None means as
    simulated. `scale` adjusts the baseline to the agent's energy.
    """
    as_run = agent(None) - scale * base(None)

    def gain_at(beta: float) -> float:
        return gain + float(np.nansum(agent(beta) - scale * base(beta) - as_run))

    if gain_at(0) > 0:
        for milder, harsher in pairwise([0.0, *_IMPACTS.tolist()]):
            if gain_at(harsher) <= 0:
                from scipy.optimize import brentq

                return float(brentq(gain_at, harsher, milder, rtol=1e-6))
    return np.nan

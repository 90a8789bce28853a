"""Builds `summary.csv`: each agent's totals over the settled periods.

It also produces the warnings about unsettled periods, fallbacks and clipped bids. `daily` has the
results by day, which the significance tests need.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from markets.arrays import Floats, column_sums
from markets.calendar import local_day, utc_text
from markets.errors import InputError, counted, listing
from markets.imbalance.balancing import Balancing
from markets.imbalance.price_rules import SIDES
from markets.journal import PRODUCTION_FEE
from markets.venues.intraday import IntradayPage
from markets.venues.reserves import ReservePage
from scenarios.study import Study
from scenarios.validation.checks import settlement_columns
from simulator.analysis.totals.price_skill import price_skill, price_skill_terms
from simulator.engine.day import Day
from simulator.engine.participant import Participant, in_scenario_order

_COUNTS = ("periods", "unsettled", "fallbacks", "clipped")
_COMPARED = ("energy_mwh", "imbalance_cost", "forecasts", "absolute_error_mw", "squared_error_mw2")


class Totals:
    """Running sums over the finished days, with one element for each participant."""

    def __init__(self, study: Study, participants: Sequence[Participant]) -> None:
        self._study = study
        self._participants = participants
        self.sums: dict[str, Floats] = defaultdict(lambda: np.zeros(len(participants)))
        self._is_unsettled = np.zeros(len(study.archive.calendar), dtype=bool)
        self._baseline = [in_scenario_order(study, participants)[0].account]

    def add(self, day: Day) -> None:
        """Add the sums of one finished day."""
        settled = ~np.isnan(day.money.revenue)
        error_mw = np.where(settled, day.available_mw - day.forecast_mw, np.nan)
        terms = {
            "periods": np.ones_like(settled),
            "unsettled": ~settled,
            "fallbacks": day.fallback & settled,
            "clipped": day.clipped & settled,
            "energy_mwh": day.money.energy_mwh,
            "revenue": day.money.revenue,
            "imbalance_cost": day.money.imbalance_cost,
            "expected_revenue": np.where(settled, day.expected_revenue, np.nan),
            "expectations": settled & ~np.isnan(day.expected_revenue),
            "support": day.money.support,
            "curtailed_mwh": day.market.energy_mwh(day.curtailed_mw * settled),
            **price_skill_terms(day),
            "forecasts": ~np.isnan(error_mw),
            "absolute_error_mw": np.abs(error_mw),
            "squared_error_mw2": error_mw**2,
        }
        terms["imbalance_mwh"] = day.market.energy_mwh(np.abs(day.imbalance_mw) * settled)
        if trades := day.book.intraday:
            traded_mw = sum(np.abs(day.accounts.by_account(fills.mw)) for fills in trades)
            terms["intraday_mwh"] = day.market.energy_mwh(traded_mw * settled)
        if pages := day.book.pages_of(IntradayPage):
            terms["unfilled"] = np.sum([np.abs(page.unfilled_mw) > 1e-9 for page in pages], axis=0)
        if reserves := day.book.pages_of(ReservePage):
            cancelled_mw = day.accounts.by_account(
                np.sum([p.cancelled_mw for p in reserves], axis=0)
            )
            terms["cancelled"] = cancelled_mw > 0
        if day.market.production_fee:
            terms["production_fee"] = -day.accounts.by_account(day.journal.amounts[PRODUCTION_FEE])
        if len(day.accounts.fleets) > 1:
            terms["wear"] = day.money.wear
            terms["battery_clipped"] = day.accounts.by_account(day.set_point_clipped.astype(float))
        sums = {name: column_sums(values) for name, values in terms.items()}
        is_paired = settled & settled[:, self._baseline]
        sums["unpaired"] = column_sums(settled != settled[:, self._baseline])
        for name in _COMPARED:
            agent = sums[name]
            base = sums[name][self._baseline]
            if sums["unpaired"].any():
                agent = column_sums(np.where(is_paired, terms[name], 0))
                base = column_sums(np.where(is_paired, terms[name][:, self._baseline], 0))
            sums |= {f"agent {name}": agent, f"base {name}": base}
        for name, values in sums.items():
            self.sums[name] += values
        if not settled.all():
            self._is_unsettled[day.periods] = ~settled.all(axis=1)

    def table(self) -> pd.DataFrame:
        """Return the summary in the scenario's agent order.

        Raises `InputError` if no period could be settled.
        """
        sums = self.sums
        if (sums["unsettled"] == sums["periods"]).all():
            raise InputError(
                f"no period can be settled: {self._gaps()}. Choose days that have data."
            )
        forecasts = np.where(sums["forecasts"] > 0, sums["forecasts"], np.nan)
        table = pd.DataFrame(
            {
                "agent": [participant.spec.name for participant in self._participants],
                **{name: sums[name].astype(int) for name in _COUNTS[:3]},
                **{name: sums[name] for name in ("energy_mwh", "revenue", "imbalance_cost")},
                "forecast_mae_mw": sums["absolute_error_mw"] / forecasts,
                "forecast_rmse_mw": np.sqrt(sums["squared_error_mw2"] / forecasts),
                "expected_revenue": np.where(
                    sums["expectations"], sums["expected_revenue"], np.nan
                ),
                "support": sums["support"],
                "curtailed_mwh": sums["curtailed_mwh"],
                **price_skill(sums),
                "clipped": sums["clipped"].astype(int),
                "looks_ahead": [participant.looks_ahead for participant in self._participants],
                "synthetic": self._study.scenario.is_synthetic,
                **self._reductions(),
                "unpaired": sums["unpaired"].astype(int),
                **{name: sums[name] for name in ("imbalance_mwh", "intraday_mwh")},
                "unfilled": sums["unfilled"].astype(int),
                "wear": sums["wear"],
                "battery_clipped": sums["battery_clipped"].astype(int),
                "production_fee": sums["production_fee"],
            }
        )
        order = [
            participant.account
            for participant in in_scenario_order(self._study, self._participants)
        ]
        return table.iloc[order].reset_index(drop=True)

    def _reductions(self) -> dict[str, Floats]:
        """Return the reductions in forecast error and cost against the baseline, in per cent.

        Only periods that are settled for both agents count.
        """
        capacity_mw = np.array(
            [participant.spec.producer.capacity for participant in self._participants]
        )

        capacity_mw = np.where(capacity_mw, capacity_mw, np.nan)

        def sizes(side: str, size_mw: Floats) -> dict[str, Floats]:
            sums = {name: self.sums[f"{side} {name}"] for name in _COMPARED}
            count, energy_mwh = (
                np.where(sums[name] > 0, sums[name], np.nan) for name in ("forecasts", "energy_mwh")
            )
            return {
                "mae": sums["absolute_error_mw"] / count / size_mw,
                "rmse": np.sqrt(sums["squared_error_mw2"] / count) / size_mw,
                "cost": sums["imbalance_cost"] / energy_mwh,
            }

        agent = sizes("agent", capacity_mw)
        return {
            f"{name}_reduction_pct": 100
            * (base - agent[name])
            / np.where(base, np.abs(base), np.nan)
            for name, base in sizes("base", capacity_mw[self._baseline]).items()
        }

    def warnings(self) -> Iterator[str]:
        """Yield warnings about anything that makes the totals incomplete or misleading."""
        is_uneven = bool(self.sums["unpaired"].any())
        if self._is_unsettled.any():
            first = utc_text(self._study.archive.calendar.start_s[self._is_unsettled.argmax()])
            most = int(self.sums["unsettled"].max())
            yield (
                f"Unsettled and left out of all totals: {'up to ' if is_uneven else ''}"
                f"{counted(most, 'period')}, the first at {first}. "
                f"In those periods, {self._gaps()}."
            )
        if is_uneven:
            yield (
                "The agents' unsettled periods differ, so their totals cover different periods. "
                "Compare their gains, not their totals."
            )
        if self._lacks_one_side():
            yield (
                "Some unsettled periods have a price for one side only. If the empty side was not "
                'activated, set market.empty_side = "day-ahead" to settle them.'
            )
        for name, text in (
            ("fallbacks", "Fell back to the forecast or to recent production"),
            ("clipped", "Had bids or trades clipped to their limits"),
            ("battery_clipped", "Asked more of a battery than it could do"),
            ("cancelled", "Had reserves cancelled, as a gap in the data kept a battery idle,"),
            ("unfilled", "Could not trade, as a venue had no price,"),
        ):
            counts = self.sums[name].astype(int)
            if names := [
                participant.spec.name
                for participant in self._participants
                if counts[participant.account]
            ]:
                limit = "up to " if len(set(counts[counts > 0])) > 1 else ""
                yield f"{text} in {limit}{counted(counts.max(), 'period')}: {listing(names)}."
        for participant in self._participants:
            days = self._study.days.start - participant.first_day
            if days < participant.agent.warmup_days:
                yield (
                    f"{participant.spec.name!r} asks for "
                    f"{counted(participant.agent.warmup_days, 'day')} of "
                    f"warm-up, but the data has only {days} before the start."
                )

    def _lacks_one_side(self) -> bool:
        """Return whether most unsettled periods have a price for only one direction."""
        archive = self._study.archive
        needed = {n for m, _ in archive.regimes() for n in Balancing(m, archive.columns).needed}
        data = {name: archive.columns[name].values for name in needed}
        return any(
            (np.isnan(data[high]) != np.isnan(data[low]))[self._is_unsettled].mean() > 0.5
            for high, low in SIDES
            if high in data and low in data and self._is_unsettled.any()
        )

    def _gaps(self) -> str:
        """Return text that counts each column's missing values in the unsettled periods."""
        study = self._study
        producers = {farm for spec in study.specs for farm in spec.producer.parts.values()}
        first_s = study.archive.calendar.start_s[self._is_unsettled.argmax()]
        market = study.scenario.market.on(local_day(first_s, study.scenario.market.timezone))
        counts = {
            name: int(np.isnan(study.archive.columns[name].values[self._is_unsettled]).sum())
            for name in sorted(settlement_columns(study.archive, market, producers))
        }
        return ", ".join(f"{name} lacks {count:,}" for name, count in counts.items() if count)

"""Preparation of a scenario for simulation.

`prepare_study` calls most other modules of this package in turn. It resolves the agents, reads the
data, aligns it to the market's periods, applies shocks and runs the checks. The resulting `Study`
is the simulator's input.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from agents import Agent, Setup
from markets.calendar import Calendar, local_day
from markets.errors import InputError, located
from markets.information import Archive, Information
from markets.market import Market
from markets.settings import validated
from markets.venues.catalog import VenueSpec, venue_specs
from scenarios.activation_columns import with_activation_columns
from scenarios.agent_specs import AgentSpec, agent_specs
from scenarios.alignment import build_archive, with_venues
from scenarios.availability import (
    availabilities,
    availability_warnings,
    split_shares,
    with_availability,
    without_outage_readings,
)
from scenarios.cleared_balancing import with_cleared_placeholders
from scenarios.impact_estimate import with_estimated_impact
from scenarios.loading import Document
from scenarios.market_prices import with_market_prices
from scenarios.portfolios import with_portfolios
from scenarios.psf_column import with_psf_column
from scenarios.readers.table import Table, read_source
from scenarios.resampling import resampled
from scenarios.schema import MOST_YEARS, Scenario
from scenarios.shocks import shocked
from scenarios.synthetic import synthetic_tables
from scenarios.validation import checks
from scenarios.validation.double_counting import double_counting_warnings
from scenarios.validation.foresight import foresight_warnings, late_forecast_warnings
from scenarios.validation.odd_values import index_warnings, odd_value_warnings, size_warnings
from scenarios.validation.plausibility import plausibility_warnings
from scenarios.validation.replays import replay_warnings
from scenarios.validation.reserves import check_reserves
from scenarios.validation.size import refuse_oversized_run


@dataclass(frozen=True)
class Study:
    """A validated scenario with its data and agents, ready to simulate."""

    label: str
    folder: Path
    scenario: Scenario
    #: The data as read or generated, at its original resolution.
    tables: Sequence[Table]
    #: The data aligned to the market's periods, with publication times.
    archive: Archive
    specs: Sequence[AgentSpec]
    #: The first and last day that have production and prices.
    covered: tuple[date, date]
    warnings: Sequence[str]
    #: The subset of `warnings` that may invalidate the verdict, such as possible look-ahead.
    cautions: Sequence[str] = ()
    #: The rules in force that no published source confirms.
    unconfirmed: Sequence[str] = ()
    #: For `windbid bid`, the time of the gate closure in Unix seconds. The data may then end early,
    #: and values after its end count as not yet published instead of as gaps.
    now_s: int | None = None
    #: The venues other than the day-ahead market, in the order of `market.venues`.
    venues: Sequence[VenueSpec] = ()

    @property
    def days(self) -> range:
        """The calendar numbers of the simulated days, which exclude the history before `start`."""
        calendar = self.archive.calendar
        return range(calendar.day_number(self.scenario.start), calendar.day_count)

    @property
    def periods(self) -> slice:
        """The simulated periods, as a slice of the calendar."""
        calendar = self.archive.calendar
        return slice(int(calendar.day_bounds[self.days.start]), len(calendar))

    def of_days(self, days: range) -> "Study":
        """Return a study that simulates only `days`, part of `self.days`, on the same data."""
        archive = self.archive
        whole = archive.calendar
        start = whole.date_of(days.start)
        end = whole.date_of(days.stop - 1)
        calendar = Calendar(archive.market, whole.first_day, end)
        columns = {name: column.until(len(calendar)) for name, column in archive.columns.items()}
        unshocked = {name: values[: len(calendar)] for name, values in archive.unshocked.items()}
        information = Information(archive.market, calendar)
        archive = replace(archive, information=information, columns=columns, unshocked=unshocked)
        scenario = self.scenario.model_copy(update={"start": start, "end": end})
        return replace(self, scenario=scenario, archive=archive)

    def setup(self, spec: AgentSpec) -> Setup:
        """Return the information that an agent is given before the run."""
        is_fixed = spec.is_built_in and self.scenario.market.interaction == "isolated"
        # `windbid bid` has to observe which data the agent reads at gate closure.
        is_fixed = is_fixed and self.now_s is None
        # A later version of an outage changes the history, which cached features would miss.
        has_outages = spec.producer.has_wind_outages
        return Setup(
            market=self.scenario.market.on(self.scenario.start),
            producer=spec.producer,
            start=self.scenario.start,
            known=spec.producer.readable(self.archive.timings, self.archive.sums),
            first_days=spec.producer.readable(self.archive.first_days, self.archive.sums),
            _archive=self.archive if is_fixed and not has_outages else None,
            _may_share=self.now_s is None and not has_outages,
        )

    def prepared_agent(self, spec: AgentSpec) -> Agent:
        """Create and prepare an agent. Raise `InputError` if it cannot run in this scenario."""
        agent = spec.new_agent()
        with spec.naming_errors("cannot run"):
            if spec.bids_itself:
                agent.prepare(self.setup(spec))
            if not isinstance(agent.warmup_days, int) or agent.warmup_days < 0:
                raise InputError(f"warmup_days is {agent.warmup_days!r}. Make it 0 or more days.")
        return agent


def read_tables(scenario: Scenario, folder: Path) -> list[Table]:
    """Return the scenario's data, read from files relative to `folder` or generated."""
    if scenario.synthetic is not None:
        return synthetic_tables(scenario, scenario.synthetic)
    return [
        table
        for number, source in enumerate(scenario.data, 1)
        for table in read_source(source, folder, scenario.market, number, scenario.data_capacity_mw)
    ]


def prepare_study(
    document: Document, tables: Sequence[Table] | None = None, *, may_end_early: bool = False
) -> Study:
    """Validate a scenario, load its data, and check the two against each other.

    Raises `InputError` if the scenario cannot run. Lesser problems are listed in `Study.warnings`.

    Parameters
    ----------
    document
        The scenario's unvalidated tables, from `scenarios.loading.open_document`.
    tables
        Data that has already been read. By default it is read or generated here.
    may_end_early
        Whether the data may end before the scenario's last day, as it does for `windbid bid`.
    """
    scenario = document.scenario()
    with located(document.label):
        specs = agent_specs(scenario, document.folder)
        refuse_oversized_run(scenario, specs)
        tables = tables or read_tables(scenario, document.folder)
        scenario = _without_absent_venues(scenario, tables)
        venues = venue_specs(scenario.market, document.folder)
        accounts = list(dict.fromkeys(spec.producer for spec in specs))
        plans = availabilities(accounts)
        data_tables, share_tables = split_shares(tables, plans)
        archive = build_archive(data_tables, scenario.market, _calendar(scenario, tables))
        archive = with_venues(with_cleared_placeholders(archive))
        archive = with_activation_columns(archive, tables)
        producers = list(
            dict.fromkeys(farm for account in accounts for farm in account.parts.values())
        )
        warnings = [warning for table in tables for warning in table.warnings]
        warnings += checks.check_alignment(tables, archive)
        warnings += [
            warning for plant in producers for warning in checks.check_plant(archive, plant)
        ]
        warnings += [*checks.check_groups(specs), *checks.check_rules(scenario.market)]
        warnings += checks.check_trading(archive, accounts)
        cautions = list(dict.fromkeys(late_forecast_warnings(scenario)))
        warnings += [*size_warnings(accounts), *replay_warnings(specs)]
        if not scenario.synthetic:
            warnings += [*odd_value_warnings(data_tables, producers), *index_warnings(archive)]
            undisturbed = without_outage_readings(archive, share_tables, producers)
            warnings += plausibility_warnings(undisturbed, producers)
            cautions += foresight_warnings(archive, producers)
            farms = [farm for spec in specs for farm in spec.producer.parts.values()]
            warnings += double_counting_warnings(undisturbed, farms)

        if scenario.market.wants_estimated_impact:
            archive, note = with_estimated_impact(archive, scenario.start)
            scenario = scenario.model_copy(update={"market": archive.market})
            warnings.append(note)
        archive = with_availability(archive, share_tables, plans)
        if scenario.resample_days:
            archive = resampled(archive, scenario)
        archive = shocked(archive, scenario, producers)
        if plans:
            warnings += availability_warnings(archive, specs)
        if scenario.psf:
            with located("psf"):
                archive = with_psf_column(archive, scenario.psf)
        checks.require_forecasts(archive, producers)
        archive = with_portfolios(archive, accounts)
        archive = with_market_prices(archive, [spec.producer for spec in specs])
        covered = checks.check_coverage(tables, archive, producers, scenario.start, may_end_early)
        study = Study(
            document.label, document.folder, scenario, tables, archive, specs, covered, ()
        )
        warnings += checks.check_prices(archive, study.periods)
        warnings += check_reserves(archive, specs, study.periods)
    return replace(
        study,
        warnings=list(dict.fromkeys([*warnings, *cautions])),
        cautions=cautions,
        venues=venues,
        unconfirmed=document.unconfirmed_rules(scenario),
    )


def _without_absent_venues(scenario: Scenario, tables: Sequence[Table]) -> Scenario:
    """Drop each optional intraday venue if its price is missing or the auction is simulated."""
    market = scenario.market
    columns = {name for table in tables for name in table.values}
    venues = tuple(
        v for v in market.intraday if not v.optional or (v.price in columns and not market.auction)
    )
    if venues == market.intraday:
        return scenario
    keys = {key: getattr(market, key) for key in market.model_fields_set} | {"intraday": venues}
    return scenario.model_copy(update={"market": validated(Market, keys)})


def _calendar(scenario: Scenario, tables: Sequence[Table]) -> Calendar:
    """Return a calendar that ends on `end` and includes all data before `start` as history."""
    earliest = min(tables, key=lambda table: table.start_s.min())
    first_day = min(scenario.start, local_day(earliest.start_s.min(), scenario.market.timezone))
    if (scenario.end - first_day).days > (MOST_YEARS + 11) * 366:
        raise InputError(
            f"{earliest.label} starts on {first_day}, more than {MOST_YEARS} years before the "
            f"end, {scenario.end}. Check both years."
        )
    return Calendar(scenario.market, first_day, scenario.end)

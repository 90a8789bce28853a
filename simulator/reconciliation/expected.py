"""Settle the real trades and the meter data under the scenario's rules."""

import numpy as np
import pandas as pd

from markets.accounts import Accounts, Pools
from markets.arrays import Floats, with_lookback
from markets.book import Book
from markets.errors import InputError, suggest
from markets.imbalance.balancing import Balancing
from markets.information import Archive
from markets.journal import IMBALANCE, IMBALANCE_FEE, PRODUCTION_FEE
from markets.market import Market
from markets.settlement import Surroundings, settle
from scenarios.agent_specs import AgentSpec
from scenarios.schema import Scenario
from scenarios.study import Study
from simulator.reconciliation.grid import imbalance_period_start_s
from simulator.reconciliation.trades import Trades

#: The data column with a battery's metered output in MW. Charging is negative.
BATTERY_METER = "battery_output"


def refuse_simulated_outcomes(scenario: Scenario) -> None:
    """Raise `InputError` if the scenario replaces the real prices or production."""
    settings = {
        "shocks": scenario.shocks,
        "resample_days": scenario.resample_days,
        "market.auction": scenario.market.auction,
        "market.balancing": scenario.market.balancing.clears,
    }
    for key, is_used in settings.items():
        if is_used:
            raise InputError(
                f"{key} replaces the real data with simulated values, so no statement can be "
                "checked against it. Remove it from the scenario."
            )


def choose_agent(study: Study, name: str | None) -> AgentSpec:
    """Return the agent whose plant the statement is for, or raise `InputError`."""
    by_name = {spec.name: spec for spec in study.specs}
    if name is not None and name not in by_name:
        raise InputError(f"there is no agent {name!r}. {suggest(name, by_name)}")
    if name is None and len({_meters(spec) for spec in study.specs}) > 1:
        raise InputError(
            f"the agents have different plants. Name one with --agent. {suggest('', by_name)}"
        )
    spec = study.specs[0] if name is None else by_name[name]
    group = spec.producer.group
    if group is not None and sum(other.producer.group == group for other in study.specs) > 1:
        raise InputError(
            f"agent {spec.name!r} is settled together with the rest of group {group!r}. Describe "
            "the group as one producer with [[producer.farms]], and give all of its trades."
        )
    if spec.producer.battery and BATTERY_METER not in study.archive.columns:
        raise InputError(
            f"agent {spec.name!r} has a battery, but the data has no meter for it. Add a column "
            f"{BATTERY_METER} in MW, negative while charging. If the production column includes "
            "the battery, remove the battery from the scenario."
        )
    return spec


def _meters(spec: AgentSpec) -> tuple[object, ...]:
    farms = [(farm.production, farm.capacity_mw, farm.scale) for farm in spec.producer.farm_assets]
    return *farms, spec.producer.battery is None


def expected_settlement(study: Study, spec: AgentSpec, trades: Trades) -> pd.DataFrame:
    """Return the settlement of each imbalance settlement period of the scenario's days.

    The index is the period's start in UTC seconds. Fees are positive when charged. A period with
    a gap in its meter data or its prices has NaN for its money.
    """
    archive = study.archive
    parts = [
        _settle_regime(archive, rules, periods, spec, trades)
        for rules, periods in archive.regimes(study.periods.start)
    ]
    by_period = pd.concat(parts, ignore_index=True)
    start_s = imbalance_period_start_s(archive, archive.calendar.start_s[study.periods])
    groups = by_period.groupby(start_s)
    sums = groups.sum()
    sums["price"] = groups["price"].first()  # the same throughout a settlement period
    return sums.mask(by_period.isna().groupby(start_s).any())


def _settle_regime(
    archive: Archive, rules: Market, periods: slice, spec: AgentSpec, trades: Trades
) -> pd.DataFrame:
    """Return the volumes and the money of the periods under one set of rules."""
    farms = spec.producer.farm_assets
    accounts = Accounts.of_one(archive, farms) if farms else Pools(0.0)
    metered_mw = np.zeros((periods.stop - periods.start, max(len(farms), 1)))
    for number, farm in enumerate(farms):
        metered_mw[:, number] = archive.columns[farm.production].values[periods] * farm.scale
    battery_mw = np.zeros(len(metered_mw))
    if spec.producer.battery:
        battery_mw = archive.columns[BATTERY_METER].values[periods]

    # Only the account's total is settled, so one asset can hold the whole position. The battery's
    # output is taken off that position, which keeps it free of the production fee.
    position_mw = np.zeros_like(metered_mw)
    position_mw[:, 0] = trades.sold_mw[periods] - battery_mw
    book = Book.of_day_ahead(position_mw, archive.columns["day_ahead_price"].values[periods, None])
    imbalance_mw = accounts.by_account(book.imbalance_mw(metered_mw))

    # The real prices and system imbalance already contain this producer, so cancel its impact.
    price_taking = rules.model_copy(update={"price_impact": 0.0, "ladder": None})
    balancing = Balancing(price_taking, archive.columns)
    data = archive.during(balancing.columns, with_lookback(periods, balancing.memory))
    settled = settle(
        balancing, data, book, metered_mw, accounts, Surroundings(others_mw=-imbalance_mw)
    )
    journal = settled.journal
    money: dict[str, Floats] = {
        name: journal.amounts.get(item, journal.blank).sum(axis=1) * sign
        for name, item, sign in (
            ("amount", IMBALANCE, 1),
            ("imbalance_fee", IMBALANCE_FEE, -1),
            ("production_fee", PRODUCTION_FEE, -1),
        )
    }
    return pd.DataFrame(
        {
            "metered_mwh": rules.energy_mwh(metered_mw.sum(axis=1) + battery_mw),
            "sold_mwh": rules.energy_mwh(trades.sold_mw[periods]),
            "trade_revenue": trades.revenue[periods],
            "traded_periods": trades.has_trades[periods].astype(int),
            "imbalance_mwh": rules.energy_mwh(imbalance_mw[:, 0]),
            "price": settled.imbalance_price[:, 0],
            **money,
        }
    )

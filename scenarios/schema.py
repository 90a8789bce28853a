"""The tables and keys of a scenario file, as pydantic models.

`scenarios.loading` validates a file against `Scenario`. The `[market]` table is defined in
`markets.market`, and `[producer]` in `agents.producer`. The reference manual is generated from the
`#:` comments below.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from agents import Agent
from markets import InputError, Market
from markets.errors import quoted
from markets.settings import ColumnName, Day, Duration, Settings, TimeZone, as_tuple
from markets.venues.moments import MomentText
from scenarios.order_tables import Orders

MOST_YEARS = 50
MOST_AGENTS = 10_000


def _plain_name(name: str) -> str:
    """Return the name, or raise `InputError` if it is blank, too long or unprintable."""
    if not name.strip() or len(name) > 100 or re.search(r"[\x00-\x1f\x7f-\x9f]", name):
        raise InputError(f"{quoted(name)} cannot be a name. Use 1 to 100 printable characters.")
    return name


Names = Annotated[tuple[str, ...], BeforeValidator(as_tuple), Field(min_length=1)]
UnitName = Literal["kW", "MW", "GW", "kWh", "MWh", "GWh", "load-factor", "%"]


class Source(Settings):
    """A `[[data]]` table: files or a DataFrame, and how to read them."""

    #: The file's path, relative to the scenario's folder. A pattern such as `"prices/*.csv"` joins
    #: several files that cover different times.
    path: str | None = None
    #: In Python, a DataFrame in place of `path`.
    frame: Any = Field(None, exclude=True)
    #: The sheet of a workbook to read, or `"*"` to join all sheets. By default, the sheet that has
    #: data is read.
    sheet: str | None = None
    #: Maps windbid's column names to the file's headings, as in `{ our_name = "Their name" }`.
    #: Letter case and spacing are ignored. A list such as `["Onshore", "Offshore"]` is added up. By
    #: default all columns keep their names.
    columns: dict[ColumnName, Names] | None = Field(None, min_length=1)
    #: The unit of each column, as in `{ production = "kWh" }`. An energy is the amount per row, and
    #: `load-factor` and `%` are shares of `data_capacity`. By default the unit is read from the
    #: heading, or is MW if the heading has none.
    units: dict[ColumnName, UnitName] = Field(default_factory=dict)
    #: Multiplies columns, to change a sign or a currency: `{ system_imbalance = -1 }`. A list has a
    #: factor for each part of a sum, so `[1, -1]` makes a difference.
    factors: dict[ColumnName, float | tuple[float, ...]] = Field(default_factory=dict)
    #: Adds up the rows that have the same time, such as those of several regions.
    add_rows: bool = False
    #: Keeps only some rows, as in `{ PriceArea = "DK1" }`. A file with several areas needs it.
    where: dict[str, Any] = Field(default_factory=dict)
    #: The heading of the time column, or the headings of its parts from largest to smallest, as in
    #: `["Date", "Hour", "Interval"]` or `["Year", "Month", "Day", "Hour"]`. By default they are
    #: detected.
    time: Names | None = None
    #: Whether a time marks the start or the end of its period. By default it is the start, unless
    #: the file says otherwise.
    time_label: Literal["start", "end"] | None = None
    #: The time zone of timestamps that do not state one. By default it is the zone that the file
    #: names, or else the market's.
    timezone: TimeZone | None = None
    #: When a column becomes public, as in `{ my_column = "day-ahead" }`. By default this is
    #: inferred from the column's name.
    known: dict[ColumnName, Literal["day-ahead", "auction", "outcome"]] = Field(
        default_factory=dict
    )
    #: When each row's forecast was published, such as `"08:00 D"` or `"1h before"`.
    issued: MomentText | None = None
    #: Makes a forecast available at the day-ahead gate closure even though it was `issued` later.
    #: The verdict then includes a warning.
    use_at_gate: bool = False
    #: How far this source's outcomes may lag behind the market's publication time before `windbid
    #: bid` reports them as stale. Set it for a publisher that is always days late.
    stale_after: Duration | None = None
    #: Whether 01/02/2024 means 1 February. By default this is inferred from the column's dates.
    day_first: bool | None = None
    #: The decimal mark. By default it is inferred from the values.
    decimal: Literal[".", ","] | None = None
    #: Labels the results as based on synthetic data.
    synthetic: bool = False
    #: The publisher and the licence, which the report shows.
    credit: str | None = Field(None, max_length=500)
    #: Where to download the file. The error message for a missing file shows this text.
    download_from: str | None = Field(None, max_length=500)

    @field_validator("path", mode="before")
    @classmethod
    def _path_as_text(cls, value: object) -> object:
        return str(value) if isinstance(value, Path) else value

    @model_validator(mode="after")
    def _require_path_or_frame(self) -> Self:
        if (self.path is None) == (self.frame is None):
            raise InputError('give either path = "file.csv" or, in Python, a DataFrame as frame.')
        if self.use_at_gate and not self.issued:
            raise InputError(
                'use_at_gate also needs the real issue time. Add issued = "18:00 D-1".'
            )
        return self


class Synthetic(Settings):
    """The `[synthetic]` table: a generated market, for runs without data files."""

    #: The number of days of data to generate before `start`.
    history_days: int = Field(400, ge=0, le=3660)
    #: The capacity of the generated farm, in MW. The data is scaled for a producer of another size.
    capacity: float = Field(100.0, gt=0)
    #: The number of forecast providers. Their columns are `forecast`, `forecast_b` and so on, each
    #: slightly less accurate than the one before.
    providers: int = Field(3, ge=1, le=8)
    #: The number of other zones, with columns such as `zone2_forecast` and `zone2_production`.
    neighbours: int = Field(2, ge=0, le=8)
    #: A factor on the size of the forecast errors.
    forecast_error: float = Field(1.0, ge=0, le=5)
    #: The approximate mean day-ahead price, per MWh.
    mean_price: float = 30.0
    #: A factor on the difference between the balancing prices and the day-ahead price.
    spread: float = Field(1.0, ge=0, le=100)
    #: The mean of the `demand` column, in MW. A simulated auction uses this column.
    mean_demand: float = Field(1000.0, gt=0)
    #: The number of additional farms that share the same forecast, with columns such as
    #: `farm1_production`.
    farms: int = Field(0, ge=0, le=1000)
    #: The correlation between the forecast errors of the additional farms.
    farm_correlation: float = Field(0.5, ge=0, le=1)


class Shock(Settings):
    """A `[[shocks]]` table: a stress event that changes outcomes but not forecasts."""

    #: The type of event. The keys from `scale` onwards apply only to the kinds that their
    #: descriptions name.
    kind: Literal[
        "forecast-error", "outage", "storm", "price-spikes", "negative-prices", "scarce-reserves"
    ]
    #: The first day of the shock. By default it is the first day of the run.
    start: Day | None = None
    #: The last day of the shock. By default it is the last day of the run.
    end: Day | None = None
    #: The probability that any one hour is affected. For `price-spikes` the default is 0.02.
    probability: float = Field(1.0, ge=0, le=1)
    #: For `forecast-error`, the factor on the difference between production and forecast. For
    #: `scarce-reserves`, the factor on the balancing spreads and the price impact.
    scale: float = Field(2.0, ge=0, le=1000)
    #: For `forecast-error`, an amount added to production, as a share of capacity.
    bias: float = Field(0.0, ge=-1, le=1)
    #: The share of production that is lost in an `outage` or a `storm`.
    share: float = Field(1.0, ge=0, le=1)
    #: A `storm` affects only periods whose load factor is above this value.
    above: float = Field(0.7, ge=0, le=1)
    #: For `price-spikes`, the amount added to the balancing prices, per MWh.
    size: float = 500.0
    #: For `negative-prices`, the level to which the day-ahead price is lowered, per MWh. The
    #: balancing prices fall by the same amount.
    price: float = Field(-20.0, le=0)
    #: The production column that a `forecast-error`, an `outage` or a `storm` affects. By default
    #: all producers are affected.
    production: ColumnName | None = None

    @model_validator(mode="before")
    @classmethod
    def _make_spikes_rare(cls, given: Any) -> Any:
        is_spike = isinstance(given, Mapping) and given.get("kind") == "price-spikes"
        return {"probability": 0.02, **given} if is_spike else given


class PsfColumn(Settings):
    """The `[psf]` table: adds a pattern sequence-based forecast (PSF) from past production."""

    #: The number of clusters into which past days are grouped by their production profile.
    clusters: int = Field(4, ge=1, le=50)
    #: The number of most recent days whose sequence of clusters is searched for in the history.
    window: int = Field(4, ge=1, le=30)
    #: The production column to learn from.
    production: ColumnName = "production"
    #: The name of the new forecast column.
    column: ColumnName = "forecast_psf"


class Equilibrium(Settings):
    """The `[equilibrium]` table: a game in which each producer picks one `[[agents]]` table."""

    #: The number of producers. In the tables, `{n}` stands for a producer's number.
    producers: int = Field(ge=1, le=200)
    #: The largest number of strategy mixes for which all are simulated. With more mixes, the search
    #: follows best responses instead, and stops after about five times this many runs.
    most_mixes: int = Field(300, ge=1, le=20_000)
    #: Set this if each producer has its own farm and the farms differ only by chance. Each mix is
    #: then assigned to the producers in only one way, and each change of strategy is tried for only
    #: one producer, which takes far fewer runs.
    interchangeable: bool = False


class AgentEntry(Settings):
    """An `[[agents]]` table. Keys not listed here configure the producer or the strategy."""

    model_config = ConfigDict(extra="allow")

    #: The agent's name, which must be unique in the scenario. By default it is the strategy's name.
    name: Annotated[str, AfterValidator(_plain_name)] | None = None
    #: A built-in strategy, or `"file.py:Class"` for your own. In Python it may be the class.
    strategy: Any
    #: The number of copies, which are named `name-1`, `name-2` and so on. 0 leaves the agent out.
    count: int = Field(1, ge=0, le=MOST_AGENTS)

    @property
    def strategy_name(self) -> str:
        """The strategy as text, even if it was given as a class."""
        return str(getattr(self.strategy, "__name__", self.strategy))

    @property
    def label(self) -> str:
        """The agent's name, or else the strategy's. All copies share this label."""
        return self.name or self.strategy_name.rpartition(":")[2]

    @field_validator("strategy")
    @classmethod
    def _name_or_class(cls, value: object) -> object:
        if isinstance(value, str) or (isinstance(value, type) and issubclass(value, Agent)):
            return value
        raise InputError(
            f"{quoted(value)} is not a strategy. Give a name from `windbid list`, "
            '"file.py:Class" or, in Python, a class that derives from agents.Agent.'
        )


class Scenario(Settings):
    """Everything that defines a run. The keys are those of a scenario file."""

    #: The first delivery day. Earlier data is history for the agents to learn from.
    start: Day
    #: The last delivery day, at most 50 years after the first.
    end: Day
    #: The seed of the synthetic market, the shocks and the agents' random numbers.
    seed: int = Field(0, ge=0)
    #: The `[[data]]` tables. Give these or `[synthetic]`, but not both.
    data: tuple[Source, ...] = ()
    #: A synthetic market to use in place of data files.
    synthetic: Synthetic | None = None
    #: Adds a forecast that is made from past production alone.
    psf: PsfColumn | None = None
    #: The market's rules.
    market: Market = Market()
    #: Events that disturb the data, for stress tests.
    shocks: tuple[Shock, ...] = ()
    #: Shuffles the simulated days in blocks of this many days.
    resample_days: int | None = Field(None, ge=1)
    #: The plant that the agents bid for.
    producer: dict[str, Any] = Field(default_factory=dict)
    #: The strategies. The first is the baseline that the others are compared with.
    agents: tuple[AgentEntry, ...] = Field(min_length=1)
    #: The variants that `windbid sweep` runs.
    sweep: dict[str, Any] = Field(default_factory=dict)
    #: The game that `windbid equilibrium` solves.
    equilibrium: Equilibrium | None = None
    #: The formats and price limits of the orders that `windbid bid` writes.
    orders: Orders | None = None

    @field_validator("data", mode="before")
    @classmethod
    def _wrap_frames(cls, value: object) -> object:
        """Accept a bare DataFrame wherever a `[[data]]` table is expected."""
        if hasattr(value, "iloc"):
            value = [value]
        if isinstance(value, Mapping) or not isinstance(value, list | tuple):
            return value
        return [{"frame": item} if hasattr(item, "iloc") else item for item in value]

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if self.end < self.start:
            raise InputError(f"end {self.end} is before start {self.start}. Swap them.")
        if (self.end - self.start).days > MOST_YEARS * 366:
            raise InputError(
                f"{self.start} to {self.end} is past the limit of {MOST_YEARS} years. "
                "Check the years."
            )
        if bool(self.data) == (self.synthetic is not None):
            raise InputError("give either [[data]] tables or a [synthetic] table, and not both.")
        if not 0 < sum(agent.count for agent in self.agents) <= MOST_AGENTS:
            raise InputError(f"there must be 1 to {MOST_AGENTS:,} agents. Change their count.")
        return self

    @property
    def data_capacity_mw(self) -> float | None:
        """The capacity of the plant in the data, in MW, or None if the scenario gives no number."""
        if self.synthetic:
            return self.synthetic.capacity
        size_mw = self.producer.get("data_capacity", self.producer.get("capacity"))
        return float(size_mw) if isinstance(size_mw, int | float) else None

    @property
    def is_synthetic(self) -> bool:
        """Whether any of the data is synthetic."""
        return self.synthetic is not None or any(source.synthetic for source in self.data)

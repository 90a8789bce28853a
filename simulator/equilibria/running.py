"""Runs `windbid equilibrium`, from a scenario to `equilibria.csv`.

Each variant of the scenario becomes a `Game`. The profiles that `search` asks for are simulated as
sweep jobs, so they run in parallel and can be resumed. `tables` then builds the results.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, zip_longest
from os import PathLike
from pathlib import Path
from typing import Any

from markets.errors import InputError, located
from scenarios.agent_specs import agent_specs
from scenarios.loading import Document, ScenarioLike, open_document
from scenarios.schema import Equilibrium, Scenario
from simulator.equilibria.game import Game, Profile, producer_name
from simulator.equilibria.search import SEARCH_ALLOWANCE, search
from simulator.equilibria.tables import Solved, game_tables
from simulator.results.folder import clear_dead_stages, replaceable_files
from simulator.results.manifest import REPORT
from simulator.results.result import EquilibriumResult
from simulator.runner import Progress
from simulator.sweeps.artefacts import averaging_warnings, idle_key_warnings
from simulator.sweeps.batches import Batches
from simulator.sweeps.jobs import Job, Planner
from simulator.sweeps.payload import Payload
from simulator.sweeps.running import save_results, variants_manifest
from simulator.sweeps.variants import (
    MOST_VARIANTS,
    Variant,
    as_lists,
    sweep_options,
    swept_values,
    variants,
)

_MOST_WARNINGS = 5


def equilibrium(
    scenario: ScenarioLike,
    out: str | PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> EquilibriumResult:
    """Find the Nash equilibria: mixes of strategies in which no producer gains by switching alone.

    Each producer chooses one of the `[[agents]]` tables as its strategy. With a `[sweep]`, each
    variant is solved as a separate game.

    Parameters
    ----------
    scenario
        A file, a preset's name or a dict, with an `[equilibrium]` table and a shared market.
    out
        The folder for the results. A second call with the same folder reuses the finished runs.
        By default no files are written.
    overrides
        Dotted keys to set, as `--set` does.
    workers, scheduler, fresh
        As for `sweep`.
    report
        Whether to write `report.html`.
    progress
        Called with the number of finished runs and the number of runs planned so far.
    """
    document, notes = _without_swept_counts(open_document(scenario).changed(overrides or {}))
    base = document.scenario()
    payload = Payload(document.folder.resolve())
    folder = None if out is None else Path(out).expanduser()
    batches = Batches(
        payload, folder, workers=workers, scheduler=scheduler, fresh=fresh, progress=progress
    )
    with located(document.label):
        grid = variants(base)
        payload.declare(sweep_options(base).files)
    planner = Planner(document, payload)
    players = _games(document, grid, planner)
    if folder:
        clear_dead_stages(folder)
        replaceable_files(folder, "equilibrium", ["equilibria.csv", *([REPORT] if report else [])])

    history = base.synthetic is None, base.seed
    with batches:
        # Run the pure profiles first, so that an error in any strategy's table is found early.
        _run(batches, players, [setup.pure_profiles() for setup in players])
        searches = [search(setup.game, setup.most_mixes) for setup in players]
        for needs in zip_longest(*searches, fillvalue=[]):
            _run(batches, players, needs)
        solved = [Solved(setup.variants[0].cells, setup.game, *history) for setup in players]
        # Run the first variant's equilibrium under the other rules, for the effect of a rule
        # change before the producers react.
        first = players[0].game
        unchanged = [
            [solved[0].shown[0]] if setup.has_players_of(first) else [] for setup in players
        ]
        _run(batches, players, unchanged)

    tables = {
        name: table.assign(synthetic=base.is_synthetic)
        for name, table in game_tables(solved, *history).items()
    }
    outcomes = list(batches.outcomes.values())
    pure = [outcome for setup in players for outcome in setup.pure_outcomes(batches)]
    notes += [*idle_key_warnings(base, grid, pure), *averaging_warnings(outcomes)]
    warnings = [*notes, *_warnings(outcomes)]
    info = variants_manifest("equilibrium", document, grid, outcomes, payload, warnings) | {
        "games": [game.summary() for game in solved],
        "runs": len(outcomes),
        "reused": len(batches.resumed),
    }
    result = EquilibriumResult(info, tables)
    if folder:
        save_results(result, tables, folder, report=report)
    return result


class _Players:
    """One variant's game, and the simulation jobs for its profiles in each replication."""

    def __init__(self, document: Document, replications: list[Variant], planner: Planner) -> None:
        self.variants = replications
        self._planner = planner
        variant_document = document.changed(replications[0].changes)
        scenario = variant_document.scenario()
        with located(document.label):
            table = _game_table(scenario)
            entries = [(n, entry.label) for n, entry in enumerate(scenario.agents) if entry.count]
            names = [name for _, name in entries]
            if duplicates := [name for name in names if names.count(name) > 1]:
                raise InputError(
                    f"two strategies are called {duplicates[0]!r}. Give each its own name."
                )
            # Validate now, so that an error names the user's table and not a generated producer.
            agent_specs(scenario, variant_document.folder)
        numbered = {key: value for key, value in scenario.producer.items() if "{n}" in repr(value)}
        self._tables = [
            numbered | variant_document.tables["agents"][number] for number, _ in entries
        ]
        self.most_mixes = table.most_mixes
        are_alike = "{n}" not in repr(self._tables)
        self.game = Game(names, table.producers, are_alike, table.interchangeable)
        self._keys: dict[Profile, list[str]] = {}

    def has_players_of(self, other: Game) -> bool:
        """Return whether another game has the same strategies and number of producers."""
        return (self.game.names, self.game.producers) == (other.names, other.producers)

    def pure_profiles(self) -> list[Profile]:
        """Return the profiles in which all producers use the same strategy."""
        return [(strategy,) * self.game.producers for strategy in range(len(self.game.names))]

    def pure_outcomes(self, batches: Batches) -> Iterator[dict[str, Any]]:
        """Yield one outcome per replication, which joins the results of all pure profiles."""
        for keys in zip(*(self._keys[profile] for profile in self.pure_profiles()), strict=True):
            yield {"rows": [batches.outcomes[key]["rows"] for key in keys]}

    def jobs(self, profiles: Sequence[Profile]) -> Iterator[Job]:
        """Yield a job for each replication of each profile that has not been planned yet."""
        for profile in profiles:
            if profile in self._keys:
                continue
            agents = [
                _numbered(self._tables[strategy], number + 1)
                | {"name": producer_name(number), "count": 1}
                for number, strategy in enumerate(profile)
            ]
            self._keys[profile] = []
            for variant in self.variants:
                job = self._planner.job(
                    replace(
                        variant,
                        values=variant.values | {"mix": self.game.mix_text(profile)},
                        changes=variant.changes | {"agents": agents},
                        is_axial=variant.is_axial
                        and not variant.setting
                        and len(set(profile)) == 1,
                    )
                )
                self._keys[profile].append(job.key)
                yield job

    def collect(self, batches: Batches) -> None:
        """Add the finished runs to the game. Raise `InputError` if any of them failed."""
        for profile in self._keys.keys() - self.game.runs.keys():
            outcomes = [batches.outcomes[key] for key in self._keys[profile]]
            if errors := [outcome["error"] for outcome in outcomes if "error" in outcome]:
                where = f" with {label}" if (label := self.variants[0].label) else ""
                raise InputError(
                    f"the mix of {self.game.mix_text(profile)}{where} failed: {errors[0]}"
                )
            self.game.runs[profile] = [outcome["days"] for outcome in outcomes]


def _run(batches: Batches, players: Sequence[_Players], needs: Sequence[list[Profile]]) -> None:
    """Simulate the profiles that each game needs, all in one batch."""
    batches.run(
        [
            job
            for setup, profiles in zip(players, needs, strict=True)
            for job in setup.jobs(profiles)
        ]
    )
    for setup in players:
        setup.collect(batches)


def _game_table(scenario: Scenario) -> Equilibrium:
    """Return the `[equilibrium]` table, after checking that the scenario defines a game."""
    if scenario.equilibrium is None:
        raise InputError("it has no [equilibrium] table. Add one, for example with producers = 4.")
    if scenario.market.interaction != "shared":
        raise InputError(
            "producers in isolated markets do not affect each other, so there is no game. "
            'Set market.interaction = "shared".'
        )
    return scenario.equilibrium


def _games(document: Document, grid: Sequence[Variant], planner: Planner) -> list[_Players]:
    """Return a game for each variant. Raise `InputError` if they may need too many runs."""
    document = document.changed({"sweep": {}})
    players = []
    runs = 0
    for _, replications in groupby(grid, lambda variant: variant.setting):
        setup = _Players(document, list(replications), planner)
        players.append(setup)
        profiles = min(setup.game.profile_count, SEARCH_ALLOWANCE * setup.most_mixes)
        runs += profiles * len(setup.variants)
        # Extrapolate from the games so far, to fail before building all of them.
        expected_runs = runs * (grid[-1].setting + 1) // len(players)
        if expected_runs > MOST_VARIANTS:
            raise InputError(
                f"the games may need {expected_runs:,} runs, which is past the limit of "
                f"{MOST_VARIANTS:,}. Use fewer variants or replications, or lower "
                "equilibrium.most_mixes."
            )
    return players


def _without_swept_counts(document: Document) -> tuple[Document, list[str]]:
    """Remove swept agent counts, and return the document with a note for each removal.

    The search decides how many producers use each strategy, so a sweep cannot set that number.
    """
    document = document.changed({"sweep": as_lists(document.tables.get("sweep", {}))})
    scenario = document.scenario()
    with located(document.label):
        options = sweep_options(scenario).model_dump()
        axes = swept_values(scenario)
    counts = [
        axis
        for axis in axes
        if all(
            key.strip().startswith("agents.") and key.strip().endswith(".count")
            for key in axis.split(",")
        )
    ]
    kept = {axis: values for axis, values in axes.items() if axis not in counts}
    notes = [
        f"The sweep of {axis} is left out, as the producers choose their strategies."
        for axis in counts
    ]
    return document.changed({"sweep": kept | options}), notes


def _numbered(value: Any, number: int) -> Any:
    """Replace `{n}` with the producer's number in all strings within a value."""
    if isinstance(value, dict):
        return {key: _numbered(item, number) for key, item in value.items()}
    if isinstance(value, list):
        return [_numbered(item, number) for item in value]
    return value.replace("{n}", str(number)) if isinstance(value, str) else value


def _warnings(outcomes: Sequence[dict[str, Any]]) -> Iterator[str]:
    if any(outcome["days"].looks_ahead for outcome in outcomes):
        yield "A strategy in this game looks ahead, so no real producer can follow it."
    counts = Counter(warning for outcome in outcomes for warning in outcome["warnings"])
    for text, count in counts.most_common(_MOST_WARNINGS):
        yield f"{text} ({count:,} of {len(outcomes):,} runs)"

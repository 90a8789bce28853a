"""Builds the result tables of `windbid equilibrium` from the games that `running` has searched.

The tables list the equilibria and the payoffs. With several variants they also give the effect of
each rule change, using the same tests as a sweep (`analysis.statistics.effects`).
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simulator.analysis.statistics.effects import Setting, effects
from simulator.analysis.statistics.transfers import party_effects
from simulator.equilibria.game import Deviation, Game, Profile


class Solved:
    """One variant's game after its search, with the equilibria that were found.

    Parameters
    ----------
    values
        The value of each swept key in this variant.
    game
        The game, with the results of its runs.
    is_one_history
        True if all replications draw on the same historical data, and so are not independent.
    seed
        The seed for the bootstrap confidence intervals.
    """

    def __init__(self, values: dict[str, Any], game: Game, is_one_history: bool, seed: int) -> None:
        self.values = values
        self.game = game
        self._history = (is_one_history, seed)
        tested = sorted(
            filter(game.is_tested, game.runs),
            key=lambda candidate: (game.regret(candidate), candidate),
        )
        by_mix: dict[tuple[int, ...], Profile] = {}
        for profile in tested:
            by_mix.setdefault(game.mix(profile), profile)
        #: The lowest-regret profile of each tested mix, in ascending order of regret.
        self._tested = list(by_mix.values())
        #: The equilibria or, if none was found, the profile with the lowest regret.
        self.shown = [
            candidate for candidate in self._tested if not game.regret(candidate)
        ] or self._tested[:1]

    def summary(self) -> dict[str, Any]:
        """Return the description of the game that is stored in `run.json`."""
        game = self.game
        others = [profile for profile in self._tested if profile not in self.shown]
        return {
            "values": self.values,
            "strategies": list(game.names),
            "is_complete": len(self._tested) == game.mix_count
            and len(game.runs) >= game.profile_count,
            "tried_every_mix": len({game.mix(profile) for profile in game.runs}) == game.mix_count,
            "profiles": len(game.runs),
            "not_ruled_out": [
                game.mix_text(profile) for profile in others if self._may_be_stable(profile)
            ],
        }

    def equilibrium_rows(self) -> Iterator[dict[str, Any]]:
        """Yield a row for each shown mix and each strategy in use."""
        game = self.game
        for number, profile in enumerate(self.shown, 1):
            for strategy in sorted(set(profile)):
                users = game.users(profile, strategy)
                changes = [
                    change for change in game.deviations(profile) if change.producer in users
                ]
                low, high = self._regret_interval(changes)
                best = max(changes, key=game.gain, default=None)
                yield self.values | {
                    "equilibrium": number,
                    "agent": game.names[strategy],
                    "producers": len(users),
                    "revenue": game.revenue(profile, users),
                    "regret": max([0.0, *map(game.gain, changes)]),
                    "regret_low": low,
                    "regret_high": high,
                    "best_change": best and game.names[best.strategy],
                    "best_change_gain": game.gain(best) if best else np.nan,
                    "mix": game.mix_text(profile),
                }

    def payoff_rows(self) -> Iterator[dict[str, Any]]:
        """Yield a row for each profile that was run and each strategy in use."""
        game = self.game
        all_on_first = (0,) * game.producers
        for profile in sorted(game.runs):
            for strategy in sorted(set(profile)):
                users = game.users(profile, strategy)
                revenue = game.revenue(profile, users)
                yield self.values | {
                    "mix": game.mix_text(profile),
                    "agent": game.names[strategy],
                    "producers": len(users),
                    "revenue": revenue,
                    "gain": revenue - game.revenue(all_on_first, users),
                }

    def setting(self, profile: Profile) -> Setting:
        """Return a profile's runs as a `Setting`, which is empty if it was not simulated."""
        return Setting(self.values, dict(enumerate(self.game.runs.get(profile, ()))))

    def _may_be_stable(self, profile: Profile) -> bool:
        """Return whether no deviation has a gain whose whole interval is above zero."""
        gainful = (change for change in self.game.deviations(profile) if self.game.gain(change) > 0)
        return not any(self.game.gain_interval(change, *self._history)[0] > 0 for change in gainful)

    def _regret_interval(self, changes: Sequence[Deviation]) -> tuple[float, float]:
        """Return the largest lower and upper bounds of the gains, each at least zero."""
        intervals = [self.game.gain_interval(change, *self._history) for change in changes]
        low, high = np.max([(0.0, 0.0), *intervals], axis=0)
        return float(low), float(high)


class _Comparison(NamedTuple):
    reaction: str
    settings: list[Setting]


def game_tables(
    games: Sequence[Solved], is_one_history: bool, seed: int
) -> dict[str, pd.DataFrame]:
    """Return the result tables by name.

    Each later variant is compared with the first in two ways: at its own equilibrium (`reaction` is
    "equilibrium"), and with the producers keeping the first variant's strategies ("none").
    """
    numbered = list(enumerate(games, 1))
    tables = {
        "equilibria": pd.DataFrame(
            [row | {"variant": n} for n, game in numbered for row in game.equilibrium_rows()]
        ),
        "payoffs": pd.DataFrame(
            [row | {"variant": n} for n, game in numbered for row in game.payoff_rows()]
        ),
    }
    if len(games) == 1:
        return tables
    comparisons = [
        _Comparison("equilibrium", [game.setting(game.shown[0]) for game in games]),
        _Comparison("none", [game.setting(games[0].shown[0]) for game in games]),
    ]
    system = []
    parties = []
    for reaction, settings in comparisons:
        rows = effects(settings, ("system",), is_one_history, seed)
        system.append(rows.drop(columns=["agent", "looks_ahead"]).assign(reaction=reaction))
        parties.append(party_effects(settings, is_one_history, seed).assign(reaction=reaction))
    for name, parts in (("effects", system), ("parties", parties)):
        tables[name] = pd.concat(
            [part for part in parts if len(part)] or parts[:1], ignore_index=True
        )
    return tables

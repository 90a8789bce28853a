"""A game in which each producer picks a strategy, and the payoffs come from simulation runs.

This is empirical game-theoretic analysis: Wellman (2006), "Methods for empirical game-theoretic
analysis", AAAI. A profile gives each producer's strategy, as an index. A mix counts the producers
who use each strategy. A deviation is a change of strategy by one producer alone, and a profile is
an equilibrium if no deviation gains. `search` decides which profiles to run.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from markets.arrays import Floats, Ints
from simulator.analysis.statistics.effects import Metric, effect
from simulator.analysis.statistics.significance import without_rounding
from simulator.analysis.statistics.variant_days import VariantDays

Profile = tuple[int, ...]
_Series = dict[str, Floats]


def producer_name(producer: int) -> str:
    """Return the agent name of the producer with this zero-based index."""
    return f"producer {producer + 1}"


class Deviation(NamedTuple):
    """One producer's switch to another strategy, which turns profile `start` into `end`."""

    start: Profile
    producer: int
    strategy: int
    end: Profile


class Game:
    """The game of one variant, with the results of the profiles simulated so far.

    Parameters
    ----------
    names
        The names of the strategies.
    producers
        The number of producers.
    are_alike
        True if the producers differ only in strategy, so that one run covers all profiles of a mix.
    are_interchangeable
        True if one producer's deviation may represent that of every producer with the same
        strategy.
    """

    def __init__(
        self, names: Sequence[str], producers: int, are_alike: bool, are_interchangeable: bool
    ) -> None:
        self.are_interchangeable = are_alike or are_interchangeable
        self.names = names
        self.producers = producers
        self.are_alike = are_alike
        #: The daily results of each replication, for each profile that has been simulated.
        self.runs: dict[Profile, list[VariantDays]] = {}
        self._gains: dict[Deviation, float] = {}

    @property
    def mix_count(self) -> int:
        """The number of possible mixes."""
        return math.comb(self.producers + len(self.names) - 1, self.producers)

    @property
    def profile_count(self) -> int:
        """The number of profiles that a complete search tests."""
        if self.are_interchangeable:
            return self.mix_count
        return int(len(self.names) ** self.producers)

    def mixes(self) -> list[Profile]:
        """Return a profile for each mix, in which the first producers take the first strategy."""
        return list(combinations_with_replacement(range(len(self.names)), self.producers))

    def profiles(self) -> list[Profile]:
        """Return all profiles that a complete search runs."""
        if self.are_interchangeable:
            ends = (change.end for mix in self.mixes() for change in self.deviations(mix))
            return list(dict.fromkeys([*self.mixes(), *ends]))
        return list(product(range(len(self.names)), repeat=self.producers))

    def mix(self, profile: Profile) -> tuple[int, ...]:
        """Return how many producers use each strategy."""
        return tuple(profile.count(strategy) for strategy in range(len(self.names)))

    def mix_text(self, profile: Profile) -> str:
        """Return the mix in words, as in '3 careful and 1 bold'."""
        counts = zip(self.mix(profile), self.names, strict=True)
        *parts, last = (f"{count} {name}" for count, name in counts if count)
        return f"{', '.join(parts)} and {last}" if parts else last

    def changed(self, profile: Profile, producers: Sequence[int], strategy: int) -> Profile:
        """Return the profile after some producers have changed to a strategy."""
        after = [
            strategy if number in producers else current for number, current in enumerate(profile)
        ]
        return tuple(sorted(after) if self.are_alike else after)

    def deviations(self, profile: Profile, *, of_everybody: bool = True) -> Iterator[Deviation]:
        """Yield the deviations from a profile.

        If the producers are interchangeable or `of_everybody` is False, yield only one deviation
        for each pair of old and new strategy.
        """
        for old, new in product(sorted(set(profile)), range(len(self.names))):
            users = [number for number, current in enumerate(profile) if current == old]
            if new == old:
                continue
            if self.are_interchangeable or not of_everybody:
                # Pick the producer whose switch keeps a sorted profile sorted.
                users = users[-1:] if new > old else users[:1]
            for user in users:
                yield Deviation(profile, user, new, self.changed(profile, [user], new))

    def is_tested(self, profile: Profile) -> bool:
        """Return whether every deviation from the profile has been simulated."""
        return all(deviation.end in self.runs for deviation in self.deviations(profile))

    def regret(self, profile: Profile) -> float:
        """Return the largest gain from any deviation, which is zero at an equilibrium."""
        return max([0.0, *map(self.gain, self.deviations(profile))])

    def gain(self, deviation: Deviation) -> float:
        """Return the deviating producer's change in revenue, averaged over the replications."""
        if deviation not in self._gains:
            totals = []
            for _, before, after in self._paired(deviation):
                old = before["revenue"]
                new = after["revenue"]
                totals.append(without_rounding(new - old, np.abs(new) + np.abs(old)).sum())
            size = sum(map(abs, totals)) + np.abs(new - old).sum()
            self._gains[deviation] = float(without_rounding(np.mean(totals), size))
        return self._gains[deviation]

    def gain_interval(
        self, deviation: Deviation, is_one_history: bool, seed: int
    ) -> tuple[float, float]:
        """Return the gain's 95 % confidence interval, or NaNs if there are too few days.

        `is_one_history` and `seed` are as for `effects.effect`.
        """
        found = effect(self._paired(deviation), Metric("revenue"), is_one_history, seed)
        return found["low"], found["high"]

    def revenue(self, profile: Profile, producers: Sequence[int]) -> float:
        """Return the total revenue per producer, averaged over `producers` and replications."""
        return float(
            np.mean([_mean(run, producers)["revenue"].sum() for run in self.runs[profile]])
        )

    def users(self, profile: Profile, strategy: int) -> list[int]:
        """Return the producers who use a strategy."""
        return [number for number, current in enumerate(profile) if current == strategy]

    def _paired(self, deviation: Deviation) -> list[tuple[Ints, _Series, _Series]]:
        """Return each replication's days and the producer's revenue before and after deviating.

        Days are dropped if the two runs differ in their number of unsettled hours.
        """
        start, producer, strategy, end = deviation
        before_of = after_of = [producer]
        if self.are_alike:
            before_of = self.users(start, start[producer])
            after_of = self.users(end, strategy)
        pairs = []
        for start_run, end_run in zip(self.runs[start], self.runs[end], strict=True):
            before = _mean(start_run, before_of)
            after = _mean(end_run, after_of)
            is_comparable = np.isclose(before["unsettled_hours"], after["unsettled_hours"])
            revenue_before = {"revenue": before["revenue"][is_comparable]}
            revenue_after = {"revenue": after["revenue"][is_comparable]}
            pairs.append((start_run.days[is_comparable], revenue_before, revenue_after))
        return pairs


def _mean(run: VariantDays, producers: Sequence[int]) -> _Series:
    """Return the daily revenue and unsettled hours, averaged over some producers."""
    by_producer = [run.series["entry"][producer_name(number)] for number in producers]
    return {
        key: np.mean([series[key] for series in by_producer], axis=0)
        for key in ("revenue", "unsettled_hours")
    }

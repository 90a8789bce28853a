"""Chooses which strategy profiles to simulate in order to find a game's equilibria.

A search is a generator. It yields the profiles that it needs next, and `running` adds their results
to the `Game` before resuming it. This lets several searches share one batch of runs.
"""

from collections.abc import Iterable, Iterator
from itertools import zip_longest

from simulator.equilibria.game import Deviation, Game, Profile

#: An incomplete search stops after simulating this multiple of `most_mixes` profiles.
SEARCH_ALLOWANCE = 5
_MOST_STARTS = 30

Search = Iterator[list[Profile]]


def search(game: Game, most_mixes: int) -> Search:
    """Yield the batches of profiles to simulate.

    If the game has at most `most_mixes` profiles, all of them are simulated. Otherwise the search
    follows best responses from several starting profiles, and may miss some equilibria.
    """
    if game.profile_count <= most_mixes:
        yield game.profiles()
        return
    visited: set[tuple[Profile, int]] = set()
    most_runs = SEARCH_ALLOWANCE * most_mixes
    walks = [_best_replies(game, start, visited, most_runs) for start in _starts(game, most_mixes)]
    for needs in zip_longest(*walks, fillvalue=[]):
        yield [profile for profiles in needs for profile in profiles]


def _starts(game: Game, most_mixes: int) -> list[Profile]:
    """Return every mix if there are few, or else the pure profiles and an even split."""
    if game.mix_count <= min(most_mixes, _MOST_STARTS):
        return game.mixes()
    count = len(game.names)
    even = tuple(number * count // game.producers for number in range(game.producers))
    return [*((strategy,) * game.producers for strategy in range(count)), even]


def _best_replies(
    game: Game, profile: Profile, visited: set[tuple[Profile, int]], most_runs: int
) -> Search:
    """Follow best responses from a profile until none gains or the path repeats.

    In a large game, `stride` producers switch at once to save runs. The stride is halved whenever
    the path reaches a profile that was already visited with that stride. The walk also stops once
    the game has `most_runs` profiles.
    """
    stride = max(game.producers // 16, 1)
    last_gains: dict[tuple[int, int], float] = {}
    while len(game.runs) < most_runs:
        if (profile, stride) in visited:
            if stride == 1:
                break
            stride //= 2
            continue
        visited.add((profile, stride))
        best = None
        for deviations in _in_rounds(game, profile, last_gains):
            yield [profile, *(deviation.end for deviation in deviations)]
            last_gains |= {
                (change.producer, change.strategy): game.gain(change) for change in deviations
            }
            if best := _most_gainful(game, deviations):
                break
        if best is None:
            return
        last_gains[best.producer, profile[best.producer]] = -game.gain(best)
        users = game.users(profile, profile[best.producer])
        nearest = sorted(users, key=lambda user: abs(user - best.producer))
        profile = game.changed(profile, nearest[:stride], best.strategy)
    # No equilibrium was reached. Reporting the least regret needs one fully tested profile.
    if not any(game.is_tested(known) for known in game.runs):
        yield [profile, *(deviation.end for deviation in game.deviations(profile))]


def _in_rounds(
    game: Game, profile: Profile, last_gains: dict[tuple[int, int], float]
) -> list[list[Deviation]]:
    """Return the deviations in rounds, with the most promising round first.

    If a deviation in one round gains, the later rounds need not be simulated.
    """
    every = list(game.deviations(profile))
    if game.are_interchangeable:
        return [every]
    known = [change for change in every if (change.producer, change.strategy) in last_gains]
    if 2 * len(known) <= len(every):
        return [list(game.deviations(profile, of_everybody=False)), every]
    known.sort(key=lambda change: -last_gains[change.producer, change.strategy])
    likeliest = {(profile[change.producer], change.strategy): change for change in reversed(known)}
    return [list(likeliest.values()), every]


def _most_gainful(game: Game, deviations: Iterable[Deviation]) -> Deviation | None:
    """Return the deviation with the largest gain, or None if no gain is positive."""
    best = max(deviations, key=game.gain, default=None)
    return best if best and game.gain(best) > 0 else None

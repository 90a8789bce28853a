"""A Gymnasium environment for training a day-ahead bidding strategy by reinforcement learning.

It wraps `Simulation`, so the learner faces the same market rules and sees the same published data
as any other agent. Importing this module registers the environment with Gymnasium.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from markets.arrays import Floats
from markets.errors import InputError, located
from markets.settings import HOUR_S, one_of
from markets.timetable import DAY_AHEAD
from scenarios.loading import ScenarioLike
from simulator.engine.simulation import Decision, Simulation

try:
    import gymnasium
    from gymnasium import spaces
except ImportError:
    raise ImportError("BiddingEnv needs Gymnasium. Install windbid[gym].") from None

_LARGEST = 1e9
_LONGEST_DAY_S = 25 * HOUR_S

Observation = dict[str, Any]


class BiddingEnv(gymnasium.Env[Observation, Floats]):
    """A Gymnasium environment in which a learner makes one agent's day-ahead bids.

    Each step is one day-ahead gate closure. The action is the share of capacity, from 0 to 1, to
    sell in each period. The reward covers the days whose outcomes were published since the previous
    step. A contract for difference with a monthly reference is rewarded at each period's price, and
    corrected when the month or the episode ends. The environment is registered as
    `windbid/Bidding-v0`.

    Parameters
    ----------
    scenario
        The path of a scenario file, the name of a preset, or the scenario's tables as a dict.
    agent
        The name of the agent that the learner bids for. Defaults to the first agent.
    history_days
        The number of days of published data in each observation.
    overrides
        Scenario values to change, by dotted key, as with `--set`.
    episode_days
        The length of an episode in days. The seed passed to `reset` picks the first day. By default
        an episode is the whole scenario.
    reward
        `"revenue"`, or `"gain"` for the revenue minus the revenue of bidding the forecast.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        agent: str | None = None,
        *,
        history_days: int = 2,
        overrides: Mapping[str, Any] | None = None,
        episode_days: int | None = None,
        reward: Literal["revenue", "gain"] = "revenue",
    ) -> None:
        if not isinstance(history_days, int) or history_days < 1:
            raise InputError(f"history_days is {history_days!r}. Make it 1 or more whole days.")
        with located("reward"):
            self._rewards_gain = one_of(("revenue", "gain"))(reward) == "gain"
        self._episode_days = episode_days
        self._simulation = Simulation(scenario, overrides=overrides)
        self._study = study = self._simulation.study
        if episode_days is not None and (
            not isinstance(episode_days, int) or not 1 <= episode_days <= len(study.days)
        ):
            raise InputError(
                f"episode_days is {episode_days!r}. Make it 1 to {len(study.days):,} whole days."
            )
        #: A parallel run in which the agent bids the forecast. Only used for `reward="gain"`.
        self._baseline: Simulation | None = None
        self._agent = agent or study.specs[0].name
        self._simulation.gate(self._agent)  # raises early if there is no such agent
        #: The data column in each row of the observation's "forecasts".
        self.forecast_columns = [n for n, t in study.archive.timings.items() if t == "day-ahead"]
        #: The data column in each row of the observation's "history".
        self.history_columns = list(study.archive.timings)
        self._periods = _LONGEST_DAY_S // study.archive.calendar.period_s
        self._history_periods = history_days * study.archive.calendar.periods_per_day
        self._shapes = {
            "forecasts": (len(self.forecast_columns), self._periods),
            "history": (len(self.history_columns), self._history_periods),
        }
        parts: dict[str, spaces.Space[Any]] = {"periods": spaces.MultiBinary(self._periods)}
        for name, shape in self._shapes.items():
            if all(shape):
                parts[name] = spaces.Box(-_LARGEST, _LARGEST, shape, np.float64)
                parts[f"{name}_known"] = spaces.MultiBinary(shape)
        self.observation_space = spaces.Dict(parts)
        self.action_space = spaces.Box(0, 1, (self._periods,), np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode, and return the first observation and an info dict.

        `seed` only picks the episode's first day. The data depends on the scenario's seed.
        """
        super().reset(seed=seed)
        study = self._study
        if self._episode_days:
            first = int(self.np_random.integers(len(study.days) - self._episode_days + 1))
            study = study.of_days(study.days[first : first + self._episode_days])
        self._simulation.study = study
        self._simulation.reset()
        if self._rewards_gain:
            self._baseline = Simulation(study)
            _advance_to_day_ahead_gate(self._baseline)
        return self._observe()

    def step(self, action: Floats) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Submit one day's bids, and return Gymnasium's usual five values.

        Parameters
        ----------
        action
            The share of capacity to sell in each period. It has the length of a 25-hour day, and
            entries after the day's last period are ignored.
        """
        simulation = self._simulation
        agent = self._agent
        gate = simulation.gate(agent)
        earned_before = self._earned()
        simulation.step({agent: np.asarray(action)[: gate.periods] * gate.capacity_mw})
        observation, info = self._observe()
        if self._baseline:
            self._baseline.step({agent: self._baseline.gate(agent).forecast()})
            _advance_to_day_ahead_gate(self._baseline)
        return observation, self._earned() - earned_before, not simulation.decision, False, info

    def _earned(self) -> float:
        """Return the agent's revenue so far, minus the baseline's if the reward is a gain."""
        baseline_revenue = self._baseline.revenue[self._agent] if self._baseline else 0.0
        return self._simulation.revenue[self._agent] - baseline_revenue

    def _observe(self) -> tuple[Observation, dict[str, Any]]:
        """Advance to the learner's next gate, and return the observation and the info dict.

        Missing values and unused periods are zero, and are marked in the `*_known` masks.
        """
        simulation = self._simulation
        decision = _advance_to_day_ahead_gate(simulation)
        tables = {
            name: np.full(shape, np.nan) for name, shape in self._shapes.items() if all(shape)
        }
        observation: Observation = {"periods": np.zeros(self._periods, np.int8)}
        if decision:
            gate = simulation.gate(self._agent)
            observation["periods"][: gate.periods] = 1
            past = slice(gate.past().stop - self._history_periods, gate.past().stop)
            for row, name in enumerate(self.forecast_columns):
                tables["forecasts"][row, : gate.periods] = gate.read(name, gate.delivery)
            tables["history"][:] = [gate.read(name, past) for name in self.history_columns]
        for name, values in tables.items():
            observation[name] = np.clip(np.nan_to_num(values), -_LARGEST, _LARGEST)
            observation[f"{name}_known"] = (~np.isnan(values)).astype(np.int8)
        return observation, {"day": str(decision.day)} if decision else {}


def _advance_to_day_ahead_gate(simulation: Simulation) -> Decision | None:
    """Advance to the next day-ahead gate after the warm-up, or to the end of the run."""
    while (decision := simulation.decision) and not (
        decision.booked and decision.venue == DAY_AHEAD
    ):
        simulation.step()
    return decision


gymnasium.register("windbid/Bidding-v0", entry_point=f"{__name__}:BiddingEnv")

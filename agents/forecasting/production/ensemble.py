"""A production forecast that is a weighted mix of the three in `candidates`.

The weights depend on what each mix's past errors would have cost under the market's rules. The
distribution comes from the mix's errors at similar forecast levels.
"""

import numpy as np

from agents.agent import Setup
from agents.forecasting.features.matrix import Features
from agents.forecasting.online import EnsembleWeights, replay_days
from agents.forecasting.production.candidates import CANDIDATES, MOST_DAYS, Candidates
from agents.forecasting.production.distribution import similar_errors
from agents.forecasting.production.model import ImbalanceCost, ProductionForecast, ProductionModel
from agents.forecasting.sharing import SharedLearner
from agents.gate import Gate
from markets.arrays import Floats, without_gaps

_WEIGHTS_HALF_LIFE_DAYS = 120
_NEIGHBOURS = 1500
_LEVELS = (np.arange(31) + 0.5) / 31


class ProductionEnsemble(ProductionModel):
    """The `"ensemble"` production model, which works in load factors internally.

    `features` must be built from `every_feature`.
    """

    def __init__(self, features: Features, setup: Setup) -> None:
        columns = {setup.producer.production, *features.columns}
        self._new_loads = SharedLearner(
            Candidates(features).new_loads, setup, features.settings, columns
        )
        self._weights = EnsembleWeights.of(len(CANDIDATES), 10, _WEIGHTS_HALF_LIFE_DAYS)
        self._scored_days = 0
        #: Each candidate's forecast out of sample, with a row for each period.
        self._loads = np.empty((0, 0))

    def forecast(self, gate: Gate, cost: ImbalanceCost = np.abs) -> ProductionForecast:
        capacity_mw = gate.capacity_mw
        first, new_loads = self._new_loads(gate)
        if not self._loads.size:
            self._loads = np.full((len(gate.calendar), len(CANDIDATES)), np.nan)
            self._scored_days = int(gate.calendar.day_of[first])
        self._loads[first : gate.delivery.stop] = new_loads
        real = gate.read("production", slice(0, gate.delivery.stop)) / capacity_mw
        for known_days, _ in replay_days(gate, gate.day_number, self._scored_days):
            for day in known_days:
                self._score_day(gate.calendar.periods_of(day), real, cost, capacity_mw)
            self._scored_days = known_days.stop

        weights = self._weights.weights()
        gate.record("reliance", stage="production", candidate=CANDIDATES, weight=weights)
        loads = self._loads[: gate.delivery.stop] @ weights
        past = gate.past(MOST_DAYS)
        point = loads[gate.delivery]
        errors = similar_errors(loads[past], real[past] - loads[past], point, _NEIGHBOURS)
        samples = point[:, np.newaxis] + _centred_quantiles(errors, cost, capacity_mw)
        return ProductionForecast(point * capacity_mw, np.clip(samples, 0, 1) * capacity_mw)

    def _score_day(
        self, periods: slice, real: Floats, cost: ImbalanceCost, capacity_mw: float
    ) -> None:
        """Score every mix by the imbalance cost of its errors on one published day."""
        errors = real[periods, np.newaxis] - self._loads[periods] @ self._weights.mixes.T
        errors = errors[~np.isnan(errors).any(axis=1)]
        if errors.size:
            self._weights.add(-cost(errors * capacity_mw).sum(axis=0))


def _centred_quantiles(errors: Floats, cost: ImbalanceCost, capacity_mw: float) -> Floats:
    """Return quantiles of each period's errors, shifted so that their cheapest bid is zero.

    The weights were chosen by scoring the point forecast as a bid, so the best bid for the samples
    should be that forecast.
    """
    quantiles = without_gaps(np.sort(errors)[:, (_LEVELS * errors.shape[1]).astype(int)])
    centres = np.linspace(np.median(quantiles, axis=1), quantiles.mean(axis=1), 5).T
    # The axes are period, centre and quantile.
    imbalances = quantiles[:, np.newaxis, :] - centres[:, :, np.newaxis]
    best = cost(imbalances * capacity_mw).sum(axis=2).argmin(axis=1)
    return np.asarray(imbalances[np.arange(len(best)), best])

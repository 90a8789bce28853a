"""One daily refit on DK1's 180-day windows: ours, the literal model in CBC, and scikit-learn.

scikit-learn has no capacity constraint, so its objective is compared where its fit happens to
keep within it, and is a lower bound elsewhere.
"""

import numpy as np
import pandas as pd
from measuring import SHARED, print_table, timed
from sklearn.linear_model import QuantileRegressor

from agents.models.decision_rule import TrainingSet, fit_rule, fit_rule_by_mip

ROWS, DAYS, PEER_EVERY = 180 * 24, 200, 40


def feature_table(data: pd.DataFrame, count: int) -> np.ndarray:
    own, other = data.forecast, data.dk2_forecast
    columns = [
        own * 0 + 1,
        own,
        other,
        own.shift(1),
        own.shift(-1),
        other.shift(1),
        other.shift(-1),
    ]
    columns += [own**2, other**2, own * other, data.production.shift(48)]
    columns += [data.time.dt.hour == hour for hour in range(1, 24)]
    columns += [data.time.dt.day_of_week == day for day in range(1, 7)]
    table = pd.concat(columns[:count], axis=1).astype(float).ffill().bfill().to_numpy()
    return table / np.abs(table).max(axis=0)


def measure(data: pd.DataFrame, count: int) -> list[str]:
    features, load = feature_table(data, count), data.production.ffill().to_numpy() / 4500
    ours_s, cbc_s, sklearn_s, gaps, coefficients = [], [], [], [], None
    for day in range(DAYS + 1):
        window = slice(-ROWS - 24 * (DAYS + 1 - day), -24 * (DAYS + 1 - day))
        problem = TrainingSet(features[window], load[window], np.ones(ROWS), np.ones(ROWS))
        seconds, coefficients = timed(fit_rule, problem, coefficients)
        ours_s += [seconds] * (day > 0)
        if day and day % PEER_EVERY == 0:
            seconds, literal = timed(fit_rule_by_mip, problem, "CBC")
            cbc_s.append(seconds)
            gaps.append(abs(problem.loss(coefficients) / problem.loss(literal) - 1))
            peer = QuantileRegressor(alpha=0, fit_intercept=False)
            sklearn_s.append(timed(peer.fit, problem.features, problem.load)[0])
            assert problem.loss(peer.coef_) <= problem.loss(coefficients) * (1 + 1e-7)
    ours, cbc, sklearn = (1000 * np.mean(seconds) for seconds in (ours_s, cbc_s, sklearn_s))
    ratio = min(cbc, sklearn) / ours
    return [
        count,
        f"{ours:.1f}",
        f"{cbc:,.0f}",
        f"{sklearn:,.0f}",
        f"{ratio:.0f}×",
        f"{max(gaps):.0e}",
    ]


if __name__ == "__main__":
    danish = pd.read_parquet(SHARED / "data/dk1_2013_2017.parquet")
    print_table(
        [
            "Features",
            "windbid, ms",
            "CBC, ms",
            "scikit-learn, ms",
            "Ratio",
            "Objective against CBC",
        ],
        [measure(danish, count) for count in (5, 40)],
    )

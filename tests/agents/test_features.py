"""Feature formulas, tested on data in which each value equals its period's number."""

import numpy as np
import pytest
from builders import frame, scenario

from agents import Agent
from agents.forecasting.features.matrix import Features
from simulator import InputError, run

NUMBERS = np.arange(120.0)


def rows(text, **columns):
    """Return the feature for 4 January (periods 72 to 95), checking it is the same a day later."""
    seen = []

    class Builder(Agent):
        def prepare(self, setup):
            self.setup = setup
            Features([text], setup)

        def bid(self, gate):
            seen.append(Features([text], self.setup).rows(gate, slice(72, 96))[:, 0])
            return np.zeros(24)

    columns = dict.fromkeys(["production", "forecast", "day_ahead_price"], NUMBERS) | columns
    run(scenario(frame(5, **columns), [{"strategy": Builder}], "2024-01-04", "2024-01-05", 120))
    np.testing.assert_array_equal(*seen)
    return seen[0]


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        ("forecast^2 / capacity - 1", 72**2 / 120 - 1, 95**2 / 120 - 1),
        ("sqrt(-forecast)", -(72**0.5), -(95**0.5)),
        ("lead(forecast, 2h)", 74, 95),
        ("lag(production, 2d)", 24, 47),
        ("last(production)", 58, 58),  # 10:00 on 3 January
        ("last(day_ahead_price)", 71, 71),
        ("previous(production)", 48, 47),
        ("previous(day_ahead_price)", 48, 71),
        ("mean(production, 3h)", 57, 57),
        ("quantile(production, 0.25, 1d)", 40.75, 40.75),
        ("hourly_quantile(production, 0.5, 2d)", 36, 35),
        ("hourly_mean(production + forecast, 2d)", 72, 70),
    ],
)
def test_formulas_give_the_hand_calculated_values(text, first, last):
    assert rows(text)[[0, -1]] == pytest.approx([first, last])


def test_short_gaps_are_bridged_from_published_values_only():
    forecast = NUMBERS.copy()
    forecast[[74, 75, 80, 81, 82, 83, 95]] = np.nan
    np.testing.assert_array_equal(
        rows("forecast", forecast=forecast)[[2, 3, 8, 23]], [74, 75, np.nan, 94]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("production", r"known only after delivery.*Use last\(production\)"),
        ("forecast * day_ahead_price", "known only with the auction's results"),
        ("lead(production, 1h)", "known only after delivery"),
        ("lag(production, 1d)", "Use a lag of 37h or more"),
        ("forcast", "Did you mean 'forecast'"),
        ("quantile(production, 90, 7d)", "is written like"),
        ("forecast.real", "is not allowed"),
        ("lags(production, 2d)", "Did you mean 'lag'"),
    ],
)
def test_a_bad_formula_is_refused_before_the_run(text, message):
    with pytest.raises(InputError, match=f"cannot run: .*{message}"):
        rows(text)

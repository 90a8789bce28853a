"""The ARMA fit finds a known process, and does not depend on rounding."""

import numpy as np
import pytest
from scipy.signal import lfilter

from agents.forecasting.production import arma


def simulated(ar, ma, days, periods):
    """Independent days of the process with these lag polynomials, after 300 periods of warm-up."""
    shocks = np.random.default_rng(0).normal(size=(days, 300 + periods))
    return lfilter(ma, ar, shocks)[:, 300:]


@pytest.mark.parametrize(
    ("ar", "ma"), [([1, -0.8], [1, 0.4]), ([1, -1.5, 0.56], [1]), ([1], [1, -0.6]), ([1], [1])]
)
def test_a_known_process_is_recovered(ar, ma):
    fit = arma.fit_arma(simulated(ar, ma, 1000, 24))
    p = len(ar) - 1
    assert fit.order == (p, len(ma) - 1)
    assert arma._stable_polynomial(fit.free[:p]) == pytest.approx(ar, abs=0.02)
    assert arma._stable_polynomial(fit.free[p:]) == pytest.approx(ma, abs=0.02)


def test_days_of_two_periods_give_the_closed_form():
    # For two values of equal variance, the likeliest correlation is 2 Σxy / Σ(x² + y²).
    days = simulated([1, -0.9], [1], 50, 2)
    correlation = 2 * (days[:, 0] @ days[:, 1]) / np.square(days).sum()
    fit = arma._fit_order(days, (1, 0))
    assert arma._stable_polynomial(fit.free) == pytest.approx([1, -correlation], abs=1e-12)


@pytest.mark.parametrize(
    ("ar", "ma", "shape"),
    [
        ([1, -0.8], [1, 0.4], (30, 24)),
        ([1, -1.5, 0.51], [1], (120, 48)),
        ([1, -2.2, 1.53, -0.324], [1, -0.6], (360, 96)),  # roots that nearly cancel
    ],
)
def test_noise_in_the_last_digits_leaves_the_fit_unchanged(ar, ma, shape):
    days = simulated(ar, ma, *shape)
    noise = 1e-13 * np.random.default_rng(1).normal(size=shape)
    fit = arma.fit_arma(days)
    other = arma.fit_arma(days * (1 + noise))
    assert other.order == fit.order
    assert other.free == pytest.approx(fit.free, abs=1e-8)
    assert np.abs(other.innovations - fit.innovations).max() < 1e-7


def test_a_tie_in_bic_goes_to_the_simpler_order():
    def fit(order, bic):
        return arma.Arma(order, np.zeros(sum(order)), bic, np.zeros((1, 2)))

    fits = [fit((2, 1), -1e-9), fit((1, 1), 0.0), fit((2, 0), 1e-9), fit((1, 0), 0.1)]
    assert arma._best(fits).order == (2, 0)
    assert arma._best(fits[::-1]).order == (2, 0)

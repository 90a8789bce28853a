"""Tests that the synthetic market has its documented statistics and no exploitable bias."""

import numpy as np
import pandas as pd
import pytest

from scenarios.loading import open_document
from scenarios.study import prepare_study


def study(**changes):
    return prepare_study(open_document("demo").changed(changes))


@pytest.fixture(scope="module")
def years():
    return study(end="2027-12-31")


def test_the_weather_depends_on_the_seed_but_not_on_the_end_date(years):
    def production(made):
        return made.archive.columns["production"].values[:5000]

    np.testing.assert_allclose(production(study()), production(years), atol=2e-6)
    assert not np.allclose(production(study(seed=1)), production(years))


def test_production_and_prices_have_realistic_statistics(years):
    data = pd.DataFrame({name: column.values for name, column in years.archive.columns.items()})
    spread, error = data.imbalance_price - data.day_ahead_price, data.production - data.forecast
    assert data.production.between(0, 100).all()
    assert data.production.autocorr() > 0.95
    assert data.day_ahead_price.corr(data.production) < -0.2
    assert spread.corr(data.system_imbalance) < -0.3
    assert spread.abs().max() > 15 * spread.std()
    assert abs(spread.mean()) < 0.05 * spread.std()
    assert abs(error.mean()) < 0.1 * error.std()


def test_errors_grow_with_the_lead_time(years):
    outcomes, forecasts = years.tables
    actual = outcomes.values["production"][np.searchsorted(outcomes.start_s, forecasts.start_s)]
    error = pd.Series(np.abs(actual - forecasts.values["forecast"]))
    by_day = error.groupby((forecasts.start_s - forecasts.issued_s) // 86400).mean()
    assert by_day[0] < by_day[1] < by_day[2]


def test_venues_add_updates_and_prices_and_change_nothing_else():
    venues = [{"name": "xbid", "price": "id3_price", "closes": "3h before"}]
    plain, traded = study().archive, study(**{"market.intraday": venues}).archive
    for name, values in plain.values.items():
        np.testing.assert_array_equal(values, traded.values[name])
    data, calendar = pd.DataFrame(traded.values), traded.calendar
    update = traded.columns["forecast"].issues.as_of(np.arange(len(data)), calendar.start_s - 3600)
    assert (
        0.5
        < (data.production - update).abs().mean() / (data.production - data.forecast).abs().mean()
        < 0.8
    )
    move, spread = (data[name] - data.day_ahead_price for name in ("id3_price", "imbalance_price"))
    assert 0.25 < move.corr(spread, method="spearman") < 0.45
    assert 0.5 < move.abs().mean() / spread.abs().mean() < 0.9

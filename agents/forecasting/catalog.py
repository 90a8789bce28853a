"""Factories that create production and price models by name, for any agent.

Models that need slow-loading libraries are imported only when they are requested.
"""

from typing import get_args

from agents.agent import Setup
from agents.forecasting.features.every_column import every_feature
from agents.forecasting.features.matrix import Features
from agents.forecasting.prices.ensemble import SpreadEnsemble
from agents.forecasting.prices.model import PriceModel
from agents.forecasting.prices.recent import RecentPrices
from agents.forecasting.production.distribution import QuantileColumns, SimilarErrors
from agents.forecasting.production.model import ProductionModel
from agents.options import PriceModelName, PriceTarget, ProductionModelName
from markets.errors import InputError
from markets.settings import one_of


def production_model(name: ProductionModelName, setup: Setup) -> ProductionModel:
    """Return a production model with its default settings. Call this in `Agent.prepare`.

    The model's `forecast(gate)` returns `point_mw`, with a value for each delivery period, and
    `samples_mw`, with a row of equally likely values for each period.

    Parameters
    ----------
    name
        `"errors"`, `"quantiles"`, `"arma"`, `"regression"` or `"ensemble"`.
    setup
        The argument of `Agent.prepare`.
    """
    match one_of(get_args(ProductionModelName))(name):
        case "quantiles":
            return QuantileColumns(setup)
        case "errors":
            return SimilarErrors(setup)
        case "arma":
            from agents.forecasting.production.paths import ProductionPaths

            return ProductionPaths(setup)
        case "regression":
            from agents.forecasting.production import rolling

            return rolling.RollingRegression(
                rolling.RegressionSettings(), rolling.report_features(setup), setup
            )
    from agents.forecasting.production.ensemble import ProductionEnsemble

    return ProductionEnsemble(Features(every_feature(setup), setup), setup)


def price_model(name: PriceModelName, setup: Setup, target: PriceTarget = "spread") -> PriceModel:
    """Return a model of the imbalance prices. Call this in `Agent.prepare`.

    The model's `forecast(gate).prices(day_ahead_price)` returns the expected prices of a surplus
    and of a shortfall, per MWh.

    Parameters
    ----------
    name
        One of the choices of the key `price_model`, such as `"mean-50"`.
    setup
        The argument of `Agent.prepare`.
    target
        Whether to forecast the price's `"level"`, or its `"spread"` from the day-ahead price.
    """
    one_of(get_args(PriceTarget))(target)
    match one_of(get_args(PriceModelName))(name):
        case "linear" | "rbfn":
            from agents.forecasting.prices.regression import PriceRegression

            return PriceRegression(setup, target, is_linear=name == "linear")
        case "ensemble":
            if target != "spread":
                raise InputError("the ensemble forecasts the spread only. Leave out `target`.")
            return SpreadEnsemble(Features(every_feature(setup), setup), setup)
    return RecentPrices(name, target)

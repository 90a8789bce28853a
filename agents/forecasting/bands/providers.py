"""Bands for several forecast providers, at several values of λ, the share of regular days.

`fitting` fits each band on training days, and `combination` mixes them on validation days.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import product

from agents.forecasting.bands.combination import Combination, combine
from agents.forecasting.bands.fitting import Band, BandDays, BandSettings, fit_band
from agents.models.band_search import WORK
from markets.arrays import Bools, Floats, Ints
from markets.errors import located


class ProviderBands:
    """Every provider's fitted bands for one θ.

    Nested lists are ordered by provider, as in `training`, and then by λ, as in `regular`.

    Parameters
    ----------
    training
        Each provider's training days, by name.
    theta, settings, period_hours, work
        As in `fit_band`.
    regular
        The values of λ to fit.
    on_fit
        Called after each fit, to report progress.
    """

    def __init__(
        self,
        training: Mapping[str, BandDays],
        theta: float,
        regular: Sequence[float],
        settings: BandSettings,
        period_hours: float,
        work: int = WORK,
        on_fit: Callable[[], None] = lambda: None,
    ) -> None:
        self._theta = theta
        self._settings = settings
        self._regular = regular
        self.bands: dict[str, list[Band]] = {name: [] for name in training}
        for name, share in product(training, regular):
            with located(name):
                band = fit_band(training[name], theta, share, settings, period_hours, work)
            self.bands[name].append(band)
            on_fit()

    def edges(self, days: Mapping[str, BandDays], slots: Ints | None = None) -> list[list[Floats]]:
        """Return `Band.edges` on these days, for each provider and λ."""
        return [
            [band.edges(days[name].forecast, days[name].dates, slots) for band in bands]
            for name, bands in self.bands.items()
        ]

    def combination(self, validation: Mapping[str, BandDays]) -> Combination:
        """Return the providers' weights and values of λ that do best on the validation days."""
        production = next(iter(validation.values())).production
        return combine(self.edges(validation), production, self._theta, self._settings)

    def centre(self, combination: Combination, days: Mapping[str, BandDays]) -> Floats:
        """Return the providers' forecasts, averaged with the combination's weights."""
        return combination.edges(
            [[days[name].forecast] * len(self._regular) for name in self.bands]
        )


def take_days(days: Mapping[str, BandDays], rows: slice | Bools) -> dict[str, BandDays]:
    """Return the days selected by `rows`, for every provider."""
    return {name: provider_days.take(rows) for name, provider_days in days.items()}

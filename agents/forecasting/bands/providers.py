"""Several providers' bands at several values of λ: fitted on some days, and combined on others."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product

from agents.forecasting.bands.combination import Combination, combine
from agents.forecasting.bands.fitting import Band, BandDays, BandSettings, fit_band
from agents.models.band_search import WORK
from markets.arrays import Bools, Floats, Ints
from markets.errors import located


class ProviderBands:
    """Each provider's bands for one θ. Lists follow the order of `training`, then of `regular`."""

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
        self._theta, self._settings, self._regular = theta, settings, regular
        self.bands: dict[str, list[Band]] = {name: [] for name in training}
        for name, share in product(training, regular):
            with located(name):
                band = fit_band(training[name], theta, share, settings, period_hours, work)
            self.bands[name].append(band)
            on_fit()

    def edges(self, days: Mapping[str, BandDays], slots: Ints | None = None) -> list[list[Floats]]:
        """Every band's edges around its provider's forecasts of these days."""
        return [
            [band.edges(days[name].forecast, days[name].dates, slots) for band in bands]
            for name, bands in self.bands.items()
        ]

    def combination(self, validation: Mapping[str, BandDays]) -> Combination:
        """The weights, and each provider's λ, that do best on these days."""
        production = next(iter(validation.values())).production
        return combine(self.edges(validation), production, self._theta, self._settings)

    def centre(self, combination: Combination, days: Mapping[str, BandDays]) -> Floats:
        """The providers' forecasts, with the combination's weights."""
        return combination.edges(
            [[days[name].forecast] * len(self._regular) for name in self.bands]
        )


def take_days(days: Mapping[str, BandDays], rows: slice | Bools) -> dict[str, BandDays]:
    """The same days of every provider."""
    return {name: own.take(rows) for name, own in days.items()}

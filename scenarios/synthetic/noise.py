"""Named streams of autocorrelated Gaussian noise, which drive the synthetic wind and prices.

Each stream depends only on the seed and the stream's name. It is drawn per quarter-hour and then
averaged over the market's periods. So the weather stays the same if a scenario changes the period
length, ends later or adds a forecast provider.
"""

from zlib import crc32

import numpy as np

from markets.arrays import Floats
from markets.calendar import Calendar

_QUARTER_S = 900
_QUARTERS_PER_HOUR = 4
_BLOCK = 1 << 14  # series are padded to a multiple of this length, to keep the FFT fast
_MEMORIES = 7  # the kernel is cut off after this many decay time constants


class Noise:
    """A source of standard normal series with one value for each period of a calendar."""

    def __init__(self, seed: int, calendar: Calendar) -> None:
        self._seed = seed
        self._quarters = calendar.period_s // _QUARTER_S
        self._count = len(calendar) * self._quarters

    def smooth(self, name: str, memory_h: float, ramp_h: float = 0.0) -> Floats:
        """Return white noise convolved with an exponential kernel, with one value per period.

        Parameters
        ----------
        name
            The stream's name. The same name and seed give the same random draws.
        memory_h
            The time constant with which a random shock decays, in hours.
        ramp_h
            The time constant with which a shock builds up, in hours. 0 means immediately.
        """
        age_h = np.arange(1, _MEMORIES * memory_h * _QUARTERS_PER_HOUR + 2) / _QUARTERS_PER_HOUR
        kernel = np.exp(-age_h / memory_h) - (np.exp(-age_h / ramp_h) if ramp_h else 0)
        kernel /= np.linalg.norm(kernel)
        rng = np.random.default_rng([self._seed, crc32(name.encode())])
        shocks = rng.standard_normal(self._count + len(kernel))
        size = -(-len(shocks) // _BLOCK) * _BLOCK
        series = np.fft.irfft(np.fft.rfft(shocks, size) * np.fft.rfft(kernel, size), size)
        mean: Floats = series[len(kernel) : len(shocks)].reshape(-1, self._quarters).mean(axis=1)
        return mean


def blend(shared: Floats, independent: Floats, correlation: float) -> Floats:
    """Mix two independent standard normal series into one with `correlation` to `shared`."""
    mixed: Floats = correlation * shared + np.sqrt(1 - correlation**2) * independent
    return mixed

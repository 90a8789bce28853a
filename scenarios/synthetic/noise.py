"""Named streams of autocorrelated Gaussian noise.

Each is drawn by the quarter-hour and then averaged, and depends on the seed and its name alone.
So another period length, a later end or one more provider leaves the weather as it was.
"""

from zlib import crc32

import numpy as np

from markets.arrays import Floats
from markets.calendar import Calendar

_QUARTER_S = 900
_QUARTERS_PER_HOUR = 4
_BLOCK = 1 << 14  # lengths that the FFT is quick on are multiples of this
_MEMORIES = 7  # a shock is forgotten after so many times the memory


class Noise:
    """Standard normal series with a value for each period of a calendar."""

    def __init__(self, seed: int, calendar: Calendar) -> None:
        self._seed = seed
        self._quarters = calendar.period_s // _QUARTER_S
        self._count = len(calendar) * self._quarters

    def smooth(self, name: str, memory_h: float, ramp_h: float = 0.0) -> Floats:
        """A series whose shocks build up over `ramp_h` and fade over `memory_h`."""
        age_h = np.arange(1, _MEMORIES * memory_h * _QUARTERS_PER_HOUR + 2) / _QUARTERS_PER_HOUR
        kernel = np.exp(-age_h / memory_h) - (np.exp(-age_h / ramp_h) if ramp_h else 0)
        kernel /= np.linalg.norm(kernel)
        rng = np.random.default_rng([self._seed, crc32(name.encode())])
        shocks = rng.standard_normal(self._count + len(kernel))
        size = -(-len(shocks) // _BLOCK) * _BLOCK
        series = np.fft.irfft(np.fft.rfft(shocks, size) * np.fft.rfft(kernel, size), size)
        mean: Floats = series[len(kernel) : len(shocks)].reshape(-1, self._quarters).mean(axis=1)
        return mean


def blend(shared: Floats, own: Floats, correlation: float) -> Floats:
    """A standard normal series with the given correlation to `shared`."""
    mixed: Floats = correlation * shared + np.sqrt(1 - correlation**2) * own
    return mixed

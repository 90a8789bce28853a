"""Runs `windbid bands` on the days that `inputs` has read.

The days are split in time order. Bands are fitted on the first part and tested on the last. In
between come validation days for combining several providers, and calibration days for scaling the
bands, if these are needed. The methods themselves are in `agents.forecasting.bands`.
"""

from collections.abc import Callable
from dataclasses import asdict
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agents.forecasting.bands.calibration import conformal_scale, scaled, stage_ends
from agents.forecasting.bands.fitting import LEAST_DAYS, Band, is_anomalous, off_band
from agents.forecasting.bands.providers import ProviderBands, take_days
from markets.arrays import Floats
from markets.errors import InputError, located
from simulator.energy_bands.inputs import BandInput, read_band_input
from simulator.results.folder import staged
from simulator.results.manifest import REPORT, write_json, write_manifest
from simulator.results.provenance import manifest
from simulator.results.result import BandResult
from simulator.results.table_files import write_csv
from simulator.verdicts.bands import BAND_PARTS

_SHARES_TO_COMBINE = (1.0, 0.9, 0.8, 0.7)


def bands(
    data: "str | PathLike[str] | pd.DataFrame",
    out: str | PathLike[str] | None = None,
    *,
    report: bool = True,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> BandResult:
    """Fit the narrowest bands around forecasts that contain production, and test on later days.

    Parameters
    ----------
    data
        A data file, a DataFrame, a scenario's file or a preset's name.
    out
        The folder for the results. By default no file is written.
    report
        Whether to write `report.html`.
    progress
        Called with the number of bands fitted so far and the total number.
    settings
        The keys of `windbid bands`, such as `capacity` in MW, `theta` and `regular`.
    """
    given = read_band_input(data, settings)
    if out is None:
        return _BandStudy(given).run(progress)
    names = ["bands.json", "bands.csv", *([REPORT] if report else [])]
    with staged(Path(out), "bands", names) as stage:
        result = _BandStudy(given).run(progress)
        write_json(result.details, stage / "bands.json")
        write_csv(result.bands, stage / "bands.csv")
        if report:
            result.write_report(stage / REPORT)
        write_manifest(stage, result.info)
    return result


class _BandStudy:
    """Fits, combines, calibrates and tests all bands for one input."""

    def __init__(self, given: BandInput) -> None:
        self._given = given
        self._options = given.options
        self._production = next(iter(given.days.values())).production
        self._is_combined = len(given.days) > 1
        self._shares = given.options.regular or (
            _SHARES_TO_COMBINE if self._is_combined else (0.9,)
        )
        self._parts = self._split()
        self._rows: list[dict[str, Any]] = []
        self._tables: list[pd.DataFrame] = []
        self._anomalies: dict[tuple[float, float | None], dict[str, Any]] = {}

    def run(self, progress: Callable[[int, int], None] | None) -> BandResult:
        """Fit a band for each provider, `theta` and `regular` value, and return the results."""
        given = self._given
        options = self._options
        fits = count(1)
        total = len(options.theta) * len(given.days) * len(self._shares)
        training = take_days(given.days, self._parts == "train")
        hours = given.period_hours

        def on_fit() -> None:
            if progress:
                progress(next(fits), total)

        with located(given.label):
            fitted = {
                theta: ProviderBands(training, theta, self._shares, options, hours, on_fit=on_fit)
                for theta in options.theta
            }
        for theta, providers in fitted.items():
            for name, days in given.days.items():
                for share, band in zip(self._shares, providers.bands[name], strict=True):
                    edges = band.edges(days.forecast, days.dates)
                    self._add(name, theta, share, edges, days.forecast, self._fit_figures(band))
        for theta, providers in fitted.items():
            if self._is_combined:
                self._combine(theta, providers)
            if given.published is not None:
                self._add(
                    "published", theta, None, given.published, given.published.mean(axis=0), {}
                )
        counts = {f"{p}_days": int((self._parts == p).sum()) for p in BAND_PARTS}
        figures = self._rows[0] | counts | {"incomplete_days": given.incomplete}
        figures |= {"synthetic": given.is_synthetic, "bands": self._rows}
        figures["correlations"] = self._correlations()
        return BandResult(self._manifest(), figures, pd.concat(self._tables, ignore_index=True))

    def _split(self) -> "np.ndarray":
        """Label each day "train", "validation", "calibration", "test" or "none".

        A day gets "none" if its forecast was issued before the previous part's last horizon ended,
        so that no information leaks between the parts.
        """
        given = self._given
        count = len(self._production)
        test_start = count - round(count * self._options.test_share)
        training, calibration_start = stage_ends(
            test_start, self._is_combined, self._options.calibrate
        )
        parts = np.full(count, "train", dtype=object)
        wanted = {
            "validation": self._is_combined,
            "calibration": self._options.calibrate,
            "test": test_start < count,
        }
        needed = [name for name, is_wanted in wanted.items() if is_wanted]
        for name, first in (
            ("validation", training),
            ("calibration", calibration_start),
            ("test", test_start),
        ):
            if name in needed and first:
                parts[first:] = np.where(
                    given.issued_s[first:] > given.time_s[first - 1, -1], name, "none"
                )
        is_untested = self._options.test_share > 0 and "test" not in parts
        if training < LEAST_DAYS or is_untested or not {*parts} >= {*needed}:
            raise InputError(
                f"{given.label}: its {count} complete days leave {training} to train on and "
                f"{(parts == 'test').sum()} to test on, but a band needs {LEAST_DAYS} training "
                "days and one test day. Give more days, or change --test-share."
            )
        return parts

    def _scale(self, row: dict[str, Any], edges: Floats, centre: Floats) -> float:
        """Return the factor that scales a band to its target on the calibration days."""
        is_calibration = self._parts == "calibration"
        target_share = row["promised_share"]
        scale = conformal_scale(
            edges[:, is_calibration],
            centre[is_calibration],
            self._production[is_calibration],
            row["theta"],
            target_share,
        )
        if not scale.keeps_promise:
            self._given.warnings.append(
                f"{row['provider']}: {is_calibration.sum()} held-out days cannot "
                f"guarantee the target of {target_share:.0%} anomalous days. The band was scaled "
                "to cover as many of them as possible. Give more days, or lower regular."
            )
        return scale.factor

    def _fit_figures(self, band: Band) -> dict[str, Any]:
        """Return a fitted band's widths and solver statistics, for `bands.json`."""
        _, objective, bound, is_optimal = band.answer
        is_plain = len(band.widths) == 1 and not self._options.asymmetric
        dates = next(iter(self._given.days.values())).dates[self._parts == "train"]
        return {
            "objective": objective,
            "bound": bound,
            "gap": (objective - bound) / objective if objective else 0.0,
            "optimal": bool(is_optimal),
            "widths": (band.widths[0, 0] if is_plain else band.widths).tolist(),
            "level_edges": None if band.level_edges is None else band.level_edges.tolist(),
            "atypical_days": [str(date) for date in dates[band.atypical]],
        }

    def _add(
        self,
        name: str,
        theta: float,
        share: float | None,
        edges: Floats,
        centre: Floats,
        more: dict[str, Any],
    ) -> None:
        """Calibrate a band if requested, test it, and add it to the results.

        `edges` has the axes edge (lower, upper), day and period, and `centre` the axes day and
        period. Both are load factors. `more` holds extra columns for the band's summary row.
        """
        given = self._given
        tested = self._parts == "test"
        row = {"provider": name, "theta": theta, "regular": share, **more}
        if name != "published":
            row["promised_share"] = self._options.promised_share(share)
            if self._options.calibrate:
                row["scale"] = self._scale(row, edges, centre)
                edges = scaled(edges, centre, row["scale"])
        row |= dict.fromkeys(("anomalous_share", "off_band", "width", "width_mw", "relative_width"))
        if tested.any():
            test_edges = edges[:, tested]
            test_production = self._production[tested]
            anomalous = is_anomalous(test_edges, test_production, theta)
            width = float((test_edges[1] - test_edges[0]).mean())
            self._anomalies.setdefault((theta, share), {})[name] = anomalous
            row |= {
                "anomalous_share": float(anomalous.mean()),
                "off_band": float(off_band(test_edges, test_production).mean()),
                "width": width * test_production.shape[1] * given.period_hours,
                "width_mw": width * given.capacity_mw,
                "relative_width": width,
            }
        self._rows.append(row)
        periods = centre.shape[1]
        loads = {
            "forecast": centre,
            "lower": edges[0],
            "upper": edges[1],
            "production": self._production,
        }
        columns = {key: row[key] for key in ("provider", "theta")} | {
            "regular": share or np.nan,
            "part": np.repeat(self._parts, periods),
            "issued": pd.to_datetime(np.repeat(given.issued_s, periods), unit="s", utc=True),
            "time": pd.to_datetime(given.time_s.ravel(), unit="s", utc=True),
            **{f"{key}_mw": load.ravel() * given.capacity_mw for key, load in loads.items()},
            "synthetic": given.is_synthetic,
        }
        self._tables.append(pd.DataFrame(columns))

    def _combine(self, theta: float, providers: ProviderBands) -> None:
        """Add the combination of the providers' bands that is chosen on the validation days."""
        given = self._given
        mix = providers.combination(take_days(given.days, self._parts == "validation"))
        more = {
            "weights": dict(zip(given.days, mix.weights.tolist(), strict=True)),
            "regulars": {n: self._shares[c] for n, c in zip(given.days, mix.choices, strict=True)},
            "meets_targets": mix.meets_targets,
        }
        self._add(
            "combined",
            theta,
            None,
            mix.edges(providers.edges(given.days)),
            providers.centre(mix, given.days),
            more,
        )
        if not mix.meets_targets:
            given.warnings.append(
                f"At theta {theta:g}, no combination that was tried meets the targets of "
                f"{self._options.target_anomalous:.0%} anomalous days and a width of "
                f"{self._options.target_width:.0%}. On the validation days the nearest has "
                f"{mix.anomalous:.1%} and {mix.width:.1%}."
            )

    def _correlations(self) -> list[dict[str, Any]]:
        """Return the correlations between the providers' anomalous test days."""
        return [
            {"theta": theta, "regular": share, "matrix": pd.DataFrame(flags).corr().to_dict()}
            for (theta, share), flags in self._anomalies.items()
            if share is not None and len(flags) > 1
        ]

    def _manifest(self) -> dict[str, Any]:
        given = self._given
        info = manifest(
            "bands", given.label, given.is_synthetic, given.tables, dict.fromkeys(given.warnings)
        )
        return info | {"settings": asdict(self._options)}

"""The band solver beside the literal model in CBC, its options out of sample, and its scaling."""

import math

import numpy as np
import pandas as pd
from measuring import SHARED, print_table, timed

import simulator
from agents.models.band import BandProblem, solve_by_mip
from agents.models.band_search import WORK, solve_band

URUGUAY = SHARED / "data/uruguay_2018.parquet"
DK1 = SHARED / "data/dk1_2013_2017.parquet"
OPTIONS = {
    "The paper's": {},
    "`smooth_hours = 12`": {"smooth_hours": 12},
    "`asymmetric = true`": {"asymmetric": True},
    '`groups = "level"`': {"groups": "level"},
    "`blend_hours = 6`": {"blend_hours": 6},
}


def problem(load: np.ndarray, forecast: np.ndarray) -> BandProblem:
    days, periods = load.shape
    slots = np.tile(np.arange(periods), (days, 1))
    return BandProblem(
        forecast, abs(load - forecast), slots, np.eye(periods), load.mean(axis=0), 0.035
    )


def against_cbc(case: BandProblem, regular: float) -> list[str]:
    days = math.ceil(regular * len(case.error))
    seconds, ours = timed(solve_band, case, days, WORK, np.inf)
    limit_s = 10 * seconds
    cbc = solve_by_mip(case, days, limit_s, as_written=True, solver="CBC")
    figures = (ours.objective, ours.bound, cbc.objective, cbc.bound)
    return [f"{regular}", f"{seconds:.1f}", *(f"{figure:.4f}" for figure in figures)]


def tested(row: pd.Series) -> list[str]:
    return [f"{100 * row.anomalous_share:.0f}", f"{100 * row.off_band:.2f}", f"{row.width_mw:.0f}"]


def kept(calibrate: bool) -> list[str]:
    """Compare the band agent's share of anomalous days with its target, over four Danish years."""
    changes = {"start": "2014-01-01", "agents.band.calibrate": calibrate}
    days = simulator.run(SHARED / "cases/dk1_band.toml", overrides=changes).records["band_days"]
    shares = days[["promised", "anomalous", "width"]].mean()
    return [str(calibrate), *(f"{100 * share:.1f}" for share in shares)]


if __name__ == "__main__":
    table = pd.read_parquet(URUGUAY)
    case = problem(
        *(table[c].to_numpy().reshape(-1, 72) / 1488 for c in ("production", "forecast"))
    )
    headings = ["λ", "Seconds", "Objective", "Bound", "CBC in 10× the time", "Its bound"]
    print_table(headings, (against_cbc(case, regular) for regular in (0.9, 0.7)))

    rows = []
    for name, options in OPTIONS.items():
        uruguay = simulator.bands(URUGUAY, capacity=1488, **options).summary
        danish = simulator.bands(pd.read_parquet(DK1).tail(500 * 24), capacity=3750, **options)
        rows.append([name, *tested(uruguay.iloc[0]), *tested(danish.summary.iloc[0])])
    rows.append(["UTE's published band", *tested(uruguay.iloc[1]), "", "", ""])
    print_table(["Band", *["Anomalous, %", "Off-band, %", "Width, MW"] * 2], rows)

    print_table(["calibrate", "Promised, %", "Anomalous, %", "Width, %"], map(kept, (False, True)))

    days = pd.read_parquet(DK1).ffill()
    loads = (days[c].to_numpy().reshape(-1, 24) / 3750 for c in ("production", "forecast"))
    case = problem(*(np.hstack([load[k : 1000 + k] for k in range(3)]) for load in loads))
    print(f"A thousand days of 72 hours: {timed(solve_band, case, 900, WORK, np.inf)[0]:.0f} s")

"""Print the results of the presets that reproduce a paper, laid out like the paper's tables.

The published figures are shown alongside where they are comparable. `run_overview` prints these
tables after the ranking.
"""

from pathlib import Path

import pandas as pd

from simulator.cli.console import figure, say, table
from simulator.results.result import Result

#: Table III of Bertrand and Papavasiliou (2017): revenue in millions of EUR, by strategy and
#: capacity in MW, for Belgium from 2013 to 2015.
_BERTRAND_REVENUE = {
    "expected": {12: 2.25, 60: 11.15, 120: 22.11},
    "taker": {12: 3.06, 60: 10.26, 120: 3.90},
    "maker": {12: 3.07, 60: 11.99, 120: 22.57},
}
#: Table II of the same paper: each price model's RMS error and share of correct directions.
_BERTRAND_SKILL = {
    "previous-day": (60.8, 0.589),
    "day-mean": (48.0, 0.567),
    "taker-12": (45.6, 0.595),
    "linear": (45.0, 0.588),
    "rbfn": (51.8, 0.602),
}
#: The reduction in imbalance cost that Muñoz, Morales and Pineda (2020) report, in per cent.
_MUNOZ_COST_CUT = {"FM3": 1.30, "TM": 2.13}


def show_paper_table(result: Result) -> None:
    """Print the paper's table if the run has the name of that paper's preset."""
    shows = {"bertrand2017": _bertrand, "munoz2020": _munoz, "dtu2024": _dtu}
    if show := shows.get(Path(result.info["name"]).stem):
        show(result.summary.set_index("agent"))


def _bertrand(summary: pd.DataFrame) -> None:
    sizes_mw = _BERTRAND_REVENUE["expected"]
    names = {f"{name}-{mw}" for name in _BERTRAND_REVENUE for mw in sizes_mw} | {*_BERTRAND_SKILL}
    if not names <= set(summary.index):
        return

    def gain(name: str, mw: int) -> str:
        simulated = summary["revenue"][f"{name}-{mw}"] / summary["revenue"][f"expected-{mw}"]
        paper = _BERTRAND_REVENUE[name][mw] / _BERTRAND_REVENUE["expected"][mw]
        return f"{simulated - 1:+.1%} ({paper - 1:+.1%})"

    say("The paper's figures are in brackets. Its market differs, so compare only the patterns.")
    table(
        ["Table III: gain over the forecast", *(f"{mw} MW" for mw in sizes_mw)],
        ([f"price-{name}", *(gain(name, mw) for mw in sizes_mw)] for name in ("taker", "maker")),
    )
    table(
        ["Table II: price model", "RMS error", "Right direction"],
        (
            [
                name.replace("taker-12", "mean-50"),
                f"{summary['price_rmse'][name]:.1f} ({error:.1f})",
                f"{summary['price_right_share'][name]:.3f} ({right:.3f})",
            ]
            for name, (error, right) in _BERTRAND_SKILL.items()
        ),
    )


def _munoz(summary: pd.DataFrame) -> None:
    models = summary[1:]
    rows = [
        [words, *(figure(value, ".2f") for value in models[f"{name}_reduction_pct"])]
        for name, words in (("mae", "MAE"), ("rmse", "RMSE"), ("cost", "Imbalance cost"))
    ]
    paper = [figure(_MUNOZ_COST_CUT.get(name, float("nan")), ".2f") for name in models.index]
    table(["Table III: cut, %", *models.index], [*rows, ["The paper's cost", *paper]])


def _dtu(summary: pd.DataFrame) -> None:
    say("The report's figures are for another farm and year, so they are left out.")
    table(
        ["Model", "RMS error, MW", "Mean error, MW", "Revenue"],
        (
            [
                str(name),
                figure(row["forecast_rmse_mw"], ".2f"),
                figure(row["forecast_mae_mw"], ".2f"),
                figure(row["revenue"]),
            ]
            for name, row in summary.iterrows()
        ),
    )

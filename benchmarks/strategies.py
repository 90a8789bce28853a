"""Every strategy against bidding the forecast, on every real data set that has wind and prices."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from measuring import SHARED, print_table

import simulator
from simulator.analysis.statistics.standing import is_significant

GERMANY = {"market.intraday": [], "start": "2021-05-10"}
NORWAY = {"market.intraday": []}
NO_SPECULATION = {"producer.max_open_position": 0}
LATELY = {"start": "2024-01-10", "end": "2024-12-30"}
MARKETS = {
    "Germany May–Dec 2021, single": ("germany_intraday", GERMANY),
    "Germany May–Dec 2021, imagined dual": ("germany_intraday_dual", GERMANY),
    "South Norway 2024–25, single": ("no2_intraday", NORWAY),
    "Germany, single, no speculation": ("germany_intraday", GERMANY | NO_SPECULATION),
    "Germany, imagined dual, no speculation": ("germany_intraday_dual", GERMANY | NO_SPECULATION),
    "South Norway, single, no speculation": ("no2_intraday", NORWAY | NO_SPECULATION),
    "DK1 2016–17, dual": ("dk1_dual", {}),
    "DK1 2024, single": ("dk1_single", LATELY),
    "Horns Rev, May–Dec 2017, dual": ("hornsrev_quantile", {"start": "2017-05-10"}),
    "Belgium, Jun–Dec 2012, 120 MW": ("belgium_120mw", {"start": "2012-06-01"}),
    "HEFTCom 2024, single, price an hour early": ("heftcom_adaptive", {}),
}
# The others have too little history for two windows of 180 days.
LONG = ("dk1_dual", "dk1_single", "heftcom_adaptive")
STRATEGIES = ["adaptive", "quantile", "newsvendor", "band", "price-maker", "price-taker"]
STRATEGIES += ["regression", "learned-policy", "perfect-forecast", "perfect-foresight"]
WORLDS = {
    "Dual": {},
    "Single": {"market.settlement": "single"},
    "Single, with impact": {"market.settlement": "single", "market.price_impact": -0.1},
    "Dual, one forecast, 20 days of history": {
        "synthetic": {"providers": 1, "neighbours": 0, "history_days": 20}
    },
}
SEEDS = range(100, 120)


def gains(case: str, changes: dict) -> list[str]:
    agents = [{"strategy": name} for name in ("expected-value", *STRATEGIES)]
    window = {"agents.newsvendor.window_days": 180 if case in LONG else 60}
    result = simulator.run(
        SHARED / f"cases/{case}.toml", overrides={**changes, "agents": agents, **window}
    )
    revenue, cells = result.summary.revenue[0], []
    for row in result.comparison[1:].to_dict("records"):
        gain, reach = (
            100 * row["revenue_gain"] / revenue,
            50 * (row["gain_high"] - row["gain_low"]) / revenue,
        )
        mark = "**" * is_significant(row)
        cells.append(f"{mark}{gain:+.2f}{mark} ± {reach:.2f}")
    return cells


def across_seeds(changes: dict) -> list[str]:
    agents = [{"strategy": "expected-value"}, {"strategy": "adaptive"}]
    base = {"agents": agents, "end": "2025-04-30", "synthetic.history_days": 200} | changes
    rows = [simulator.run("demo", overrides=base | {"seed": s}).comparison.iloc[1] for s in SEEDS]
    clear = [row.revenue_gain > 0 for row in rows if is_significant(row)]
    mean = sum(row.gain_pct for row in rows) / len(rows)
    return [f"{mean:+.2f}", str(clear.count(True)), str(clear.count(False))]


if __name__ == "__main__":
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        columns = pool.map(gains, *zip(*MARKETS.values(), strict=True))
        worlds = pool.map(across_seeds, WORLDS.values())
        names = [f"`{name}`" + " (looks ahead)" * name.startswith("perfect") for name in STRATEGIES]
        print_table(["Strategy", *MARKETS], zip(names, *columns, strict=True))
        print_table(
            ["Synthetic market", "Mean gain, %", "Seeds clearly better", "Clearly worse"],
            ([name, *cells] for name, cells in zip(WORLDS, worlds, strict=True)),
        )

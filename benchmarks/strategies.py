"""Strategies against bidding the forecast, on every real data set that has prices.

Name strategies as arguments to run only those.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from measuring import SHARED, print_table

import simulator

MARKETS = {
    "DK1 2016–17, dual": ("dk1_dual", {}),
    "DK1 2024, single": ("dk1_single", {}),
    "Horns Rev 2017, dual": ("hornsrev_quantile", {"start": "2017-05-10"}),
    "Belgium 2012, 120 MW": ("belgium_120mw", {"start": "2012-06-01"}),
    "HEFTCom 2024, single": ("heftcom_replay", {}),
}
# Horns Rev and Belgium have too little history for two windows of 180 days.
SHORT = {"hornsrev_quantile": {"window_days": 60}, "belgium_120mw": {"window_days": 60}}
STRATEGIES = [
    "quantile",
    "newsvendor",
    "regression",
    "learned-policy",
    "band",
    "price-taker",
    "price-maker",
]


def gains(case: str, changes: dict, strategies: list[str]) -> list[str]:
    agents = [{"strategy": "expected-value"}]
    agents += [
        {"strategy": s, **(SHORT.get(case, {}) if s == "newsvendor" else {})} for s in strategies
    ]
    result = simulator.run(SHARED / f"cases/{case}.toml", overrides={**changes, "agents": agents})
    revenue = result.summary.revenue
    return [f"{100 * (each / revenue[0] - 1):+.2f}" for each in revenue[1:]]


if __name__ == "__main__":
    chosen = sys.argv[1:] or STRATEGIES
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        columns = [pool.submit(gains, *market, chosen) for market in MARKETS.values()]
        names = [f"`{name}`" for name in chosen]
        print_table(["Strategy", *MARKETS], zip(names, *(c.result() for c in columns), strict=True))

"""The gains of `adaptive`, of intraday trading and of a battery on real data, with intervals."""

from measuring import SHARED, print_table
from strategies import GERMANY, NORWAY

import simulator
from simulator.analysis.statistics.standing import is_significant

ADAPTIVE = {"agents": [{"strategy": "expected-value"}, {"strategy": "adaptive"}]}
POLICIES = {
    "agents": [
        {"name": policy, "strategy": "expected-value", "intraday": policy}
        for policy in ("none", "follow", "adaptive")
    ]
}
TRADED = ("germany_intraday", "germany_intraday_dual", "no2_intraday", "no2_auctions")
RUNS = [
    ("germany_intraday", ADAPTIVE | GERMANY),
    ("germany_intraday_dual", ADAPTIVE | GERMANY),
    ("no2_intraday", ADAPTIVE | NORWAY),
    # HEFTCom's day-ahead price is an hour early: set that row beside the leaderboard only.
    *((case, ADAPTIVE) for case in ("dk1_adaptive", "belgium_adaptive", "heftcom_adaptive")),
    *((case, POLICIES) for case in TRADED),
    ("dk1_battery", {}),
    ("dk1_newsvendor", {}),
]


def rows(case: str, changes: dict) -> list[list[str]]:
    result = simulator.run(SHARED / f"cases/{case}.toml", overrides=changes)
    baseline = result.summary.iloc[0]
    return [
        [
            case,
            f"{row['agent']} over {baseline.agent}",
            f"{baseline.revenue / 1000:,.0f}",
            f"{baseline.imbalance_cost / 1000:,.0f}",
            *(f"{row[name] / 1000:+,.0f}" for name in ("revenue_gain", "gain_low", "gain_high")),
            f"{row['position_gain'] / 1000:+,.0f}",
            "yes" if is_significant(row) else "no",
        ]
        for row in result.comparison[1:].to_dict("records")
    ]


if __name__ == "__main__":
    print("Money is in thousands.")
    print_table(
        [
            "Case",
            "Agent",
            "Revenue",
            "Cost",
            "Gain",
            "From",
            "To",
            "Deliberate imbalance",
            "Significant",
        ],
        (row for run in RUNS for row in rows(*run)),
    )

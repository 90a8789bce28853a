"""What reserves earn on real data, and what they cost in time."""

import tempfile

from measuring import ROOT, SHARED, print_table, process_cost, windbid_of

import simulator

NORWAY = SHARED / "cases/no1_reserves.toml"
PLAIN = {"name": "energy only", "strategy": "expected-value"}


def selling(agent: dict, *policies: str) -> list[dict]:
    return [agent, *(agent | {"name": name, "reserves": {"policy": name}} for name in policies)]


def danish_battery() -> dict:
    venues = [
        {"name": side, "direction": side, "closes": "07:30 D-1", "lot_mw": 1, "market_share": 0.1}
        | {"capacity_price": f"mfrr_{side}_capacity_price", "procured": f"mfrr_{side}_procured_mw"}
        | {"energy_price": f"mfrr_{side}_price", "activated": f"mfrr_{side}_activated_mw"}
        for side in ("down", "up")
    ]
    battery = PLAIN | {"battery": {"power_mw": 10, "energy_mwh": 20}}
    return {
        "start": "2024-01-01",
        "end": "2024-12-30",
        "data": [
            {"path": SHARED / f"data/dk1{part}_2023_2024.parquet"} for part in ("", "_reserves")
        ],
        "market": {"timezone": "Europe/Copenhagen", "settlement": "single", "reserves": venues},
        "agents": selling(battery, "share", "quantile", "adaptive"),
    }


def danish_battery_with_intraday() -> dict:
    """The same battery in the months for which the data has a continuous intraday price."""
    scenario = danish_battery()
    prices = {"path": SHARED / "data/dk1_2024_autumn.parquet", "columns": {"id3": "id3_price"}}
    venue = {"name": "continuous", "price": "id3", "closes": "1h before", "trading_cost": 0.6}
    scenario["data"].append(prices)
    scenario["market"]["intraday"] = [venue]
    return scenario | {"start": "2024-09-08", "end": "2024-12-30"}


def rows(case: str, result: simulator.Result) -> list[list[str]]:
    revenue = result.summary.set_index("agent").revenue
    return [
        [
            case,
            f"`{row.agent}`",
            f"{revenue[row.agent] / 1000:,.0f}",
            f"{row.revenue_gain / 1000:+,.0f}",
            f"{row.gain_low / 1000:+,.0f} to {row.gain_high / 1000:+,.0f}",
            f"{row.reserve_availability_pct:.1f}",
        ]
        for row in result.comparison[1:].itertuples()
    ]


if __name__ == "__main__":
    farm = simulator.run(
        NORWAY, overrides={"agents": selling(PLAIN, "share", "quantile", "adaptive")}
    )
    print_table(
        ["Plant", "Policy", "Revenue", "Gain", "95 % interval", "Available, %"],
        rows("The farm", farm)
        + rows("The battery", simulator.run(danish_battery()))
        + rows("The battery, with intraday", simulator.run(danish_battery_with_intraday())),
    )
    command = (*windbid_of(ROOT), "run", NORWAY, "--no-report", "--out")
    with tempfile.TemporaryDirectory() as out:
        seconds = [
            min(process_cost(*command, out, *more).seconds for _ in range(3))
            for more in ((), ("--set", "market.reserves=[]"))
        ]
    print_table(
        ["With reserves, s", "Without, s", "Ratio"],
        [[f"{seconds[0]:.1f}", f"{seconds[1]:.1f}", f"{seconds[0] / seconds[1]:.1f}×"]],
    )

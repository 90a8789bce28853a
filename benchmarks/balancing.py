"""The time that clearing the balancing market adds to a synthetic year of quarter-hours."""

from measuring import print_table, scenario_cost

SCENARIO = """
start = 2025-01-01
end = 2025-12-31
synthetic = {{ history_days = 10 }}
agents = [{{ strategy = "expected-value", count = 20, capacity = 10{policy} }}]

[market]
period = "15min"
settlement = "single"
interaction = "shared"
{tables}
"""
OFFERS = """
[market.balancing]
relative = true
up = [[40, 10], [40, 40], [400, 150]]
down = [[40, -10], [40, -40], [400, -120]]
"""
VENUE = """
[[market.reserves]]
name = "down"
direction = "down"
closes = "16:00 D-1"
"""
HISTORICAL = 'energy_price = "mfrr_down_price"\nactivated = "mfrr_down_activated_mw"\n'
POLICY = ', reserves = { policy = "share" }'

if __name__ == "__main__":
    rows = []
    for name, policy, without, cleared in (
        ("Other providers only", "", "", OFFERS),
        ("Every agent offers too", POLICY, VENUE + HISTORICAL, OFFERS + VENUE),
    ):
        before, after = (
            scenario_cost(SCENARIO.format(policy=policy, tables=tables), repeats=2).seconds
            for tables in (without, cleared)
        )
        rows.append([name, f"{before:.1f}", f"{after:.1f}", f"{after / before:.2f}×"])
    print_table(["Offers", "Not cleared, s", "Cleared, s", "Ratio"], rows)

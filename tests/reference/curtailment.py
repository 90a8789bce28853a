"""Real-time curtailment, in mixes whose imbalance prices keep a constant spread.

There a producer's guess of the prices is always right, and its record shows that curtailing pays.
So it delivers whatever earns most, and its rule for learning need not be repeated here.
"""

from reference.arithmetic import TINY, sign


def wanted_wind(run, account, t, wind, battery):
    """Return the farms' output that pays best, for an account that ignores its group."""
    sold, spot = sum(account.position(t)) - battery, run.spot[t]
    band = run.rules.get("tolerance_band", 0) * account.capacity
    long, short = run.side_prices(t, 0)
    shares = zip(run.wind_shares(account, t), account.farms, strict=True)
    rate = -sum(share * run.break_even(farm, t) for share, farm in shares)

    def revenue(mw):
        surplus = mw - sold
        spread = (long if surplus > 0 else short) - spot
        beyond_band = sign(surplus) * max(abs(surplus) - band, 0)
        fee = run.rules.get("imbalance_fee", 0) * abs(surplus)
        return surplus * spot + beyond_band * spread - fee + mw * rate

    # Revenue is linear between these outputs. Of equal ones, it takes the highest.
    committed, _ = account.committed(t, -1)
    outputs = [min(max(mw, committed), wind) for mw in (wind, sold + band, sold, sold - band, 0)]
    best = max(map(revenue, outputs))
    return next(mw for mw in outputs if revenue(mw) >= best - TINY)

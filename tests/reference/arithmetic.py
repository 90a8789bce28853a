"""Small calculations on single numbers and lists."""

import math
from math import isnan

INF, TINY = math.inf, 1e-9


def clip(value, low, high):
    return value if isnan(value) else min(max(value, low), high)


def sign(value):
    return int(value > TINY) - int(value < -TINY)


def chunks(periods, size):
    return [periods[first : first + size] for first in range(0, len(periods), size)]


def scaled_to_one(weights, fallback):
    total = sum(weights)
    return [weight / total for weight in weights] if total > 0 else fallback


def in_lots(mw, low, high, lot):
    if not lot or isnan(mw):
        return clip(mw, low, high)
    return lot * min(
        max(round(round(mw / lot, 9)), math.ceil(low / lot - 1e-6)), math.floor(high / lot + 1e-6)
    )


def shared_among_legs(fill, legs, fallback):
    side = math.copysign(1, fill if fill else sum(legs))
    shares = scaled_to_one([max(leg * side, 0) for leg in legs], fallback)
    return [leg + share * (fill - sum(legs)) for leg, share in zip(legs, shares, strict=True)]

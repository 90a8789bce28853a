"""Compare a statement with the expected settlement, and split each period's difference."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simulator.verdicts.reconciliation import (
    AGREES,
    DIFFERS,
    NO_METER,
    NO_PRICE,
    NO_STATEMENT,
    OUTSIDE,
)

_FLOAT_ERROR = 1e-9


def compare(
    statement: pd.DataFrame,
    expected: pd.DataFrame,
    fees: Sequence[str],
    tolerance: float,
    tolerance_mwh: float,
) -> pd.DataFrame:
    """Return a row for each period of either side, in time order.

    Parameters
    ----------
    statement, expected
        The two sides, indexed by the start of each period in UTC seconds.
    fees
        The fee columns of `expected` that the statement covers.
    tolerance, tolerance_mwh
        The largest differences in money and in MWh that agree, for each row of the statement.
    """
    start_s = expected.index.union(statement.index)
    ours = expected.reindex(start_s)
    theirs = statement.reindex(start_s)
    has_fees = "fees" in statement

    expected_fees = ours[list(fees)].sum(axis=1).where(ours["amount"].notna())
    expected_money = ours["amount"] - expected_fees
    invoiced_money = theirs["amount"] - (theirs["fees"] if has_fees else 0.0)
    difference_mwh = theirs["imbalance_mwh"] - ours["imbalance_mwh"]
    difference = (invoiced_money - expected_money).where(difference_mwh.notna())
    volume_difference = (difference_mwh * ours["price"]).where(difference.notna())
    fee_difference = expected_fees - (theirs["fees"] if has_fees else expected_fees)
    fee_difference = fee_difference.where(difference.notna())

    limit = tolerance * theirs["rows"] + _FLOAT_ERROR
    limit_mwh = tolerance_mwh * theirs["rows"] + _FLOAT_ERROR
    differs = (difference_mwh.abs() > limit_mwh) | (fee_difference.abs() > limit)
    # A statement may price its rounded volume, so the value of a tolerated volume is tolerated too.
    differs |= difference.abs() > limit + volume_difference.abs()
    causes: dict[str, Any] = {
        OUTSIDE: ~start_s.isin(expected.index),
        NO_METER: ours["metered_mwh"].isna(),
        NO_PRICE: ours["amount"].isna(),
        NO_STATEMENT: difference.isna(),
        DIFFERS: differs,
    }
    money = {
        "expected": expected_money,
        "invoiced": invoiced_money,
        "difference": difference,
        "volume_difference": volume_difference,
        "price_difference": difference - volume_difference - fee_difference,
        "fee_difference": fee_difference,
    }
    table = pd.DataFrame(
        {
            "time": pd.to_datetime(start_s, unit="s", utc=True),
            "status": np.select(list(causes.values()), np.array(list(causes)), AGREES),
            **{name: values + 0.0 for name, values in money.items()},  # no negative zeros
            "expected_mwh": ours["imbalance_mwh"],
            "invoiced_mwh": theirs["imbalance_mwh"],
            "difference_mwh": difference_mwh,
            "imbalance_price": ours["price"],
            "expected_fees": expected_fees,
            "invoiced_fees": theirs["fees"] if has_fees else np.nan,
            "metered_mwh": ours["metered_mwh"],
            "sold_mwh": ours["sold_mwh"],
            "trade_revenue": ours["trade_revenue"],
            "has_trades": ours["traded_periods"] > 0,
        }
    )
    return table.reset_index(drop=True)

"""Word p-values and test results in the same way in every kind of verdict.

The tests themselves are in `simulator.analysis.statistics`.
"""

from typing import Any

import pandas as pd

from simulator.analysis.statistics.significance import LEAST_DAYS, LEVEL
from simulator.analysis.statistics.standing import is_significant

#: The note under several intervals. Only p-values are corrected for the number of comparisons.
UNCORRECTED = "The intervals are not corrected for multiple comparisons."
#: The same, to follow one of several intervals inside its brackets.
UNCORRECTED_CLAUSE = ", not corrected for multiple comparisons"


def p_text(p_value: float) -> str:
    """Format a p-value to three decimals, as "< 0.001" if it is smaller, or a dash if it is NaN."""
    if pd.isna(p_value):
        return "–"
    return "< 0.001" if p_value < 0.001 else f"{p_value:.3f}"


def p_note(p_value: float) -> str:
    """Return the p-value of a result that is not significant, in brackets.

    Significance also needs a 95 % interval that excludes zero. If the p-value alone would pass,
    the note gives the interval as the reason.
    """
    relation = "" if p_value < 0.001 else "= "
    reason = ", but the interval includes zero" if p_value < LEVEL else ""
    return f"(p {relation}{p_text(p_value)}{reason})"


def significance_text(is_significant: bool, p_value: float) -> str:
    """Return "statistically significant", or "not statistically significant (p = ...)"."""
    if is_significant:
        return "statistically significant"
    return f"not statistically significant {p_note(p_value)}"


def is_clear_effect(row: Any) -> bool:
    """Return whether an effect is significant, by both its p-value and its 95 % interval."""
    return is_significant(
        {"p_value": row["p_value"], "gain_low": row["low"], "gain_high": row["high"]}
    )


def how_sure(low: float, high: float, p_value: float, form: str, is_lead: bool) -> str:
    """Return the end of a sentence on a change: its interval and whether it is significant.

    Parameters
    ----------
    low, high
        The 95 % interval of the change.
    p_value
        NaN if there were too few days for a test.
    form
        The format of the interval's bounds, such as "z,.2f".
    is_lead
        Whether the sentence opens a paragraph. Only then is the interval labelled.
    """
    if pd.isna(p_value):
        return f", but a significance test needs {LEAST_DAYS} days."
    label = "95 % interval of the change: " if is_lead else ""
    is_significant = is_clear_effect({"low": low, "high": high, "p_value": p_value})
    significance = significance_text(is_significant, p_value)
    return f" ({label}{low:+{form}} to {high:+{form}}), which is {significance}."

"""Word p-values and test results in the same way in every kind of verdict.

The tests themselves are in `simulator.analysis.statistics`.
"""

import pandas as pd

from simulator.analysis.statistics.significance import LEVEL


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

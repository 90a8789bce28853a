"""The parser for feature formulas such as `quantile(production, 0.9, 7d)` or `forecast^3`.

The text is never executed as Python. It is compiled to a function that reads data through `known`,
and so sees only values published by each day's gate closure. `matrix` evaluates these functions.
"""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from agents.agent import Setup
from agents.forecasting.features.known import KnownAtGates
from agents.forecasting.features.time_of_day import on_earlier_days
from markets.arrays import Floats, Ints, nan_mean
from markets.errors import InputError, suggest
from markets.information import TIMING_TEXT, Timing, least_lag_s
from markets.settings import DAY_S, HOUR_S, column_name, duration_s, duration_text

#: A compiled feature. Its arguments are the data, the periods to evaluate, and for each period the
#: number of the day whose gate closure limits what may be read.
Formula = Callable[[KnownAtGates, Ints, Ints], Floats]

_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: np.power,
}
_TRANSFORMS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": lambda x: np.sign(x) * np.sqrt(np.abs(x)),
    "log": lambda x: np.sign(x) * np.log1p(np.abs(x)),
    "exp": np.exp,
    "abs": np.abs,
    "actual": lambda x: x,
    "sin": lambda degrees: np.sin(np.radians(degrees)),
    "cos": lambda degrees: np.cos(np.radians(degrees)),
}
_USAGE = {
    "lag": "lag(production, 2d)",
    "lead": "lead(forecast, 1h)",
    "last": "last(production)",
    "previous": "previous(production)",
    "mean": "mean(production, 7d)",
    "hourly_mean": "hourly_mean(production, 7d)",
    "quantile": "quantile(production, 0.9, 7d)",
    "hourly_quantile": "hourly_quantile(production, 0.9, 7d)",
    **{name: f"{name}(forecast)" for name in _TRANSFORMS},
}
_LAST_WITHIN_S = 6 * HOUR_S
_LONGEST_S = 400 * DAY_S
_LONGEST_TEXT = 300


class Parser:
    """A compiler from feature text to `Formula` functions.

    `columns` collects the data columns that the parsed formulas read. `looks_ahead` becomes true if
    any of them uses `actual(...)`.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._period_s = duration_s(setup.market.period)
        self.columns: set[str] = set()
        self.looks_ahead = False

    def parse(self, text: str) -> Formula:
        """Return the formula for `text`, which is a column's name or an expression.

        Raises `InputError` if the text is invalid, or its value is not known at gate closure.
        """
        node: ast.expr = ast.Name(text)
        if column_name(text) not in self._setup.known:
            source = re.sub(r"\b(\d+(?:\.\d+)?(?:min|h|d))\b", r'"\1"', text.replace("^", "**"))
            if len(text) >= _LONGEST_TEXT:
                source = ""  # rejected below as a syntax error
            try:
                node = ast.parse(source.strip(), mode="eval").body
            except (SyntaxError, ValueError):
                raise InputError(
                    "it is neither a column nor a formula such as forecast^2 or "
                    f"lag(production, 2d). {suggest(text, self._setup.known)}"
                ) from None
        formula, timing = self._compile(node, actual=False)
        if timing != "day-ahead":
            raise InputError(
                f"it is known only {TIMING_TEXT[timing]}, not at the gate. Use last({text}), "
                f"previous({text}) or lag({text}, 2d); if it is a forecast, declare it "
                '"day-ahead" with `known` under [[data]].'
            )
        return formula

    def _compile(self, node: ast.expr, *, actual: bool) -> tuple[Formula, Timing]:
        """Return the formula for a syntax node, and when its value is published."""
        match node:
            case ast.Constant(int(number) | float(number)):
                return _constant(number), "day-ahead"
            case ast.Name("capacity"):
                return _constant(self._setup.producer.capacity), "day-ahead"
            case ast.Name(name) | ast.Constant(str(name)):
                source = self._setup.producer.find(name, self._setup.known)
                self.columns.add(source)
                timing = "day-ahead" if actual else self._setup.known[source]

                def read(known: KnownAtGates, periods: Ints, days: Ints) -> Floats:
                    return known.read(name, timing, periods, days, actual)

                return read, timing
            case ast.UnaryOp(ast.USub(), operand):
                return self._compile(ast.BinOp(ast.Constant(0), ast.Sub(), operand), actual=actual)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                left_formula, left_timing = self._compile(left, actual=actual)
                right_formula, right_timing = self._compile(right, actual=actual)
                apply = _OPERATORS[type(op)]
                later = max(left_timing, right_timing, key=list(TIMING_TEXT).index)

                def combine(known: KnownAtGates, periods: Ints, days: Ints) -> Floats:
                    left_values = left_formula(known, periods, days)
                    right_values = right_formula(known, periods, days)
                    return np.asarray(apply(left_values, right_values))

                return combine, later
            case ast.Call(ast.Name(name), [argument, *rest], []):
                return self._call(name, argument, rest, actual=actual)
        raise InputError(
            f"{ast.unparse(node)!r} is not allowed. Use columns, + - * / ^ and functions."
        )

    def _call(
        self, name: str, argument: ast.expr, rest: list[ast.expr], *, actual: bool
    ) -> tuple[Formula, Timing]:
        if name not in _USAGE:
            raise InputError(f"there is no function {name!r}. {suggest(name, _USAGE)}")
        self.looks_ahead |= name == "actual"
        inner, timing = self._compile(argument, actual=actual or name == "actual")
        per_day = DAY_S // self._period_s
        reduce: Callable[[Floats], Floats]
        match name, [getattr(node, "value", None) for node in rest]:
            case _, [] if name in _TRANSFORMS:
                transform = _TRANSFORMS[name]
                return lambda known, periods, days: transform(inner(known, periods, days)), timing
            case "lag", [str(span)]:
                shift = self._lag_periods(span, timing)
                return lambda known, periods, days: inner(known, periods - shift, days), "day-ahead"
            case "lead", [str(span)]:
                return _lead(inner, self._periods(span)), timing
            case "last", []:
                count = _LAST_WITHIN_S // self._period_s
                return _recent(inner, timing, count, _latest), "day-ahead"
            case "previous", []:
                return _same_time(inner, timing, per_day, 2, _latest), "day-ahead"
            case "mean" | "hourly_mean", [str(span)]:
                reduce = nan_mean
            case "quantile" | "hourly_quantile", [int(level) | float(level), str(span)] if (
                level <= 1
            ):
                reduce = _quantile(level)
            case _:
                raise InputError(f"{name} is written like {_USAGE[name]}.")
        if name.startswith("hourly"):
            days = max(1, self._periods(span) // per_day)
            return _same_time(inner, timing, per_day, days, reduce), "day-ahead"
        return _recent(inner, timing, self._periods(span), reduce), "day-ahead"

    def _periods(self, span: str) -> int:
        if not 0 < duration_s(span) <= _LONGEST_S or duration_s(span) % self._period_s:
            raise InputError(
                f"{span} is not a whole number of {self._setup.market.period} periods up to "
                f"{duration_text(_LONGEST_S)}. Use a multiple of the period within that limit."
            )
        return duration_s(span) // self._period_s

    def _lag_periods(self, span: str, timing: Timing) -> int:
        least_s = least_lag_s(timing, self._setup.market)
        if duration_s(span) < least_s:
            raise InputError(
                f"a lag of {span} is too short: the value {span} before the day's last period is "
                "not yet published at the gate. "
                f"Use a lag of {-(-least_s // HOUR_S)}h or more, or last(...) or previous(...)."
            )
        return self._periods(span)


def _constant(number: float) -> Formula:
    return lambda known, periods, days: np.full(periods.shape, float(number))


def _lead(inner: Formula, shift: int) -> Formula:
    """Return `inner` shifted `shift` periods ahead, but not past the end of the delivery day."""
    return lambda known, periods, days: inner(
        known, np.minimum(periods + shift, known.count("day-ahead", days) - 1), days
    )


def _recent(
    inner: Formula, timing: Timing, count: int, reduce: Callable[[Floats], Floats]
) -> Formula:
    """Return a formula with one value per day, from the latest `count` published periods."""

    def formula(known: KnownAtGates, periods: Ints, days: Ints) -> Floats:
        distinct = np.arange(days.min(), days.max() + 1)
        position = np.broadcast_to(days - distinct[0], periods.shape)
        window = known.count(timing, distinct)[:, None] - 1 - np.arange(count)
        return reduce(inner(known, window, distinct[:, None])).take(position)

    return formula


def _same_time(
    inner: Formula, timing: Timing, per_day: int, count: int, reduce: Callable[[Floats], Floats]
) -> Formula:
    """Return a formula over the latest `count` published values at the same time of day."""

    def formula(known: KnownAtGates, periods: Ints, days: Ints) -> Floats:
        days_back = np.maximum((periods - known.count(timing, days)) // per_day + 1, 1)
        window = on_earlier_days(periods, days_back, count, per_day)
        return reduce(inner(known, window, days[..., None]))

    return formula


def _latest(values: Floats) -> Floats:
    """Return the first value on the last axis that is not NaN, which is the newest."""
    newest = np.isnan(values).argmin(axis=-1)
    return np.take_along_axis(values, newest[..., None], axis=-1)[..., 0]


def _quantile(level: float) -> Callable[[Floats], Floats]:
    def reduce(values: Floats) -> Floats:  # np.nanquantile loops in Python
        rank = level * np.maximum((~np.isnan(values)).sum(axis=-1, keepdims=True) - 1, 0)
        ordered = np.sort(values, axis=-1)
        low, high = (
            np.take_along_axis(ordered, f(rank).astype(int), -1) for f in (np.floor, np.ceil)
        )
        return np.asarray(low + (rank % 1) * (high - low))[..., 0]

    return reduce

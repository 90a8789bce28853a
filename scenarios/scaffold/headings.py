"""Recognition of windbid's columns from the headings that publishers commonly use.

Only `windbid init --from` guesses from headings like this; a run uses the mapping in the scenario.
`publishers` handles exports that need more context, and `by_values` handles unknown headings.
"""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from markets.information import MARKET_COLUMNS, default_timing

#: The time zone for each country code that can start a price area's name.
ZONES: Mapping[str, str] = {
    "DK": "Europe/Copenhagen",
    "SE": "Europe/Stockholm",
    "NO": "Europe/Oslo",
    "BE": "Europe/Brussels",
    "NL": "Europe/Amsterdam",
    "DE": "Europe/Berlin",
    "FR": "Europe/Paris",
    "ES": "Europe/Madrid",
    "PL": "Europe/Warsaw",
    "AT": "Europe/Vienna",
    "FI": "Europe/Helsinki",
    "GB": "Europe/London",
}
AREA = re.compile(rf"(?<![A-Za-z])((?:{'|'.join(ZONES)})\d?(?:-LU)?)(?![A-Za-z\d])")

_WINDBID_NAMES = re.compile(
    r"(ida\d|id\d|intraday)_price|mfrr_(up|down)_\w+|ladder_(up|down)_\d+|wind_speed"
)
# The first matching pattern gives the column's name. An empty name means that it is not needed.
_PATTERNS = (
    ("", r"intraday|current|recent|week|11h|confidence|p10|p90|capacity|consumption|reserve|frr"),
    ("", r"solar|load|biomass|fossil|hydro|nuclear|waste|other|storage|marine|geothermal|bid"),
    ("regulation_state", r"regulation ?state"),
    ("net_regulation_volume", r"net ?regulation ?volume|^nrv"),
    ("mid_price", r"mid ?price"),
    ("long_price", r"(positive|\+) ?imbalance ?price|feed into system|price surplus|long price"),
    (
        "short_price",
        r"(negative|/ -) ?imbalance ?price|take from system|price shortage|short price",
    ),
    ("imbalance_price", r"imbalance ?price"),
    ("up_price", r"incremental ?price|price.*\bup\b|\bup\b.*price|^upward$"),
    ("down_price", r"decremental ?price|price.*\bdown\b|\bdown\b.*price|^downward$"),
    ("day_ahead_price", r"spot ?price|day.?ahead.*price|^spot\b"),
    ("system_imbalance", r"system ?imbalance|^imbalance mwh?$"),
    ("", r"price|speed|direction|volume"),
    ("forecast", r"forecast|prognosis|wind.*day.?ahead"),
    ("production", r"wind.*(actual|power)|(?<!total )production|measured|shore wind"),
    ("production", r"(?<!re)active power(?! (max|min|std))"),
)


class Guess(NamedTuple):
    """The headings to add up for one column (`chosen`), or the candidates if unclear (`others`)."""

    chosen: list[str]
    others: list[str]


def guess_columns(
    headings: Iterable[str], title: str, area: str | None, known: Mapping[str, str]
) -> dict[str, Guess]:
    """Return a guess for each windbid column that the headings seem to contain.

    Parameters
    ----------
    headings
        The headings of the file's numeric columns.
    title
        The title above the headings, which explains headings that name only an area.
    area
        The user's price area, to choose between columns for several areas.
    known
        windbid's name for each heading whose meaning is already certain.
    """
    found: dict[str, list[str]] = {}
    for heading in headings:
        # A heading that names only an area takes its meaning from the title.
        is_bare = re.fullmatch(r"[\w.]{2,8}( (Up|Down))?", heading) and not _meaning(heading)
        if is_bare:
            short_title = " ".join(title.split()).partition(" Data was")[0]
            name = _meaning(f"{short_title} {heading}")
        else:
            name = _meaning(heading)
        if name := known.get(heading, name):
            found.setdefault(name, []).append(heading)
    # A heading that equals windbid's name takes precedence, unless an area was requested.
    return {
        name: _narrowed([name] if name in candidates and not area else candidates, area)
        for name, candidates in found.items()
    }


def says_nothing(heading: str) -> bool:
    """Return whether the heading has no recognised word other than "price"."""
    words = _words(heading).replace("price", "")
    return not _meaning(heading) and not any(re.search(pattern, words) for _, pattern in _PATTERNS)


def _words(text: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text).lower()


def _meaning(text: str) -> str:
    """Return windbid's column name for a heading, or "" if there is none."""
    plain = re.sub(r"\s*[(\[].*", "", text).lower().replace(" ", "_")
    is_windbid_name = plain in MARKET_COLUMNS or default_timing(plain) == "day-ahead"
    is_windbid_name |= bool(_WINDBID_NAMES.fullmatch(plain))
    if is_windbid_name and re.fullmatch(r"[a-z0-9_]+", plain) and ("_" in text or "_" not in plain):
        return plain
    words = _words(text)
    return next((name for name, pattern in _PATTERNS if re.search(pattern, words)), "")


def _narrowed(candidates: list[str], area: str | None) -> Guess:
    """Choose among headings by currency, area and horizon. Onshore and offshore are added up."""
    kept = [heading for heading in candidates if "EUR" in heading] or candidates
    if area and any(AREA.search(heading) for heading in kept):
        kept = [heading for heading in kept if area in AREA.findall(heading)]
    if len(kept) > 1:
        kept = [heading for heading in kept if re.search("(?i)day.?ahead", heading)] or kept
    shores = sorted(side for h in kept for side in re.findall("o(?:n|ff)(?=shore)", h.lower()))
    if len(kept) == 1 or (len(kept) == 2 and shores == ["off", "on"]):
        return Guess(kept, [])
    return Guess([], kept or candidates)

"""What a result rests on, in words, from its stored scenario."""

from typing import Any


def settlement_text(market: dict[str, Any]) -> str:
    """A stored market's settlement rules in their order, as in 'dual, then single'."""
    return ", then ".join(
        t["settlement"] for t in (market, *market["changes"]) if "settlement" in t
    )

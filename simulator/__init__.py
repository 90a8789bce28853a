"""Running and judging. `simulator.run(scenario)` is the way in."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from markets import InputError
    from simulator.band_study import bands
    from simulator.bidding import bid
    from simulator.result import Result
    from simulator.runner import run
    from simulator.stored import load
    from simulator.sweeps.running import sweep

__all__ = ["InputError", "Result", "bands", "bid", "load", "run", "sweep"]

# Imported on first use, so that `windbid --help` starts at once.
_HOMES = {
    "InputError": "markets",
    "Result": "simulator.result",
    "run": "simulator.runner",
    "sweep": "simulator.sweeps.running",
    "bid": "simulator.bidding",
    "load": "simulator.stored",
    "bands": "simulator.band_study",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simulator' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__

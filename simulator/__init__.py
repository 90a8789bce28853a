"""Run scenarios and evaluate their results.

Start with `simulator.run(scenario)`, which back-tests the scenario's agents. `sweep`, `equilibrium`
and `bands` run larger studies, `bid` produces the orders for one gate closure, `reconcile` checks
an imbalance statement, and `load` opens saved results. The market rules are in `markets`, the
strategies in `agents`, and the reading of scenarios and data in `scenarios`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from markets import InputError
    from simulator.bidding.day import bid
    from simulator.energy_bands.study import bands
    from simulator.engine.simulation import Decision, Simulation
    from simulator.environment import BiddingEnv as BiddingEnv
    from simulator.equilibria.running import equilibrium
    from simulator.reconciliation.result import Reconciliation
    from simulator.reconciliation.running import reconcile
    from simulator.results.result import BandResult, Bids, EquilibriumResult, Result, SweepResult
    from simulator.results.stored import load
    from simulator.runner import run
    from simulator.sweeps.running import sweep

# `BiddingEnv` is left out, so that `import *` works without its optional library.
__all__ = [
    "BandResult",
    "Bids",
    "Decision",
    "EquilibriumResult",
    "InputError",
    "Reconciliation",
    "Result",
    "Simulation",
    "SweepResult",
    "bands",
    "bid",
    "equilibrium",
    "load",
    "reconcile",
    "run",
    "sweep",
]

# The module of each export. They are imported on first use, so `windbid --help` starts quickly.
_MODULE_OF = {
    "InputError": "markets",
    "run": "simulator.runner",
    "sweep": "simulator.sweeps.running",
    "bid": "simulator.bidding.day",
    "equilibrium": "simulator.equilibria.running",
    "load": "simulator.results.stored",
    "bands": "simulator.energy_bands.study",
    "reconcile": "simulator.reconciliation.running",
    "Reconciliation": "simulator.reconciliation.result",
    "BiddingEnv": "simulator.environment",
    **dict.fromkeys(("Decision", "Simulation"), "simulator.engine.simulation"),
    **dict.fromkeys(
        ("BandResult", "Bids", "EquilibriumResult", "Result", "SweepResult"),
        "simulator.results.result",
    ),
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'simulator' has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__

"""The `adn` command: evaluation, statistics, reports, paper studies and benchmarks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.evaluation import evaluate
    from experiments.experiment import Experiment
    from experiments.notices import RunWarning
    from experiments.report import write_gif, write_report
    from experiments.run_folder import Run
    from experiments.safety import SafetyCheck
    from experiments.statistics import compare_pairs, summarise

__all__ = [
    "Experiment",
    "Run",
    "RunWarning",
    "SafetyCheck",
    "compare_pairs",
    "evaluate",
    "summarise",
    "write_gif",
    "write_report",
]
_MODULES = {
    "Experiment": "experiment",
    "Run": "run_folder",
    "RunWarning": "notices",
    "SafetyCheck": "safety",
    "evaluate": "evaluation",
    "compare_pairs": "statistics",
    "summarise": "statistics",
    "write_gif": "report",
    "write_report": "report",
}


def __getattr__(name: str) -> Any:
    """Pyomo and matplotlib take a second to import, which `adn check` should not wait for."""
    if name not in _MODULES:
        raise AttributeError(f"module 'experiments' has no attribute {name!r}")
    return getattr(import_module(f"experiments.{_MODULES[name]}"), name)

"""Named suites of cases and seeds, with the baselines' episodes on them."""

from experiments.benchmark.scoring import Score, benchmark
from experiments.benchmark.suite import DEFAULT_SUITE, Suite, load_suite, suite_names

__all__ = ["DEFAULT_SUITE", "Score", "Suite", "benchmark", "load_suite", "suite_names"]

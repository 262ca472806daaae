"""Means with bootstrap intervals, and paired comparisons."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from adn_env.planning import Array
from adn_env.planning import records as r
from experiments.episode import Row

RESAMPLES = 10_000
MAX_DRAWS_AT_ONCE = 2_000_000  # limits the bootstrap's memory
INTERVAL_QUANTILES = (0.025, 0.975)
METRICS = (
    "cost",
    *(f"cost_{part}" for part in r.COST_PARTS),
    "unserved_kwh",
    "critical_unserved_kwh",
    "restoration_min",
    "resilience_area",
    "switch_operations",
    "corrections",
    "fallbacks",
    "decision_ms",
    "oracle_gap",
    "lower_bound",
)
# A mean of these over some of the seeds could not be set beside the mean cost over all.
ON_EVERY_SEED = ("oracle_gap", "lower_bound")
REFERENCE = "greedy"
POWER = 0.8  # the chance with which `seeds_needed` seeds give an interval clear of zero
TIE = 1e-9  # costs within this share of each other are equal
Groups = dict[tuple[str, str], dict[str, list[Row]]]


class Interval(NamedTuple):
    """A mean, and the ends of its 95% interval."""

    mean: float
    low: float
    high: float


def mean_interval(values: Sequence[float]) -> Interval:
    """The 95% percentile bootstrap, the same on every call.

    Args:
        values: The sample. With one value, the interval's ends are NaN.
    """
    sample = np.asarray(values, float)
    mean = float(sample.mean())
    if len(sample) < 2:
        return Interval(mean=mean, low=math.nan, high=math.nan)
    return _with_quantiles(mean, _resampled_means(sample))


def ratio_interval(numerators: Array, denominators: Array) -> Interval:
    """The ratio of two means, with the 95% percentile bootstrap that keeps each seed's two values together.

    Args:
        numerators: By seed.
        denominators: By seed, with a mean above 0. If that is in doubt, the ratio has no bounded interval, and its
            ends are NaN.
    """
    ratio = float(numerators.mean() / denominators.mean())
    resampled_denominators = _resampled_means(denominators)
    is_positive = resampled_denominators > 0
    if len(denominators) < 2 or is_positive.mean() < max(INTERVAL_QUANTILES):
        return Interval(mean=ratio, low=math.nan, high=math.nan)
    return _with_quantiles(ratio, _resampled_means(numerators)[is_positive] / resampled_denominators[is_positive])


def _resampled_means(sample: Array) -> Array:
    """Samples of one length are drawn at the same positions, so their results pair up."""
    rng = np.random.default_rng(0)
    batch_size = max(MAX_DRAWS_AT_ONCE // len(sample), 1)
    means = []
    for n_done in range(0, RESAMPLES, batch_size):
        n_resamples = min(batch_size, RESAMPLES - n_done)
        means.append(rng.choice(sample, (n_resamples, len(sample))).mean(axis=1))
    return np.concatenate(means)


def _with_quantiles(estimate: float, resampled: Array) -> Interval:
    low, high = np.quantile(resampled, INTERVAL_QUANTILES).tolist()
    return Interval(mean=estimate, low=low, high=high)


def seeds_needed(differences: Array) -> int | None:
    """How many seeds would tell two policies apart, if their differences went on like these. None if none would.

        n = ((z_0.975 + z_power) * standard deviation / mean)^2

    Args:
        differences: By seed, one's cost less the other's.
    """
    if len(differences) < 2 or differences.mean() == 0:
        return None
    normal = NormalDist()
    n_errors = normal.inv_cdf(max(INTERVAL_QUANTILES)) + normal.inv_cdf(POWER)
    return max(math.ceil((n_errors * differences.std(ddof=1) / differences.mean()) ** 2), 2)


def find_reference(labels: Iterable[str]) -> str | None:
    """Which of these `labels` is `greedy`, however it is spelt."""
    spellings = [label for label in labels if label.lower() == REFERENCE]
    return REFERENCE if REFERENCE in spellings else next(iter(spellings), None)


def _interval_columns(name: str, interval: Interval) -> Row:
    return {name: interval.mean, f"{name}_low": interval.low, f"{name}_high": interval.high}


def grouped(rows: Sequence[Row]) -> Groups:
    """Rows by case and variant, then by policy, on the seeds that all of a case's policies have played.

    Args:
        rows: From `evaluate` or `Run.rows`.
    """
    everything: Groups = defaultdict(lambda: defaultdict(list))
    for row in rows:
        everything[row["case"], row["variant"]][row["policy"]].append(row)
    groups: Groups = {}
    for case_names, policies in everything.items():
        seeds_by_policy = [{row["seed"] for row in own} for own in policies.values()]
        common_seeds = set.intersection(*seeds_by_policy)
        if not common_seeds:
            continue
        groups[case_names] = {}
        for policy, own in policies.items():
            paired = [row for row in own if row["seed"] in common_seeds]
            groups[case_names][policy] = sorted(paired, key=lambda row: row["seed"])
    return groups


def summarise(rows: Sequence[Row]) -> list[Row]:
    """A row for each case and policy, cheapest first. Each metric has its mean, `_low` and `_high`.

    With `greedy` and `oracle` among the policies, `share_saved` is (greedy - policy) / (greedy - oracle), in mean cost.

    Args:
        rows: From `evaluate` or `Run.rows`.
    """
    summary = []
    for (case, variant), policies in grouped(rows).items():
        reference = find_reference(policies)
        greedy = policies[reference] if reference else []
        lines = []
        for policy, own in policies.items():
            lines.append({"case": case, "variant": variant, "policy": policy} | _means(own) | _share_saved(own, greedy))
        summary += sorted(lines, key=lambda line: line["cost"])
    return summary


def _means(rows: Sequence[Row]) -> Row:
    """Of one policy on one case."""
    costs = np.sort([row["cost"] for row in rows])
    n_worst = math.ceil(len(costs) / 10)
    line: Row = {
        "episodes": len(rows),
        "failed": sum(row["failed"] for row in rows),
        "violations": sum(row.get("violations", 0) for row in rows),
        "worst_tenth_cost": float(costs[-n_worst:].mean()),
    }
    for metric in METRICS:
        values = [row[metric] for row in rows if metric in row]
        n_needed = len(rows) if metric in ON_EVERY_SEED else 1
        if len(values) >= n_needed:
            line |= _interval_columns(metric, mean_interval(values))
    return line


def _share_saved(rows: Sequence[Row], greedy_rows: Sequence[Row]) -> Row:
    """Of one policy. It is a ratio of means: on a single seed there may be nothing between the two to share."""
    if not greedy_rows or not all("oracle_gap" in row for row in greedy_rows):
        return {}
    possible = np.array([row["oracle_gap"] for row in greedy_rows])
    greedy_costs = np.array([row["cost"] for row in greedy_rows])
    if possible.mean() <= TIE * greedy_costs.mean():
        return {}
    saved = greedy_costs - np.array([row["cost"] for row in rows])
    return _interval_columns("share_saved", ratio_interval(saved, possible))


def compare_pairs(rows: Sequence[Row]) -> list[Row]:
    """For each ordered pair of policies: cost less the other's on the same seed, how often it is lower, and
    `seeds_needed`.

    Args:
        rows: From `evaluate` or `Run.rows`.
    """
    pairs = []
    for (case, variant), policies in grouped(rows).items():
        for policy, other in itertools.permutations(policies, 2):
            own_costs = np.array([row["cost"] for row in policies[policy]])
            other_costs = np.array([row["cost"] for row in policies[other]])
            differences = own_costs - other_costs
            tied = np.abs(differences) <= TIE * np.maximum(own_costs, other_costs)
            won = (differences < 0) & ~tied
            pair: Row = {"case": case, "variant": variant, "policy": policy, "other": other}
            pair |= _interval_columns("difference", mean_interval(differences.tolist()))
            pair["win_rate"] = float(won.mean())
            pair["tie_rate"] = float(tied.mean())
            pair["seeds_needed"] = seeds_needed(np.where(tied, 0.0, differences))
            pairs.append(pair)
    return pairs

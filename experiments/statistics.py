"""Means with bootstrap intervals, and paired comparisons."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adn_env import records as r
from experiments.episode import Row

RESAMPLES = 10_000
METRICS = (
    *("cost", *(f"cost_{part}" for part in r.COST_PARTS), "unserved_kwh", "critical_unserved_kwh", "restoration_min"),
    *("resilience_area", "switch_operations", "corrections", "fallbacks", "decision_ms", "oracle_gap", "lower_bound"),
)
# A mean of these over some of the seeds could not be set beside the mean cost over all.
ON_EVERY_SEED = ("oracle_gap", "lower_bound")
TIE = 1e-9  # costs within this share of each other are equal
Groups = dict[tuple[str, str], dict[str, list[Row]]]


class Interval(NamedTuple):
    mean: float
    low: float
    high: float


def mean_interval(values: Sequence[float]) -> Interval:
    """The 95% percentile bootstrap, the same on every call. One value gives no interval."""
    sample, rng = np.asarray(values, float), np.random.default_rng(0)
    if len(sample) < 2:
        return Interval(float(sample.mean()), math.nan, math.nan)
    at_once = max(2_000_000 // len(sample), 1)
    means = [
        rng.choice(sample, (min(at_once, left), len(sample))).mean(axis=1) for left in range(RESAMPLES, 0, -at_once)
    ]
    return Interval(float(sample.mean()), *np.quantile(np.concatenate(means), (0.025, 0.975)).tolist())


def grouped(rows: Sequence[Row]) -> Groups:
    """By case and variant, then by policy, over the seeds that all its policies have played."""
    groups: Groups = defaultdict(lambda: defaultdict(list))
    for row in rows:
        groups[row["case"], row["variant"]][row["policy"]].append(row)
    for policies in groups.values():
        common = set.intersection(*({row["seed"] for row in own} for own in policies.values()))
        for own in policies.values():
            own[:] = sorted((row for row in own if row["seed"] in common), key=lambda row: row["seed"])
    return {key: dict(policies) for key, policies in groups.items() if all(policies.values())}


def summarise(rows: Sequence[Row]) -> list[Row]:
    """A row for each case and policy, cheapest first. Each metric has its mean, `_low` and `_high`."""
    summary = []
    for (case, variant), policies in grouped(rows).items():
        table = []
        for policy, own in policies.items():
            costs = np.sort([row["cost"] for row in own])
            line: Row = {"case": case, "variant": variant, "policy": policy, "episodes": len(own)}
            line["failed"] = sum(row["failed"] for row in own)
            line["violations"] = sum(row.get("violations", 0) for row in own)
            line["worst_tenth_cost"] = float(costs[-math.ceil(len(costs) / 10) :].mean())
            for metric in METRICS:
                values = [row[metric] for row in own if metric in row]
                if len(values) == len(own) or (values and metric not in ON_EVERY_SEED):
                    line |= dict(zip((metric, f"{metric}_low", f"{metric}_high"), mean_interval(values), strict=True))
            table.append(line)
        summary += sorted(table, key=lambda line: line["cost"])
    return summary


def compare_pairs(rows: Sequence[Row]) -> list[Row]:
    """For each ordered pair of policies: cost less the other's on the same seed, and how often it is lower."""
    pairs = []
    for (case, variant), policies in grouped(rows).items():
        for policy, other in itertools.permutations(policies, 2):
            own, others = (np.array([row["cost"] for row in policies[name]]) for name in (policy, other))
            tied = np.abs(own - others) <= TIE * np.maximum(own, others)
            names = ("difference", "difference_low", "difference_high")
            pairs.append(
                {"case": case, "variant": variant, "policy": policy, "other": other}
                | dict(zip(names, mean_interval((own - others).tolist()), strict=True))
                | {"win_rate": float(((own < others) & ~tied).mean()), "tie_rate": float(tied.mean())}
            )
    return pairs

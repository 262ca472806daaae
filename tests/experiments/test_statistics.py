import math

import numpy as np
import pytest

from experiments import compare_pairs, summarise
from experiments.report.tables import close_calls, ranking_table
from experiments.statistics import ratio_interval, seeds_needed


def rows_of(**costs):
    rows = []
    for policy, own in costs.items():
        for seed, cost in enumerate(own):
            row = {"case": "c", "variant": "", "policy": policy, "seed": seed, "failed": False, "cost": float(cost)}
            if "oracle" in costs:
                row["oracle_gap"] = float(cost - costs["oracle"][seed])
            rows.append(row)
    return rows


def test_the_share_saved_by_hand():
    rows = rows_of(Greedy=[100, 300, 50], oracle=[60, 200, 40], half=[80, 250, 45], worse=[100, 330, 50])
    lines = {line["policy"]: line for line in summarise(rows)}
    assert [lines[name]["share_saved"] for name in ("Greedy", "oracle", "half", "worse")] == [0, 1, 0.5, -0.2]
    assert [lines["half"]["share_saved_low"], lines["half"]["share_saved_high"]] == pytest.approx([0.5, 0.5])
    assert [row[-1] for row in ranking_table(rows)[:3]] == [
        "greedy to oracle [95%]",
        "100% [100%, 100%]",
        "50% [50%, 50%]",
    ]


@pytest.mark.parametrize("costs", [{"greedy": [9, 7]}, {"oracle": [9, 7]}, {"greedy": [9, 7], "oracle": [9, 8]}])
def test_there_is_no_share_without_a_gap_to_share(costs):
    assert not any("share_saved" in line for line in summarise(rows_of(mine=[8, 8], **costs)))


def test_a_ratios_interval_covers_the_truth_and_is_withheld_when_it_has_no_bounds():
    rng, covered = np.random.default_rng(0), []
    for _ in range(100):
        possible = rng.gamma(2, 100, 60)
        interval = ratio_interval(0.6 * possible + rng.normal(0, 80, 60), possible)
        covered.append(interval.low <= 0.6 <= interval.high)
    assert 0.88 <= np.mean(covered) < 1
    assert math.isnan(ratio_interval(np.ones(4), np.array([5.0, -4, 3, -3])).low)


def test_seeds_needed_matches_the_table_of_sample_sizes():
    # Half a standard deviation takes 32 pairs at 5% and a power of 80%, by the normal approximation.
    assert seeds_needed(np.array([-1.0, 1.0, 3.0])) == 32
    assert seeds_needed(np.array([1.0, -1.0])) is None


def test_only_neighbours_that_are_not_told_apart_get_a_count():
    rows = rows_of(a=[10, 20, 30], b=[9, 21, 33], c=[90, 95, 99], twin=[90, 95, 99])
    assert close_calls(rows) == ["These seeds do not tell a from b; if the difference is real, about 32 would."]
    assert [
        pair["seeds_needed"] for pair in compare_pairs(rows) if {pair["policy"], pair["other"]} == {"c", "twin"}
    ] == [None, None]

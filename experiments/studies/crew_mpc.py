"""Wan et al. (CSEE JPES, 2022): three strategies for crews and resources, and how well each predicts."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.episode import Row
from experiments.report import figures
from experiments.report.tables import number
from experiments.studies.study import Finding, Study, column, paired, spelt

SEEDS = "0-9"
PAPER = {"mpc": (17_569, 0.0153), "mtss": (19_125, 0.0823), "stss": (19_664, 0.203)}  # cost, and Table I
ERRORS, STEPS_MIN = (0.05, 0.1, 0.15), (15, 30, 60)
TABLE_II = ((0.0211, 0.0355, 0.0682), (0.0720, 0.0953, 0.1073), (0.1036, 0.1333, 0.1461))


def deviation(rows: Sequence[Row], **match: Any) -> float:
    """The paper's chi, pooled over seeds: how far the cost of lost load is from what the plans in force said."""
    predicted, real = (np.array(column(rows, key, **match)) for key in ("predicted_unserved_cost", "cost_unserved"))
    return float(np.abs(predicted - real).sum() / max(predicted.sum(), 1e-9))


def _sensitivity(study: Study) -> np.ndarray:
    found = []
    for error in ERRORS:
        overrides = dict.fromkeys(("forecast.load_error", "forecast.renewable_error"), error)
        rows = study.play(
            f"error-{error}", "ieee33-crews", ["mpc"], sweep={"time.step_min": STEPS_MIN}, overrides=overrides
        ).rows()
        found.append([deviation(rows, **{"time.step_min": step_min}) for step_min in STEPS_MIN])
    cells = itertools.product(enumerate(ERRORS), enumerate(STEPS_MIN))
    table = [
        [f"{error:.0%}", str(step_min), number(TABLE_II[i][j]), number(found[i][j])]
        for (i, error), (j, step_min) in cells
    ]
    study.save_table("sensitivity", [["error", "step, min", "deviation, paper", "deviation, here"], *table])
    return np.array(found)


def run(study: Study) -> list[Finding]:
    played = study.play("strategies", "ieee33-crews", list(PAPER))
    rows, case, colours = played.rows(), played.case(), figures.colours_of(list(PAPER))
    replays = {policy: played.replay(policy, study.seeds[0])[1:] for policy in PAPER}
    study.save_figure(
        "load", figures.restoration(case, {policy: played.served_shares(policy) for policy in PAPER}, colours)
    )
    study.save_figure("state-of-charge", figures.state_of_charge(case, replays, colours))
    study.save_figure("crew", figures.timeline(case, replays))
    costs = [float(np.mean(column(rows, "cost", policy=policy))) for policy in PAPER]
    deviations = [deviation(rows, policy=policy) for policy in PAPER]
    table = [
        [policy, *map(number, (PAPER[policy][0], cost, PAPER[policy][1], own))]
        for policy, cost, own in zip(PAPER, costs, deviations, strict=True)
    ]
    study.save_table(
        "strategies", [["strategy", "cost, paper", "cost, here", "deviation, paper", "deviation, here"], *table]
    )
    over_mtss, over_stss, grid = (
        paired(rows, "cost", "mpc", "mtss"),
        paired(rows, "cost", "mpc", "stss"),
        _sensitivity(study),
    )

    def rising(claim: str, published: Any, ours: Any) -> Finding:
        paper, here = (", ".join(map(number, values)) for values in (published, ours))
        return Finding(claim, paper, here, bool((np.diff(ours) > 0).all()))

    return [
        Finding(
            "MTSRS costs less than MTSS",
            "by 8%",
            f"difference {spelt(over_mtss)} on {number(costs[1])}",
            over_mtss.high < 0,
        ),
        Finding(
            "MTSRS costs less than STSS",
            "by 11%",
            f"difference {spelt(over_stss)} on {number(costs[2])}",
            over_stss.high < 0,
        ),
        rising("Deviation grows from MTSRS to MTSS to STSS", [own for _, own in PAPER.values()], deviations),
        rising("Deviation grows with forecast error", np.mean(TABLE_II, axis=1), grid.mean(axis=1)),
        rising("Deviation grows with step length", np.mean(TABLE_II, axis=0), grid.mean(axis=0)),
    ]

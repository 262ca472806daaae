"""Wan et al. (CSEE JPES, 2022): three strategies for crews and resources, and how well each predicts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adn_env.planning import Array
from experiments.episode import Row
from experiments.plain_csv import Numbers
from experiments.report import figures
from experiments.report.tables import number
from experiments.run_folder import Run
from experiments.studies.study import Finding, Measure, Study, column, paired, spelt


class Outcome(NamedTuple):
    """A strategy's mean realised cost, and its `deviation`."""

    cost: float
    deviation: float


SEEDS = "0-9"
CASE = "ieee33-crews"
PAPER = {  # its Table I: costs as realised under forecast error, as ours are
    "mpc": Outcome(cost=23_132.8, deviation=0.0153),
    "mtss": Outcome(cost=23_217.5, deviation=0.0823),
    "stss": Outcome(cost=23_662.1, deviation=0.203),
}
ERRORS = (0.05, 0.1, 0.15)
STEPS_MIN = (15, 30, 60)
TABLE_II = (  # deviations, forecast error by step length
    (0.0211, 0.0355, 0.0682),
    (0.0720, 0.0953, 0.1073),
    (0.1036, 0.1333, 0.1461),
)
LEAST_COST = 1e-9  # in place of a predicted cost of zero


def deviation(rows: Sequence[Row], **match: Any) -> float:
    """The paper's chi, pooled over seeds: how far the cost of lost load is from what the plans in force said.

    Args:
        rows: A run's rows.
        match: Only rows with these values count.
    """
    predicted = np.array(column(rows, "predicted_unserved_cost", **match))
    real = np.array(column(rows, "cost_unserved", **match))
    return float(np.abs(predicted - real).sum() / max(predicted.sum(), LEAST_COST))


def _save_figures(study: Study, played: Run) -> None:
    case = played.case()
    colours = figures.colours_of(list(PAPER))
    served = {policy: played.served_shares(policy) for policy in PAPER}
    replays = {policy: played.replay(policy, study.seeds[0])[1:] for policy in PAPER}
    study.save_figure("load", figures.restoration(case, served, colours))
    study.save_figure("state-of-charge", figures.state_of_charge(case, replays, colours))
    study.save_figure("crew", figures.timeline(case, replays))


def _strategies(study: Study, rows: Sequence[Row]) -> dict[str, Outcome]:
    header = ["strategy", "cost, paper", "cost, here", "deviation, paper", "deviation, here"]
    table = [header]
    numbers: Numbers = [header]
    outcomes = {}
    for policy, paper in PAPER.items():
        here = Outcome(
            cost=float(np.mean(column(rows, "cost", policy=policy))),
            deviation=deviation(rows, policy=policy),
        )
        outcomes[policy] = here
        values = [paper.cost, here.cost, paper.deviation, here.deviation]
        table.append([policy, *map(number, values)])
        numbers.append([policy, *values])
    study.save_table("strategies", table, numbers)
    return outcomes


def _sensitivity(study: Study) -> Array:
    """Our counterpart of `TABLE_II`."""
    header = ["error", "step, min", "deviation, paper", "deviation, here"]
    table = [header]
    numbers: Numbers = [header]
    deviations = []
    for error, published in zip(ERRORS, TABLE_II, strict=True):
        played = study.play(
            f"error-{error}",
            CASE,
            ["mpc"],
            sweep={"time.step_min": STEPS_MIN},
            overrides={"forecast.load_error": error, "forecast.renewable_error": error},
        )
        rows = played.rows()
        found = [deviation(rows, **{"time.step_min": step_min}) for step_min in STEPS_MIN]
        deviations.append(found)
        for step_min, paper, here in zip(STEPS_MIN, published, found, strict=True):
            table.append([f"{error:.0%}", str(step_min), number(paper), number(here)])
            numbers.append([error, step_min, paper, here])
    study.save_table("sensitivity", table, numbers)
    return np.array(deviations)


def _costs_less(study: Study, rows: Sequence[Row], other: str, other_cost: float) -> Finding:
    difference = paired(rows, "cost", "mpc", other)
    paper_difference = PAPER["mpc"].cost - PAPER[other].cost
    return study.finding(
        claim=f"MTSRS costs less than {other.upper()}",
        paper=f"by {-paper_difference / PAPER[other].cost:.1%}",
        ours=f"difference {spelt(difference)} on {number(other_cost)}",
        holds=difference.high < 0,
        measure=Measure(
            name="difference in cost",
            paper=paper_difference,
            here=difference.mean,
            low=difference.low,
            high=difference.high,
        ),
    )


def _rises(study: Study, claim: str, published: Any, ours: Any) -> Finding:
    smallest_rise = float(np.diff(ours).min())
    return study.finding(
        claim=claim,
        paper=", ".join(map(number, published)),
        ours=", ".join(map(number, ours)),
        holds=smallest_rise > 0,
        measure=Measure(name="smallest rise in deviation", paper=float(np.diff(published).min()), here=smallest_rise),
    )


def run(study: Study) -> list[Finding]:
    """Play the three strategies, and then `mpc` at each forecast error and step length.

    Args:
        study: Its folder and seeds.
    """
    played = study.play("strategies", CASE, list(PAPER))
    rows = played.rows()
    _save_figures(study, played)
    outcomes = _strategies(study, rows)
    grid = _sensitivity(study)
    return [
        _costs_less(study, rows, "mtss", outcomes["mtss"].cost),
        _costs_less(study, rows, "stss", outcomes["stss"].cost),
        _rises(
            study,
            "Deviation grows from MTSRS to MTSS to STSS",
            published=[outcome.deviation for outcome in PAPER.values()],
            ours=[outcome.deviation for outcome in outcomes.values()],
        ),
        _rises(study, "Deviation grows with forecast error", np.mean(TABLE_II, axis=1), grid.mean(axis=1)),
        _rises(study, "Deviation grows with step length", np.mean(TABLE_II, axis=0), grid.mean(axis=0)),
    ]

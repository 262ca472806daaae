"""Sekhavatmanesh and Cherkaoui: one configuration, two, and one for every half hour."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adn_env import Case
from experiments.episode import Row
from experiments.plain_csv import Numbers
from experiments.report import figures
from experiments.report.tables import number
from experiments.studies.study import Finding, Measure, Study, column
from experiments.studies.sweeps import Sweep, with_sweeps, with_ties_rated


class Published(NamedTuple):
    """The paper's results on one case.

    Attributes:
        one_step_cost: With one configuration.
        two_step_cost: With two.
        dynamic_slowdown: The dynamic plan's time over the two-step plan's, which it equals. None if it found no plan.
    """

    one_step_cost: float
    two_step_cost: float
    dynamic_slowdown: float | None


class Outcome(NamedTuple):
    """A planner's means over the seeds, in the order of the table's columns."""

    cost: float  # in the simulator
    predicted_cost: float  # by the planner's model
    gap: float  # the solver's relative optimality gap
    n_binaries: float  # in the model
    seconds: float  # spent deciding, over the episode
    ac_gap_pu: float  # between the model's voltages and those of the AC flow
    fixed: str  # the decisions that the gap says nothing of


SEEDS = "0"  # forecast errors are 1% here, and nothing else is left to chance
POLICIES = ("static", "multistep", "dynamic")
PAPER = {
    "tpc84-feeder": Published(one_step_cost=14.63, two_step_cost=8.3, dynamic_slowdown=21),
    "tpc84-substation": Published(one_step_cost=967, two_step_cost=665, dynamic_slowdown=None),
}
ALIKE = 0.02  # costs within this share of each other
FAR_SLOWER = 5  # times
SMALL_HORIZON_MIN = 30
SWEPT_CASE = "tpc84-feeder"

# A second configuration can pay only if no single one carries the load both before and after the generators start. The
# ties' assumed ratings decide that, so they are lowered by quarters.
TIES = Sweep(name="tie ratings", values=(0.75, 0.5, 0.25), shown_as="{:.0%}", variant=with_ties_rated)


def _outcome(rows: Sequence[Row], policy: str, n_steps: int) -> Outcome:
    def mean(key: str) -> float:
        return float(np.mean(column(rows, key, policy=policy)))

    return Outcome(
        cost=mean("cost"),
        predicted_cost=mean("plan_cost"),
        gap=float(np.mean([row.get("plan_gap", np.nan) for row in rows if row["policy"] == policy])),  # or withheld
        n_binaries=mean("plan_n_binaries"),
        seconds=mean("decision_ms") * n_steps / 1000,
        ac_gap_pu=mean("plan_ac_gap_voltage_pu"),
        fixed=" or ".join(dict.fromkeys(column(rows, "plan_fixed", policy=policy))),
    )


def _cells(outcome: Outcome) -> list[str]:
    return [
        number(outcome.cost),
        number(outcome.predicted_cost),
        f"{outcome.gap:.1%}",
        number(outcome.n_binaries),
        number(outcome.seconds),
        f"{outcome.ac_gap_pu:.0e}",
        outcome.fixed,
    ]


def _two_beat_one(study: Study, name: str, one_step_cost: float, two_step_cost: float) -> Finding:
    paper = PAPER[name]
    return study.finding(
        claim=f"{name}: two steps beat one",
        paper=f"{paper.two_step_cost:g} against {paper.one_step_cost:g}",
        ours=f"{number(two_step_cost)} against {number(one_step_cost)}",
        holds=two_step_cost < (1 - ALIKE) * one_step_cost,
        measure=Measure(
            name="cost with two steps less that with one",
            paper=paper.two_step_cost - paper.one_step_cost,
            here=two_step_cost - one_step_cost,
        ),
    )


def _on_variant(study: Study, case: Case) -> list[Finding]:
    rows = study.play("episodes", case, ["static", "multistep"]).rows()
    one_step_cost = float(np.mean(column(rows, "cost", policy="static")))
    two_step_cost = float(np.mean(column(rows, "cost", policy="multistep")))
    return [_two_beat_one(study, SWEPT_CASE, one_step_cost, two_step_cost)]


def _findings(study: Study, name: str, outcomes: dict[str, Outcome]) -> list[Finding]:
    paper = PAPER[name]
    paper_has_dynamic = paper.dynamic_slowdown is not None
    two_step_cost = outcomes["multistep"].cost
    dynamic_cost = outcomes["dynamic"].cost
    slowdown = outcomes["dynamic"].seconds / outcomes["multistep"].seconds
    return [
        _two_beat_one(study, name, outcomes["static"].cost, two_step_cost),
        study.finding(
            claim=f"{name}: dynamic adds nothing",
            paper="the same plan" if paper_has_dynamic else "no plan",
            ours=f"{number(dynamic_cost)} against {number(two_step_cost)}",
            holds=dynamic_cost > (1 - ALIKE) * two_step_cost,
            measure=Measure(
                name="cost of dynamic less that with two steps",
                paper=0 if paper_has_dynamic else None,
                here=dynamic_cost - two_step_cost,
            ),
        ),
        study.finding(
            claim=f"{name}: dynamic is far slower",
            paper=f"{paper.dynamic_slowdown} times" if paper_has_dynamic else "no plan",
            ours=f"{slowdown:.1f} times",
            holds=slowdown > FAR_SLOWER,
            measure=Measure(
                name="time of dynamic over that with two steps",
                paper=paper.dynamic_slowdown,
                here=slowdown,
            ),
        ),
    ]


def run(study: Study) -> list[Finding]:
    """Play the three planners on both cases, and sweep the ties' ratings in the feeder's outage.

    Args:
        study: Its folder and seeds.
    """
    header = [
        "case",
        "planner",
        "cost",
        "predicted",
        "gap",
        "binaries",
        "seconds",
        "AC gap, pu",
        "fixed for the solver",
    ]
    table = [header]
    numbers: Numbers = [header]
    findings = []
    for name in PAPER:
        case = study.case(name, SMALL_HORIZON_MIN)
        played = study.play(name, case, POLICIES)
        rows = played.rows()
        outcomes = {policy: _outcome(rows, policy, case.settings.time.n_steps) for policy in POLICIES}
        for policy, outcome in outcomes.items():
            table.append([name, policy, *_cells(outcome)])
            numbers.append([name, policy, *outcome])
        served = {policy: played.served_shares(policy) for policy in POLICIES}
        study.save_figure(name, figures.restoration(case, served, figures.colours_of(POLICIES)))
        findings += _findings(study, name, outcomes)
    study.save_table("plans", table, numbers)
    return with_sweeps(study, findings, study.case(SWEPT_CASE, SMALL_HORIZON_MIN), [TIES], _on_variant)

"""Wan et al. (CSEE JPES, 2022): three strategies for crews and resources, and how well each predicts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from adn_env import Case
from adn_env.planning import Array
from experiments.episode import Row
from experiments.plain_csv import Numbers
from experiments.report import figures
from experiments.report.tables import number
from experiments.run_folder import Run
from experiments.statistics import ratio_interval
from experiments.studies.study import Finding, Measure, Study, column
from experiments.studies.sweeps import Sweep, scaled, with_sweeps, with_ties_rated


class Outcome(NamedTuple):
    """A strategy's means over the seeds."""

    cost: float  # as realised
    deviation: float  # see `deviation`
    planned_cost: float  # see `planned_costs`


SEEDS = "0-9"
CASE = "ieee33-crews"
SMALL_HORIZON_MIN = 180  # long enough for one repair
MTSRS = "mpc(futures=0)"  # the plan at one belief
NAMES = {MTSRS: "MTSRS", "mtss": "MTSS", "stss": "STSS"}  # the paper's, by policy
PAPER = {  # costs and deviations from its Table I, and planned costs from its section VI.B
    MTSRS: Outcome(cost=23_132.8, deviation=0.0153, planned_cost=17_569.1),
    "mtss": Outcome(cost=23_217.5, deviation=0.0823, planned_cost=19_124.5),
    "stss": Outcome(cost=23_662.1, deviation=0.203, planned_cost=19_664.4),
}
RIVALS = ("mtss", "stss")
ERRORS = (0.05, 0.1, 0.15)
STEPS_MIN = (15, 30, 60)
TABLE_II = (  # deviations, forecast error by step length
    (0.0211, 0.0355, 0.0682),
    (0.0720, 0.0953, 0.1073),
    (0.1036, 0.1333, 0.1461),
)
LEAST_COST = 1e-9  # in place of a predicted cost of zero
LEAST_SAVING = 1e-3  # a share of the cost; a smaller one is within the solver's gap


def without_ties_in_traffic(case: Case, factor: float) -> Case:
    """`case` with no ties, and the flow of each trip multiplied by `factor`."""
    trips = tuple(scaled(trip, factor, "flow_veh_h") for trip in case.trips)
    return replace(with_ties_rated(case, 0), trips=trips)


# Our ties carry nearly all load once the first line is repaired. The less they carry, the more later repairs matter.
TIES = Sweep(name="tie ratings", values=(0.5, 0.25, 0), shown_as="{:.0%}", variant=with_ties_rated)

# Traffic delays only repairs, so it is varied where all of them matter: from empty roads to four times our trips,
# when the busiest road is far over its capacity. The sweep of ties ends at our own traffic.
TRAFFIC = Sweep(name="no ties and traffic", values=(0, 2, 4), shown_as="{:g}x", variant=without_ties_in_traffic)


def deviation(rows: Sequence[Row], **match: Any) -> float:
    """The paper's chi, pooled over seeds: how far the cost of lost load is from what the plans in force said.

    Args:
        rows: A run's rows.
        match: Only rows with these values count.
    """
    predicted = np.array(column(rows, "predicted_unserved_cost", **match))
    real = np.array(column(rows, "cost_unserved", **match))
    return float(np.abs(predicted - real).sum() / max(predicted.sum(), LEAST_COST))


def planned_costs(rows: Sequence[Row], policy: str) -> Array:
    """By seed, the counterpart of the paper's objective: the cost, with lost load as the plans in force predicted it.

    Args:
        rows: A run's rows, for one case.
        policy: Whose plans.
    """
    predicted_unserved = np.array(column(rows, "predicted_unserved_cost", policy=policy))
    real_unserved = np.array(column(rows, "cost_unserved", policy=policy))
    return _realised_costs(rows, policy) - real_unserved + predicted_unserved


def _realised_costs(rows: Sequence[Row], policy: str) -> Array:
    return np.array(column(rows, "cost", policy=policy))


def _save_figures(study: Study, played: Run) -> None:
    case = played.case()
    colours = figures.colours_of(list(PAPER))
    served = {policy: played.served_shares(policy) for policy in PAPER}
    replays = {policy: played.replay(policy, study.seeds[0])[1:] for policy in PAPER}
    study.save_figure("load", figures.restoration(case, served, colours))
    study.save_figure("state-of-charge", figures.state_of_charge(case, replays, colours))
    study.save_figure("crew", figures.timeline(case, replays))


def _save_strategies(study: Study, rows: Sequence[Row]) -> None:
    header = [
        "strategy",
        "cost, paper",
        "cost, here",
        "deviation, paper",
        "deviation, here",
        "planned cost, paper",
        "planned cost, here",
    ]
    table = [header]
    numbers: Numbers = [header]
    for policy, paper in PAPER.items():
        here = Outcome(
            cost=float(_realised_costs(rows, policy).mean()),
            deviation=deviation(rows, policy=policy),
            planned_cost=float(planned_costs(rows, policy).mean()),
        )
        values = [paper.cost, here.cost, paper.deviation, here.deviation, paper.planned_cost, here.planned_cost]
        table.append([policy, *map(number, values)])
        numbers.append([policy, *values])
    study.save_table("strategies", table, numbers)


def _deviations_by_step(study: Study, name: str, case: Case, steps_min: Sequence[int], **more: Any) -> list[float]:
    """Those of MTSRS, played into the folder `name`. `more` is for `Study.play`."""
    rows = study.play(name, case, [MTSRS], sweep={"time.step_min": steps_min}, **more).rows()
    return [deviation(rows, **{"time.step_min": step_min}) for step_min in steps_min]


def _sensitivity(study: Study, case: Case) -> Array:
    """Our counterpart of `TABLE_II`."""
    header = ["error", "step, min", "deviation, paper", "deviation, here"]
    table = [header]
    numbers: Numbers = [header]
    deviations = []
    for error, published in zip(ERRORS, TABLE_II, strict=True):
        overrides = {"forecast.load_error": error, "forecast.renewable_error": error}
        found = _deviations_by_step(study, f"error-{error}", case, STEPS_MIN, overrides=overrides)
        deviations.append(found)
        for step_min, paper, here in zip(STEPS_MIN, published, found, strict=True):
            table.append([f"{error:.0%}", str(step_min), number(paper), number(here)])
            numbers.append([error, step_min, paper, here])
    study.save_table("sensitivity", table, numbers)
    return np.array(deviations)


def _saves(study: Study, claim: str, paper_ratio: float, own_costs: Array, rival_costs: Array) -> Finding:
    """That MTSRS saves a share of a rival's costs. `paper_ratio` is the paper's cost of the one over the other."""
    saving = ratio_interval(rival_costs - own_costs, rival_costs)
    return study.finding(
        claim=claim,
        paper=f"by {1 - paper_ratio:.1%}",
        ours=f"by {saving.mean:z.1%} [{saving.low:z.1%}, {saving.high:z.1%}] of {number(rival_costs.mean())}",
        holds=saving.low > LEAST_SAVING,
        measure=Measure(
            name="share of the cost saved",
            paper=1 - paper_ratio,
            here=saving.mean,
            low=saving.low,
            high=saving.high,
        ),
    )


def _costs_less(study: Study, rows: Sequence[Row], rival: str) -> Finding:
    return _saves(
        study,
        claim=f"MTSRS costs less than {NAMES[rival]}",
        paper_ratio=PAPER[MTSRS].cost / PAPER[rival].cost,
        own_costs=_realised_costs(rows, MTSRS),
        rival_costs=_realised_costs(rows, rival),
    )


def _plans_for_less(study: Study, rows: Sequence[Row], rival: str) -> Finding:
    return _saves(
        study,
        claim=f"MTSRS plans for less than {NAMES[rival]}",
        paper_ratio=PAPER[MTSRS].planned_cost / PAPER[rival].planned_cost,
        own_costs=planned_costs(rows, MTSRS),
        rival_costs=planned_costs(rows, rival),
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


def _rises_by_strategy(study: Study, rows: Sequence[Row]) -> Finding:
    return _rises(
        study,
        "Deviation grows from MTSRS to MTSS to STSS",
        published=[outcome.deviation for outcome in PAPER.values()],
        ours=[deviation(rows, policy=policy) for policy in PAPER],
    )


def _rises_with_step(study: Study, deviations: Any) -> Finding:
    return _rises(study, "Deviation grows with step length", np.mean(TABLE_II, axis=0), deviations)


def _on_variant(study: Study, case: Case) -> list[Finding]:
    rows = study.play("strategies", case, list(PAPER)).rows()
    at_own_step = deviation(rows, policy=MTSRS)  # the case's step is the paper's shortest
    at_longer_steps = _deviations_by_step(study, "steps", case, STEPS_MIN[1:])
    return [
        *(_costs_less(study, rows, rival) for rival in RIVALS),
        *(_plans_for_less(study, rows, rival) for rival in RIVALS),
        _rises_by_strategy(study, rows),
        _rises_with_step(study, [at_own_step, *at_longer_steps]),
    ]


def run(study: Study) -> list[Finding]:
    """Play the three strategies, and MTSRS at each forecast error and step length. Then sweep ties and traffic.

    Args:
        study: Its folder and seeds.
    """
    case = study.case(CASE, SMALL_HORIZON_MIN)
    played = study.play("strategies", case, list(PAPER))
    rows = played.rows()
    _save_figures(study, played)
    _save_strategies(study, rows)
    grid = _sensitivity(study, case)
    findings = [
        *(_costs_less(study, rows, rival) for rival in RIVALS),
        _rises_by_strategy(study, rows),
        _rises(study, "Deviation grows with forecast error", np.mean(TABLE_II, axis=1), grid.mean(axis=1)),
        _rises_with_step(study, grid.mean(axis=0)),
        *(_plans_for_less(study, rows, rival) for rival in RIVALS),
    ]
    return with_sweeps(study, findings, case, [TIES, TRAFFIC], _on_variant)

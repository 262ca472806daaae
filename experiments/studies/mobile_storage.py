"""Frontiers in Energy Research, 10.3389/fenrg.2022.1024282: what a truck adds, and what robustness costs."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adn_env import Case, Simulation, View, load_case
from baselines import Multistep, Robust, Static
from experiments.plain_csv import Numbers
from experiments.report import figures
from experiments.report.tables import number
from experiments.studies.study import Finding, Measure, Study
from experiments.studies.sweeps import Sweep, with_sweeps

SEEDS = "0-199"  # of the futures on which each plan is played
HIGH_BUDGET = 0.9
BUDGETS = (0.1, 0.5, HIGH_BUDGET)
OBEYED_SHARE = 1e-3  # a load that is served this close to the plan counts as not shed
PAPER_TRUCK_GAIN = 0.047
PAPER_SHARE_LEFT = {0.1: 0.85, 0.9: 0.18}  # of the deterministic plan's energy, by budget
SMALL_HORIZON_MIN = 30  # with fewer steps every switch would be left to the solver, which is slow


def with_forecast_error(case: Case, error: float) -> Case:
    """`case` with this standard deviation of `error` in the forecasts of load and sun."""
    return load_case(case, {"forecast.load_error": error, "forecast.renewable_error": error})


# The paper's errors have a variance of 1 in no stated unit. A 90% budget guards against 5.8 deviations, so from 17% on
# the worst error is as large as the forecast. The values double from our 5% to well beyond that.
ERROR = Sweep(name="forecast error", values=(0.1, 0.2, 0.4), shown_as="{:.0%}", variant=with_forecast_error, n_seeds=50)


class Outcome(NamedTuple):
    """How one plan does on sampled futures.

    Attributes:
        served_kwh: The mean energy served.
        corrected_share: The share of the futures in which the projection had to move a set-point, or to shed a load
            that the plan serves.
    """

    served_kwh: float
    corrected_share: float


def out_of_sample(view: View, planner: Multistep, seeds: Iterable[int]) -> Outcome:
    """Plan once, and play that plan on sampled futures.

    Args:
        view: The start of an episode.
        planner: A planner that has not planned yet.
        seeds: One for each future.
    """
    planner.decide(view)
    served_kwh = []
    corrected = []
    for seed in seeds:
        future = view.branch(seed)
        same_planner = copy.copy(planner)
        energy_kwh = 0.0
        was_corrected = False
        while not future.done:
            command = same_planner.decide(future.view())
            report = future.step(command)
            energy_kwh += report["demand_kwh"] - report["unserved_kwh"]
            shed = future.operation.loads["share"] < command.load_share - OBEYED_SHARE
            was_corrected |= bool(report["correction_size"] or shed.any())
        served_kwh.append(energy_kwh)
        corrected.append(was_corrected)
    return Outcome(served_kwh=float(np.mean(served_kwh)), corrected_share=float(np.mean(corrected)))


def _robust_name(budget: float) -> str:
    return f"robust {budget:.0%}"


def _play_plans(study: Study, case: Case) -> dict[str, Outcome]:
    plans: dict[str, tuple[Case, Multistep]] = {
        "static, no truck": (replace(case, trucks=()), Static()),
        "static": (case, Static()),
    }
    for budget in BUDGETS:
        plans[_robust_name(budget)] = (case, Robust(budget))
    return _outcomes(study, plans)


def _outcomes(study: Study, plans: dict[str, tuple[Case, Multistep]]) -> dict[str, Outcome]:
    outcomes = {}
    for name, (own_case, planner) in study.track(plans.items(), "Plans", len(plans)):
        outcomes[name] = out_of_sample(Simulation(own_case).view(), planner, study.seeds)
    return outcomes


def _save_table(study: Study, outcomes: dict[str, Outcome]) -> None:
    header = ["plan", "served kWh", "of static", "futures corrected"]
    table = [header]
    numbers: Numbers = [header]
    for name, outcome in outcomes.items():
        of_static = outcome.served_kwh / outcomes["static"].served_kwh
        table.append([name, number(outcome.served_kwh), f"{of_static:.1%}", f"{outcome.corrected_share:.1%}"])
        numbers.append([name, outcome.served_kwh, of_static, outcome.corrected_share])
    study.save_table("plans", table, numbers)


def _save_figure(study: Study, share_left: dict[float, float]) -> None:
    figure, axes = figures.new_axes(xlabel="budget, %", ylabel="energy served, % of the deterministic plan's")
    for label, shares, style in (("here", share_left, "o-"), ("paper", PAPER_SHARE_LEFT, "s--")):
        budgets_percent = [0, *(100 * budget for budget in shares)]
        energies_percent = [100, *(100 * share for share in shares.values())]
        axes.plot(budgets_percent, energies_percent, style, label=label)
    axes.legend()
    study.save_figure("budgets", figure)


def _gives_up(study: Study, what: str, budget: float, share_left: float, below: float) -> Finding:
    return study.finding(
        claim=f"A {budget:.0%} budget gives up {what}",
        paper=f"{PAPER_SHARE_LEFT[budget]:.0%} is left",
        ours=f"{share_left:.1%} is left",
        holds=share_left < below,
        measure=Measure(name="share of the energy left", paper=PAPER_SHARE_LEFT[budget], here=share_left),
    )


def _gives_up_most(study: Study, share_left: float) -> Finding:
    return _gives_up(study, "most of it", budget=HIGH_BUDGET, share_left=share_left, below=0.5)


def _on_variant(study: Study, case: Case) -> list[Finding]:
    outcomes = _outcomes(study, {"static": (case, Static()), "robust": (case, Robust(HIGH_BUDGET))})
    return [_gives_up_most(study, outcomes["robust"].served_kwh / outcomes["static"].served_kwh)]


def run(study: Study) -> list[Finding]:
    """Play the static plan with and without the truck, and the robust plan at each budget. Then sweep the errors.

    Args:
        study: Its folder and seeds.
    """
    case = study.case("rural59-mobile", SMALL_HORIZON_MIN)
    outcomes = _play_plans(study, case)
    static_kwh = outcomes["static"].served_kwh
    robust = {budget: outcomes[_robust_name(budget)] for budget in BUDGETS}
    share_left = {budget: outcome.served_kwh / static_kwh for budget, outcome in robust.items()}
    _save_table(study, outcomes)
    _save_figure(study, share_left)

    truck_gain = static_kwh / outcomes["static, no truck"].served_kwh - 1
    # A plan with a budget of 90% may need correcting in 10% of the futures.
    worst_excess = max(outcome.corrected_share - (1 - budget) for budget, outcome in robust.items())
    findings = [
        study.finding(
            claim="The truck restores more energy",
            paper=f"{PAPER_TRUCK_GAIN:.1%} more",
            ours=f"{truck_gain:.1%} more",
            holds=truck_gain > 0,
            measure=Measure(name="share of energy gained", paper=PAPER_TRUCK_GAIN, here=truck_gain),
        ),
        _gives_up(study, "some energy", budget=0.1, share_left=share_left[0.1], below=1),
        _gives_up_most(study, share_left[HIGH_BUDGET]),
        study.finding(
            claim="Plans need correcting no more than budgeted",
            paper="not tested",
            ours=", ".join(f"{outcome.corrected_share:.1%} at {budget:.0%}" for budget, outcome in robust.items()),
            holds=worst_excess <= 0,
            measure=Measure(name="largest share of futures corrected beyond the budget", paper=None, here=worst_excess),
        ),
    ]
    return with_sweeps(study, findings, case, [ERROR], _on_variant)

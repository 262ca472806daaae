"""Frontiers in Energy Research, 10.3389/fenrg.2022.1024282: what a truck adds, and what robustness costs."""

import copy
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from adn_env import Simulation, View, load_case
from baselines import Multistep, Robust, Static
from experiments.report import figures
from experiments.report.tables import number
from experiments.studies.study import Finding, Study

SEEDS = "0-199"  # of the futures on which each plan is played
BUDGETS = (0.1, 0.5, 0.9)
OBEYED_SHARE = 1e-3


def out_of_sample(view: View, planner: Multistep, seeds: Iterable[int]) -> tuple[float, float]:
    """Plan once, and play that plan on sampled futures. Returns the mean kWh served, and the share of the
    futures in which the projection had to move a set-point or shed a load that the plan serves."""
    planner.decide(view)
    served_kwh, corrected = [], []
    for seed in seeds:
        future, same, energy_kwh, changed = view.branch(seed), copy.copy(planner), 0.0, False
        while not future.done:
            command = same.decide(future.view())
            report = future.step(command)
            energy_kwh += report["demand_kwh"] - report["unserved_kwh"]
            shed = future.operation.loads["share"] < command.load_share - OBEYED_SHARE
            changed |= bool(report["correction_size"] or shed.any())
        served_kwh.append(energy_kwh)
        corrected.append(changed)
    return float(np.mean(served_kwh)), float(np.mean(corrected))


def run(study: Study) -> list[Finding]:
    case = load_case("rural59-mobile")
    plans = {"static, no truck": (replace(case, trucks=()), Static()), "static": (case, Static())}
    plans |= {f"robust {budget:.0%}": (case, Robust(budget)) for budget in BUDGETS}
    results = {
        name: out_of_sample(Simulation(own_case).view(), planner, study.seeds)
        for name, (own_case, planner) in study.track(plans.items(), "Plans", len(plans))
    }
    (without_kwh, _), (with_kwh, _), *robust = results.values()
    table = [[name, number(kwh), f"{kwh / with_kwh:.1%}", f"{share:.1%}"] for name, (kwh, share) in results.items()]
    study.save_table("plans", [["plan", "served kWh", "of static", "futures corrected"], *table])
    figure, axes = figures.new_axes(xlabel="budget, %", ylabel="energy served, % of the deterministic plan's")
    axes.plot(
        [0, *(100 * budget for budget in BUDGETS)],
        [100, *(100 * kwh / with_kwh for kwh, _ in robust)],
        "o-",
        label="here",
    )
    axes.plot([0, 10, 90], [100, 85, 18], "s--", label="paper")
    axes.legend()
    study.save_figure("budgets", figure)
    low, high = robust[0][0] / with_kwh, robust[-1][0] / with_kwh
    shares = ", ".join(f"{share:.1%} at {budget:.0%}" for budget, (_, share) in zip(BUDGETS, robust, strict=True))
    within = all(share <= 1 - budget for budget, (_, share) in zip(BUDGETS, robust, strict=True))
    return [
        Finding(
            "The truck restores more energy",
            "4.7% more",
            f"{with_kwh / without_kwh - 1:.1%} more",
            with_kwh > without_kwh,
        ),
        Finding("A 10% budget gives up some energy", "85% is left", f"{low:.1%} is left", low < 1),
        Finding("A 90% budget gives up most of it", "18% is left", f"{high:.1%} is left", high < 0.5),
        Finding("Plans need correcting no more than budgeted", "not tested", shares, within),
    ]

"""Sekhavatmanesh and Cherkaoui: one configuration, two, and one for every half hour."""

import numpy as np

from experiments.report import figures
from experiments.report.tables import number
from experiments.studies.study import Finding, Study, column

SEEDS = "0"  # forecast errors are 1% here, and nothing else is left to chance
POLICIES = ("static", "multistep", "dynamic")
PAPER = {"tpc84-feeder": "8.3 against 14.63", "tpc84-substation": "665 against 967"}
ALIKE = 0.02


def run(study: Study) -> list[Finding]:
    findings, table = [], [["case", "planner", "cost", "predicted", "gap", "binaries", "seconds", "AC gap, pu"]]
    for name, published in PAPER.items():
        played = study.play(name, name, POLICIES)
        rows, case = played.rows(), played.case()
        keys = "cost", "plan_cost", "plan_gap", "plan_n_binaries", "decision_ms", "plan_ac_gap_voltage_pu"
        means = {policy: [float(np.mean(column(rows, key, policy=policy))) for key in keys] for policy in POLICIES}
        for policy, (cost, predicted, gap, binaries, step_ms, ac_pu) in means.items():
            seconds = step_ms * case.settings.time.n_steps / 1000
            table.append(
                [
                    name,
                    policy,
                    *map(number, (cost, predicted)),
                    f"{gap:.1%}",
                    *map(number, (binaries, seconds)),
                    f"{ac_pu:.0e}",
                ]
            )
        served = {policy: played.served_shares(policy) for policy in POLICIES}
        study.save_figure(name, figures.restoration(case, served, figures.colours_of(POLICIES)))
        one, two, many = (means[policy][0] for policy in POLICIES)
        slower = means["dynamic"][4] / means["multistep"][4]
        feeder = name == "tpc84-feeder"
        findings += [
            Finding(
                f"{name}: two steps beat one",
                published,
                f"{number(two)} against {number(one)}",
                two < (1 - ALIKE) * one,
            ),
            Finding(
                f"{name}: dynamic adds nothing",
                "the same plan" if feeder else "no plan",
                f"{number(many)} against {number(two)}",
                many > (1 - ALIKE) * two,
            ),
            Finding(
                f"{name}: dynamic is far slower", "21 times" if feeder else "no plan", f"{slower:.1f} times", slower > 5
            ),
        ]
    study.save_table("plans", table)
    return findings

"""Xin, Chen, Ma and Si (Energies 15, 3096, 2022): a rolling horizon against the greedy method."""

import numpy as np

from adn_env import Case
from adn_env import records as r
from adn_env.grid.powerflow import linear_flow, trace_island
from adn_env.sim.world import world_of
from adn_env.workspace import NODE
from experiments.report import figures
from experiments.report.tables import number
from experiments.safety import Snapshot
from experiments.studies.study import Finding, Study, column, paired, spelt

SEEDS = "0-9"
POLICIES = ("greedy", "rolling")


def lindistflow_error(case: Case, snapshot: Snapshot) -> float:
    """The paper's (35): the mean over live buses of the voltage's relative error, at the same injections."""
    world, errors = world_of(case), list[float]()
    lines, room = np.zeros(len(case.lines), r.LINE_RESULT), np.zeros(len(case.buses), NODE)
    lines["closed"] = [line["closed"] for line in snapshot["lines"]]
    v_pu, p_kw, q_kvar = (np.array([bus[key] for bus in snapshot["buses"]]) for key in ("v_pu", "p_kw", "q_kvar"))
    for root in (position for position, bus in enumerate(snapshot["buses"]) if bus["reference"]):
        nodes = room[: trace_island(world, lines, root, v_pu[root] ** 2, room)]
        nodes["linear_p"], nodes["linear_q"] = -p_kw[nodes["bus"]], -q_kvar[nodes["bus"]]
        linear_flow(nodes)
        errors += np.abs(np.sqrt(nodes["linear_u"] * nodes["gain"]) / v_pu[nodes["bus"]] - 1).tolist()
    return float(np.mean(errors))


def run(study: Study) -> list[Finding]:
    played = study.play("episodes", "ieee33-schedule", POLICIES)
    case, rows, colours = played.case(), played.rows(), figures.colours_of(POLICIES)
    replays = {policy: [played.replay(policy, seed)[1:] for seed in study.seeds] for policy in POLICIES}
    served = {policy: played.served_shares(policy) for policy in POLICIES}
    study.save_figure("load", figures.restoration(case, served, colours))
    study.save_figure(
        "state-of-charge", figures.state_of_charge(case, {name: own[0] for name, own in replays.items()}, colours)
    )
    errors = np.array([[lindistflow_error(case, each) for each in episode] for episode in replays["rolling"]])
    figure, axes = figures.new_axes(xlabel="step", ylabel="LinDistFlow's mean voltage error, %")
    axes.plot(100 * errors.max(axis=0))
    study.save_figure("lindistflow-error", figure)
    back_min = [number(float(np.mean(column(rows, "restoration_min", policy=policy)))) for policy in POLICIES]
    sooner, cheaper = (paired(rows, key, "rolling", "greedy") for key in ("restoration_min", "cost"))
    lead = float((served["rolling"] - served["greedy"]).mean(axis=0).max())
    return [
        Finding(
            "Rolling has all load back sooner",
            "420 against 660 min",
            "{1} against {0} min".format(*back_min),
            sooner.high < 0,
        ),
        Finding("At times it serves a tenth of the load more", "up to 20% more", f"up to {lead:.1%} more", lead >= 0.1),
        Finding("It restores better overall", "yes", f"cost less greedy's: {spelt(cheaper)}", cheaper.high < 0),
        Finding("LinDistFlow is close to AC", "within 4%", f"within {errors.max():.3%}", errors.max() < 0.04),
    ]

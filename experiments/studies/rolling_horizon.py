"""Xin, Chen, Ma and Si (Energies 15, 3096, 2022): a rolling horizon against the greedy method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adn_env import Case
from adn_env.planning import NODE, Snapshot, powerflow, world_of
from adn_env.planning import records as r
from experiments.episode import Row
from experiments.report import figures
from experiments.report.tables import number
from experiments.run_folder import Run
from experiments.studies.study import Finding, Measure, Study, column, paired, spelt
from experiments.studies.sweeps import Sweep, scaled, with_sweeps

SEEDS = "0-9"
POLICIES = ("greedy", "rolling")
PAPER_BACK_MIN = {"greedy": 660, "rolling": 420}
PAPER_LEAD = 0.2  # the most that `rolling` serves beyond `greedy`, as a share of demand
PAPER_VOLTAGE_ERROR = 0.04
NOTABLE_LEAD = 0.1
SMALL_HORIZON_MIN = 60


def with_storage_scaled(case: Case, factor: float) -> Case:
    """`case` with the power and energy of each store multiplied by `factor`."""
    sizes = ("p_max_kw", "q_max_kvar", "rating_kva", "capacity_kwh")
    return replace(case, storage=tuple(scaled(store, factor, *sizes) for store in case.storage))


# The paper puts its lead down to stored energy, and gives no sizes. At 4 times ours, the stores can carry all load.
STORAGE = Sweep(name="storage", values=(2, 3, 4), shown_as="{:g}x", variant=with_storage_scaled)


def lindistflow_error(case: Case, snapshot: Snapshot) -> float:
    """The paper's (35): the mean over live buses of the voltage's relative error, at the same injections.

    Args:
        case: The case played.
        snapshot: One step, with its AC voltages.
    """
    world = world_of(case)
    lines = np.zeros(len(case.lines), r.LINE_RESULT)
    lines["closed"] = [line["closed"] for line in snapshot["lines"]]
    buses = snapshot["buses"]
    v_pu = np.array([bus["v_pu"] for bus in buses])
    p_kw = np.array([bus["p_kw"] for bus in buses])
    q_kvar = np.array([bus["q_kvar"] for bus in buses])
    roots = [position for position, bus in enumerate(buses) if bus["reference"]]

    room = np.zeros(len(case.buses), NODE)
    errors: list[float] = []
    for root in roots:
        n_nodes = powerflow.trace_island(world, lines, root, v_pu[root] ** 2, room)
        nodes = room[:n_nodes]
        nodes["linear_p"] = -p_kw[nodes["bus"]]
        nodes["linear_q"] = -q_kvar[nodes["bus"]]
        powerflow.linear_flow(nodes)
        linear_v_pu = np.sqrt(nodes["linear_u"] * nodes["gain"])
        errors += np.abs(linear_v_pu / v_pu[nodes["bus"]] - 1).tolist()
    return float(np.mean(errors))


def _largest_voltage_error(study: Study, case: Case, episodes: Sequence[Sequence[Snapshot]]) -> float:
    """Also draws the largest at each step."""
    errors = np.array([[lindistflow_error(case, snapshot) for snapshot in episode] for episode in episodes])
    figure, axes = figures.new_axes(xlabel="step", ylabel="LinDistFlow's mean voltage error, %")
    axes.plot(100 * errors.max(axis=0))
    study.save_figure("lindistflow-error", figure)
    return float(errors.max())


def _back_sooner(study: Study, rows: Sequence[Row]) -> Finding:
    back_min = {policy: float(np.mean(column(rows, "restoration_min", policy=policy))) for policy in POLICIES}
    later_min = paired(rows, "restoration_min", "rolling", "greedy")
    return study.finding(
        claim="Rolling has all load back sooner",
        paper=f"{PAPER_BACK_MIN['rolling']} against {PAPER_BACK_MIN['greedy']} min",
        ours=f"{number(back_min['rolling'])} against {number(back_min['greedy'])} min",
        holds=later_min.high < 0,
        measure=Measure(
            name="minutes to restore, less those of greedy",
            paper=PAPER_BACK_MIN["rolling"] - PAPER_BACK_MIN["greedy"],
            here=later_min.mean,
            low=later_min.low,
            high=later_min.high,
        ),
    )


def _serves_more(study: Study, played: Run) -> Finding:
    extra_share = played.served_shares("rolling") - played.served_shares("greedy")
    lead = float(extra_share.mean(axis=0).max())
    return study.finding(
        claim="At times it serves a tenth of the load more",
        paper=f"up to {PAPER_LEAD:.0%} more",
        ours=f"up to {lead:.1%} more",
        holds=lead >= NOTABLE_LEAD,
        measure=Measure(name="largest lead in the share served", paper=PAPER_LEAD, here=lead),
    )


def _on_variant(study: Study, case: Case) -> list[Finding]:
    played = study.play("episodes", case, POLICIES)
    return [_back_sooner(study, played.rows()), _serves_more(study, played)]


def run(study: Study) -> list[Finding]:
    """Play both planners, check the linear flow on the steps of `rolling`, and sweep the stores' size.

    Args:
        study: Its folder and seeds.
    """
    case = study.case("ieee33-schedule", SMALL_HORIZON_MIN)
    played = study.play("episodes", case, POLICIES)
    rows = played.rows()
    colours = figures.colours_of(POLICIES)
    served = {policy: played.served_shares(policy) for policy in POLICIES}
    replays = {policy: [played.replay(policy, seed)[1:] for seed in study.seeds] for policy in POLICIES}
    first_replays = {policy: episodes[0] for policy, episodes in replays.items()}
    study.save_figure("load", figures.restoration(case, served, colours))
    study.save_figure("state-of-charge", figures.state_of_charge(case, first_replays, colours))

    voltage_error = _largest_voltage_error(study, case, replays["rolling"])
    extra_cost = paired(rows, "cost", "rolling", "greedy")
    findings = [
        _back_sooner(study, rows),
        _serves_more(study, played),
        study.finding(
            claim="It restores better overall",
            paper="yes",
            ours=f"cost less greedy's: {spelt(extra_cost)}",
            holds=extra_cost.high < 0,
            measure=Measure(
                name="cost less that of greedy",
                paper=None,
                here=extra_cost.mean,
                low=extra_cost.low,
                high=extra_cost.high,
            ),
        ),
        study.finding(
            claim="LinDistFlow is close to AC",
            paper=f"within {PAPER_VOLTAGE_ERROR:.0%}",
            ours=f"within {voltage_error:.3%}",
            holds=voltage_error < PAPER_VOLTAGE_ERROR,
            measure=Measure(name="largest relative voltage error", paper=PAPER_VOLTAGE_ERROR, here=voltage_error),
        ),
    ]
    return with_sweeps(study, findings, case, [STORAGE], _on_variant)

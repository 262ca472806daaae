"""Let a MILP improve the topologies that local search found for `static`, `multistep`, `dynamic` and `robust`.

A stage is a run of periods with one topology. One stage at a time, the switches near its lost load are freed, and
HiGHS starts from the incumbent. With free switches the relaxation is weak and the search must branch widely, so its
model is coarse: few periods, at their mean load. Breakers stay whole, or it would favour topologies in which a large
load almost fits.
"""

import itertools
import time
from dataclasses import replace

import numpy as np

from adn_env.planning import Array
from baselines.model.build import build
from baselines.model.frame import FREE, Frame, change_steps
from baselines.model.nearby import nearby_switches, switch_decisions
from baselines.model.plan import topologies
from baselines.model.solve import NoPlanError, Session, Solver

LEAST_GAIN = 5e-3  # as a share of the cost; the coarse model cannot be trusted with less
STAGE_SOLVER = Solver(name="highs", node_limit=200, gap=LEAST_GAIN, lean=True)


def improved_stages(frame: Frame, open_points: int, deadline: float) -> Array | None:
    """`Frame.closed` that changes at the same times and costs less in the coarse model, or None if none is found.

    Args:
        frame: The incumbent, with every switch fixed.
        open_points: How many may move in a period, each by one switch.
        deadline: By `time.monotonic`.
    """
    kept = _coarse_starts(frame)
    incumbent = frame.closed[kept]
    stage_starts = [0, *change_steps(incumbent)]
    coarse = replace(
        frame,
        edges=[*(frame.edges[period] for period in kept), frame.edges[-1]],
        closed=incumbent,
        may_change=[period in stage_starts for period in range(len(kept))],
        flow="linear" if frame.flow == "linear" else "polyhedral",
        at_peak=False,
        error_radius=0.0,
    )
    for first, end in itertools.pairwise([*stage_starts, len(kept)]):
        if time.monotonic() > deadline:
            break
        try:
            coarse = _with_better_stage(coarse, slice(first, end), open_points, deadline)
        except NoPlanError:
            continue
    if (coarse.closed == incumbent).all():
        return None
    n_joined = np.diff([*kept, len(frame.closed)])
    return np.repeat(coarse.closed, n_joined, axis=0)


def _coarse_starts(frame: Frame) -> list[int]:
    """The periods that start a coarse one: where a stage starts, or a generator may then have started."""
    waits = {0, *frame.view.world.units["startup_steps"].tolist()}
    steps = {frame.edges[period] + wait for period in [0, *change_steps(frame.closed)] for wait in waits}
    return [period for period, step in enumerate(frame.edges[:-1]) if step in steps]


def _with_better_stage(frame: Frame, stage: slice, open_points: int, deadline: float) -> Frame:
    """`frame` with the best topology found for the periods in `stage`, or as it is if that gains too little."""
    fixed = build(frame)
    Session(fixed, STAGE_SOLVER, deadline).minimise_relaxed(sum(fixed.costs) + sum(fixed.penalties))
    free_lines = nearby_switches(fixed, open_points)[stage].any(axis=0)
    if not free_lines.any():
        return frame

    closed = frame.closed.copy()
    closed[stage, free_lines] = FREE
    model = build(replace(frame, closed=closed))
    objective = sum(model.costs) + sum(model.penalties)
    session = Session(model, STAGE_SOLVER, deadline)
    before = session.start_from(objective, switch_decisions(model, frame.closed))
    after = session.minimise(objective)
    if after.objective >= (1 - LEAST_GAIN) * before.objective:
        return frame
    return replace(frame, closed=topologies(model).astype(int))

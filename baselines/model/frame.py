"""What a planner asks of the model: its periods, what is free in them, and which physics."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array
from baselines.search.routes import Durations

FREE = -1
Flow = Literal["linear", "cone", "polyhedral"]


@dataclass(frozen=True)
class Frame:
    view: View
    forecast: Forecast
    edges: Sequence[int]  # the steps from now at which periods start, and the end of the last
    closed: Array  # period by line: 1, 0 or FREE
    may_change: Sequence[bool]  # by period: whether free lines may differ from the period before
    repaired_steps: Sequence[float]  # by fault slot: the first step in which it is gone
    durations: Durations | None = None  # if given, the model routes the crews; periods must be single steps
    max_changes: int | None = None
    flow: Flow = "linear"
    free_references: bool = False  # otherwise an island whose lines are all fixed keeps the simulator's own
    all_live: bool = False  # every bus and load must be served, as in reconfiguration
    at_peak: bool = False  # limits hold at a period's highest load and lowest sun, not at its mean
    whole_until: float = math.inf  # from this step on, breakers, shunts, calls and modes may be fractions
    keep_restored: Literal["none", "whole", "all"] = "none"  # the loads that may not be shed once served
    error_radius: float = 0.0  # of the ellipsoid of forecast errors to withstand, in standard deviations
    energy_values: Array | None = None  # period by unit: a price on the stored kWh that is spent
    relaxed: bool = False  # every approximation errs towards a lower cost, for a lower bound


def period_edges(n_steps: int, events: Iterable[float], longest: int) -> list[int]:
    """Edges at the events, with the spans between them cut evenly into periods of at most `longest` steps."""
    edges = [0]
    for event in sorted({n_steps, *(int(step) for step in events if 0 < step < n_steps)}):
        edges += (
            np.linspace(edges[-1], event, math.ceil((event - edges[-1]) / longest) + 1)[1:].round().astype(int).tolist()
        )
    return edges


def change_steps(timeline: Array) -> list[int]:
    """The steps whose topology differs from that of the step before."""
    return (np.flatnonzero((timeline[1:] != timeline[:-1]).any(axis=1)) + 1).tolist()


def neighbourhood(timelines: Sequence[Array], edges: Sequence[int]) -> Array:
    """`Frame.closed` that is fixed where these timelines agree and free where they do not."""
    closed = np.array(timelines)[:, edges[:-1]].astype(int)
    return np.where((closed == closed[0]).all(axis=0), closed[0], FREE)


def unrestricted(view: View, edges: Sequence[int]) -> Array:
    """`Frame.closed` with every switch free, once any switching under way has ended."""
    closed, lines, clock = (
        np.full((len(edges) - 1, len(view.world.lines)), FREE),
        view.state.lines,
        view.state.clock[0],
    )
    if clock.switching:
        starts = np.array(edges[:-1])
        closed[starts < clock.switching_steps_left] = lines["closed"]
        closed[starts == clock.switching_steps_left] = np.where(lines["pending"], lines["pending"] > 0, lines["closed"])
    return closed

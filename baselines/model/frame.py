"""What a planner asks of the model: its periods, what is free in them, and which physics."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from adn_env import Forecast, InputError, View
from adn_env.planning import Array
from baselines.search.routes import Durations

FREE = -1  # in `Frame.closed`: the model chooses
Flow = Literal["linear", "cone", "polyhedral"]  # no losses; the branch flow cones; tangent planes in their place


class RepairOption(NamedTuple):
    """What one set of routes leads to."""

    repaired_steps: Sequence[float]  # as `Frame.repaired_steps`
    cost: float  # of the crews' travel, and of the work left at the horizon


@dataclass(frozen=True)
class Frame:
    """All that `build` needs. The more of it is fixed, the smaller the model is.

    Args:
        view: The present step.
        forecast: From that step on.
        edges: The steps from now at which periods start, and the end of the last.
        closed: Period by line: 1, 0, or FREE for the model to choose. Any line may be FREE: one with a fault stays
            open until it is repaired, and one with no switch stays closed.
        may_change: By period, whether its FREE lines may differ from the period before, or from now.
        repaired_steps: By fault slot, the first step from now in which it is gone.

    The other fields are options, described beside their definitions.
    """

    view: View
    forecast: Forecast
    edges: Sequence[int]
    closed: Array
    may_change: Sequence[bool]
    repaired_steps: Sequence[float]
    durations: Durations | None = None  # if given, the model routes the crews; periods must be single steps
    max_changes: int | None = None  # the most periods in which the topology may change
    flow: Flow = "linear"  # how losses are modelled
    free_references: bool = False  # otherwise an island whose lines are all fixed keeps the simulator's own
    all_live: bool = False  # every bus and load must be served, as in reconfiguration
    at_peak: bool = False  # limits hold at a period's highest load and lowest sun, not at its mean
    whole_until: float = math.inf  # from this step on, breakers, shunts, calls and modes may be fractions
    keep_restored: Literal["none", "whole", "all"] = "none"  # the loads that may not be shed once served
    error_radius: float = 0.0  # of the ellipsoid of forecast errors to withstand, in standard deviations
    energy_values: Array | None = None  # period by unit: a price on the stored kWh that is spent
    relaxed: bool = False  # every approximation errs towards a lower cost, for a lower bound
    repair_options: Sequence[RepairOption] = ()  # if given, the model takes one in place of `repaired_steps`
    proposals: Sequence[Array] = ()  # with phases: timelines, step by line, that are tried first for the FREE lines

    def __post_init__(self) -> None:
        """A Frame that does not fit is its author's mistake, which must not pass for a solver's failure."""
        n_periods = len(self.edges) - 1
        n_steps = len(self.forecast.demand_kw)
        if n_periods < 1 or self.edges[0] != 0 or min(np.diff(self.edges)) < 1 or self.edges[-1] > n_steps:
            raise InputError(f"Frame.edges: expected steps that rise from 0 to at most {n_steps}, got {self.edges}")
        shapes = {
            "closed": (n_periods, len(self.view.world.lines)),
            "may_change": (n_periods,),
            "repaired_steps": (len(self.view.state.faults),),
        }
        for name, shape in shapes.items():
            given_shape = np.shape(getattr(self, name))
            if given_shape != shape:
                raise InputError(f"Frame.{name}: expected shape {shape}, got {given_shape}")
        if self.repair_options and self.durations is not None:
            raise InputError("Frame.repair_options: expected none, since `durations` has the model route the crews")
        if any(len(option.repaired_steps) != len(self.repaired_steps) for option in self.repair_options):
            raise InputError(f"Frame.repair_options: expected {len(self.repaired_steps)} repaired steps in each")

    def check_for_phases(self) -> None:
        """Raise an InputError that names an option which the model of a case with phases does not have."""
        is_used = {
            "flow": self.flow != "linear",
            "all_live": self.all_live,
            "error_radius": bool(self.error_radius),
            "relaxed": self.relaxed,
            "durations": self.durations is not None,
            "repair_options": bool(self.repair_options),
        }
        for name, used in is_used.items():
            if used:
                raise InputError(f"Frame.{name}: expected its default, since {self.view.case.name} has phases")

    def fixed_decisions(self) -> tuple[str, ...]:
        """In words, the decisions that the model is not free to make. Its status and gap say nothing of these."""
        fixed = []
        switchable = self.view.world.lines["switchable"]
        is_given = np.asarray(self.closed) != FREE
        never_free = switchable & is_given.all(axis=0)
        if never_free.any():
            fixed.append(f"{never_free.sum()} of {switchable.sum()} switches")
        could_be_free = unrestricted(self.view, self.edges) == FREE
        at_times = switchable & ~never_free & (is_given & could_be_free).any(axis=0)
        if at_times.any():
            fixed.append(f"{at_times.sum()} of {switchable.sum()} switches in some periods")
        if len(self.repair_options) > 1:
            fixed.append(f"the repairs, but for a choice among {len(self.repair_options)} sets of routes")
        elif self.durations is None and self.view.repairable and len(self.view.state.crews):
            fixed.append("the repairs")
        return tuple(fixed)


def period_edges(n_steps: int, events: Iterable[float], longest: int) -> list[int]:
    """`Frame.edges` with an edge at each event, and the spans between events cut evenly.

    Args:
        n_steps: The end of the last period.
        events: Steps from now. Those beyond the periods are passed over.
        longest: The most steps in a period.
    """
    span_ends = {int(step) for step in events if 0 < step < n_steps}
    span_ends.add(n_steps)
    edges = [0]
    for end in sorted(span_ends):
        start = edges[-1]
        n_periods = math.ceil((end - start) / longest)
        cuts = np.linspace(start, end, n_periods + 1).round().astype(int)
        edges += cuts[1:].tolist()
    return edges


def change_steps(timeline: Array) -> list[int]:
    """The steps whose topology differs from that of the step before.

    Args:
        timeline: Step by line, whether it is closed.
    """
    differs_from_next = (timeline[1:] != timeline[:-1]).any(axis=1)
    return (np.flatnonzero(differs_from_next) + 1).tolist()


def neighbourhood(timelines: Sequence[Array], edges: Sequence[int]) -> Array:
    """`Frame.closed` that is fixed where some timelines agree, and free where they do not.

    Args:
        timelines: Each step by line, whether it is closed.
        edges: As `Frame.edges`. A timeline is read at each period's first step.
    """
    closed = np.array(timelines)[:, edges[:-1]].astype(int)  # timeline by period by line
    agreed = (closed == closed[0]).all(axis=0)
    return np.where(agreed, closed[0], FREE)


def unrestricted(view: View, edges: Sequence[int]) -> Array:
    """`Frame.closed` with every switch free, once any switching under way has ended.

    Args:
        view: The present step.
        edges: As `Frame.edges`.
    """
    starts = np.array(edges[:-1])
    closed = np.full((len(starts), len(view.world.lines)), FREE)
    clock = view.state.clock[0]
    if clock.switching:
        lines = view.state.lines
        closed_when_done = np.where(lines["pending"] == 0, lines["closed"], lines["pending"] > 0)
        closed[starts < clock.switching_steps_left] = lines["closed"]
        closed[starts == clock.switching_steps_left] = closed_when_done
    return closed


def never_repaired(view: View) -> list[float]:
    """`Frame.repaired_steps` in which the faults that are open in `view` last."""
    return np.where(view.state.faults["open"], math.inf, 0).tolist()


def single_step(view: View, forecast: Forecast) -> Frame:
    """One step with every switch free and no repair.

    Args:
        view: That step.
        forecast: Only its first row counts.
    """
    edges = [0, 1]
    return Frame(
        view=view,
        forecast=forecast,
        edges=edges,
        closed=unrestricted(view, edges),
        may_change=[True],
        repaired_steps=never_repaired(view),
    )

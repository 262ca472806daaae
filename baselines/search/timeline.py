"""Timelines: a topology for each coming step, changed only when something happens.

A timeline is an array, step from now by line, that says whether the line is closed.
"""

import itertools
from collections.abc import Sequence
from time import monotonic
from typing import NamedTuple

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array, Record
from adn_env.planning import records as r
from baselines.search.lasting import is_light, steps_to_next_repair, with_lasting_changes
from baselines.search.moves import list_moves
from baselines.search.playing import play_schedule
from baselines.search.topology import (
    ALL_STEPS,
    COST_TOLERANCE,
    TopologySearch,
    can_run_out,
    delay_steps,
    new_bench,
    switched_to,
    typical_state,
    with_locked_lines,
)

SHORTEST_SPAN_STEPS = 2  # for which branch exchange looks past generators' ramps
RATIONING_GAIN = 0.05  # a line is left open throughout only if closing it would add this share to the cost
JUST_ABOVE = 1.01  # a stored kWh at this times a load's cost is kept from that load

# How widely `ScheduleSearch` looks.
N_ENERGY_VALUES = 4  # the lowest costs of load, tried as the value of stored energy
N_NEAR_TIMES = 4  # the nearest free times, to which a stage may be moved
N_NEW_TIMES = 8  # the earliest free times, at which a stage may be added
N_DESCENTS = 2  # the cheapest ways of adding one, which are then improved

Stages = dict[int, Array]  # topologies, by the step from now in which each is ordered


def topologies_between_repairs(
    view: View,
    forecast: Forecast,
    search: TopologySearch,
    repaired_steps: Sequence[float],
    n_steps: int,
    ration_h: float,
) -> Array:
    """A timeline by branch exchange for each span between repairs, from the last span's result.

    Args:
        view: The present step.
        forecast: Each span is planned on its mean.
        search: Branch exchange for the case.
        repaired_steps: By fault slot, the first step from now in which it is gone.
        n_steps: The length of the timeline.
        ration_h: Stored energy and fuel are spread over this long.
    """
    lines = view.state.lines.copy()  # as the changes so far leave them
    timeline = np.tile(lines["closed"], (n_steps, 1))
    free_from = 0  # the first step in which a new change can be ordered
    clock = view.state.clock[0]
    if clock.switching:
        lines["closed"] = np.where(lines["pending"], lines["pending"] > 0, lines["closed"])
        timeline[clock.switching_steps_left :] = lines["closed"]
        free_from = clock.switching_steps_left + 1

    span_ends = {int(step) for step in repaired_steps if 0 < step < n_steps}
    span_ends.add(n_steps)
    for span_start, end in itertools.pairwise([0, *sorted(span_ends)]):
        start = max(span_start, free_from)
        if start >= end:
            continue
        state = typical_state(view, forecast, slice(start, end), ration_h)
        state.lines[:] = lines
        if start > 0:
            state.loads["share"] = 0  # what will be served by then is unknown, so no load counts as dropped
        still_open = [slot for slot, step in enumerate(repaired_steps) if step > start]
        search.set_open_faults(state, still_open)

        before = state.lines["closed"].copy()
        for closed in _changes_for_span(view, search, state, start, end):
            in_force_from = start + delay_steps(view.world, before, closed)
            timeline[start:] = before
            timeline[in_force_from:] = closed
            lines["operations"][closed != before] += 1
            lines["closed"] = closed
            before = closed
            free_from = in_force_from + 1
            start = free_from
    return timeline


def _changes_for_span(view: View, search: TopologySearch, state: r.State, start: int, end: int) -> list[Array]:
    """The topologies to order in turn: two where what quick switches can restore should not wait for slow ones."""
    present = state.lines["closed"]
    best = _best_for_span(view, search, state, start, end)
    if delay_steps(view.world, present, best) == 0:
        return [best]
    is_slow = view.world.lines["switch_min"] >= view.world.rules[0].step_min
    quick = search.best(with_locked_lines(state, is_slow), SHORTEST_SPAN_STEPS)
    if (quick == present).all():
        return [best]
    return [quick, _best_for_span(view, search, switched_to(state, quick), start + 1, end)]


def _best_for_span(view: View, search: TopologySearch, state: r.State, start: int, end: int) -> Array:
    """The topology for the steps from `start` to `end`. On a light feeder, what it saves after them counts too."""
    closed = search.best(state, max(end - start, SHORTEST_SPAN_STEPS))
    steps_left = view.steps_left - start
    if steps_left < 1 or not is_light(view.world):
        return closed
    span_steps = max(end, steps_to_next_repair(view)) - start
    return with_lasting_changes(search, state, closed, span_steps, steps_left)


class _Schedule(NamedTuple):
    """Stages that have been played."""

    stages: Stages  # what was ordered, and when
    cost: float  # to the horizon


class ScheduleSearch:
    """Local search over a few topologies and their times, each trial played to the horizon on forecasts.

    So generator start-up, fuel and switching delays count as the simulator counts them. The present damage
    is taken to last.

    Args:
        view: The present step.
        max_trials: The search winds up after this many plays.
        deadline: Or at this `time.monotonic()`.
    """

    def __init__(self, view: View, max_trials: int, deadline: float) -> None:
        self.view = view
        self.trials_left = max_trials
        self.deadline = deadline
        self.scenario = view.scenario()
        self.state = r.copied(view.state)
        self.state.faults["repaired_at_min"] = np.inf
        self.bench = new_bench(view.world)
        self.bench.command.crews[:] = r.WAIT
        self.taken = np.zeros((view.steps_left, len(view.world.lines)), bool)  # the timeline of the last play

    def timeline(self, max_stages: int, times: Sequence[int]) -> Array:
        """The best timeline found, to the horizon. It starts with one stage, and adds others while they pay.

        Args:
            max_stages: The most changes of topology.
            times: The steps from now in which one may be ordered.
        """
        view = self.view
        search = TopologySearch(view.world)
        hours_left = view.steps_left * view.world.rules[0].step_h
        settled = typical_state(view, view.forecast(), ALL_STEPS, hours_left)
        at_once = search.best(self.state, SHORTEST_SPAN_STEPS)
        in_the_end = search.best(settled, view.steps_left)
        self._value_stored_energy({0: in_the_end})

        best = self._best_descent([{0: in_the_end}, {0: at_once}], times)
        while len(best.stages) < max_stages and self.trials_left > 0:
            starts = _with_a_stage_more(best.stages, times, at_once, in_the_end)
            if not starts:
                break
            starts.sort(key=self.cost)
            longer = self._best_descent(starts[:N_DESCENTS], times)
            if longer.cost >= best.cost - COST_TOLERANCE:
                break
            best = longer

        self.cost(self._without_idle_openings(best))  # fills `taken`
        return self.taken.copy()

    def cost(self, stages: Stages) -> float:
        """Spend a trial on playing `stages` to the horizon, and return what that costs."""
        orders = np.tile(self.state.lines["closed"], (len(self.taken), 1))
        for step in sorted(stages):
            orders[step:] = stages[step]
        if monotonic() < self.deadline:
            self.trials_left -= 1
        else:
            self.trials_left = 0
        return play_schedule(self.view.world, self.scenario, r.copied(self.state), self.bench, orders, self.taken)

    def _value_stored_energy(self, stages: Stages) -> None:
        """Keep stored energy and fuel for the loads above whichever level plays best."""
        world = self.view.world
        values_per_kwh = self.bench.command.energy_value_per_kwh
        options = [values_per_kwh.copy()]
        levels = np.unique(world.loads["cost_per_kwh"])[:-1]  # above the dearest load, energy would never be used
        for level in levels[:N_ENERGY_VALUES]:
            options.append(np.where(can_run_out(world), JUST_ABOVE * level, 0.0))
        costs = []
        for option in options:
            values_per_kwh[:] = option
            costs.append(self.cost(stages))
        values_per_kwh[:] = options[int(np.argmin(costs))]

    def _best_descent(self, starts: list[Stages], times: Sequence[int]) -> _Schedule:
        found = [self._descend(start, times) for start in starts]
        return min(found, key=lambda schedule: schedule.cost)

    def _descend(self, stages: Stages, times: Sequence[int]) -> _Schedule:
        """Make the best change to each stage, from the last to the first, until none gains."""
        best = _Schedule(stages=stages, cost=self.cost(stages))
        improved = True
        while improved:
            improved = False
            for position in reversed(range(len(stages))):
                step = sorted(best.stages)[position]
                changes = _retimed(best.stages, step, times) + self._reswitched(best.stages, step)
                for changed in changes[: max(self.trials_left, 0)]:
                    cost = self.cost(changed)
                    if cost < best.cost - COST_TOLERANCE:
                        best = _Schedule(stages=changed, cost=cost)
                        improved = True
        return best

    def _reswitched(self, stages: Stages, step: int) -> list[Stages]:
        """Each move of the stage at `step`, made in it alone, and made in it and all after it."""
        from_it_on = [other for other in stages if other >= step]
        n_moves = list_moves(self.view.world, self.state, stages[step], self.bench.forest, self.bench.moves)
        changes = []
        for move in self.bench.moves[:n_moves]:
            changes.append(_with_move(stages, move, [step]))
            if len(from_it_on) > 1:
                changes.append(_with_move(stages, move, from_it_on))
        return changes

    def _without_idle_openings(self, schedule: _Schedule) -> Stages:
        """The search may cut off a branch just to ration energy. The model sheds load better, if it stays on."""
        stages = schedule.stages
        ever_closed = np.any(list(stages.values()), axis=0)
        for line in np.flatnonzero(self.state.lines["closed"] & ~ever_closed):
            kept = {step: closed.copy() for step, closed in stages.items()}
            for closed in kept.values():
                closed[line] = True
            cost = self.cost(kept)
            is_obeyed = (self.taken[-1] == kept[max(kept)]).all()
            if is_obeyed and cost <= schedule.cost * (1 + RATIONING_GAIN):
                stages = kept
        return stages


def _free_times(stages: Stages, times: Sequence[int]) -> list[int]:
    return sorted(set(times) - set(stages))


def _retimed(stages: Stages, step: int, times: Sequence[int]) -> list[Stages]:
    """The stage at `step` moved to each of the nearest free times."""
    others = {other: closed for other, closed in stages.items() if other != step}
    nearest_first = sorted(_free_times(stages, times), key=lambda time: abs(time - step))
    return [{**others, time: stages[step]} for time in nearest_first[:N_NEAR_TIMES]]


def _with_move(stages: Stages, move: Record, steps: list[int]) -> Stages:
    """A copy of `stages` with the move made in those at `steps`."""
    changed = dict(stages)
    for step in steps:
        closed = stages[step].copy()
        if move["to_close"] != r.NONE:
            closed[move["to_close"]] = True
        if move["to_open"] != r.NONE:
            closed[move["to_open"]] = False
        changed[step] = closed
    return changed


def _with_a_stage_more(stages: Stages, times: Sequence[int], at_once: Array, in_the_end: Array) -> list[Stages]:
    """Ways to add a stage. `at_once` is the best topology for now, and `in_the_end` the best for a settled step."""
    options = []
    for time in _free_times(stages, times)[:N_NEW_TIMES]:
        previous = max((step for step in stages if step < time), default=min(stages))
        repeated = {**stages, time: stages[previous]}
        settling = {**stages, time: in_the_end}
        put_off = {**stages, previous: at_once, time: stages[previous]}
        options += [repeated, settling, put_off]
    return options

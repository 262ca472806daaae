"""A topology for each coming step, changed only when something happens."""

import itertools
from collections.abc import Sequence
from time import monotonic

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import UNLIMITED, Array
from adn_env.planning import records as r
from baselines.search.kernels import list_moves, play_schedule
from baselines.search.lasting import is_light, steps_to_next_repair, with_lasting_changes
from baselines.search.topology import TopologySearch, delay_steps, new_bench, typical_state

RATIONING_GAIN = 0.05


def topologies_between_repairs(
    view: View,
    forecast: Forecast,
    search: TopologySearch,
    repaired_steps: Sequence[float],
    n_steps: int,
    ration_h: float,
) -> Array:
    """Step by line: branch exchange for each span between repairs, from the last span's result."""
    lines, clock = view.state.lines.copy(), view.state.clock[0]
    timeline, free_from = np.tile(lines["closed"], (n_steps, 1)), 0
    if clock.switching:
        lines["closed"] = np.where(lines["pending"], lines["pending"] > 0, lines["closed"])
        timeline[clock.switching_steps_left :], free_from = lines["closed"], clock.switching_steps_left + 1
    events = sorted({free_from, n_steps, *(int(step) for step in repaired_steps if 0 < step < n_steps)})
    for start, end in itertools.pairwise(step for step in events if step <= n_steps):
        if end <= free_from:
            continue
        start = max(start, free_from)
        state = typical_state(view, forecast, slice(start, end), ration_h)
        state.lines[:] = lines
        state.loads["share"] *= start == 0
        search.set_open_faults(state, (slot for slot, step in enumerate(repaired_steps) if step > start))
        before = state.lines["closed"].copy()
        closed = _best_for_span(view, search, state, start, end)
        stages = [closed]
        if delay_steps(view.world, before, closed):  # what quick switches can restore should not wait for slow ones
            locked = r.copied(state)
            locked.lines["operations"][view.world.lines["switch_min"] >= view.world.rules[0].step_min] = UNLIMITED
            if ((quick := search.best(locked, 2)) != before).any():
                state.lines["closed"] = quick
                state.lines["operations"] += quick != before
                stages = [quick, _best_for_span(view, search, state, start + 1, end)]
        for closed in stages:
            effect = start + delay_steps(view.world, before, closed)
            timeline[start:], timeline[effect:] = before, closed
            lines["operations"] += closed != before
            before = lines["closed"] = closed
            start = free_from = effect + 1
    return timeline


def _best_for_span(view: View, search: TopologySearch, state: r.State, start: int, end: int) -> Array:
    """The topology for the steps from `start` to `end`. On a light feeder, what it saves after them counts too."""
    closed = search.best(state, max(end - start, 2))
    steps_left = view.steps_left - start
    if steps_left < 1 or not is_light(view.world):
        return closed
    span_steps = max(end, steps_to_next_repair(view)) - start
    return with_lasting_changes(search, state, closed, span_steps, steps_left)


class ScheduleSearch:
    """Local search over a few configurations and their times, each trial played to the horizon on forecasts.

    So generator start-up, fuel and switching delays count as the simulator counts them. The present damage
    is taken to last.
    """

    def __init__(self, view: View, max_trials: int, deadline: float) -> None:
        self.view, self.bench, self.trials_left = view, new_bench(view.world), max_trials
        self.deadline = deadline
        self.scenario, self.state = view.scenario(), r.copied(view.state)
        self.state.faults["repaired_at_min"], self.bench.command.crews[:] = np.inf, r.WAIT
        self.taken = np.zeros((view.steps_left, len(view.world.lines)), bool)

    def cost(self, stages: dict[int, Array]) -> float:
        """`stages` maps the step at which a configuration is ordered to that configuration."""
        orders = np.tile(self.state.lines["closed"], (len(self.taken), 1))
        for step in sorted(stages):
            orders[step:] = stages[step]
        self.trials_left = self.trials_left - 1 if monotonic() < self.deadline else 0
        return play_schedule(self.view.world, self.scenario, r.copied(self.state), self.bench, orders, self.taken)

    def _changes(self, stages: dict[int, Array], step: int, times: Sequence[int]) -> list[dict[int, Array]]:
        """One stage moved in time, or a move made in it alone, or in it and all after it."""
        others = {other: closed for other, closed in stages.items() if other != step}
        near = sorted(set(times) - set(stages), key=lambda time: abs(time - step))[:4]
        changes, moves = [others | {time: stages[step]} for time in near], self.bench.moves
        for close, open_ in moves[: list_moves(self.view.world, self.state, stages[step], self.bench.forest, moves)]:
            later = [other for other in stages if other >= step]
            for reach in [[step], later] if len(later) > 1 else [later]:
                changed = stages | {other: stages[other].copy() for other in reach}
                for other, (line, closed) in itertools.product(reach, ((close, True), (open_, False))):
                    if line != r.NONE:
                        changed[other][line] = closed
                changes.append(changed)
        return changes

    def _descend(self, stages: dict[int, Array], times: Sequence[int]) -> tuple[float, dict[int, Array]]:
        best, improved = self.cost(stages), True
        while improved:
            improved = False
            for position in reversed(range(len(stages))):
                for changed in self._changes(stages, sorted(stages)[position], times)[: max(self.trials_left, 0)]:
                    if (cost := self.cost(changed)) < best - 1e-6:
                        best, stages, improved = cost, changed, True
        return best, stages

    def _value_stored_energy(self, stages: dict[int, Array]) -> None:
        """Keep stored energy and fuel for the loads above whichever level plays best."""
        world, values = self.view.world, self.bench.command.energy_value_per_kwh
        finite = (world.units["capacity_kwh"] > 0) & np.isfinite(world.units["capacity_kwh"])
        options = [values.copy(), *(finite * 1.01 * level for level in np.unique(world.loads["cost_per_kwh"])[:-1][:4])]
        costs = []
        for values[:] in options:
            costs.append(self.cost(stages))
        values[:] = options[int(np.argmin(costs))]

    def _without_idle_openings(self, stages: dict[int, Array], cost: float) -> dict[int, Array]:
        """The search may cut off a branch just to ration energy. The model sheds load better, if it stays on."""
        for line in np.flatnonzero(self.state.lines["closed"] & ~np.any(list(stages.values()), axis=0)):
            kept = {step: closed | (np.arange(len(closed)) == line) for step, closed in stages.items()}
            if self.cost(kept) <= cost * (1 + RATIONING_GAIN) and (self.taken[-1] == kept[max(kept)]).all():
                stages = kept
        return stages

    def timeline(self, max_stages: int, times: Sequence[int]) -> Array:
        """Step by line, with at most `max_stages` changes, each ordered at one of `times`."""
        view, search = self.view, TopologySearch(self.view.world)
        settled = typical_state(view, view.forecast(), slice(None), view.steps_left * view.world.rules[0].step_h)
        at_once, in_the_end = search.best(self.state, 2), search.best(settled, view.steps_left)
        self._value_stored_energy({0: in_the_end})
        best, stages = min(
            (self._descend({0: closed}, times) for closed in (in_the_end, at_once)), key=lambda found: found[0]
        )
        while len(stages) < max_stages and self.trials_left > 0:
            starts = []
            for time in sorted(set(times) - set(stages))[:8]:
                earlier = max((step for step in stages if step < time), default=min(stages))
                starts += [stages | {time: closed} for closed in (stages[earlier], in_the_end)]
                starts += [stages | {earlier: at_once, time: stages[earlier]}]
            found = [self._descend(start, times) for start in sorted(starts, key=self.cost)[:2]]
            cost, longer = min(found, key=lambda pair: pair[0], default=(best, stages))
            if cost >= best - 1e-6:
                break
            best, stages = cost, longer
        self.cost(self._without_idle_openings(stages, best))
        return self.taken.copy()

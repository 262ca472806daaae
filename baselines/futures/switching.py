"""Which switches to order in a step, when some are slow and no other order is taken until they are done."""

from typing import NamedTuple

import numpy as np

from adn_env import View
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.futures.sketch import Course, Sketch
from baselines.search.bench import running_cost
from baselines.search.lasting import is_light, steps_to_next_repair, with_lasting_changes
from baselines.search.topology import (
    ALL_STEPS,
    COST_TOLERANCE,
    TopologySearch,
    as_wishes,
    can_close,
    delay_steps,
    switched_to,
    typical_state,
    with_locked_lines,
)

USUAL_SPAN_STEPS = 6  # an operation must pay within this long
RELIEF_STEPS = 2  # slow switching that relieves a limit counts its gain for this long: it could be done later
SHORTLIST = 3  # of branch exchange


class Stage(NamedTuple):
    """A topology that could be ordered now."""

    closed: Array  # by line
    delay_steps: int  # until it holds
    gain: float  # how much less a step costs in it than in the present one
    n_live: int  # the buses that it energises


class Switching:
    """Branch exchange for one case, at the prices of stored energy that are on its bench.

    Args:
        world: The case.
    """

    def __init__(self, world: r.World) -> None:
        self.world = world
        self.search = TopologySearch(world, SHORTLIST)
        if world.rules[0].switch_cost > 0:  # the search's own floor on that cost grows with the network
            self.search.steady = self.search.steady._replace(rules=world.rules)
        self.is_slow = world.lines["switch_min"] >= world.rules[0].step_min
        self.is_light = is_light(world)

    def stages(self, view: View, span_steps: int = USUAL_SPAN_STEPS) -> list[Stage]:
        """Ways to begin the change to the best topology. The first takes effect at once, and may change nothing.

        The others are all of the change, and each of its slow switches with the quick ones.

        Args:
            view: The present step, with no switching under way.
            span_steps: The topology must pay within this long.
        """
        span_steps = min(span_steps, view.steps_left)
        state = r.copied(view.state)
        if span_steps > 1:
            state.units["wait_steps"][self.world.units["kind"] == r.GENERATOR] = 0  # they start only on a live bus
        present = state.lines["closed"]
        best = self._best(view, state, span_steps)
        if delay_steps(self.world, present, best) == 0:
            return [Stage(closed=best, delay_steps=0, gain=0.0, n_live=0)]  # no other stage will be weighed against it

        quick = self.search.best(with_locked_lines(state, self.is_slow), span_steps)
        at_once = self._first_of(quick, state, span_steps) if delay_steps(self.world, present, quick) else quick
        topologies = [at_once, best]
        slow_lines = np.flatnonzero(self.is_slow & (best != present))
        if len(slow_lines) > 1:
            for line in slow_lines:
                locked = self.is_slow.copy()
                locked[line] = False
                topologies.append(self.search.best(with_locked_lines(state, locked), span_steps))
        cost_as_is = self._cost(state, present)
        distinct = {closed.tobytes(): closed for closed in topologies}
        return [self._stage(state, closed, cost_as_is) for closed in distinct.values()]

    def _first_of(self, quick: Array, state: r.State, span_steps: int) -> Array:
        """Switches that each take less than a step can together take more. So begin with the one that gains most."""
        present = state.lines["closed"]
        takes_time = self.world.lines["switch_min"] > 0
        topologies = [present]
        for line in np.flatnonzero(takes_time & (quick != present)):
            locked = takes_time.copy()
            locked[line] = False
            topologies.append(self.search.best(with_locked_lines(state, locked), span_steps))
        return min(topologies, key=lambda closed: self._cost(state, closed))

    def _stage(self, state: r.State, closed: Array, cost_as_is: float) -> Stage:
        gain = cost_as_is - self._cost(state, closed)
        return Stage(
            closed=closed,
            delay_steps=delay_steps(self.world, state.lines["closed"], closed),
            gain=gain,
            n_live=int(self.search.bench.operation.buses["energized"].sum()),
        )

    def _best(self, view: View, state: r.State, span_steps: int) -> Array:
        closed = self.search.best(state, span_steps)
        if not self.is_light:
            return closed
        hours_left = view.steps_left * self.world.rules[0].step_h
        typical = typical_state(view, view.forecast(), ALL_STEPS, hours_left)
        return with_lasting_changes(self.search, typical, closed, steps_to_next_repair(view), view.steps_left)

    def _cost(self, state: r.State, closed: Array) -> float:
        """The running cost of the step `state` in the topology `closed`, which is left on the bench."""
        self.search.bench.command.switches[:] = as_wishes(closed)
        return running_cost(self.search.steady, state, self.search.bench)

    def choice(self, state: r.State, stages: list[Stage], sketch: Sketch, course: Course, repair_min: Array) -> Array:
        """The topology to order now: the first of `stages`, unless slow switching gains more than it holds up.

        The sketch weighs the outage that a slow order ends against that of the repairs which must wait for it. To
        those of `stages` it adds each slow gate alone, which may be closed before power reaches it.

        Args:
            state: The present step, with no switching under way.
            stages: As `stages` gives them.
            sketch: Of the network.
            course: What the vehicles will do.
            repair_min: The futures.
        """
        at_once, *slow_stages = stages
        ahead = self._closings_ahead(state, sketch) if (at_once.closed == state.lines["closed"]).all() else []
        if not slow_stages and not ahead:
            return at_once.closed
        begun = switched_to(state, at_once.closed)
        cost_of_waiting = sketch.costs_of(begun, course, repair_min, waits=True).mean()

        def sketched_gain(closed: Array) -> float:
            busy = _while_switching(begun, closed, delay_steps(self.world, state.lines["closed"], closed))
            return float(cost_of_waiting - sketch.costs_of(busy, course, repair_min).mean())

        best = at_once.closed
        gain_to_beat = -COST_TOLERANCE
        for stage in slow_stages:
            gain = sketched_gain(stage.closed) - at_once.gain * stage.delay_steps  # the quick switches wait too
            if stage.n_live <= at_once.n_live:  # it relieves a limit, of which the sketch knows nothing
                gain += (stage.gain - at_once.gain) * RELIEF_STEPS
            if gain > gain_to_beat:
                best = stage.closed
                gain_to_beat = gain
        for closed in ahead:
            gain = sketched_gain(closed) - COST_TOLERANCE
            if gain > max(gain_to_beat, 0.0) and self._is_harmless(state, closed):
                best = closed
                gain_to_beat = gain
        return best

    def _closings_ahead(self, state: r.State, sketch: Sketch) -> list[Array]:
        """The present topology with one more slow gate closed, for each that has a dark end and can be operated."""
        topologies = []
        gates = sketch.areas.gates
        slow_lines = gates["line"][gates["delay_steps"] > 0]
        for line in slow_lines[can_close(self.world, state)[slow_lines]].tolist():
            ends = [self.world.lines[line].from_bus, self.world.lines[line].to_bus]
            if not state.buses["energized"][ends].all():
                closed = state.lines["closed"].copy()
                closed[line] = True
                topologies.append(closed)
        return topologies

    def _is_harmless(self, state: r.State, closed: Array) -> bool:
        """Whether the topology `closed` makes no loop, and a step in it costs little more than in the present one."""
        cost_as_is = self._cost(state, state.lines["closed"])
        cost = self._cost(state, closed)
        is_obeyed = (self.search.bench.operation.lines["closed"] == closed).all()
        return bool(is_obeyed and cost < cost_as_is + self.world.rules[0].switch_cost + COST_TOLERANCE)


def _while_switching(state: r.State, closed: Array, delay_steps: int) -> r.State:
    """A copy of `state` in which the topology `closed` has been ordered."""
    state = state._replace(clock=state.clock.copy(), lines=state.lines.copy())
    state.lines["pending"] = closed.astype(int) - state.lines["closed"]
    state.clock[0].switching = True
    state.clock[0].switching_steps_left = delay_steps
    return state

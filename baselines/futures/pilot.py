"""The policy that carries out a course, in the real episode and in sampled futures alike."""

from dataclasses import dataclass, field

import numpy as np

from adn_env import Command, View
from adn_env.planning import Array, has_skill, must_wait
from adn_env.planning import records as r
from baselines.futures.recovery import crew_turns
from baselines.futures.repair_times import RepairTimes
from baselines.futures.sketch import Course, Sketch
from baselines.futures.switching import USUAL_SPAN_STEPS, Stage, Switching
from baselines.model.plan import NUDGE, Plan
from baselines.search.devices import Devices, best_devices
from baselines.search.topology import as_wishes, can_run_out, delay_steps, spare_values_per_kwh

RECALL_STEPS = 4  # with a memory, what a search has found stands for this long if nothing happens

# The spans for which other commands are sought, beside the usual one.
SHORTEST_SPAN_STEPS = 1
LONGEST_SPAN_STEPS = 24


@dataclass
class Memory:
    """What a pilot's searches have found, by the likeness of the step."""

    stages: dict[bytes, list[Stage]] = field(default_factory=dict)
    devices: dict[bytes, Devices] = field(default_factory=dict)


@dataclass(frozen=True)
class Pilot:
    """Sends crews and trucks as the course says, hedges stored energy, and switches by branch exchange.

    It sees only Views, so in a sampled future it knows no more than it would then.

    Args:
        course: What the vehicles are to do.
        sketch: Of the network.
        repair_times: The beliefs about the repairs.
        shares: Future by slot: the quantiles of those beliefs against which it hedges.
        switching: For the case.
        priced_by: A plan whose values of stored energy are the least that it takes. They know of voltages and ratings.
        memory: If given, what its searches find is kept here for like steps. That is much quicker, and rougher.
    """

    course: Course
    sketch: Sketch
    repair_times: RepairTimes
    shares: Array
    switching: Switching
    priced_by: Plan | None = None
    memory: Memory | None = None

    def __call__(self, view: View) -> Command:
        """The command for the step `view`."""
        repair_min = self.repair_times.at(self.shares, view.state)
        self._price_energy(view, repair_min)
        present = view.state.lines["closed"]
        if view.state.clock[0].switching:
            return self._command(view, present)
        stages = self._stages(view)
        return self._command(view, self.switching.choice(view.state, stages, self.sketch, self.course, repair_min))

    def other_commands(self, view: View) -> list[Command]:
        """For the step `view`, commands that switch otherwise: not at all, in other stages, or for other spans."""
        if view.state.clock[0].switching:
            return []
        self._price_energy(view, self.repair_times.at(self.shares, view.state))
        topologies = [view.state.lines["closed"]]
        for span_steps in (USUAL_SPAN_STEPS, SHORTEST_SPAN_STEPS, LONGEST_SPAN_STEPS):
            topologies += [stage.closed for stage in self.switching.stages(view, span_steps)]
        distinct = {closed.tobytes(): closed for closed in topologies}
        return [self._command(view, closed) for closed in distinct.values()]

    def _stages(self, view: View) -> list[Stage]:
        if self.memory is None:
            return self.switching.stages(view)
        likeness = _likeness(view, view.state.lines["closed"])
        if likeness not in self.memory.stages:
            self.memory.stages[likeness] = self.switching.stages(view)
        stages = self.memory.stages[likeness]
        if len(stages) == 1 and not self.switching.is_slow.any():  # the change is whole, so the next step keeps it
            self.memory.stages.setdefault(_likeness(view, stages[0].closed), stages)
        return stages

    def _devices(self, view: View, in_force: Array) -> Devices:
        if self.memory is None:
            return best_devices(self.switching.search, view.state, in_force)
        likeness = _likeness(view, in_force)
        if likeness not in self.memory.devices:
            self.memory.devices[likeness] = best_devices(self.switching.search, view.state, in_force)
        return self.memory.devices[likeness]

    def _price_energy(self, view: View, repair_min: Array) -> None:
        """Put the value of each unit's stored energy on the bench. It is a little low, so that a tie is spent now."""
        values_per_kwh = (1 - NUDGE) * self.sketch.energy_values(view.state, self.course, repair_min)
        if self.priced_by is not None:
            planned_per_kwh = self.priced_by.energy_value_per_kwh[self.priced_by.period_of(view.step)]
            values_per_kwh = np.maximum(values_per_kwh, (1 - NUDGE) * planned_per_kwh)
        spare_per_kwh = spare_values_per_kwh(view.world)
        self.switching.search.bench.command.energy_value_per_kwh[:] = np.maximum(values_per_kwh, spare_per_kwh)

    def _command(self, view: View, closed: Array) -> Command:
        """The command that orders the topology `closed`, at the prices that are on the bench."""
        present = view.state.lines["closed"]
        in_force = present if delay_steps(view.world, present, closed) else closed
        devices = self._devices(view, in_force)
        trips = self.course.trips
        priced = self.switching.search.bench.command
        return priced._replace(
            switches=np.zeros(len(closed)) if view.state.clock[0].switching else as_wishes(closed),
            energy_value_per_kwh=priced.energy_value_per_kwh.copy(),
            shunts=devices.shunts,
            responses=devices.responses,
            crews=crew_orders(view.state, self.course.order),
            stations=np.where(trips["leave_step"] == view.step, trips["station"], r.NONE),
        )


def crew_orders(state: r.State, order: Array) -> Array:
    """`Command.crews` for the step `state`: each free crew in turn takes the next job of `order` that it can start."""
    faults = state.faults
    orders = state.crews["fault"].copy()
    free_crews = [crew for crew in crew_turns(state) if orders[crew] == r.NONE]
    if free_crews:
        waiting = [slot for slot in order[faults["open"][order]] if slot not in orders and not must_wait(faults, slot)]
        for crew in free_crews:
            orders[crew] = next((slot for slot in waiting if has_skill(state.crews[crew], faults[slot])), r.NONE)
            waiting = [slot for slot in waiting if slot != orders[crew]]
    return orders


def _likeness(view: View, closed: Array) -> bytes:
    """What makes the step `view`, in the topology `closed`, like another."""
    state = view.state
    units = view.world.units
    is_nearly_empty = can_run_out(view.world) & (
        state.units["energy_kwh"] - units["min_kwh"] < units["p_max_kw"] * view.world.rules[0].step_h / 2
    )
    parts = [
        np.array([view.step // RECALL_STEPS]),
        closed,
        state.faults["open"],
        state.units["bus"],
        state.units["wait_steps"] > 0,
        is_nearly_empty,
    ]
    return b"".join(part.tobytes() for part in parts)

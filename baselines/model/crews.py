"""When each fault is gone: as the Frame says, by one of its options, or by crews' routes through places and steps.

Wan et al. (2022), (24) to (27), state when a fault is under repair and when it is sound, given the order of repairs.
Here that order is a choice. With x[a, f, t] = 1 if a crew leaves place a for fault f in step t, and T[a, f, t] their
recovery time (22) in whole steps, in the traffic forecast for t:

    sum over f of x[a, f, t] <= the crews that become free at a in step t       in place of (27)
    sum over a and t of x[a, f, t] <= 1
    sound[f, t] = sum over a, and s <= t - T[a, f, s], of x[a, f, s]            (25) and (26)

A crew is free where it stands in step 0, and at a fault when it has repaired that. It has no reason to wait, so it
leaves then or never. Beyond the paper, travel and the work left at the horizon cost what the simulator charges.

With y[k] = 1 if the Frame's option k is taken:

    sum over k of y[k] = 1
    sound[f, t] = sum of y[k] over the options that have repaired f by step t
"""

from collections import defaultdict
from typing import NamedTuple

from baselines.model.core import MINUTES_PER_HOUR, Model
from baselines.model.parts import Term, Trip
from baselines.search.routes import Durations


class _Free(NamedTuple):
    """Where and when a crew can take a new order."""

    row: int  # of `Durations`
    step: int  # from now


def add_repairs(model: Model) -> None:
    """Set `sound` in each period, and `Model.trips` if the model routes the crews.

    Args:
        model: The model being built.
    """
    frame = model.frame
    for period in model.periods:
        period.sound = [int(step <= period.start) for step in frame.repaired_steps]
    if frame.repair_options:
        _add_repair_options(model)
    if frame.durations is None:
        return
    routes = _Routes(model, frame.durations)
    if routes.n_crews == 0:
        return
    for step in range(routes.horizon):
        for start in [free for free in routes.arrivals if free.step == step]:
            routes.add_trips_from(start)
    for slot in routes.slots:
        routes.add_repair(slot)


def option_choices(model: Model) -> list[Term]:
    """For each of the Frame's `repair_options`, whether `model` takes it."""
    if len(model.frame.repair_options) == 1:
        return [1]
    return list(model.block("repair_options").pyomo.x.values())


def _add_repair_options(model: Model) -> None:
    """Set `sound` by the option that is taken, and charge for it."""
    block = model.block("repair_options")
    options = model.frame.repair_options
    choices = [block.binary() for _ in options] if len(options) > 1 else [1]
    block.require(sum(choices) == 1)
    model.costs.append(sum(option.cost * choice for option, choice in zip(options, choices, strict=True)))

    # Periods share their islands only if they have the very same terms, so each sum is made once.
    any_of: dict[tuple[int, ...], Term] = {tuple(range(len(options))): 1}
    for period in model.periods:
        for slot in range(len(model.faults)):
            done = tuple(index for index, option in enumerate(options) if option.repaired_steps[slot] <= period.start)
            if done not in any_of:
                any_of[done] = sum(choices[index] for index in done)
            period.sound[slot] = any_of[done]


class _Routes:
    """The crews' paths, while they are being built."""

    def __init__(self, model: Model, durations: Durations) -> None:
        self.model = model
        self.block = model.block("crews")
        self.horizon = model.frame.edges[-1]  # in steps from now
        self.n_crews = len(model.frame.view.state.crews)
        self.slots = model.frame.view.repairable  # of the faults that crews can repair
        self.durations = durations
        self.trips_to: dict[int, list[Term]] = defaultdict(list)  # by slot
        self.arrivals: dict[_Free, list[Term]] = defaultdict(list)  # the trips that leave a crew free there and then
        for crew in range(self.n_crews):
            self.arrivals[_Free(row=crew, step=0)].append(1)

    def row_of(self, slot: int) -> int:
        """The row of `Durations` for a crew at the fault in `slot`."""
        return self.n_crews + slot

    def add_trips_from(self, start: _Free) -> None:
        """A crew that is free at `start` may leave for one other fault."""
        recovery_steps = self.durations.leaving_in(start.step).steps(self.model.rules.step_min)[start.row]
        leaving = []
        for slot in self.slots:
            if self.row_of(slot) == start.row:
                continue
            trip = Trip(row=start.row, slot=slot, step=start.step)
            made = self.block.binary()
            end = _Free(row=self.row_of(slot), step=start.step + recovery_steps[slot])
            leaving.append(made)
            self.trips_to[slot].append(made)
            self.arrivals[end].append(made)
            self.model.trips[trip] = made
            self.model.costs.append(self.trip_cost(trip, end.step) * made)
        self.block.require(sum(leaving) <= sum(self.arrivals[start]))

    def trip_cost(self, trip: Trip, end_step: int) -> float:
        """The travel of `trip` up to the horizon, and the work left undone if `end_step` is beyond that."""
        rules = self.model.rules
        durations = self.durations.leaving_in(trip.step)
        travel_min = float(durations.travel_min[trip.row, trip.slot])
        left_min = (self.horizon - trip.step) * rules.step_min
        minutes_at_hourly_cost = min(travel_min, left_min) * rules.travel_cost_per_h
        if end_step > self.horizon:
            undone_min = float(durations.recovery_min[trip.row, trip.slot]) - max(left_min, travel_min)
            minutes_at_hourly_cost += (undone_min + rules.step_min) * rules.unrepaired_cost_per_h
        return minutes_at_hourly_cost / MINUTES_PER_HOUR

    def add_repair(self, slot: int) -> None:
        """At most one crew goes to the fault in `slot`, and it is sound once that crew is free again."""
        rules = self.model.rules
        visited = sum(self.trips_to[slot])
        self.block.require(visited <= 1)

        any_row = 0  # the work is the same wherever a crew comes from
        work_min = float(self.durations.recovery_min[any_row, slot] - self.durations.travel_min[any_row, slot])
        unvisited_cost = (work_min + rules.step_min) / MINUTES_PER_HOUR * rules.unrepaired_cost_per_h
        self.model.costs.append(unvisited_cost * (1 - visited))

        sound: Term = 0
        for period in self.model.periods:
            finishing = self.arrivals.get(_Free(row=self.row_of(slot), step=period.start))
            if finishing:
                sound_before = sound
                sound = self.block.var()
                self.block.require(sound == sound_before + sum(finishing))
            period.sound[slot] = sound

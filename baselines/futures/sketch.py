"""What the rest of an episode would cost in many futures, on a sketch of the network that takes microseconds to play.

    cost = each area's outage until the grid reaches it - what islands save until then + travel + work left undone

It knows repair times, traffic, slow switches, start-up, ramps and energy that runs out. It knows nothing of voltages
and ratings: `congestion` adds those for the areas on the grid.
"""

from typing import NamedTuple, Self

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array, kernel
from adn_env.planning import records as r
from baselines.futures.areas import Areas, areas_of
from baselines.futures.gates import Closings, close_gates, new_closings
from baselines.futures.islands import (
    LIMITED_TURN,
    TRIP,
    Islands,
    list_stays,
    new_islands,
    saved_by_islands,
    with_pooled_renewables,
)
from baselines.futures.recovery import Recovery, deal_repairs, new_recovery, time_areas
from baselines.search.topology import can_run_out

MARGIN_STEPS = 0.4  # a stored kWh is valued as the mean of the last ones: as many as full power takes in this long


class Course(NamedTuple):
    """What the vehicles are to do, in a form that fits any future."""

    order: Array  # fault slots: a crew that is free takes the first that has no crew, and that it can start
    trips: Array  # by unit, a TRIP

    @classmethod
    def idle(cls, world: r.World) -> Self:
        """No repairs, and every truck of `world` stays."""
        trips = np.zeros(len(world.units), TRIP)
        trips["station"] = r.NONE
        return cls(order=np.zeros(0, np.int64), trips=trips)


class Times(NamedTuple):
    """Steps of the episode, with a row for each future. The horizon stands for never."""

    repaired_step: Array  # by slot
    fed_step: Array  # by area


class _Paper(NamedTuple):
    """What the kernels read and write."""

    rules: Array  # the World's
    units: Array  # likewise
    areas: Areas
    recovery: Recovery  # these three are of the future in hand
    closings: Closings
    islands: Islands
    stored_kwh: Array  # by unit, above its least


@kernel
def _cost_without_islands(paper: _Paper, state: r.State, order: Array, repair_min: Array, waits: bool) -> float:
    """Time one future. Returns the cost of its crews, and of each area's outage until the grid reaches it."""
    areas = paper.areas
    recovery = paper.recovery
    crew_cost = deal_repairs(paper.rules[0], state, areas, order, repair_min, recovery)
    time_areas(areas.area_faults, state.clock[0].step, recovery)
    return crew_cost + close_gates(areas, state, recovery.repaired_step, waits, paper.closings)


@kernel
def _saved(paper: _Paper, state: r.State, trips: Array) -> float:
    """What islands save in the future that was last timed."""
    rules = paper.rules[0]
    stays = paper.islands.stays
    n_stays = list_stays(
        rules=rules,
        units=paper.units,
        state=state,
        stored_kwh=paper.stored_kwh,
        trips=trips,
        area_of_bus=paper.areas.area_of_bus,
        sound_step=paper.recovery.sound_step,
        fed_step=paper.closings.fed_step,
        stays=stays,
    )
    stays[n_stays].unit = r.NONE  # marks the end, and there is room since a substation has no stay
    return saved_by_islands(rules, paper.units, state, paper.areas, paper.closings, n_stays, paper.islands)


@kernel
def _read_stores(units: Array, unit_states: Array, stored_kwh: Array) -> None:
    for index in range(len(units)):
        stored_kwh[index] = unit_states[index].energy_kwh - units[index].min_kwh


@kernel
def _fill_costs(
    paper: _Paper,
    state: r.State,
    orders: Array,
    trips: Array,
    repair_min: Array,
    waits: bool,
    costs: Array,
) -> None:
    _read_stores(paper.units, state.units, paper.stored_kwh)
    trip_cost = 0.0
    for trip in trips:
        if trip.station != r.NONE and trip.leave_step >= state.clock[0].step:
            trip_cost += trip.cost
    for row in range(len(orders)):
        for future in range(len(repair_min)):
            cost = _cost_without_islands(paper, state, orders[row], repair_min[future], waits)
            costs[row, future] = cost + trip_cost - _saved(paper, state, trips)


@kernel
def _fill_times(paper: _Paper, state: r.State, order: Array, repair_min: Array, times: Times) -> None:
    for future in range(len(repair_min)):
        _cost_without_islands(paper, state, order, repair_min[future], False)
        for slot in range(len(state.faults)):
            times.repaired_step[future, slot] = paper.recovery.repaired_step[slot]
        for area in range(len(paper.closings.fed_step)):
            times.fed_step[future, area] = paper.closings.fed_step[area]


@kernel
def _has_limited_stay(stays: Array, unit: int) -> bool:
    for stay in stays:
        if stay.unit == r.NONE:
            break
        if stay.unit == unit and stay.turn == LIMITED_TURN:
            return True
    return False


@kernel
def _add_energy_values(
    paper: _Paper,
    state: r.State,
    course: Course,
    repair_min: Array,
    margin_kwh: Array,
    values_per_kwh: Array,
) -> None:
    stored_kwh = paper.stored_kwh
    _read_stores(paper.units, state.units, stored_kwh)
    for future in range(len(repair_min)):
        _cost_without_islands(paper, state, course.order, repair_min[future], False)
        saved = _saved(paper, state, course.trips)
        for unit in range(len(paper.units)):
            if not _has_limited_stay(paper.islands.stays, unit):
                continue
            held_kwh = stored_kwh[unit]
            saved_with_more = saved
            if held_kwh < margin_kwh[unit]:
                stored_kwh[unit] = margin_kwh[unit]
                saved_with_more = _saved(paper, state, course.trips)
            stored_kwh[unit] = max(held_kwh - margin_kwh[unit], 0.0)
            saved_with_less = _saved(paper, state, course.trips)
            stored_kwh[unit] = held_kwh
            values_per_kwh[unit] += (saved_with_more - saved_with_less) / margin_kwh[unit] / len(repair_min)


class Sketch:
    """The sketch of a network from one step on. Its methods take that step's State, or any later one.

    In them `repair_min` has a row for each future, with the work that each fault slot needs in all.

    Args:
        view: That step.
        forecast: Load, sun and traffic from then on. They are the same in all futures.
    """

    def __init__(self, view: View, forecast: Forecast) -> None:
        world = view.world
        self.areas = areas_of(view, forecast)
        units, areas = with_pooled_renewables(world.units, self.areas)
        self._paper = _Paper(
            rules=world.rules,
            units=units,
            areas=areas,
            recovery=new_recovery(self.areas, view.state),
            closings=new_closings(self.areas),
            islands=new_islands(self.areas, len(world.units)),
            stored_kwh=np.zeros(len(world.units)),
        )
        self._margin_kwh = MARGIN_STEPS * world.rules[0].step_h * world.units["p_max_kw"]
        self._has_limited_units = can_run_out(world).any()

    def costs(self, state: r.State, orders: Array, trips: Array, repair_min: Array, waits: bool = False) -> Array:
        """Order by future: the cost to the horizon.

        Args:
            state: The present step.
            orders: A `Course.order` in each row.
            trips: `Course.trips`.
            repair_min: The futures.
            waits: Whether no slow switch is to be ordered in the present step.
        """
        costs = np.zeros((len(orders), len(repair_min)))
        _fill_costs(self._paper, state, np.ascontiguousarray(orders), trips, repair_min, waits, costs)
        return costs

    def costs_of(self, state: r.State, course: Course, repair_min: Array, waits: bool = False) -> Array:
        """By future, the `costs` of one `course`. The other arguments are the same."""
        return self.costs(state, course.order[np.newaxis], course.trips, repair_min, waits)[0]

    def times(self, state: r.State, order: Array, repair_min: Array) -> Times:
        """When things happen from `state` on, under `order`, in each future of `repair_min`."""
        n_futures, n_slots = repair_min.shape
        times = Times(
            repaired_step=np.zeros((n_futures, n_slots), np.int64),
            fed_step=np.zeros((n_futures, self.areas.demand_kw.shape[1]), np.int64),
        )
        _fill_times(self._paper, state, order, repair_min, times)
        return times

    def energy_values(self, state: r.State, course: Course, repair_min: Array) -> Array:
        """By unit, what one of its last stored kWh saves, as a mean over the futures. This is the hedge.

            value = mean over futures of (cost(E - margin) - cost(E)) / margin

        So ordinary load is shed as soon as the chance of a late repair, times the cost of the critical load that
        would then go dark, outweighs it.

        Args:
            state: The present step.
            course: What the vehicles will do.
            repair_min: The futures.
        """
        values_per_kwh = np.zeros(len(self._margin_kwh))
        if self._has_limited_units:
            _add_energy_values(self._paper, state, course, repair_min, self._margin_kwh, values_per_kwh)
        return values_per_kwh

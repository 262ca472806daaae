"""The sketch of one future, third part: what local units serve before the grid comes back.

Each island is a copper plate. Its dearest load is served first, through all steps, then the next dearest with the power
and energy that are left, and so on. That rations stored energy as if this future were known.
"""

import math
from typing import NamedTuple

import numpy as np

from adn_env.planning import Array, Record, kernel, record
from adn_env.planning import records as r
from baselines.futures.areas import Areas
from baselines.futures.gates import Closings, spread

# The turns in which units serve.
FREE_TURN = 0  # sun and wind
UNLIMITED_TURN = 1  # generators with no limit on fuel
LIMITED_TURN = 2  # what can run out
N_TURNS = 3
NEGLIGIBLE_KW = 1e-9
MANY_RENEWABLES = 30  # with more, as on a feeder with rooftop PV, those of an area count as one

# A truck's next trip.
TRIP = record(
    station=int,  # where it goes, or NONE if it stays
    area=int,  # that station's
    leave_step=int,  # when it leaves; once that has passed, the State has the trip
    ready_step=int,  # when it is connected again
    cost=float,  # of its time on the road
)

# A unit's stay in one area, while that is off the grid. A truck may have two.
STAY = record(
    unit=int,  # in `World.units`
    area=int,  # where it is
    first_step=int,  # in which it is connected there
    end_step=int,  # the step after its last
    turn=int,  # one of those above
    forms_grid=bool,  # it can hold up an island
    tank=int,  # the stay whose `usable_kwh` it draws on: itself, or the truck's earlier one
    usable_kwh=float,  # what can still be delivered
)


class Islands(NamedTuple):
    """Scratch space. An island is named after the first stay that forms it."""

    stays: Array  # STAY
    reached: Array  # by area: when the stay in hand can reach it
    island_of: Array  # step by area, or NONE
    need_kw: Array  # step by island by level
    spare_kw: Array  # step by stay


def new_islands(areas: Areas, n_units: int) -> Islands:
    """Room for the islands of `areas`, with `n_units` units."""
    n_steps, n_areas, n_levels = areas.demand_kw.shape
    n_stays = 2 * n_units
    return Islands(
        stays=np.zeros(n_stays, STAY),
        reached=np.zeros(n_areas, np.int64),
        island_of=np.zeros((n_steps, n_areas), np.int64),
        need_kw=np.zeros((n_steps, n_stays, n_levels)),
        spare_kw=np.zeros((n_steps, n_stays)),
    )


def with_pooled_renewables(units: Array, areas: Areas) -> tuple[Array, Areas]:
    """Copies of `units` and `areas` in which, if there are many, one renewable stands for all like it in its area."""
    can_pool = np.flatnonzero(
        np.isin(units["kind"], r.RENEWABLE_KINDS) & ~units["grid_forming"] & (units["p_max_kw"] > 0)
    )
    if len(can_pool) <= MANY_RENEWABLES:
        return units, areas
    units = units.copy()
    available_kw = areas.available_kw.copy()
    leaders: dict[tuple[int, float], int] = {}
    for index in can_pool.tolist():
        leader = leaders.setdefault((areas.area_of_bus[units[index].bus], units[index].cost_per_kwh), index)
        if leader != index:
            available_kw[:, leader] += available_kw[:, index]
            units[index].p_max_kw = 0.0  # so it has no stay
    return units, areas._replace(available_kw=available_kw)


@kernel
def _turn_of(unit: Record) -> int:
    if unit.kind in r.RENEWABLE_KINDS:
        return FREE_TURN
    return UNLIMITED_TURN if math.isinf(unit.capacity_kwh) else LIMITED_TURN


@kernel
def _set_stay(
    stays: Array, index: int, unit_index: int, unit: Record, area: int, first_step: int, end_step: int
) -> None:
    stay = stays[index]
    stay.unit = unit_index
    stay.area = area
    stay.first_step = first_step
    stay.end_step = end_step
    stay.turn = _turn_of(unit)
    stay.forms_grid = unit.grid_forming
    stay.tank = index
    stay.usable_kwh = math.inf


@kernel
def list_stays(
    rules: Record,
    units: Array,
    state: r.State,
    stored_kwh: Array,
    trips: Array,
    area_of_bus: Array,
    sound_step: Array,
    fed_step: Array,
    stays: Array,
) -> int:
    """List where and when each local unit can serve off the grid. Returns how many stays there are.

    Args:
        rules: The RULES.
        units: `World.units`.
        state: The present step.
        stored_kwh: By unit, the energy or fuel that it holds above its least.
        trips: By unit, a TRIP.
        area_of_bus: As in Areas.
        sound_step: By area, the first step in which it holds no fault.
        fed_step: By area, the first step in which the grid reaches it.
        stays: To be filled.
    """
    now = state.clock[0].step
    n_stays = 0
    for index in range(len(units)):
        unit = units[index]
        if unit.kind == r.SUBSTATION or unit.p_max_kw <= 0:
            continue
        trip = trips[index]
        leaves = trip.station != r.NONE and trip.leave_step >= now
        area = area_of_bus[state.units[index].bus]
        first_step = sound_step[area]
        if unit.kind == r.TRUCK:
            first_step = max(first_step, now + state.units[index].wait_steps)
        elif unit.grid_forming:
            first_step += state.units[index].wait_steps
        on_grid_step = max(fed_step[area], first_step)
        end_step = min(on_grid_step, trip.leave_step) if leaves else on_grid_step
        serves_here = first_step < end_step
        if serves_here:
            _set_stay(stays, n_stays, index, unit, area, first_step, end_step)
            if stays[n_stays].turn == LIMITED_TURN:
                stays[n_stays].usable_kwh = stored_kwh[index] * unit.discharge_efficiency
            n_stays += 1
        if not leaves:
            continue

        first_step = max(trip.ready_step, sound_step[trip.area])
        _set_stay(stays, n_stays, index, unit, trip.area, first_step, fed_step[trip.area])
        charging_h = max(trip.leave_step - on_grid_step, 0) * rules.step_h
        if serves_here and charging_h == 0:
            stays[n_stays].tank = n_stays - 1
        else:
            kept_kwh = 0.0 if serves_here else stored_kwh[index]
            charged_kwh = -unit.p_min_kw * unit.charge_efficiency * charging_h
            leaving_kwh = min(kept_kwh + charged_kwh, unit.max_kwh - unit.min_kwh)
            stays[n_stays].usable_kwh = leaving_kwh * unit.discharge_efficiency
        n_stays += 1
    return n_stays


@kernel
def _form_islands(areas: Areas, closings: Closings, stays: Array, now: int, end_step: int, islands: Islands) -> None:
    """Fill `island_of` and `need_kw`, from the step `now` to `end_step`."""
    never = len(areas.demand_kw)
    islands.island_of[now:end_step] = r.NONE
    islands.need_kw[now:end_step, : len(stays)] = 0.0
    for island in range(len(stays)):
        stay = stays[island]
        if not stay.forms_grid:
            continue
        spread(areas.gates, closings.gates, stay.area, stay.first_step, never, islands.reached)
        for area in range(len(islands.reached)):
            for step in range(islands.reached[area], min(stay.end_step, closings.fed_step[area])):
                if islands.island_of[step, area] != r.NONE:
                    continue
                islands.island_of[step, area] = island
                for level in range(len(areas.cost_per_kwh)):
                    islands.need_kw[step, island, level] += areas.demand_kw[step, area, level]


@kernel
def _offer_power(unit: Record, now: Record, index: int, available_kw: Array, islands: Islands) -> None:
    """Fill the `spare_kw` of the stay at `index`. A generator that forms no grid must first start on a live bus."""
    stay = islands.stays[index]
    steps_to_start = 0 if stay.forms_grid else now.wait_steps
    ramped_kw = max(now.p_kw, 0.0)
    for step in range(stay.first_step, stay.end_step):
        if islands.island_of[step, stay.area] == r.NONE:
            continue
        if steps_to_start > 0:
            steps_to_start -= 1
            continue
        ramped_kw += unit.ramp_kw
        islands.spare_kw[step, index] = min(available_kw[step, stay.unit], ramped_kw)


@kernel
def _can_give_kw(islands: Islands, index: int, step: int, island: int, turn: int, step_h: float) -> float:
    """What the stay at `index` has left for an island in a step, if it is its turn."""
    stay = islands.stays[index]
    if stay.turn != turn or islands.island_of[step, stay.area] != island:
        return 0.0
    return min(islands.spare_kw[step, index], islands.stays[stay.tank].usable_kwh / step_h)


@kernel
def _serve(
    units: Array,
    n_stays: int,
    step: int,
    island: int,
    need_kw: float,
    cost_per_kwh: float,
    step_h: float,
    islands: Islands,
) -> float:
    """Serve one level of an island's load for a step, and return what that saves. Units of one turn share alike."""
    saved = 0.0
    for turn in range(N_TURNS):
        offered_kw = 0.0
        for index in range(n_stays):
            offered_kw += _can_give_kw(islands, index, step, island, turn, step_h)
        if offered_kw < NEGLIGIBLE_KW:
            continue
        share = min(need_kw / offered_kw, 1.0)
        for index in range(n_stays):
            stay = islands.stays[index]
            gain_per_kwh = cost_per_kwh - units[stay.unit].cost_per_kwh
            given_kw = share * _can_give_kw(islands, index, step, island, turn, step_h)
            if given_kw > 0 and gain_per_kwh > 0:
                islands.spare_kw[step, index] -= given_kw
                islands.stays[stay.tank].usable_kwh -= given_kw * step_h
                need_kw -= given_kw
                saved += given_kw * step_h * gain_per_kwh
        if need_kw < NEGLIGIBLE_KW:
            break
    return saved


@kernel
def saved_by_islands(
    rules: Record,
    units: Array,
    state: r.State,
    areas: Areas,
    closings: Closings,
    n_stays: int,
    islands: Islands,
) -> float:
    """The cost of the load that islands serve, less that of their energy.

    Args:
        rules: The RULES.
        units: `World.units`.
        state: The present step.
        areas: The network.
        closings: The times of this future.
        n_stays: As `list_stays` has returned it.
        islands: Holds the stays.
    """
    now = state.clock[0].step
    stays = islands.stays[:n_stays]
    end_step = now
    for stay in stays:
        end_step = max(end_step, stay.end_step)
    _form_islands(areas, closings, stays, now, end_step, islands)
    islands.spare_kw[now:end_step, :n_stays] = 0.0
    for index in range(n_stays):
        unit = stays[index].unit
        _offer_power(units[unit], state.units[unit], index, areas.available_kw, islands)

    saved = 0.0
    for level in range(len(areas.cost_per_kwh)):
        for step in range(now, end_step):
            for island in range(n_stays):
                need_kw = islands.need_kw[step, island, level]
                if need_kw > 0:
                    cost_per_kwh = areas.cost_per_kwh[level]
                    saved += _serve(units, n_stays, step, island, need_kw, cost_per_kwh, rules.step_h, islands)
    return saved

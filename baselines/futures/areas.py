"""A damaged network, reduced to the few areas that its faults and slow switches part.

An area's buses can be joined at once. A gate is a line between two areas, which must wait for a repair or is slow to
close. The upstream grid is one more area, and each substation is a gate to it. The number of areas goes with the
number of faults, not of buses.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from adn_env import Forecast, View
from adn_env.planning import Array, record, table_of
from adn_env.planning import records as r
from baselines.search.damage import FaultsByElement, faults_by_element
from baselines.search.levels import load_levels
from baselines.search.score import ROUNDING_STEPS

GATE = record(
    line=int,  # or NONE for a substation
    one_area=int,  # at one end
    other_area=int,  # and at the other
    delay_steps=int,  # from the order to close it until it is closed
    is_tie=bool,  # it is normally open
)

# One fault that keeps one gate open, or one area dead.
HINDRANCE = record(
    slot=int,  # the fault
    hindered=int,  # the gate or the area
)


class AreaGraph(NamedTuple):
    """The first fields of Areas, which need no forecast."""

    area_of_bus: Array
    gates: Array
    gate_faults: Array
    area_faults: Array


class Areas(NamedTuple):
    """Tables over time have a row for each step of the episode. Those of past steps are 0."""

    area_of_bus: Array  # by bus; the grid is the last area, and has none
    gates: Array  # GATE
    gate_faults: Array  # HINDRANCE
    area_faults: Array  # HINDRANCE
    cost_per_kwh: Array  # by level of load, the dearest first
    demand_kw: Array  # step by area by level
    outage_cost_before: Array  # step by area, with a last row for the horizon: of being dark in all earlier steps
    available_kw: Array  # step by unit
    site_of_slot: Array  # a site is a road node that has jobs
    between_min: Array  # step by site by site: the way from one to another, for a crew that leaves then


def area_graph(view: View, parts_at_ties: bool = False) -> AreaGraph:
    """The areas of the step `view`, which hold for all later ones too. With `parts_at_ties`, every tie is a gate."""
    world = view.world
    lines = view.state.lines
    is_spent = ~lines["closed"] & (lines["operations"] >= world.lines["max_operations"])
    is_slow_to_close = ~lines["closed"] & (_delay_steps(world) > 0)
    is_parting_tie = ~world.lines["normally_closed"] & parts_at_ties
    is_gate = world.lines["switchable"] & (lines["blocked"] | is_slow_to_close | is_parting_tie) & ~is_spent
    area_of_bus = _components(world, joins=~world.lines["switchable"] | ~(is_gate | is_spent))

    faults = faults_by_element(view)
    slots_by_area = {area_of_bus[bus]: slots for bus, slots in faults.dead.items() if slots}
    gates, gate_faults = _gates(world, area_of_bus, is_gate, faults)
    return AreaGraph(
        area_of_bus=area_of_bus,
        gates=gates,
        gate_faults=gate_faults,
        area_faults=_hindrances(slots_by_area),
    )


def areas_of(view: View, forecast: Forecast) -> Areas:
    """The areas of a step, with their load and the ways between their jobs.

    Args:
        view: That step.
        forecast: From that step on.
    """
    world = view.world
    graph = area_graph(view, parts_at_ties=bool(view.case.mixed_work))  # for the cost of feeding through them
    n_areas = graph.area_of_bus.max() + 2
    level_of_load, cost_per_kwh = load_levels(world.loads)
    area_of_load = graph.area_of_bus[world.loads["bus"]]
    demand_kw = np.zeros((view.steps_left, n_areas, len(cost_per_kwh)))
    for step_kw, load_kw in zip(demand_kw, forecast.demand_kw, strict=True):
        np.add.at(step_kw, (area_of_load, level_of_load), load_kw)
    demand_kw = _from_the_start(view, demand_kw)
    outage_cost = demand_kw @ cost_per_kwh * world.rules[0].step_h

    faults = view.state.faults
    is_for_crews = ((faults["open"] & (faults["evidence"] != r.NONE)) | faults["latent"]) & (len(view.state.crews) > 0)
    sites = np.unique(faults["road_node"][is_for_crews])
    return Areas(
        **graph._asdict(),
        cost_per_kwh=cost_per_kwh,
        demand_kw=demand_kw,
        outage_cost_before=np.vstack([np.zeros(n_areas), outage_cost.cumsum(axis=0)]),
        available_kw=_from_the_start(view, forecast.available_kw),
        site_of_slot=np.searchsorted(sites, faults["road_node"]),
        between_min=_from_the_start(view, view.travel_between_min(sites, forecast.road_min)),
    )


def _from_the_start(view: View, by_step: Array) -> Array:
    """A table over the coming steps, with rows of zeros for those before `view`."""
    return np.concatenate([np.zeros((view.step, *by_step.shape[1:])), by_step])


def _components(world: r.World, joins: Array) -> Array:
    """By bus, its part of the network of the lines marked in `joins`."""
    ends = (world.lines["from_bus"][joins], world.lines["to_bus"][joins])
    graph = coo_array((np.ones(joins.sum()), ends), shape=(len(world.buses), len(world.buses)))
    _, parts = connected_components(graph, directed=False)
    return parts.astype(np.int64)


def _gates(world: r.World, area_of_bus: Array, is_gate: Array, faults: FaultsByElement) -> tuple[Array, Array]:
    """`Areas.gates` and `Areas.gate_faults`: the substations, and the lines in `is_gate` that part two areas."""
    gates = []
    slots_by_gate = []
    grid = area_of_bus.max() + 1
    for unit in np.flatnonzero(world.units["kind"] == r.SUBSTATION).tolist():
        bus = int(world.units[unit].bus)
        gates.append({"line": r.NONE, "one_area": grid, "other_area": area_of_bus[bus]})
        slots_by_gate.append(faults.failed[unit] + faults.dead[bus])
    delay_steps = _delay_steps(world)
    for line in np.flatnonzero(is_gate).tolist():
        one_area = area_of_bus[world.lines[line].from_bus]
        other_area = area_of_bus[world.lines[line].to_bus]
        if one_area != other_area:
            gates.append(
                {
                    "line": line,
                    "one_area": one_area,
                    "other_area": other_area,
                    "delay_steps": delay_steps[line],
                    "is_tie": not world.lines[line].normally_closed,
                }
            )
            slots_by_gate.append(faults.blocking[line])
    return table_of(GATE, gates), _hindrances(dict(enumerate(slots_by_gate)))


def _hindrances(slots_by_hindered: dict[int, list[int]]) -> Array:
    pairs = [(slot, hindered) for hindered, slots in slots_by_hindered.items() for slot in dict.fromkeys(slots)]
    return np.array(pairs, HINDRANCE)


def _delay_steps(world: r.World) -> Array:
    """By line, how many steps after its order an operation of it alone takes effect."""
    return (world.lines["switch_min"] / world.rules[0].step_min + ROUNDING_STEPS).astype(int)

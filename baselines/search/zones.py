"""A case with phases as the zones between its switches, and what a topology of them costs if no limit binds.

A zone passes on the phases that it is fed with, as far as each switch carries them. The grid serves every load that
has its phases. An island is a copper plate that serves its dearest load first.
"""

from typing import NamedTuple

import numpy as np

from adn_env.planning import Array, kernel, record
from adn_env.planning import records as r
from baselines.search.levels import load_levels
from baselines.search.score import price_per_kwh

ALL_PHASES = r.phases.PHASE_MASK
N_MASKS = ALL_PHASES + 1  # the sets of phases

# A switch, from each of its two zones in turn.
ZONE_LINK = record(
    line=int,
    zone=int,  # at its far end
    phases=int,  # the mask of those that it carries
)

# A unit that can be a reference in the step, in order of precedence.
ROOT = record(
    zone=int,
    phases=int,  # that it holds up
    is_grid=bool,  # it is a substation
    cost_per_kw=float,  # of a substation's energy, for one step
)

# A zone in one topology. Its tree is all the zones that closed switches join to it.
BRANCH = record(
    root=int,  # the zone that its tree is fed from, or was grown from
    parent=int,  # NONE at the root
    line=int,  # from the parent
    depth=int,
    phases=int,  # the mask of those that are live; 0 in a dark tree
    is_on_grid=bool,
    tree_cost=float,  # at a root: what a step costs in its tree
)


class ZoneGraph(NamedTuple):
    """What is fixed. Phases are those of the main, so a service has the one that its transformer is on."""

    first_link: Array  # the switches of zone z are `links[first_link[z] : first_link[z + 1]]`
    links: Array  # ZONE_LINK
    line_phases: Array  # by line, a mask
    load_phases: Array  # by load, the mask of those that it needs
    unit_phases: Array  # by unit, likewise where it starts
    level_of_load: Array
    cost_per_kwh: Array  # by level, the dearest first


class ZoneStep(NamedTuple):
    """The zones in one step. Costs are for that step."""

    reached_kw: Array  # zone by live phases by level: the demand that has its phases
    supply_kw: Array  # zone by level: of the local units whose energy costs less than that level's outage
    supply_cost: Array  # the same shape: of running all those in full
    roots: Array  # ROOT, and one with the zone NONE after the last


class Trees(NamedTuple):
    """The zones in one topology."""

    branches: Array  # BRANCH, by zone
    order: Array  # the zones, tree after tree with parents first


def zone_graph(world: r.World) -> ZoneGraph:
    """The zones of `world`, which has phases."""
    circuit = world.circuit
    lines = world.lines
    from_phases = np.bitwise_or.reduceat(circuit.parts["from_spans"], circuit.lines["first_part"]) & ALL_PHASES
    to_phases = np.bitwise_or.reduceat(circuit.parts["to_spans"], circuit.lines["first_part"]) & ALL_PHASES
    hangs_on = _main_phases(world, from_phases, to_phases)

    def on_the_main(buses: Array, conductors: Array) -> Array:
        return np.where(hangs_on[buses] > 0, hangs_on[buses], conductors & ALL_PHASES).astype(np.int64)

    line_phases = on_the_main(lines["from_bus"], from_phases)
    zone = world.buses["zone"]
    switches = np.flatnonzero(lines["switchable"])
    near_zones = np.concatenate([zone[lines["from_bus"][switches]], zone[lines["to_bus"][switches]]])
    links = np.zeros(len(near_zones), ZONE_LINK)
    links["line"] = np.tile(switches, 2)
    links["zone"] = np.roll(near_zones, len(switches))
    links["phases"] = line_phases[links["line"]]
    by_near_zone = np.argsort(near_zones, kind="stable")
    level_of_load, cost_per_kwh = load_levels(world.loads)
    return ZoneGraph(
        first_link=np.searchsorted(near_zones[by_near_zone], np.arange(zone.max() + 2)),
        links=links[by_near_zone],
        line_phases=line_phases,
        load_phases=on_the_main(world.loads["bus"], circuit.loads["conductors"]),
        unit_phases=on_the_main(world.units["bus"], circuit.units["conductors"]),
        level_of_load=level_of_load,
        cost_per_kwh=cost_per_kwh,
    )


def _main_phases(world: r.World, from_phases: Array, to_phases: Array) -> Array:
    """By bus behind a line that changes the phases, as a service transformer does: those that feed it. Otherwise 0."""
    lines = world.lines
    is_fed = lines["far_bus"] != r.NONE
    is_forward = lines["far_bus"] == lines["to_bus"]
    near_buses = np.where(is_forward, lines["from_bus"], lines["to_bus"])[is_fed]
    far_buses = lines["far_bus"][is_fed]
    own_phases = np.where(from_phases == to_phases, 0, np.where(is_forward, from_phases, to_phases))[is_fed]
    hangs_on = np.zeros(len(world.buses), np.int64)
    while True:
        passed_on = np.where(hangs_on[near_buses] > 0, hangs_on[near_buses], own_phases)
        if (passed_on == hangs_on[far_buses]).all():
            return hangs_on
        hangs_on[far_buses] = passed_on


def new_zone_step(world: r.World, graph: ZoneGraph) -> ZoneStep:
    """Room for any step of `world`, whose zones are `graph`."""
    n_zones = len(graph.first_link) - 1
    n_levels = len(graph.cost_per_kwh)
    return ZoneStep(
        reached_kw=np.zeros((n_zones, N_MASKS, n_levels)),
        supply_kw=np.zeros((n_zones, n_levels)),
        supply_cost=np.zeros((n_zones, n_levels)),
        roots=np.zeros(len(world.formers) + 1, ROOT),
    )


def new_trees(graph: ZoneGraph) -> Trees:
    """Room for any topology of `graph`."""
    n_zones = len(graph.first_link) - 1
    return Trees(branches=np.zeros(n_zones, BRANCH), order=np.zeros(n_zones, np.int64))


@kernel
def survey_zones(
    world: r.World, operation: r.Operation, values_per_kwh: Array, graph: ZoneGraph, step: ZoneStep
) -> None:
    """Describe the zones in one step.

    Args:
        world: The case.
        operation: Any projection in that step. It says what each load asks for and each unit can give.
        values_per_kwh: By unit, what its stored energy is worth.
        graph: The case's zones.
        step: To be filled.
    """
    step_h = world.rules[0].step_h
    step.reached_kw[:] = 0.0
    for index in range(len(world.loads)):
        zone = world.buses[world.loads[index].bus].zone
        for live in range(1, N_MASKS):
            if graph.load_phases[index] & ~live == 0:
                step.reached_kw[zone, live, graph.level_of_load[index]] += operation.loads[index].demand_kw

    step.supply_kw[:] = 0.0
    step.supply_cost[:] = 0.0
    for index in range(len(world.units)):
        result = operation.units[index]
        zone = world.buses[result.bus].zone
        price = price_per_kwh(world.units[index], values_per_kwh[index])
        for level in range(len(graph.cost_per_kwh)):
            if world.units[index].kind != r.SUBSTATION and price < graph.cost_per_kwh[level]:
                step.supply_kw[zone, level] += result.p_high_kw
                step.supply_cost[zone, level] += result.p_high_kw * price * step_h

    n_roots = 0
    for is_grid in (True, False):
        for index in world.formers:
            unit = world.units[index]
            if operation.units[index].available and (unit.kind == r.SUBSTATION) == is_grid:
                root = step.roots[n_roots]
                root.zone = world.buses[operation.units[index].bus].zone
                root.phases = graph.unit_phases[index]
                root.is_grid = is_grid
                root.cost_per_kw = unit.cost_per_kwh * step_h
                n_roots += 1
    step.roots[n_roots].zone = r.NONE


@kernel
def unlimited_cost(graph: ZoneGraph, step: ZoneStep, step_h: float, closed: Array, trees: Trees) -> float:
    """What a step costs in a topology if no limit of the network binds.

    Args:
        graph: The zones.
        step: From `survey_zones`.
        step_h: The step's length.
        closed: By line, a radial topology.
        trees: Gets its trees, and the cost of each.
    """
    for branch in trees.branches:
        branch.root = r.NONE
    cost = 0.0
    n_listed = 0
    for root in step.roots:
        if root.zone == r.NONE:
            break
        if trees.branches[root.zone].root == r.NONE:
            first = n_listed
            n_listed = _grow(graph, closed, root.zone, root.phases, root.is_grid, first, trees)
            cost += _tree_cost(graph, step, step_h, root.cost_per_kw, trees.order[first:n_listed], trees.branches)
    for zone in range(len(trees.branches)):
        if trees.branches[zone].root == r.NONE:
            first = n_listed
            n_listed = _grow(graph, closed, zone, 0, False, first, trees)
            cost += _tree_cost(graph, step, step_h, 0.0, trees.order[first:n_listed], trees.branches)
    return cost


@kernel
def _grow(graph: ZoneGraph, closed: Array, root: int, phases: int, is_on_grid: bool, first: int, trees: Trees) -> int:
    """List a root's tree from the place `first` in the order on, and return the place after it."""
    branches = trees.branches
    branches[root].root = root
    branches[root].parent = branches[root].line = r.NONE
    branches[root].depth = 0
    branches[root].phases = phases
    trees.order[first] = root
    n_listed = first + 1
    position = first
    while position < n_listed:
        zone = trees.order[position]
        parent = branches[zone]
        parent.is_on_grid = is_on_grid
        for link in graph.links[graph.first_link[zone] : graph.first_link[zone + 1]]:
            child = branches[link.zone]
            if closed[link.line] and child.root == r.NONE:
                child.root = root
                child.parent = zone
                child.line = link.line
                child.depth = parent.depth + 1
                child.phases = parent.phases & link.phases
                trees.order[n_listed] = link.zone
                n_listed += 1
        position += 1
    return n_listed


@kernel
def _tree_cost(
    graph: ZoneGraph,
    step: ZoneStep,
    step_h: float,
    grid_cost_per_kw: float,
    zones: Array,
    branches: Array,
) -> float:
    root = branches[zones[0]]
    cost = 0.0
    used_kw = 0.0  # of the local units, for dearer levels
    for level in range(len(graph.cost_per_kwh)):
        demand_kw = reached_kw = supply_kw = supply_cost = 0.0
        for zone in zones:
            demand_kw += step.reached_kw[zone, ALL_PHASES, level]
            reached_kw += step.reached_kw[zone, branches[zone].phases, level]
            supply_kw += step.supply_kw[zone, level]
            supply_cost += step.supply_cost[zone, level]
        if root.is_on_grid:
            served_kw = reached_kw
            cost += served_kw * grid_cost_per_kw
        else:
            served_kw = max(min(reached_kw, supply_kw - used_kw), 0.0)
            used_kw += served_kw
            if served_kw > 0:
                cost += supply_cost * served_kw / supply_kw
        cost += (demand_kw - served_kw) * graph.cost_per_kwh[level] * step_h
    root.tree_cost = cost
    return cost

"""What could be joined if some jobs were done, and what the outage would then cost with no limits of the network.

A region is all the areas that gates with no job left join. One that the grid does not reach is a copper plate.
"""

from typing import NamedTuple

import numpy as np

from adn_env.planning import Array, Record, flatten, join, kernel, separate
from agents.scorer.areas import AREA, GRID, Graph, clear_area, is_cleared

RATION_H = 3.0  # stored energy counts as the power that would use it up in this time


class Regions(NamedTuple):
    """A region is named after its first area, so that of the grid is GRID."""

    of_area: Array
    is_sound: Array  # by area: no job keeps it dead
    sums: Array  # by region, an AREA
    demand_kw: Array  # region by level


class Outage(NamedTuple):
    """Measures of the cost for an hour."""

    no_ties: float  # of the load that the grid does not reach by its normal lines
    grid: float  # of the load that it does not reach at all
    firm: float  # the same, less what islands serve with no unit that can run out
    stored: float  # and with those too, rationed


def new_regions(graph: Graph) -> Regions:
    """Room for those of `graph`."""
    return Regions(
        of_area=np.zeros(len(graph.areas), np.int64),
        is_sound=np.zeros(len(graph.areas), bool),
        sums=np.zeros(len(graph.areas), AREA),
        demand_kw=np.zeros_like(graph.demand_kw),
    )


@kernel
def is_passable(graph: Graph, regions: Regions, gate: Record) -> bool:
    """Whether no job of `graph` is left at the GATE `gate`, or in the areas of `regions` on its two sides."""
    are_sound = regions.is_sound[gate.one_area] and regions.is_sound[gate.other_area]
    return are_sound and is_cleared(graph, gate.first_hindrance)


@kernel
def _join_through(graph: Graph, regions: Regions, ties: bool) -> float:
    """Go through the ties, or the other gates. Returns the cost of the load that the grid does not reach then."""
    of_area = regions.of_area[: graph.sizes[0].n_areas]
    for gate in graph.gates[: graph.sizes[0].n_gates]:
        if gate.is_tie == ties and is_passable(graph, regions, gate):
            join(of_area, gate.one_area, gate.other_area)
    flatten(of_area)
    cost_per_h = 0.0
    for area in range(len(of_area)):
        cost_per_h += graph.areas[area].cost_per_h * (of_area[area] != GRID)
    return cost_per_h


@kernel
def _sum_up(graph: Graph, regions: Regions) -> None:
    for index in range(graph.sizes[0].n_areas):
        area = graph.areas[index]
        region = regions.of_area[index]
        total = regions.sums[region]
        if region == index:
            clear_area(total)
            regions.demand_kw[region] = 0.0
        total.cost_per_h += area.cost_per_h
        total.forms_grid += area.forms_grid * regions.is_sound[index]
        total.firm_kw += area.firm_kw
        total.store_kw += area.store_kw
        total.stored_kwh += area.stored_kwh
        total.sun_change_kw += area.sun_change_kw
        total.store_output_kw += area.store_output_kw
        total.generated_kw += area.generated_kw
        total.unserved_per_h += area.unserved_per_h
        for level in range(len(graph.cost_per_kwh)):
            regions.demand_kw[region, level] += graph.demand_kw[index, level]


@kernel
def served_per_h(demand_kw: Array, cost_per_kwh: Array, supply_kw: float) -> float:
    """What `supply_kw` saves in an hour, dearest level first. `demand_kw` and `cost_per_kwh` are by level."""
    saved_per_h = 0.0
    for level in range(len(demand_kw)):
        served_kw = min(demand_kw[level], supply_kw)
        supply_kw -= served_kw
        saved_per_h += served_kw * cost_per_kwh[level]
    return saved_per_h


@kernel
def rationed_kw(total: Record) -> float:
    """The power of the stores of the AREA `total`, if their energy is to last."""
    return min(total.store_kw, total.stored_kwh / RATION_H)


@kernel
def find_regions(graph: Graph, regions: Regions) -> Outage:
    """Fill `regions` for the jobs that `graph` has as done, and return their outage."""
    n_areas = graph.sizes[0].n_areas
    for area in range(n_areas):
        regions.is_sound[area] = is_cleared(graph, graph.areas[area].first_hindrance)
    separate(regions.of_area[:n_areas])
    no_ties = _join_through(graph, regions, ties=False)
    grid = _join_through(graph, regions, ties=True)
    _sum_up(graph, regions)

    firm = stored = grid
    for region in range(GRID + 1, n_areas):
        total = regions.sums[region]
        if regions.of_area[region] == region and total.forms_grid > 0:
            demand_kw = regions.demand_kw[region]
            firm -= served_per_h(demand_kw, graph.cost_per_kwh, total.firm_kw)
            stored -= served_per_h(demand_kw, graph.cost_per_kwh, total.firm_kw + rationed_kw(total))
    return Outage(no_ties=no_ties, grid=grid, firm=firm, stored=stored)


@kernel
def find_present_regions(faults: Array, graph: Graph, regions: Regions) -> Outage:
    """`find_regions`, with `graph` and `regions`, for all the open `faults` not done."""
    for slot in range(len(faults)):
        graph.jobs[slot].is_done = not faults[slot].open
    return find_regions(graph, regions)

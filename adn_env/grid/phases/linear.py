"""The linear three-phase model, as the network's rows of the dispatch LP.

Each leg of a load or unit draws conj(S / v0), with v0 its voltage in one AC flow. The response of the wires to those
currents is dv = Y^-1 di, with the flow's own factor, so it holds for every connection of transformer. Then

    LOW_VOLTAGE, HIGH_VOLTAGE   v_min <= Re(weight dv) + offset <= v_max, for each gauge
    LINE_RATING                 Re(conj(normal) (Y_line dv + offset)) <= FACET_REACH rating, for each port and facet

Each is Re(c . dv) for some c. As Y is symmetric, one solve for Y^-1 c gives a row's coefficients for all injections.
The LP has none of these limits until an AC flow has broken one.
"""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.phase_workspace import PhaseWorkspace
from adn_env.core.records import NONE
from adn_env.core.workspace import Workspace
from adn_env.grid.limits import (
    BROKEN,
    HIGH_VOLTAGE,
    LINE_RATING,
    LOW_VOLTAGE,
    Limit,
    facet_bound,
    facet_normal,
    overload,
    usable_kva,
)
from adn_env.grid.phases import factors
from adn_env.grid.phases.flow import SLACK_PU
from adn_env.grid.phases.wires import add_currents

BROKEN_PU = SLACK_PU / 4  # the least excess of a voltage that counts
BROKEN_SHARE = 1e-6  # and of a current; round-off at a switch is far less
SMALLEST_COEFFICIENT = 1e-9  # keeps the row of a limit finite where no injection moves it


@kernel
def _owner(column: Record, sources: Array) -> int:
    """A column's device, as in DRAW."""
    return sources[column.unit].unit if column.load == NONE else len(sources) + column.load


@kernel
def linear_flow(work: Workspace) -> None:
    """Give the gauges of the island in `work` their linear values, at its columns' present ones."""
    phases = work.phases
    if not phases.island[0].is_watched:
        return
    phases.taken_kva[:] = 0
    for column in work.columns[: work.island[0].n_columns]:
        phases.taken_kva[_owner(column, work.sources)] -= column.x * complex(column.p, column.q)
    respond(phases)


@kernel
def respond(phases: PhaseWorkspace) -> None:
    """Give the wires and gauges in `phases` their linear voltages, for the dispatch in its `taken_kva`."""
    state = phases.island[0]
    response = phases.response[: state.n_wires]
    response[:] = 0
    for draw in phases.draws[: state.n_draws]:
        current = draw.current_per_kva * phases.taken_kva[draw.owner].conjugate()
        response[draw.plus] -= current
        response[draw.minus] += current
    factors.solve(phases.multipliers[: state.n_multipliers], phases.inverse_pivots, response)

    for gauge in phases.gauges[: state.n_gauges]:
        gauge.linear = (gauge.weight * (response[gauge.plus] - response[gauge.minus])).real


@kernel
def respond_at_ports(phases: PhaseWorkspace, ports: Array, entries: Array) -> None:
    """After `respond` in `phases`, give linear currents to the `ports` of the lines that have these `entries`."""
    for port in ports:
        port.linear = 0
    add_currents(entries, phases.ports, phases.response, phases.ports["linear"])


@kernel
def voltage_range(island: Record, gauge: Record) -> tuple[float, float]:
    """The least and the most voltage that the LP allows, in pu.

    Args:
        island: Gives the limits and the margin, which never shuts out a voltage that is safe with no load.
        gauge: A GAUGE, whose offset is about that voltage.
    """
    v_min = math.sqrt(island.v_min_sq)
    v_max = math.sqrt(island.v_max_sq)
    low_pu = v_min + island.margin
    high_pu = v_max - island.margin
    if v_min - SLACK_PU / 2 <= gauge.offset < low_pu:
        low_pu = gauge.offset
    if high_pu < gauge.offset <= v_max + SLACK_PU / 2:
        high_pu = gauge.offset
    return low_pu, high_pu


@kernel
def worst_limit(work: Workspace) -> tuple[Limit, float]:
    """A limit of the network that the linear flow in `work` breaks, and by how much. Its kind is NONE if all hold.

    It is the furthest broken of the voltages and the busy lines. Currents are dear to work out, so the other lines are
    looked at only if those hold. Every port then has its linear current.
    """
    island = work.island[0]
    phases = work.phases
    state = phases.island[0]
    worst = Limit(kind=NONE, element=0, facet=0)
    worst_excess = BROKEN
    if not state.is_watched:
        return worst, worst_excess

    for index in range(state.n_gauges):
        gauge = phases.gauges[index]
        v_pu = gauge.linear + gauge.offset
        low_pu, high_pu = voltage_range(island, gauge)
        if low_pu - v_pu > max(worst_excess, BROKEN_PU):
            worst_excess = low_pu - v_pu
            worst = Limit(kind=LOW_VOLTAGE, element=index, facet=0)
        if state.is_watched_high and v_pu - high_pu > max(worst_excess, BROKEN_PU):
            worst_excess = v_pu - high_pu
            worst = Limit(kind=HIGH_VOLTAGE, element=index, facet=0)

    for site in phases.sites[: island.n_nodes]:
        if site.is_busy:
            ports = phases.ports[site.first_port : site.end_port]
            respond_at_ports(phases, ports, phases.entries[site.first_entry : site.end_entry])
            worst, worst_excess = _worst_port(island, ports, site.first_port, worst, worst_excess)
    if worst.kind != NONE:
        return worst, worst_excess
    respond_at_ports(phases, phases.ports[: state.n_ports], phases.entries[: state.n_entries])
    return _worst_port(island, phases.ports[: state.n_ports], 0, worst, worst_excess)


@kernel
def _worst_port(island: Record, ports: Array, first: int, worst: Limit, worst_excess: float) -> tuple[Limit, float]:
    """The rating of one of the `ports`, which are numbered from `first`, if it is broken further than `worst`."""
    for place in range(len(ports)):
        port = ports[place]
        current = port.linear + port.offset
        excess, facet = overload(current.real, current.imag, usable_kva(island, port.rating))
        if excess > max(worst_excess, BROKEN_SHARE):
            worst_excess = excess
            worst = Limit(kind=LINE_RATING, element=first + place, facet=facet)
    return worst, worst_excess


@kernel
def limit_bound(limit: Record, work: Workspace) -> float:
    """The right-hand side of the LIMIT `limit`'s written row, at the present offsets and margin in `work`."""
    island = work.island[0]
    if limit.kind == LINE_RATING:
        port = work.phases.ports[limit.element]
        room = facet_bound(limit.facet, usable_kva(island, port.rating), port.offset.real, port.offset.imag)
        return room * limit.scale
    gauge = work.phases.gauges[limit.element]
    low_pu, high_pu = voltage_range(island, gauge)
    if limit.kind == LOW_VOLTAGE:
        return (gauge.offset - low_pu) * limit.scale
    return (high_pu - gauge.offset) * limit.scale


@kernel
def write_row(limit: Record, row: Array, work: Workspace) -> None:
    """Write a coefficient into `row` for each column in `work`, for the LIMIT `limit`, and set its scale."""
    phases = work.phases
    state = phases.island[0]
    weights = phases.response[: state.n_wires]
    weights[:] = 0
    if limit.kind == LINE_RATING:
        _weigh_port(limit, phases.entries[: state.n_entries], phases.ports, weights)
    else:
        gauge = phases.gauges[limit.element]
        weight = gauge.weight if limit.kind == HIGH_VOLTAGE else -gauge.weight
        weights[gauge.plus] += weight
        weights[gauge.minus] -= weight
    factors.solve(phases.multipliers[: state.n_multipliers], phases.inverse_pivots, weights)

    phases.device_weights[:] = 0
    for draw in phases.draws[: state.n_draws]:
        phases.device_weights[draw.owner] += (weights[draw.plus] - weights[draw.minus]) * draw.current_per_kva
    n_columns = work.island[0].n_columns
    largest = SMALLEST_COEFFICIENT
    for index in range(n_columns):
        column = work.columns[index]
        per_kva = phases.device_weights[_owner(column, work.sources)]
        row[index] = per_kva.real * column.p + per_kva.imag * column.q
        largest = max(largest, abs(row[index]))
    limit.scale = 1 / largest
    for index in range(n_columns):
        row[index] *= limit.scale


@kernel
def _weigh_port(limit: Record, entries: Array, ports: Array, weights: Array) -> None:
    """The port's row of its line's matrix, turned so that the facet's normal is real."""
    cos, sin = facet_normal(limit.facet)
    turn = complex(cos, -sin)
    for entry in entries:
        if entry.row == limit.element:
            weights[ports[entry.column].wire] += turn * entry.y
        if entry.column == limit.element:
            weights[ports[entry.row].wire] += turn * entry.y

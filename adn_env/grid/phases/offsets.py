"""How the dispatch LP of an island with phases learns from its AC flows.

The first LP is the merit order alone. If its flow keeps every limit, no linear model is made. Otherwise one is made at
that flow, and again whenever the controls come to rest elsewhere.
"""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.phase_workspace import PhaseWorkspace
from adn_env.core.records import NONE, Operation, World
from adn_env.core.workspace import Workspace
from adn_env.grid.check import switch_off_island
from adn_env.grid.limits import AGREED_KW, CLEAR_SHARE, COLLAPSE_BACK_OFF, FACET_REACH, usable_kva
from adn_env.grid.phases import controls, flow, linear
from adn_env.grid.phases.wires import inverse, leg_voltage, size

FIRST_MARGIN = 2e-5  # in pu or as a share of a rating
AGREED_PU = 2e-5  # the two flows agree within this, at a voltage that the LP holds at its limit
AGREED_SHARE = 2e-4  # and within this share of its rating, at such a current
HUNTING_MARGIN = 1e-3
HOLD_WEIGHT = 100.0  # for each kvar that a unit moves while it is held: above any load's worth, and below a set-point's
MODELS_BEFORE_RATCHET = 2
BUSY_SHARE = 0.8  # of its rating: a line above it is looked at first, for broken limits
MOST_RETREATS = 3
MOST_COLLAPSES = 8
# Between a voltage and a leg that it follows: a transformer turns it by 30 degrees, and another phase by 60.
LEAST_COS = 0.7


@kernel
def start_offsets(world: World, operation: Operation, work: Workspace) -> None:
    """Begin an island's rounds with no losses and no limits, and with no regulator run back by earlier ones.

    Args:
        world: The case.
        operation: The projection so far.
        work: Holds the island.
    """
    v_max = math.sqrt(work.island[0].v_max_sq)
    any_run_back = False
    for tap in work.phases.taps:
        any_run_back |= tap.ceiling_pu < v_max
        tap.ceiling_pu = v_max
    if any_run_back:
        controls.follow_trips(operation.shunts_on, work.phases.switches)
        controls.rewind(world, operation, work, to_start=True)

    state = work.phases.island[0]
    state.is_watched = state.is_watched_high = state.is_unloaded = False
    state.n_models = state.n_retreats = state.n_collapses = 0
    work.island[0].margin = FIRST_MARGIN
    work.nodes[0].offset_p = work.nodes[0].offset_q = 0.0


@kernel
def move_offsets(reference_source: int, result: Record, weight: float, work: Workspace) -> bool:
    """Correct the LP by the AC flow at its answer. True if it would then give the same dispatch.

    Args:
        reference_source: The reference's place among the sources, which have the LP's outputs.
        result: The reference's UNIT_RESULT, with the flow's.
        weight: How much of each gap to close, up to 1.
        work: Holds the island, with both flows solved.
    """
    island = work.island[0]
    state = work.phases.island[0]
    planned = work.sources[reference_source]
    gap_kva = complex(result.p_kw - planned.p_kw, result.q_kvar - planned.q_kvar)
    work.nodes[0].offset_p += weight * gap_kva.real
    work.nodes[0].offset_q += weight * gap_kva.imag
    is_balanced = _reference_takes_up(gap_kva, reference_source, planned, work.columns[: island.n_columns])

    state.is_unloaded = False
    state.is_watched_high |= flow.is_too_high(work)
    is_hunting = state.n_models > flow.MOST_MODELS_FROM_START
    if flow.network_within_limits(work) and (not state.is_watched or (is_hunting and is_balanced)):
        return is_balanced
    if not state.is_watched or controls.differ_from_linear(work.phases):
        _linearise(work)
        _restrain(island, work.columns[: island.n_columns], reference_source, state.n_models)
        return False
    return _close_gaps(island, work.phases, weight) and is_balanced


@kernel
def _reference_takes_up(gap_kva: complex, source: int, planned: Record, columns: Array) -> bool:
    """Whether the gap in the balance is negligible, or would only move the reference within its present columns."""
    p_is_met = abs(gap_kva.real) < AGREED_KW
    q_is_met = abs(gap_kva.imag) < AGREED_KW
    most_kva = math.hypot(planned.p_kw, planned.q_kvar) + size(gap_kva)
    if most_kva > CLEAR_SHARE * planned.rating_kva or planned.max_q_per_p < math.inf:
        return p_is_met and q_is_met
    for column in columns:
        if column.unit != source or not AGREED_KW < column.x < column.upper - AGREED_KW:
            continue
        moved = column.x + column.p * gap_kva.real + column.q * gap_kva.imag
        if 0 < moved < column.upper:
            p_is_met |= column.p != 0
            q_is_met |= column.q != 0
    return p_is_met and q_is_met


@kernel
def _linearise(work: Workspace) -> None:
    """Make the linear model at the island's solved flow, so that it is exact there. The simplex starts afresh."""
    phases = work.phases
    state = phases.island[0]
    phases.taken_kva[:] = 0
    for draw in phases.draws[: state.n_draws]:
        draw.current_per_kva = draw.part * inverse(draw.v).conjugate()
        phases.taken_kva[draw.owner] += draw.asked_kva
    gauges = phases.gauges[: state.n_gauges]
    for gauge in gauges:
        across = phases.v[gauge.plus] - phases.v[gauge.minus]
        gauge.weight = across.conjugate() * (1 / (size(across) * gauge.base_pu))

    linear.respond(phases)
    for gauge in gauges:
        gauge.offset = gauge.v_pu - gauge.linear
    linear.respond_at_ports(phases, phases.ports[: state.n_ports], phases.entries[: state.n_entries])
    for site in phases.sites[: work.island[0].n_nodes]:
        site.is_busy = False
        for port in phases.ports[site.first_port : site.end_port]:
            port.offset = port.current - port.linear
            site.is_busy |= size(port.current) > BUSY_SHARE * port.rating
    state.is_watched = True
    state.n_models += 1
    controls.mark_linear(phases)
    work.island[0].n_rows = 0


@kernel
def _restrain(island: Record, columns: Array, reference_source: int, n_models: int) -> None:
    """End any hunting, in which the LP lifts a voltage, a regulator undoes that, and the LP lifts it again.

    First the units keep the kvar that they have. If that is not enough, what has been shed stays shed.
    """
    n_hunting = n_models - flow.MOST_MODELS_FROM_START
    if n_hunting < 1:
        return
    island.margin = max(island.margin, HUNTING_MARGIN)
    for column in columns:
        if column.load != NONE:
            if n_hunting > MODELS_BEFORE_RATCHET and not column.indivisible:
                column.upper = min(column.upper, max(column.x, 0.0))
        elif n_hunting == 1 and column.unit != reference_source and column.q != 0:
            if column.x > AGREED_KW:
                column.upper = column.x
                column.cost -= HOLD_WEIGHT
            else:
                column.cost += HOLD_WEIGHT


@kernel
def _close_gaps(island: Record, phases: PhaseWorkspace, weight: float) -> bool:
    """gap = AC - (linear + offset), and offset += weight gap. True if all are small where the LP was at a limit."""
    state = phases.island[0]
    agree = True
    for gauge in phases.gauges[: state.n_gauges]:
        planned_pu = gauge.linear + gauge.offset
        low_pu, high_pu = linear.voltage_range(island, gauge)
        gap_pu = gauge.v_pu - planned_pu
        is_at_limit = min(abs(planned_pu - low_pu), abs(planned_pu - high_pu)) < AGREED_PU
        if is_at_limit and abs(gap_pu) > AGREED_PU:
            agree = False
        gauge.offset += weight * gap_pu
    for port in phases.ports[: state.n_ports]:
        planned = port.linear + port.offset
        gap = port.current - planned
        is_at_limit = size(planned) > (FACET_REACH - AGREED_SHARE) * usable_kva(island, port.rating)
        if is_at_limit and size(gap) > AGREED_SHARE * port.rating:
            agree = False
        port.offset += weight * gap
    return agree


@kernel
def back_off(world: World, operation: Operation, work: Workspace) -> bool:
    """The voltage collapsed, so make the LP ask for a smaller drop. False if there is no hope.

    Args:
        world: The case.
        operation: The projection so far.
        work: Holds the island.
    """
    phases = work.phases
    state = phases.island[0]
    state.n_collapses += 1
    if not state.is_watched:
        return _retreat(world, operation, work)
    controls.rewind(world, operation, work, to_start=False)
    state.is_unloaded = False
    for gauge in phases.gauges[: state.n_gauges]:
        gauge.offset -= COLLAPSE_BACK_OFF * abs(gauge.linear)
    return state.n_collapses < MOST_COLLAPSES


@kernel
def relax(world: World, operation: Operation, work: Workspace) -> bool:
    """The LP has no solution. Run a regulator back, or start from the unloaded island. False if neither is left.

    Args:
        world: The case.
        operation: The projection so far, with the dispatch of the last AC flow.
        work: Holds the island.
    """
    state = work.phases.island[0]
    if state.is_watched_high and flow.is_too_high(work) and _run_back(world, work):
        if not flow.run_ac_flow(world, operation, work):
            return _retreat(world, operation, work)
        _linearise(work)
        return True
    return not state.is_unloaded and _retreat(world, operation, work)


@kernel
def _retreat(world: World, operation: Operation, work: Workspace) -> bool:
    """Take the linear model and the balance from the island with no load. False if that will not help."""
    state = work.phases.island[0]
    state.n_retreats += 1
    switch_off_island(world, operation, work)
    if state.n_retreats > MOST_RETREATS or not flow.run_ac_flow(world, operation, work):
        return False
    reference = operation.units[work.island[0].reference]
    work.nodes[0].offset_p = reference.p_kw
    work.nodes[0].offset_q = reference.q_kvar
    _linearise(work)
    state.is_unloaded = True
    return True


@kernel
def _run_back(world: World, work: Workspace) -> bool:
    """Lower the ceiling of the nearest regulator before the highest voltage that can come down. False if none can."""
    circuit = world.circuit
    phases = work.phases
    state = phases.island[0]
    excess_pu = state.highest_pu - math.sqrt(work.island[0].v_max_sq)
    node = NONE
    too_high = 0j
    for gauge in phases.gauges[: state.n_gauges]:
        if gauge.v_pu == state.highest_pu:
            node = gauge.node
            too_high = phases.v[gauge.plus] - phases.v[gauge.minus]
    while node != NONE:
        index = _regulator_in_phase(world, node, too_high, work)
        if index != NONE and controls.can_move(circuit.regulators[index], phases.taps[index], -1):
            legs = circuit.legs[circuit.regulators[index].first_leg : circuit.regulators[index].end_leg]
            phases.taps[index].ceiling_pu = controls.highest_pu(phases.sites[node], legs, phases.v) - excess_pu
            return True
        node = work.nodes[node].parent
    return False


@kernel
def _regulator_in_phase(world: World, node: int, v: complex, work: Workspace) -> int:
    """Of the regulators that feed a node, the one with the leg most nearly parallel to `v`. NONE if none is near."""
    circuit = world.circuit
    chosen = NONE
    best_cos = LEAST_COS
    for index in range(len(circuit.regulators)):
        regulator = circuit.regulators[index]
        if regulator.bus != work.nodes[node].bus or controls.regulated_node(regulator, work) == NONE:
            continue
        for leg in circuit.legs[regulator.first_leg : regulator.end_leg]:
            across = leg_voltage(work.phases.sites[node], leg, work.phases.v)
            cos = abs((across * v.conjugate()).real) / (size(across) * size(v))
            if cos > best_cos:
                chosen = index
                best_cos = cos
    return chosen

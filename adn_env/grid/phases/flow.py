"""The AC flow of one island with phases, its verdict and its results.

With Y the factored matrix of the lines, shunts and reference, it repeats

    Y v = i_reference - sum over the legs of loads and units of conj(S(v) / v)

until the voltages settle, and again after each action of the controls.
"""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.phase_workspace import PhaseWorkspace
from adn_env.core.records import NONE, Operation, World
from adn_env.core.records.phases import N_CONDUCTORS, PHASE_MASK
from adn_env.core.workspace import Workspace
from adn_env.grid.phases import controls, factors, tracing
from adn_env.grid.phases.loads import drawn_kva
from adn_env.grid.phases.wires import add_currents, inverse, is_fed, leg_voltage, size, wire_of

TOLERANCE_PU = 1e-7  # the flow is solved once an iteration moves no load's voltage by this much
CONTROL_TOLERANCE_PU = 2e-4  # that is near enough for the controls to act on
COLLAPSE_PU = 0.2  # far below any operating point, and still safe to divide by
MAX_ITERATIONS = 200
PLAIN_ITERATIONS = 20  # later ones go half the way, in case a load's steep curve makes them swing
MOST_SETBACKS = 5  # iterations that move the voltages further than the one before
MAX_CONTROL_ROUNDS = 60  # controls that still hunt then stay as they are
# Controls and dispatch can keep answering each other. After so many linear models the controls go on from where they
# are, so that their bands hold them, and after so many rounds they stop, rather than the island be given up.
MOST_MODELS_FROM_START = 3
HUNTING_LP_ROUNDS = 30
SLACK_PU = 5e-7  # by how much a voltage may pass its limit: more than the drop within an ideal reference
SLACK_SHARE = 1e-7  # and a current its rating


@kernel
def run_ac_flow(world: World, operation: Operation, work: Workspace) -> bool:
    """Solve the island's AC flow with its controls at rest. False if the voltage collapses.

    Args:
        world: The case.
        operation: The loads' shares, the shunts and the units' set-points. The reference's output is set in it.
        work: Holds the island, which gets the voltages and currents.
    """
    phases = work.phases
    is_hunting = work.island[0].rounds >= HUNTING_LP_ROUNDS
    has_tripped = controls.follow_trips(operation.shunts_on, phases.switches)
    is_new = _ask(world, operation, phases.draws[: phases.island[0].n_draws])
    if has_tripped or (is_new and not is_hunting and phases.island[0].n_models <= MOST_MODELS_FROM_START):
        controls.rewind(world, operation, work, to_start=True)

    change_pu = math.inf
    control_rounds_left = 0 if is_hunting else MAX_CONTROL_ROUNDS
    while change_pu >= TOLERANCE_PU:
        tolerance_pu = TOLERANCE_PU if change_pu < CONTROL_TOLERANCE_PU else CONTROL_TOLERANCE_PU
        change_pu = _iterate(world, phases, tolerance_pu)
        if change_pu == math.inf:
            tracing.solve_unloaded(phases)
            return False
        if control_rounds_left > 0 and controls.act(world, operation, work):
            control_rounds_left -= 1
            change_pu = math.inf

    _measure(phases)
    supplied_kva = -_entering_kva(phases.ports[: phases.sites[0].end_port], phases.v)
    reference = operation.units[work.island[0].reference]
    reference.p_kw = supplied_kva.real
    reference.q_kvar = supplied_kva.imag
    return True


@kernel
def _ask(world: World, operation: Operation, draws: Array) -> bool:
    """Give each leg its part of its load's served power, or of its unit's set-points. False if all had that."""
    n_units = len(world.units)
    is_new = False
    for draw in draws:
        if draw.owner < n_units:
            unit = operation.units[draw.owner]
            asked_kva = -draw.part * complex(unit.p_kw, unit.q_kvar)
        else:
            load = world.loads[draw.owner - n_units]
            result = operation.loads[draw.owner - n_units]
            asked_kva = draw.part * result.share * result.draw * complex(load.p_kw, load.q_kvar)
        is_new |= asked_kva != draw.asked_kva
        draw.asked_kva = asked_kva
    return is_new


@kernel
def _iterate(world: World, phases: PhaseWorkspace, tolerance_pu: float) -> float:
    """Returns how far the last iteration moved a voltage, or infinity if they collapse or do not settle."""
    state = phases.island[0]
    draws = phases.draws[: state.n_draws]
    v = phases.v[: state.n_wires]
    n_setbacks = 0
    last_change_pu = math.inf
    for iteration in range(MAX_ITERATIONS):
        factors.start_from_source(phases.source_currents, v)
        if not _draw_currents(world.loads, world.circuit.loads, len(world.units), draws, v):
            break
        factors.solve(phases.multipliers[: state.n_multipliers], phases.inverse_pivots, v)
        is_damped = n_setbacks > 0 or iteration >= PLAIN_ITERATIONS
        change_pu = _update_draws(draws, v, 0.5 if is_damped else 1.0)
        if change_pu < tolerance_pu:
            return change_pu
        if not change_pu < last_change_pu:
            n_setbacks += 1
        if n_setbacks > MOST_SETBACKS:
            break
        last_change_pu = change_pu
    return math.inf


@kernel
def _draw_currents(loads: Array, models: Array, n_units: int, draws: Array, currents: Array) -> bool:
    """Take each leg's current, at its last voltage, from its wires. False if one that draws any has collapsed."""
    for draw in draws:
        draw.drawn_kva = draw.asked_kva
        if draw.asked_kva == 0:
            continue
        v_pu = size(draw.v) / draw.base_pu
        if not v_pu > COLLAPSE_PU:  # NaN is a collapse too
            return False
        if draw.owner >= n_units:
            draw.drawn_kva = drawn_kva(loads[draw.owner - n_units], models[draw.owner - n_units], draw.asked_kva, v_pu)
        current = (draw.drawn_kva * inverse(draw.v)).conjugate()
        currents[draw.plus] -= current
        currents[draw.minus] += current
    return True


@kernel
def _update_draws(draws: Array, v: Array, share: float) -> float:
    """Move each leg this share of the way to its new voltage, and return the longest way."""
    change_sq = 0.0
    for draw in draws:
        moved = v[draw.plus] - v[draw.minus] - draw.v
        change_sq = max(change_sq, moved.real**2 + moved.imag**2)
        draw.v += share * moved
    return math.sqrt(change_sq)


@kernel
def _measure(phases: PhaseWorkspace) -> None:
    """Work out every port's current and every gauge's voltage, and the worst of them."""
    state = phases.island[0]
    v = phases.v
    ports = phases.ports[: state.n_ports]
    for port in ports:
        port.current = 0
    for port in ports[: phases.sites[0].end_port]:
        port.current = -phases.source_currents[port.wire]
    add_currents(phases.entries[: state.n_entries], ports, v, ports["current"])

    state.is_overloaded = False
    for port in ports:
        if not port.current.real**2 + port.current.imag**2 <= (port.rating * (1 + SLACK_SHARE)) ** 2:
            state.is_overloaded = True
    state.lowest_pu = math.inf
    state.highest_pu = 0.0
    for gauge in phases.gauges[: state.n_gauges]:
        gauge.v_pu = size(v[gauge.plus] - v[gauge.minus]) / gauge.base_pu
        state.lowest_pu = min(state.lowest_pu, gauge.v_pu)
        state.highest_pu = max(state.highest_pu, gauge.v_pu)


@kernel
def _entering_kva(ports: Array, v: Array) -> complex:
    """The sum of v conj(i) over some ports."""
    total_kva = 0j
    for port in ports:
        total_kva += v[port.wire] * port.current.conjugate()
    return total_kva


@kernel
def is_too_high(work: Workspace) -> bool:
    """Whether a voltage of the solved island in `work` is above its limit."""
    return work.phases.island[0].highest_pu > math.sqrt(work.island[0].v_max_sq) + SLACK_PU


@kernel
def network_within_limits(work: Workspace) -> bool:
    """Whether, in the solved island in `work`, each phase's voltage is in range and its current within its rating."""
    state = work.phases.island[0]
    is_too_low = state.lowest_pu < math.sqrt(work.island[0].v_min_sq) - SLACK_PU
    return not (state.is_overloaded or is_too_low or is_too_high(work))


# Results.


@kernel
def record_island(world: World, operation: Operation, work: Workspace) -> None:
    """Copy the island's AC flow into the Operation, without the reference's output.

    Args:
        world: The case.
        operation: Gets the results of the island's buses, phases, loads, lines and regulators.
        work: Holds the island, as `run_ac_flow` left it.
    """
    phases = work.phases
    state = phases.island[0]
    nodes = work.nodes[: work.island[0].n_nodes]
    for position in range(len(nodes)):
        node = nodes[position]
        site = phases.sites[position]
        if not site.live & PHASE_MASK:
            continue
        bus = operation.buses[node.bus]
        _record_bus(bus, operation.phases[node.bus], site, nodes[0].bus, phases.v)
        if world.buses[node.bus].first_shunt != NONE:
            _record_shunts(world, node.bus, site, phases, bus)
        if position > 0:
            _record_line(operation.lines[node.line], site, phases.ports, phases.v)

    for gauge in phases.gauges[: state.n_gauges]:
        bus = operation.buses[nodes[gauge.node].bus]
        bus.v_pu = gauge.v_pu if bus.v_pu == 0 else min(bus.v_pu, gauge.v_pu)
        bus.high_v_pu = max(bus.high_v_pu, gauge.v_pu)
    for draw in phases.draws[: state.n_draws]:
        operation.buses[draw.bus].p_kw -= draw.drawn_kva.real
        operation.buses[draw.bus].q_kvar -= draw.drawn_kva.imag
        if draw.owner >= len(world.units):
            operation.loads[draw.owner - len(world.units)].drawn_kw += draw.drawn_kva.real
    for index in range(len(phases.taps)):
        operation.taps[index] = phases.taps[index].ratio


@kernel
def _record_bus(bus: Record, results: Array, site: Record, root_bus: int, v: Array) -> None:
    bus.energized = True
    bus.island = root_bus
    for conductor in range(N_CONDUCTORS):
        if site.live >> conductor & 1:
            results[conductor].live = True
            results[conductor].v = v[wire_of(site, conductor)]


@kernel
def _record_shunts(world: World, bus: int, site: Record, phases: PhaseWorkspace, result: Record) -> None:
    """Take what a bus's shunts draw, conj(y) |v|^2 on each leg, off its injection."""
    index = world.buses[bus].first_shunt
    while index != NONE:
        connection = world.circuit.shunts[index]
        if phases.switches[index].is_on and is_fed(site, connection.conductors):
            legs = world.circuit.legs[connection.first_leg : connection.end_leg]
            for leg in legs:
                y = factors.shunt_admittance(world.shunts[index], leg, len(legs))
                v_sq = size(leg_voltage(site, leg, phases.v)) ** 2
                result.p_kw -= y.real * v_sq
                result.q_kvar += y.imag * v_sq
        index = world.shunts[index].next_at_bus


@kernel
def _record_line(line: Record, site: Record, ports: Array, v: Array) -> None:
    near_kva = _entering_kva(ports[site.first_port : site.own_port], v)
    far_kva = _entering_kva(ports[site.own_port : site.end_port], v)
    line.s_kva = max(size(near_kva), size(far_kva))
    line.loss_kw = (near_kva + far_kva).real
    loading_sq = 0.0
    for port in ports[site.first_port : site.end_port]:
        loading_sq = max(loading_sq, (port.current.real**2 + port.current.imag**2) / port.rating**2)
    line.loading = math.sqrt(loading_sq)

"""Regulators and capacitor controls. They come to rest within a step.

For each dispatch that the projection tries, they start again from where the step found them. So they answer only to the
load that is served in the end, unless that hunts: see `flow`.

After each flow, of the controls that want to act, those with the shortest delay do. A regulator holds

    |v - z_compensator i|   within half a band of its target,

with v across its winding and i out of it. It moves most of the way at a time, as OpenDSS's do, and never lifts its
own bus above its limit or the case's. One that is fed from behind stays where it is.
"""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.phase_workspace import PhaseWorkspace
from adn_env.core.records import NONE, Operation, World
from adn_env.core.records.phases import BY_CURRENT, BY_VOLTAGE, GROUND, HIGHEST_LEG, LOWEST_LEG
from adn_env.core.workspace import Workspace
from adn_env.grid.phases import factors, tracing
from adn_env.grid.phases.wires import add_currents, is_fed, leg_voltage, node_of, rank, size

SHARE_OF_THE_WAY = 0.7  # that a regulator moves at a time, and at least one step
STEP_ALLOWANCE = 1.15  # a step may lift the voltage by this much more than `step_pu`
TAP_ROUND_OFF = 1e-9
MOST_CAPACITOR_MOVES = 2  # in a step, so that a control which hunts comes to rest


@kernel
def reset_taps(world: World, taps: Array, work: Workspace) -> None:
    """Set the `taps` to those with which an episode of `world` starts. It needs no `work`."""
    for index in range(len(taps)):
        taps[index] = world.circuit.regulators[index].initial_tap


@kernel
def act(world: World, operation: Operation, work: Workspace) -> bool:
    """Let the quickest controls act on the island's solved voltages. False if all are at rest.

    Args:
        world: The case.
        operation: Its `shunts_on` follows the controls.
        work: Holds the island, whose factor is brought up to date.
    """
    circuit = world.circuit
    phases = work.phases
    least_delay_s = math.inf
    for index in range(len(circuit.regulators)):
        regulator = circuit.regulators[index]
        tap = phases.taps[index]
        tap.steps = _wanted_steps(regulator, tap, circuit.legs, work)
        if tap.steps != 0:
            least_delay_s = min(least_delay_s, regulator.delay_s)
    for control in circuit.controls:
        switch = phases.switches[control.shunt]
        may_move = not switch.is_locked and switch.n_moves < MOST_CAPACITOR_MOVES
        switch.wants_to_move = may_move and _wants_to_switch(world, control, switch.is_on, work)
        if switch.wants_to_move:
            least_delay_s = min(least_delay_s, control.delay_s)
    if least_delay_s == math.inf:
        return False

    for index in range(len(circuit.regulators)):
        if phases.taps[index].steps != 0 and circuit.regulators[index].delay_s == least_delay_s:
            _move_tap(world, circuit.regulators[index], phases.taps[index], work)
    for control in circuit.controls:
        switch = phases.switches[control.shunt]
        if switch.wants_to_move and control.delay_s == least_delay_s:
            operation.shunts_on[control.shunt] = not switch.is_on
            switch.n_moves += 1
            _switch_shunt(world.shunts[control.shunt].bus, switch, work)
    factors.refactor(world, work.nodes[: work.island[0].n_nodes], phases)
    return True


@kernel
def follow_trips(shunts_on: Array, switches: Array) -> bool:
    """Lock out the `switches` of the shunts that the projection has turned off in `shunts_on`. False if none is."""
    any_tripped = False
    for index in range(len(switches)):
        switch = switches[index]
        if switch.is_on and not shunts_on[index]:
            switch.starts_on = False
            switch.is_locked = True
            any_tripped = True
    return any_tripped


@kernel
def rewind(world: World, operation: Operation, work: Workspace, to_start: bool) -> None:
    """Put the controls back as the step began, or else as the linear model has them.

    Args:
        world: The case.
        operation: Its `shunts_on` follows.
        work: Holds the island, whose factor is brought up to date.
        to_start: Which of the two.
    """
    phases = work.phases
    for index in range(len(phases.taps)):
        tap = phases.taps[index]
        ratio = tap.start_ratio if to_start else tap.linear_ratio
        if ratio != tap.ratio:
            _set_tap(world, world.circuit.regulators[index], tap, ratio, work)
    for index in range(len(phases.switches)):
        switch = phases.switches[index]
        switch.n_moves = 0
        if switch.is_on != (switch.starts_on if to_start else switch.linear_on):
            _switch_shunt(world.shunts[index].bus, switch, work)
            operation.shunts_on[index] = switch.is_on
    factors.refactor(world, work.nodes[: work.island[0].n_nodes], phases)


@kernel
def mark_linear(phases: PhaseWorkspace) -> None:
    """Note where the controls in `phases` stand as the linear model is made."""
    for tap in phases.taps:
        tap.linear_ratio = tap.ratio
    for switch in phases.switches:
        switch.linear_on = switch.is_on


@kernel
def differ_from_linear(phases: PhaseWorkspace) -> bool:
    """Whether a control in `phases` stands elsewhere than when the linear model was made."""
    differ = False
    for tap in phases.taps:
        differ |= abs(tap.ratio - tap.linear_ratio) > TAP_ROUND_OFF
    for switch in phases.switches:
        differ |= switch.is_on != switch.linear_on
    return differ


@kernel
def _measure_line(site: Record, phases: PhaseWorkspace) -> None:
    """Work out the currents at the ports of one site's line."""
    currents = phases.ports["current"]
    currents[site.first_port : site.end_port] = 0
    add_currents(phases.entries[site.first_entry : site.end_entry], phases.ports, phases.v, currents)


# Regulators.


@kernel
def regulated_node(regulator: Record, work: Workspace) -> int:
    """The node of the REGULATOR `regulator`'s bus in `work`, or NONE if it is dark or fed from behind."""
    node = node_of(regulator.bus, work)
    if (
        node == NONE
        or work.nodes[node].line != regulator.line
        or not is_fed(work.phases.sites[node], regulator.conductors)
    ):
        return NONE
    return node


@kernel
def _wanted_steps(regulator: Record, tap: Record, all_legs: Array, work: Workspace) -> int:
    """The steps by which a regulator wants to raise its voltage, as far as its tap can go."""
    phases = work.phases
    node = regulated_node(regulator, work)
    sensed_node = node_of(regulator.sensed_bus, work)
    if node == NONE or sensed_node == NONE or not is_fed(phases.sites[sensed_node], regulator.conductors):
        return 0
    site = phases.sites[node]
    legs = all_legs[regulator.first_leg : regulator.end_leg]
    leg = legs[_sensed_leg(regulator, legs, phases.sites[sensed_node], phases.v)]
    sensed = leg_voltage(phases.sites[sensed_node], leg, phases.v)
    if regulator.compensator_pu != 0 and leg.plus != GROUND:
        _measure_line(site, phases)
        into_winding = phases.ports[site.own_port + rank(site.live, leg.plus)].current
        sensed += regulator.compensator_pu * into_winding

    steps = 0
    shortfall_pu = regulator.target_pu - size(sensed)
    if abs(shortfall_pu) > regulator.band_pu / 2:
        whole_way = round(abs(shortfall_pu) / regulator.step_pu)
        part_way = max(int(SHARE_OF_THE_WAY * whole_way + TAP_ROUND_OFF), min(whole_way, 1))
        steps = part_way if shortfall_pu > 0 else -part_way

    room_pu = regulator.limit_pu - size(leg_voltage(site, leg, phases.v))
    room_pu = min(room_pu, (tap.ceiling_pu - highest_pu(site, legs, phases.v)) * leg.base_pu)
    if room_pu < math.inf:
        steps = min(steps, math.floor(room_pu / (STEP_ALLOWANCE * regulator.step_pu)))
    return steps if can_move(regulator, tap, steps) else 0


@kernel
def _sensed_leg(regulator: Record, legs: Array, site: Record, v: Array) -> int:
    if regulator.sensed_leg not in (HIGHEST_LEG, LOWEST_LEG):
        return regulator.sensed_leg
    sign = 1.0 if regulator.sensed_leg == HIGHEST_LEG else -1.0
    chosen = 0
    for index in range(1, len(legs)):
        if sign * size(leg_voltage(site, legs[index], v)) > sign * size(leg_voltage(site, legs[chosen], v)):
            chosen = index
    return chosen


@kernel
def highest_pu(site: Record, legs: Array, v: Array) -> float:
    """The highest voltage of some `legs` at the SITE `site`, on their own bases, from the voltages `v` by wire."""
    highest = 0.0
    for leg in legs:
        highest = max(highest, size(leg_voltage(site, leg, v)) / leg.base_pu)
    return highest


@kernel
def can_move(regulator: Record, tap: Record, steps: int) -> bool:
    """Whether the TAP `tap` of the REGULATOR `regulator` has room to raise its voltage by some of these `steps`."""
    if regulator.direction * steps > 0:
        return tap.ratio < regulator.max_tap - TAP_ROUND_OFF
    return tap.ratio > regulator.min_tap + TAP_ROUND_OFF


@kernel
def _move_tap(world: World, regulator: Record, tap: Record, work: Workspace) -> None:
    moved = tap.ratio + regulator.direction * tap.steps * regulator.tap_step
    _set_tap(world, regulator, tap, min(max(moved, regulator.min_tap), regulator.max_tap), work)


@kernel
def _set_tap(world: World, regulator: Record, tap: Record, ratio: float, work: Workspace) -> None:
    tap.ratio = ratio
    circuit = world.circuit
    phases = work.phases
    node = phases.node_of_bus[regulator.bus]
    site = phases.sites[node]
    parent = phases.sites[work.nodes[node].parent]
    parts = circuit.parts[circuit.lines[regulator.line].first_part : circuit.lines[regulator.line].end_part]
    is_forward = world.lines[regulator.line].to_bus == regulator.bus
    tracing.write_entries(parts, circuit.entries, phases.taps, is_forward, parent, site, phases.entries)
    site.is_stale = True


# Capacitors.


@kernel
def _wants_to_switch(world: World, control: Record, is_on: bool, work: Workspace) -> bool:
    phases = work.phases
    node = node_of(control.bus, work)
    shunt_node = node_of(world.shunts[control.shunt].bus, work)
    if node == NONE or shunt_node == NONE or not is_fed(phases.sites[node], control.conductors):
        return False
    legs = world.circuit.legs[control.first_leg : control.end_leg]
    v_pu = 0.0
    for leg in legs:
        v_pu += size(leg_voltage(phases.sites[node], leg, phases.v)) / len(legs)
    if v_pu > control.max_pu:
        return is_on
    if v_pu < control.min_pu:
        return not is_on
    if control.kind == BY_VOLTAGE:
        return v_pu > control.off_at if is_on else v_pu < control.on_at
    measured = _measured_flow(control, legs, node, work)
    return measured < control.off_at if is_on else measured > control.on_at


@kernel
def _measured_flow(control: Record, legs: Array, node: int, work: Workspace) -> float:
    """The mean current, or the total kvar, from a control's bus into its line. It is 0 if that is open."""
    phases = work.phases
    site = phases.sites[node]
    fed_node = node if work.nodes[node].line == control.line else NONE
    for child in range(site.first_child, site.end_child):
        if work.nodes[child].line == control.line:
            fed_node = child
    if fed_node == NONE:
        return 0.0

    fed = phases.sites[fed_node]
    _measure_line(fed, phases)
    first_port = fed.own_port if fed_node == node else fed.first_port
    live = fed.live if fed_node == node else fed.near_live
    measured = 0.0
    for leg in legs:
        if live >> leg.plus & 1:
            port = phases.ports[first_port + rank(live, leg.plus)]
            if control.kind == BY_CURRENT:
                measured += size(port.current) / len(legs)
            else:
                measured += (phases.v[port.wire] * port.current.conjugate()).imag
    return measured


@kernel
def _switch_shunt(bus: int, switch: Record, work: Workspace) -> None:
    switch.is_on = not switch.is_on
    work.phases.sites[work.phases.node_of_bus[bus]].is_stale = True

"""The arrays inside: what is fixed (World), what is known now (State), what is asked and what is done.

Arrays run in the order of the case's tables; per-unit arrays in that of `Case.units`. Impedances are in
per unit on a base of 1 kVA, so that powers stay in kW and kvar.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from adn_env.core.compiled import Array, record

SUBSTATION, GENERATOR, PV, WIND, STORAGE, TRUCK, SVC = range(7)
UNIT_KINDS = ("substation", "generator", "pv", "wind", "storage", "truck", "svc")
LINE_FAULT, BUS_FAULT, SUBSTATION_FAULT = range(3)
FAULT_KINDS = ("line", "bus", "substation")
NONE = -1  # no such element; in a Command, carry on
WAIT = -2  # a crew's order to stop and stay

# fmt: off
RULES = record(
    n_steps=int, step_min=float, step_h=float, first_start_step=int, last_start_step=int,
    v_min_pu=float, v_max_pu=float, load_kw=float, outage_cost_per_h=float, top_cost_per_kwh=float,
    switch_cost=float, drop_cost_per_kw=float, travel_cost_per_h=float, unrepaired_cost_per_h=float,
    load_error=float, renewable_error=float, error_memory=float, shared_variance=float,
    traffic_error=float, traffic_memory=float,
    sun_low=float, sun_high=float, wind_low=float, wind_high=float,
    cold_extra=float, cold_build=float, cold_decay=float,
    min_storm_faults=int, max_storm_faults=int, peak_low_mph=float, peak_high_mph=float,
    storm_radius_km=float, span_km=float, n_pole_evidence=int,
    extent_km=float, top_bus_kw=float, top_bus_cost_per_h=float,
)
BUS = record(zone=int, road_node=int, first_link=int, end_link=int, first_load=int, first_shunt=int)
LINK = record(line=int, bus=int)  # a line at a bus, and the bus at its far end
LINE = record(
    from_bus=int, to_bus=int, r_pu=float, x_pu=float, g_kw=float, b_kvar=float, ratio=float, rating_kva=float,
    switchable=bool, normally_closed=bool, switch_min=float, max_operations=int,
    exposed_km=float, x_km=float, y_km=float,  # the midpoint, from the centre of the feeder
)
LOAD = record(
    bus=int, next_at_bus=int, p_kw=float, q_kvar=float, cost_per_kwh=float, critical=bool, profile=int,
    all_or_nothing=bool, p_impedance_share=float, p_current_share=float,
    q_impedance_share=float, q_current_share=float,
)
UNIT = record(
    kind=int, bus=int, p_min_kw=float, p_max_kw=float, q_min_kvar=float, q_max_kvar=float, rating_kva=float,
    max_q_per_p=float, cost_per_kwh=float, grid_forming=bool, v_pu=float, profile=int,
    ramp_kw=float, startup_steps=int,  # ramp per step
    initial_kwh=float, min_kwh=float, max_kwh=float, capacity_kwh=float,  # stored energy or fuel
    charge_efficiency=float, discharge_efficiency=float, max_throughput_kwh=float, max_mode_changes=int,
    station=int, install_min=float, max_trips=int, speed_km_h=float,
)
SHUNT = record(bus=int, next_at_bus=int, p_kw=float, q_kvar=float, switchable=bool)
RESPONSE = record(load=int, p_kw=float, cost_per_kwh=float, min_steps=int, max_steps=int, max_calls=int)
DISTANCE = record(km=float, congestion_min=float)
ROAD = record(from_node=int, to_node=int, free_flow_min=float, capacity_veh_h=float, alpha=float, beta=float)
FOCAL = record(evidence=int, low_min=float, high_min=float, mass=float)
FAULT = record(
    kind=int, element=int, bus=int, other_bus=int, road_node=int, open=bool,
    evidence=int, worked_min=float,  # evidence is NONE if crews cannot repair it
    repaired_at_min=float,  # known in advance; infinite unless on a schedule
)

CLOCK = record(step=int, start_step=int, sun=float, wind=float, switching=bool, switching_steps_left=int)
BUS_STATE = record(dead=bool, energized=bool, v_pu=float)  # dead: in a zone that holds a fault
LINE_STATE = record(
    closed=bool, damaged=bool, operations=int, loading=float,
    blocked=bool,  # damaged, or isolating a dead zone
    tripped=bool,  # opened by protection and not operated since
    pending=int,  # +1 to close or -1 to open when the switching under way ends
)
LOAD_STATE = record(demand_kw=float, share=float, cold=float)
UNIT_STATE = record(
    bus=int, failed=bool, reference=bool, p_kw=float, available_kw=float, energy_kwh=float,
    wait_steps=int,  # until a generator has started, or a truck is connected at `bus`
    throughput_kwh=float, mode=int, mode_changes=int, station=int, trips=int,
)
RESPONSE_STATE = record(active_steps=int, calls=int)
# A crew is at `node`, or on the `road` to it. `on_site_min` is how long it worked in the last step.
CREW_STATE = record(node=int, road=int, road_left_min=float, fault=int, on_site_min=float)

BUS_RESULT = record(energized=bool, reference=bool, dead=bool, island=int, v_pu=float, p_kw=float, q_kvar=float)
LINE_RESULT = record(closed=bool, damaged=bool, ordered=bool, refusal=int, s_kva=float, loss_kw=float)
LOAD_RESULT = record(
    demand_kw=float, share=float, drawn_kw=float,
    draw=float,  # what it takes at 1 pu when fully served, over its nominal size
    response_cost_per_h=float,
)
UNIT_RESULT = record(
    bus=int, available=bool, departs=bool, reference=bool, p_kw=float, q_kvar=float, refusal=int,
    p_low_kw=float, p_high_kw=float, ramp_floor_kw=float, next_at_bus=int,
)
# fmt: on

COST_PARTS = ("unserved", "dropped", "energy", "response", "switching", "travel", "unrepaired")
# Why a part of a Command was not obeyed. `refusal` is a position in this list plus 1, or 0.
REASONS = ("no_switch", "fault", "loop", "operation_limit", "busy", "unavailable", "device", "network")
NO_SWITCH, AT_FAULT, LOOP, OPERATION_LIMIT, BUSY, UNAVAILABLE, DEVICE, NETWORK = range(1, 9)
MEASURES = (
    *("cost", "demand_kwh", "unserved_kwh", "critical_unserved_kwh", "loss_kwh", "switch_operations"),
    *("faults_left", "correction_size", "ac_rounds", "islands_given_up", "used_highs"),
)
# All floats, so that a batch of reports is also a plain matrix.
REPORT_FIELDS = (*MEASURES, *COST_PARTS, *REASONS)
REPORT = record(**dict.fromkeys(REPORT_FIELDS, float))


class World(NamedTuple):
    """A case as arrays. Each simulation and each View has its own, but for the read-only `TIME_TABLES`."""

    rules: Array
    buses: Array
    links: Array
    lines: Array
    loads: Array
    units: Array
    formers: Array  # grid-forming units, in their order of precedence as an island's reference
    shunts: Array
    responses: Array
    stations: Array  # bus of each
    distances: Array  # station by station; empty if trucks use the roads
    depots: Array  # road node of each crew
    roads: Array  # one row per direction, sorted by from_node
    first_road: Array  # per road node, and one more
    flow_veh_h: Array  # predicted, step since midnight by road
    profiles: Array  # step since midnight by profile; the last is constant
    focal: Array
    faults: Array  # those of every episode
    storm_evidence: Array  # for poles, then for conductors

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickling makes arrays writable, and the kernels would be compiled a second time for such a World."""
        return unpickled_world, (self._asdict(),)


TIME_TABLES = ("flow_veh_h", "profiles")  # they may cover a year, which is too much to copy for each View


def read_only(array: Array) -> Array:
    """The same values in memory that cannot be made writable again."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def unpickled_world(tables: dict[str, Array]) -> World:
    """A World of these tables, with those over time read-only."""
    return World(**tables | {name: read_only(tables[name]) for name in TIME_TABLES})


class State(NamedTuple):
    """All that has been revealed at the start of a step, and nothing else."""

    clock: Array
    buses: Array
    lines: Array
    loads: Array
    units: Array
    shunts_on: Array
    responses: Array
    faults: Array  # unused slots are not open and have the element NONE
    crews: Array
    road_min: Array
    travel_min: Array  # crew by fault, in the present traffic
    errors: Array  # present forecast errors of loads, units and roads, in standard deviations


class Scenario(NamedTuple):
    """What is still to be revealed. Only the simulator and `oracle` hold the true one."""

    repair_min: Array  # the work each fault needs in all
    errors: Array  # step by `State.errors`


class Command(NamedTuple):
    """What a policy asks for in one step. `View.command` builds one from the case's ids."""

    switches: Array  # per line: up to 1 to close, down to -1 to open, 0 to keep; the stronger wish wins
    p_kw: Array  # per unit, positive into the network; NaN leaves it to the dispatch
    q_kvar: Array
    energy_value_per_kwh: Array  # per unit: what the dispatch takes a stored kWh, or fuel, to be worth
    reference: Array  # per unit: prefer it as its island's voltage reference
    load_share: Array  # per load: the most to serve, 0 to 1
    shunts: Array  # 1 on, -1 off, 0 keep
    responses: Array  # call each demand response
    crews: Array  # per crew: a fault slot, NONE or WAIT
    stations: Array  # per unit: where a truck should go, or NONE


class Operation(NamedTuple):
    """A projected command and the AC flow it gives."""

    buses: Array
    lines: Array
    loads: Array
    units: Array
    shunts_on: Array
    responses: Array
    report: Array


Arrays = TypeVar("Arrays", State, Scenario, Command, Operation)


def _copy_of(array: Array) -> Array:
    """Byte for byte: NumPy copies records field by field, which takes several times as long."""
    if array.dtype.names is None or not array.flags.c_contiguous:
        return array.copy()
    return np.ndarray(array.shape, array.dtype, bytearray(array.view(np.uint8)))


def copied(arrays: Arrays) -> Arrays:
    """A copy that shares no memory."""
    return type(arrays)(*[array.copy() for array in arrays])


def copied_world(world: World) -> World:
    """A copy that shares no memory that can be written to."""
    return World(*[_copy_of(table) if table.flags.writeable else table.view() for table in world])


def stacked(arrays: Arrays, count: int) -> Arrays:
    """`count` copies along a new first axis."""
    return type(arrays)(*[np.repeat(array[None], count, axis=0) for array in arrays])


def n_fault_slots(world: World) -> int:
    return len(world.faults) + int(world.rules[0].max_storm_faults)


def empty_state(world: World) -> State:
    n_faults, n_crews = n_fault_slots(world), len(world.depots)
    return State(
        np.zeros(1, CLOCK),
        np.zeros(len(world.buses), BUS_STATE),
        np.zeros(len(world.lines), LINE_STATE),
        np.zeros(len(world.loads), LOAD_STATE),
        np.zeros(len(world.units), UNIT_STATE),
        np.zeros(len(world.shunts), bool),
        np.zeros(len(world.responses), RESPONSE_STATE),
        np.zeros(n_faults, FAULT),
        np.zeros(n_crews, CREW_STATE),
        np.zeros(len(world.roads)),
        np.zeros((n_crews, n_faults)),
        np.zeros(len(world.loads) + len(world.units) + len(world.roads)),
    )


def empty_scenario(world: World) -> Scenario:
    n_series = len(world.loads) + len(world.units) + len(world.roads)
    return Scenario(np.zeros(n_fault_slots(world)), np.zeros((world.rules[0].n_steps + 1, n_series)))


def hold_command(world: World) -> Command:
    """Keep the switches, leave storage idle and let crews carry on."""
    kind = world.units["kind"]
    return Command(
        np.zeros(len(world.lines)),
        np.where((kind == STORAGE) | (kind == TRUCK), 0.0, np.nan),
        np.full(len(kind), np.nan),
        np.zeros(len(kind)),
        np.zeros(len(kind), bool),
        np.ones(len(world.loads)),
        np.zeros(len(world.shunts), np.int64),
        np.zeros(len(world.responses), bool),
        np.full(len(world.depots), NONE, np.int64),
        np.full(len(kind), NONE, np.int64),
    )


def empty_operation(world: World) -> Operation:
    return Operation(
        np.zeros(len(world.buses), BUS_RESULT),
        np.zeros(len(world.lines), LINE_RESULT),
        np.zeros(len(world.loads), LOAD_RESULT),
        np.zeros(len(world.units), UNIT_RESULT),
        np.zeros(len(world.shunts), bool),
        np.zeros(len(world.responses), bool),
        np.zeros(1, REPORT),
    )

"""The tables, in the groups in which they travel: what is fixed, known, hidden, asked and done."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from adn_env.core.compiled import Array, read_only
from adn_env.core.records.phases import Circuit

TIME_TABLES = ("flow_veh_h", "profiles")  # they may cover a year, which is too much to copy for each View

# The default of a table that release 0.1.0 lacked, so that its pickles open. `refilled` then puts the table in.
ADDED: Any = None


class World(NamedTuple):
    """A case as arrays. Each simulation and each View has its own, but for the read-only `TIME_TABLES`."""

    rules: Array  # one RULES
    buses: Array  # BUS
    links: Array  # LINK
    lines: Array  # LINE
    loads: Array  # LOAD
    units: Array  # UNIT
    formers: Array  # the grid-forming units, largest first: their order of precedence as an island's reference
    shunts: Array  # SHUNT
    responses: Array  # RESPONSE
    stations: Array  # the bus of each place where trucks can connect
    distances: Array  # DISTANCE, station by station; empty if trucks use the roads
    depots: Array  # the road node where each crew starts
    roads: Array  # ROAD, sorted by `from_node`
    first_road: Array  # the roads out of node n are `roads[first_road[n] : first_road[n + 1]]`
    flow_veh_h: Array  # predicted traffic, step since midnight by road
    profiles: Array  # factors, step since midnight by profile; the last profile is 1 throughout
    focal: Array  # FOCAL
    faults: Array  # FAULT: those of every episode
    storm_evidence: Array  # what a storm's faults draw from, in `case.evidence_names`: for poles, then conductors
    jobs: Array = ADDED  # FAULT, by slot: what `state.faults` holds before the storm is drawn
    crew_kinds: Array = ADDED  # by crew
    circuit: Any = ADDED  # empty, or with phases a Circuit. `lines` then holds their balanced equivalents

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickling makes arrays writable, and the kernels would be compiled a second time for such a World."""
        return _unpickled_world, (self._asdict(),)


class State(NamedTuple):
    """All that has been revealed at the start of a step, and nothing else."""

    clock: Array  # one CLOCK
    buses: Array  # BUS_STATE
    lines: Array  # LINE_STATE
    loads: Array  # LOAD_STATE
    units: Array  # UNIT_STATE
    shunts_on: Array  # by shunt: whether it was on in the last step
    responses: Array  # RESPONSE_STATE
    faults: Array  # FAULT, by slot; unused slots are not open
    crews: Array  # CREW_STATE
    road_min: Array  # by road: its time in the present traffic; for a closed one, after the wait until it is cleared
    travel_min: Array  # crew by fault slot, in the present traffic; 0 where no crew is or may be needed
    errors: Array  # the present forecast errors of the loads, then units, then roads, in standard deviations
    debris: Array = ADDED  # DEBRIS
    taps: Array = ADDED  # by regulator: its ratio in the last step


class Scenario(NamedTuple):
    """What is still to be revealed. Only the simulator and `oracle` hold the true one."""

    repair_min: Array  # by fault slot: the work that it needs in all; 0 for a latent job that is not there
    errors: Array  # step by `State.errors`
    evidence: Array = ADDED  # by fault slot: what its patrol finds, or NONE if it finds no job there
    calls: Array = ADDED  # step by line: whether a customer calls about it; no lines if the case has no patrols


class Command(NamedTuple):
    """What a policy asks for in one step. `View.command` builds one from the case's ids."""

    switches: Array  # by line: up to 1 to close, down to -1 to open, 0 to keep; in a loop the stronger wish wins
    p_kw: Array  # by unit, positive into the network; NaN leaves it to the dispatch
    q_kvar: Array  # the same for reactive power
    energy_value_per_kwh: Array  # by unit: what the dispatch takes a stored kWh, or fuel, to be worth
    reference: Array  # by unit: prefer it as its island's voltage reference
    load_share: Array  # by load: the most to serve, 0 to 1
    shunts: Array  # by shunt: 1 on, -1 off, 0 keep
    responses: Array  # by demand response: whether to call it
    crews: Array  # by crew: a fault slot, NONE to carry on, or WAIT
    stations: Array  # by unit: the station where a truck should go, or NONE


class Operation(NamedTuple):
    """A projected command, and the AC flow that it gives."""

    buses: Array  # BUS_RESULT
    lines: Array  # LINE_RESULT
    loads: Array  # LOAD_RESULT
    units: Array  # UNIT_RESULT
    shunts_on: Array  # by shunt: whether it is on in this step
    responses: Array  # by demand response: whether it is active in this step
    report: Array  # one REPORT
    phases: Array = ADDED  # PHASE_RESULT, bus by conductor; empty if the case is balanced
    taps: Array = ADDED  # by regulator: its ratio in this step


Group = TypeVar("Group", State, Scenario, Command, Operation)
AnyGroup = TypeVar("AnyGroup", World, State, Scenario, Operation)


def has_phases(world: World) -> bool:
    """Whether `world` is that of a case with phases."""
    return isinstance(world.circuit, Circuit)


def no_circuit() -> Array:
    """`world.circuit` of a balanced case. It is an array, as all else in such a World is."""
    return np.zeros(0)


def copied(group: Group) -> Group:
    """A copy of `group`, a State, Scenario, Command or Operation, that shares no memory with it."""
    return type(group)._make([array.copy() for array in group])


def stacked(group: Group, count: int) -> Group:
    """`count` copies of a group, along a new first axis of each array."""
    return type(group)._make([np.repeat(array[None], count, axis=0) for array in group])


def as_stack(group: Group) -> Group:
    """A `group` as if it had been `stacked` once, on the same memory."""
    return type(group)._make([array[None] for array in group])


def row_of(group: Group, index: int) -> Group:
    """The group at `index` in a `stacked` one, on the same memory."""
    return type(group)._make([array[index] for array in group])


def refilled(blank: AnyGroup, stored: AnyGroup) -> AnyGroup:
    """An unpickled group in today's layout, which may have fields and tables that its release lacked.

    Args:
        blank: A new group for the same case. It is filled in and returned, and keeps its own values for what is new.
        stored: The group as it was unpickled. A table that it lacked has the default None.
    """
    for table, stored_table in zip(blank, stored, strict=True):
        if stored_table is None or not isinstance(table, np.ndarray) or not table.flags.writeable:
            continue
        if table.dtype.names is None:
            table[...] = stored_table
            continue
        for name in set(table.dtype.names).intersection(stored_table.dtype.names):
            table[name] = stored_table[name]
    return blank


def copied_world(world: World) -> World:
    """A copy of `world` that shares with it no memory that can be written to."""
    return World._make([_own(table) for table in world])


def _own(table: Array | Circuit) -> Array | Circuit:
    if isinstance(table, Circuit):
        return Circuit._make([array.view() for array in table])
    return _copy_of(table) if table.flags.writeable else table.view()


def _copy_of(array: Array) -> Array:
    """Byte for byte: NumPy copies records field by field, which takes several times as long."""
    if array.dtype.names is None or not array.flags.c_contiguous:
        return array.copy()
    return np.ndarray(array.shape, array.dtype, bytearray(array.view(np.uint8)))


def _unpickled_world(tables: dict[str, Array]) -> World:
    """A World of these tables, by name, with those over time read-only."""
    time_tables = {name: read_only(tables[name]) for name in TIME_TABLES}
    return World(**tables)._replace(**time_tables)

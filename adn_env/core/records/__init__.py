"""The arrays inside: what is fixed (World), what is known now (State), what is asked and what is done.

A table is a NumPy record array: `world.lines["r_pu"]` is a column, and `world.lines[3].r_pu` one line's. Rows run in
the order of the case's tables, and units in that of `Case.units`. A field that names another element holds its
position, or NONE; `case.position("lines", "7")` and `case.lines[6].id` turn ids and positions into each other.

Every field is described where it is defined:

    groups.py    World, State, Scenario, Command and Operation
    rules.py     the case's settings, and the clock
    network.py   buses and lines
    phases.py    the same conductor by conductor, with regulators and capacitor controls, if the case has phases
    devices.py   loads, units, shunts and demand response
    repairs.py   faults and other jobs, evidence, crews, roads and debris
    report.py    the costs and measures of a step
    codes.py     kinds, orders and reasons
"""

from adn_env.core.compiled import read_only
from adn_env.core.records import phases
from adn_env.core.records.blanks import empty_operation, empty_scenario, empty_state, hold_command, n_fault_slots
from adn_env.core.records.codes import (
    AT_FAULT,
    BUS_FAULT,
    BUSY,
    CREW_KINDS,
    DEVICE,
    FAULT_KINDS,
    GENERATOR,
    JOB_KINDS,
    LINE_CREW,
    LINE_FAULT,
    LOOP,
    NETWORK,
    NO_SWITCH,
    NONE,
    OBEYED,
    OPERATION_LIMIT,
    PATROL,
    PATROL_CREW,
    PV,
    REASON_NAMES,
    RENEWABLE_KINDS,
    STORAGE,
    STORE_KINDS,
    SUBSTATION,
    SUBSTATION_FAULT,
    SVC,
    TREE_CLEARING,
    TREE_CREW,
    TRUCK,
    UNAVAILABLE,
    UNIT_KINDS,
    WAIT,
    WIND,
)
from adn_env.core.records.devices import (
    LOAD,
    LOAD_RESULT,
    LOAD_STATE,
    RESPONSE,
    RESPONSE_STATE,
    SHUNT,
    UNIT,
    UNIT_RESULT,
    UNIT_STATE,
)
from adn_env.core.records.groups import (
    ADDED,
    TIME_TABLES,
    Command,
    Operation,
    Scenario,
    State,
    World,
    copied,
    copied_world,
    has_phases,
    no_circuit,
    refilled,
    row_of,
    stacked,
)
from adn_env.core.records.network import BUS, BUS_RESULT, BUS_STATE, LINE, LINE_RESULT, LINE_STATE, LINK
from adn_env.core.records.repairs import CREW_STATE, DEBRIS, DISTANCE, FAULT, FOCAL, ROAD
from adn_env.core.records.report import COST_PARTS, MEASURES, REASONS, REPORT, REPORT_FIELDS
from adn_env.core.records.rules import CLOCK, RULES

__all__ = [
    "ADDED",
    "AT_FAULT",
    "BUS",
    "BUSY",
    "BUS_FAULT",
    "BUS_RESULT",
    "BUS_STATE",
    "CLOCK",
    "COST_PARTS",
    "CREW_KINDS",
    "CREW_STATE",
    "DEBRIS",
    "DEVICE",
    "DISTANCE",
    "FAULT",
    "FAULT_KINDS",
    "FOCAL",
    "GENERATOR",
    "JOB_KINDS",
    "LINE",
    "LINE_CREW",
    "LINE_FAULT",
    "LINE_RESULT",
    "LINE_STATE",
    "LINK",
    "LOAD",
    "LOAD_RESULT",
    "LOAD_STATE",
    "LOOP",
    "MEASURES",
    "NETWORK",
    "NONE",
    "NO_SWITCH",
    "OBEYED",
    "OPERATION_LIMIT",
    "PATROL",
    "PATROL_CREW",
    "PV",
    "REASONS",
    "REASON_NAMES",
    "RENEWABLE_KINDS",
    "REPORT",
    "REPORT_FIELDS",
    "RESPONSE",
    "RESPONSE_STATE",
    "ROAD",
    "RULES",
    "SHUNT",
    "STORAGE",
    "STORE_KINDS",
    "SUBSTATION",
    "SUBSTATION_FAULT",
    "SVC",
    "TIME_TABLES",
    "TREE_CLEARING",
    "TREE_CREW",
    "TRUCK",
    "UNAVAILABLE",
    "UNIT",
    "UNIT_KINDS",
    "UNIT_RESULT",
    "UNIT_STATE",
    "WAIT",
    "WIND",
    "Command",
    "Operation",
    "Scenario",
    "State",
    "World",
    "copied",
    "copied_world",
    "empty_operation",
    "empty_scenario",
    "empty_state",
    "has_phases",
    "hold_command",
    "n_fault_slots",
    "no_circuit",
    "phases",
    "read_only",
    "refilled",
    "row_of",
    "stacked",
]

"""What must hold between the tables of a case with phases, and what a balanced case must leave out."""

from collections.abc import Iterable, Iterator

import numpy as np

from adn_env.case import phase_tables, tables
from adn_env.case.connections import CONDUCTORS, GROUND, PHASES, legs_of
from adn_env.case.model import PHASE_TABLES, UNIT_TABLES, Case
from adn_env.case.problems import Problem
from adn_env.case.settings import Strict

DEVICE_TABLES = ("loads", "shunts", *UNIT_TABLES)
_PHASE_COLUMNS = {
    "buses": ("line_to_line",),
    **dict.fromkeys(DEVICE_TABLES, ("connection", "leg_kv")),
    "substations": ("connection", "leg_kv", "r1_ohm", "x1_ohm", "r0_ohm", "x0_ohm"),
    "loads": ("connection", "leg_kv", "p_exponent", "q_exponent", "model_min_pu", "model_max_pu", "impedance_below_pu"),
}
_OWN_VALUES = ("r_ohm", "x_ohm", "g_us", "b_us", "ratio", "rating_kva")  # of a line, which its parts replace
_LEG_NUMBERS = {"second": 2, "third": 3}
_WORST_CONDITION = 1e12  # of a code's impedance matrix


def phase_problems(case: Case) -> Iterator[Problem]:
    """Each problem of `case`, whose references are known to be right."""
    if not case.has_phases:
        yield from _stray_phases(case)
        return
    for check in (_buses, _codes, _segments, _transformers, _lines, _devices, _formers, _regulators, _controls):
        yield from check(case)


def _differs_from_default(row: Strict, column: str) -> bool:
    field = type(row).model_fields[column]
    return bool(getattr(row, column) != (0 if field.is_required() else field.default))


def _stray_phases(case: Case) -> Iterator[Problem]:
    cause = "only a case with phases has this: give buses.csv a column `phases`"
    for table in PHASE_TABLES:
        if getattr(case, table):
            yield Problem(table, None, "", cause)
    for table, columns in _PHASE_COLUMNS.items():
        for position, row in enumerate(getattr(case, table)):
            for column in columns:
                if column in row.model_fields_set and _differs_from_default(row, column):
                    yield Problem(table, position, column, cause)


def _lacking(case: Case, bus: str, conductors: Iterable[str]) -> str:
    """Why a bus cannot take these conductors; empty if it can."""
    present = case.conductors(bus)
    missing = sorted(set(conductors) - set(present + GROUND))
    return f"bus {bus!r} has no conductor {missing[0]}; it has {present}" if missing else ""


def _ends_of(connection: str) -> list[str]:
    return [conductor for leg in legs_of(connection) for conductor in leg]


def _buses(case: Case) -> Iterator[Problem]:
    for position, bus in enumerate(case.buses):
        conductors = case.conductors(bus.id)
        n_phases = len(set(conductors) & set(PHASES))
        if set(conductors) - set(CONDUCTORS) or not n_phases:
            yield Problem("buses", position, "phases", "expected some of a, b and c, and n if it has a neutral")
        if bus.line_to_line and n_phases == 1:
            yield Problem("buses", position, "line_to_line", "a bus with one phase has no voltage between phases")


def _codes(case: Case) -> Iterator[Problem]:
    seen = set()
    last_positions = {}
    for position, row in enumerate(case.line_codes):
        entry = (row.name, frozenset((row.wire, row.other_wire)))
        if entry in seen:
            cause = f"duplicate: {row.name!r} has wires {row.wire} and {row.other_wire} already, in either order"
            yield Problem("line_codes", position, "other_wire", cause)
        if row.wire == row.other_wire and row.r_ohm_per_km < 0:
            yield Problem("line_codes", position, "r_ohm_per_km", "a wire's own resistance cannot be negative")
        seen.add(entry)
        last_positions[row.name] = position
    for name, matrices in case.line_matrices.items():
        impedance = matrices.z_ohm_per_km
        if impedance.any() and not np.linalg.cond(impedance) < _WORST_CONDITION:
            cause = f"the impedances of {name!r} have no inverse: each wire needs a row with itself as other_wire"
            yield Problem("line_codes", last_positions[name], "name", cause)


def _segments(case: Case) -> Iterator[Problem]:
    for position, segment in enumerate(case.segments):
        line = case.lines[case.position("lines", segment.line)]
        n_wires = len(case.line_matrices[segment.code].z_ohm_per_km)
        if len(segment.phases) != n_wires:
            cause = f"{len(segment.phases)} wires are listed, and code {segment.code!r} has {n_wires}"
            yield Problem("segments", position, "phases", cause)
        if cause := _lacking(case, line.from_bus, segment.phases):
            yield Problem("segments", position, "phases", cause)
        if cause := _lacking(case, line.to_bus, segment.ends):
            yield Problem("segments", position, "to_phases" if segment.to_phases else "phases", cause)


def _transformers(case: Case) -> Iterator[Problem]:
    for position, winding in enumerate(case.windings):
        if cause := _lacking(case, winding.bus, _ends_of(winding.connection)):
            yield Problem("windings", position, "connection", cause)
    for position, transformer in enumerate(case.transformers):
        line = case.lines[case.position("lines", transformer.line)]
        windings = case.windings_of(transformer.id)
        if len(windings) not in (2, 3):
            yield Problem("transformers", position, "id", f"it needs 2 or 3 windings, and has {len(windings)}")
        if {winding.bus for winding in windings} != {line.from_bus, line.to_bus}:
            cause = f"its windings must be at the line's buses, {line.from_bus!r} and {line.to_bus!r}, and at both"
            yield Problem("transformers", position, "line", cause)
        if len({len(legs_of(winding.connection)) for winding in windings}) > 1:
            yield Problem("transformers", position, "id", "its windings must have as many legs as each other")
        if sum(winding.r_percent for winding in windings) < 0:
            yield Problem("transformers", position, "id", "its windings' resistances add up to less than 0")


def _lines(case: Case) -> Iterator[Problem]:
    with_parts = {segment.line for segment in case.segments} | {unit.line for unit in case.transformers}
    for position, line in enumerate(case.lines):
        if line.id in with_parts:
            for column in _OWN_VALUES:
                if _differs_from_default(line, column):
                    cause = "its segments or transformers give this: change it there, and leave it 0 or empty here"
                    yield Problem("lines", position, column, cause)
        elif not set(case.conductors(line.from_bus)) & set(case.conductors(line.to_bus)) & set(PHASES):
            yield Problem("lines", position, "to_bus", "its buses have no phase in common, and it has no segment")


def _devices(case: Case) -> Iterator[Problem]:
    for table in DEVICE_TABLES:
        for position, device in enumerate(getattr(case, table)):
            if cause := _lacking(case, device.bus, _ends_of(case.connection_of(device))):
                yield Problem(table, position, "connection", cause)
    for position, truck in enumerate(case.trucks):
        if truck.connection or truck.leg_kv:
            yield Problem("trucks", position, "connection", "a truck takes the phases of each station: leave it empty")


def _can_hold_a_voltage(connection: str) -> bool:
    """Two legs could be 120 or 180 degrees apart."""
    return len(legs_of(connection)) != 2


def _formers(case: Case) -> Iterator[Problem]:
    cause = "a source that holds a voltage needs one leg or three; on a split-phase bus write `a-b`, with its leg_kv"
    for table in UNIT_TABLES:
        for position, unit in enumerate(getattr(case, table)):
            is_former = isinstance(unit, tables.Substation) or getattr(unit, "grid_forming", False)
            if is_former and not _can_hold_a_voltage(case.connection_of(unit)):
                yield Problem(table, position, "connection", cause)
    if any(truck.grid_forming for truck in case.trucks):
        for position, station in enumerate(case.stations):
            if not _can_hold_a_voltage(case.bus_connection(station.bus)):
                yield Problem("stations", position, "bus", "a grid-forming truck needs a bus with one phase or three")


def _regulators(case: Case) -> Iterator[Problem]:
    regulated = set()
    for position, regulator in enumerate(case.regulators):
        if regulator.transformer in regulated:
            yield Problem("regulators", position, "transformer", "duplicate: it has a regulator already")
        regulated.add(regulator.transformer)
        for column, cause in _regulator_problems(case, regulator):
            yield Problem("regulators", position, column, cause)


def _regulator_problems(case: Case, regulator: phase_tables.Regulator) -> Iterator[tuple[str, str]]:
    windings = case.windings_of(regulator.transformer)
    for column in ("winding", "tapped_winding"):
        if (getattr(regulator, column) or 0) > len(windings):
            yield column, f"its transformer has {len(windings)} windings"
            return
    connection = windings[regulator.winding - 1].connection
    if _LEG_NUMBERS.get(regulator.leg, 1) > len(legs_of(connection)):
        yield "leg", f"the winding has only the legs `{connection}`"
    if regulator.sensed_bus and (cause := _lacking(case, regulator.sensed_bus, _ends_of(connection))):
        yield "sensed_bus", cause
    tap = windings[(regulator.tapped_winding or regulator.winding) - 1].tap
    if not regulator.min_tap <= tap <= regulator.max_tap:
        yield "max_tap", f"the winding's tap, {tap:g}, is not between min_tap and max_tap"


def _controls(case: Case) -> Iterator[Problem]:
    controlled = set()
    for position, control in enumerate(case.capacitor_controls):
        if control.shunt in controlled:
            yield Problem("capacitor_controls", position, "shunt", "duplicate: it has a control already")
        controlled.add(control.shunt)
        if cause := _lacking(case, control.bus, _ends_of(control.connection or case.bus_connection(control.bus))):
            yield Problem("capacitor_controls", position, "connection", cause)
        if control.line is not None:
            line = case.lines[case.position("lines", control.line)]
            if control.bus not in (line.from_bus, line.to_bus):
                yield Problem("capacitor_controls", position, "bus", f"it is at neither end of line {line.id!r}")

"""What must hold between a case's tables."""

from collections import defaultdict
from collections.abc import Callable, Iterator

from adn_env.case import tables
from adn_env.case.evidence import ConflictError, combine_assessors
from adn_env.case.ids import Reference, names_in, references
from adn_env.case.model import TABLES, UNIT_TABLES, Case
from adn_env.case.phase_checks import phase_problems
from adn_env.case.problems import Problem
from adn_env.case.settings import STORM_SECTIONS
from adn_env.case.text import suggestion
from adn_env.support.errors import CaseError
from adn_env.support.graphs import Groups, reachable

MAX_BUSES = 100_000
MAX_STEPS = 10_000
MAX_FAULTS = 1_000
MAX_CREWS_TIMES_LINES = 1_000_000  # with patrols, when every line has a slot
MAX_SERIES_VALUES = 100_000_000  # steps times loads, units and roads
SPARE_SERIES = 50  # counted on top of those, for the profiles
MASS_TOLERANCE = 0.011  # thirds may be written as 0.33

_UPSTREAM_GRID = None  # a node that no bus's id can equal, and that joins all substations

# From a Problem's table, position and column to the start of a message.
Locate = Callable[[str, int | None, str], str]


def check_case(case: Case, locate: Locate | None = None) -> None:
    """Raise a CaseError for the first problem.

    Args:
        case: The case.
        locate: Names a table's row in the user's own files. By default, rows go by their position in the case.
    """
    checks = (_sizes, _ids, _references, _network, _units, _evidence, _faults, _roads, _stations, _distances, _storm)
    for check in (*checks, phase_problems):
        for problem in check(case):
            place = locate(problem.table, problem.position, problem.column) if locate else _place(case, problem)
            raise CaseError(f"{place}: {problem.cause}")


def _place(case: Case, problem: Problem) -> str:
    row = "" if problem.position is None else f"[{problem.position}]"
    column = f".{problem.column}" if problem.column else ""
    return f"{case.name}: {problem.table}{row}{column}"


def _of_table(table: str, cause: str) -> Problem:
    return Problem(table, position=None, column="", cause=cause)


def _of_setting(key: str, cause: str) -> Problem:
    return Problem("settings", position=None, column=key, cause=cause)


def _sizes(case: Case) -> Iterator[Problem]:
    time = case.settings.time
    storm = case.settings.storm
    if not case.buses or not case.lines:
        yield _of_table("lines" if case.buses else "buses", "a case needs at least two buses and a line")
    if len(case.buses) > MAX_BUSES:
        yield _of_table("buses", f"{len(case.buses):,} buses are above the limit of {MAX_BUSES:,}")
    if time.n_steps > MAX_STEPS:
        yield _of_setting("time.horizon_min", f"more than the limit of {MAX_STEPS:,} steps")

    most_storm_faults = min(storm.max_faults, len(case.lines)) if storm and not case.settings.patrol else 0
    if len(case.faults) + most_storm_faults > MAX_FAULTS:
        yield _of_table("faults", f"with the storm's, more than the limit of {MAX_FAULTS:,} faults")
    if case.settings.patrol and len(case.crews) * len(case.lines) > MAX_CREWS_TIMES_LINES:
        yield _of_setting("patrol", f"crews times lines pass the limit of {MAX_CREWS_TIMES_LINES:,}")

    latest_start_min = (time.latest_start_hour or time.start_hour) * 60
    steps_since_midnight = latest_start_min / time.step_min + time.n_steps
    n_series = len(case.loads) + len(case.units) + 2 * len(case.roads) + SPARE_SERIES
    if steps_since_midnight * n_series > MAX_SERIES_VALUES:
        cause = f"steps since midnight times loads, units and roads pass the limit of {MAX_SERIES_VALUES:,}"
        yield _of_setting("time", cause)


def _ids(case: Case) -> Iterator[Problem]:
    table_by_name: defaultdict[str, dict[str, str]] = defaultdict(dict)  # for each namespace
    for table, row_type in TABLES.items():
        if issubclass(row_type, tables.Element):
            column = "id"
        elif row_type is tables.Station:
            column = "bus"
        else:
            continue
        used = table_by_name["units" if table in UNIT_TABLES else table]
        for position, row in enumerate(getattr(case, table)):
            name = getattr(row, column)
            if name in used:
                yield Problem(table, position, column, f"duplicate: {name!r} is already used in {used[name]}")
            used[name] = table


def _references(case: Case) -> Iterator[Problem]:
    for reference in (*references(case), *_references_in_settings(case)):
        known = names_in(case, reference.target)
        if reference.name in known:
            continue
        # A number that looks like another is no likelier to be the one that was meant.
        is_numbered = reference.name.isdigit() and reference.target not in ("profiles", "evidence")
        hint = "" if is_numbered else suggestion(reference.name, known)
        cause = f"no {reference.name!r} in {reference.target}{hint}"
        yield Problem(reference.table, reference.position, reference.column, cause)


def _references_in_settings(case: Case) -> Iterator[Reference]:
    profile = case.settings.traffic.profile
    if profile is not None:
        yield Reference("settings", position=None, column="traffic.profile", name=profile, target="profiles")
    if case.settings.storm:
        for key in ("pole_evidence", "conductor_evidence"):
            for name in getattr(case.settings.storm, key):
                yield Reference("settings", position=None, column=f"storm.{key}", name=name, target="evidence")
    if case.settings.trees:
        name = case.settings.trees.evidence
        yield Reference("settings", position=None, column="trees.evidence", name=name, target="evidence")


def _network(case: Case) -> Iterator[Problem]:
    groups = Groups()
    for position, substation in enumerate(case.substations):
        if not groups.join(_UPSTREAM_GRID, substation.bus):
            yield Problem("substations", position, "bus", f"bus {substation.bus!r} has a substation already")
    # Lines with a switch come last, so that the one that is named can be opened.
    positions = sorted(range(len(case.lines)), key=lambda position: case.lines[position].switch != "none")
    for position in positions:
        line = case.lines[position]
        if not line.normally_open and not groups.join(line.from_bus, line.to_bus):
            cause = (
                f"the network is meshed: line {line.id!r} closes a loop or joins two substations; "
                "give one line of each loop a switch and set normally_open"
            )
            yield Problem("lines", position, "normally_open", cause)


def _holds_a_voltage(unit: tables.Element) -> bool:
    if isinstance(unit, tables.LocalSource):
        return unit.grid_forming
    return isinstance(unit, tables.Substation)


def _units(case: Case) -> Iterator[Problem]:
    limits = case.settings.limits
    if not any(_holds_a_voltage(unit) for unit in case.units):
        yield _of_table("substations", "nothing can hold a voltage: add a substation or a grid-forming unit")
    for table in UNIT_TABLES:
        for position, unit in enumerate(getattr(case, table)):
            if not _holds_a_voltage(unit):
                continue
            if not limits.v_min_pu <= unit.v_pu <= limits.v_max_pu:
                cause = f"{unit.v_pu:g} is outside the limits, {limits.v_min_pu:g} to {limits.v_max_pu:g}"
                yield Problem(table, position, "v_pu", cause)
            if isinstance(unit, tables.LocalSource) and unit.q_max_kvar == 0:
                yield Problem(table, position, "q_max_kvar", "a grid-forming unit needs more than 0 to hold a voltage")


def _evidence(case: Case) -> Iterator[Problem]:
    positions_by_opinion = defaultdict(list)
    for position, row in enumerate(case.evidence):
        positions_by_opinion[row.name, row.assessor].append(position)

    heard: defaultdict[str, list[tables.Evidence]] = defaultdict(list)  # by name, assessor after assessor
    for (name, assessor), positions in positions_by_opinion.items():
        opinion = [case.evidence[position] for position in positions]
        mass = sum(row.mass for row in opinion)
        if abs(mass - 1) > MASS_TOLERANCE:
            cause = f"the masses that {assessor!r} gives for {name!r} add up to {mass:g}, not 1"
            yield Problem("evidence", positions[-1], "mass", cause)
        heard[name] += opinion
        try:
            combine_assessors((row.assessor, row.low_min, row.high_min, row.mass) for row in heard[name])
        except ConflictError:
            cause = f"{assessor!r} contradicts the other assessors of {name!r}: no time is possible to all"
            yield Problem("evidence", positions[-1], "low_min", cause)


def _faults(case: Case) -> Iterator[Problem]:
    seen = set()
    for position, fault in enumerate(case.faults):
        if (fault.kind, fault.element) in seen:
            yield Problem("faults", position, "element", f"duplicate: {fault.kind} {fault.element!r} fails twice")
        seen.add((fault.kind, fault.element))


def _roads(case: Case) -> Iterator[Problem]:
    if not case.road_nodes:
        if len(case.stations) > 1 and case.trucks and not case.distances:
            yield Problem(
                "trucks", position=0, column="", cause="trucks need roads, or distances between their stations"
            )
        return
    arcs = [(road.from_node, road.to_node) for road in case.roads]
    arcs += [(road.to_node, road.from_node) for road in case.roads if not road.one_way]
    reversed_arcs = [(head, tail) for tail, head in arcs]
    first = case.road_nodes[0].id
    reached_by_direction = {"from": reachable(first, arcs), "to": reachable(first, reversed_arcs)}
    for direction, reached in reached_by_direction.items():
        for position, node in enumerate(case.road_nodes):
            if node.id not in reached:
                yield Problem("road_nodes", position, "id", f"node {node.id!r} has no route {direction} node {first!r}")


def _stations(case: Case) -> Iterator[Problem]:
    stations = {station.bus for station in case.stations}
    columns_by_table = {"trucks": ["bus"], "distances": ["from_bus", "to_bus"]}
    for table, columns in columns_by_table.items():
        for position, row in enumerate(getattr(case, table)):
            for column in columns:
                bus = getattr(row, column)
                if bus not in stations:
                    yield Problem(table, position, column, f"bus {bus!r} is not in stations")


def _distances(case: Case) -> Iterator[Problem]:
    if not case.distances:
        return
    joined = {frozenset((way.from_bus, way.to_bus)) for way in case.distances}
    stations = [station.bus for station in case.stations]
    for position, later in enumerate(stations):
        for earlier in stations[:position]:
            if frozenset((earlier, later)) not in joined:
                yield _of_table("distances", f"no row joins stations {earlier!r} and {later!r}")


def _storm(case: Case) -> Iterator[Problem]:
    settings = case.settings
    kinds = {crew.kind for crew in case.crews}
    if case.has_trees and "line" in kinds and "tree" not in kinds:
        yield _of_table("crews", "no crew has the kind tree, so a fault under a tree could never be repaired")
    if settings.storm is None:
        for name in STORM_SECTIONS:
            if getattr(settings, name) is not None:
                yield _of_setting(name, "it describes a storm's damage, and the case has no [storm]")
        return

    if settings.patrol:  # a forced number of faults would make the stated chances wrong
        if settings.storm.min_faults > 0:
            yield _of_setting("storm.min_faults", "with [patrol] the wind alone decides the faults: set it to 0")
        if settings.storm.max_faults < len(case.lines):
            cause = f"with [patrol] the wind alone decides the faults: set it to {len(case.lines)}, one for each line"
            yield _of_setting("storm.max_faults", cause)
    if settings.debris and not case.roads:
        yield _of_setting("debris", "the case has no roads")
    if settings.debris and case.trucks and case.distances:
        yield _of_table("distances", "with [debris] trucks must use the roads: remove this table")

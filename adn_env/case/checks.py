"""What must hold between a case's tables."""

from collections import defaultdict
from collections.abc import Callable, Iterator

from adn_env.case import tables as t
from adn_env.case.graphs import Groups, reachable
from adn_env.case.model import TABLES, Case
from adn_env.case.text import suggestion
from adn_env.errors import CaseError
from adn_env.uncertainty.evidence import ConflictError, combine_assessors

MAX_BUSES = 100_000
MAX_STEPS = 10_000
MAX_FAULTS = 1_000
MAX_SERIES_VALUES = 100_000_000  # steps times loads, units and roads
UNIT_TABLES = ("substations", "generators", "renewables", "storage", "trucks", "svcs")
FAULT_TABLES = {"line": "lines", "bus": "buses", "substation": "substations"}
REFERENCES = {
    **dict.fromkeys(("bus", "from_bus", "to_bus"), "buses"),
    **dict.fromkeys(("road_node", "from_node", "to_node", "origin", "destination"), "road_nodes"),
    "load_class": "load_classes",
    "road_class": "road_classes",
    "load": "loads",
    "profile": "profiles",
    "evidence": "evidence",
}

Problem = tuple[str, int | None, str, str]  # table or "settings", position, column or key, cause
Locate = Callable[[str, int | None, str], str]


def check_case(case: Case, locate: Locate | None = None) -> None:
    """Raise a CaseError for the first problem. `locate` names a table's row in the user's own files."""
    for check in (_sizes, _ids, _references, _network, _units, _evidence, _faults, _roads, _stations):
        for table, position, column, cause in check(case):
            if locate:
                raise CaseError(f"{locate(table, position, column)}: {cause}")
            element = "" if position is None else f"[{position}]"
            raise CaseError(f"{case.name}: {table}{element}{'.' * bool(column)}{column}: {cause}")


def _sizes(case: Case) -> Iterator[Problem]:
    time, storm = case.settings.time, case.settings.storm
    if not case.buses or not case.lines:
        yield "lines" if case.buses else "buses", None, "", "a case needs at least two buses and a line"
    if len(case.buses) > MAX_BUSES:
        yield "buses", None, "", f"{len(case.buses):,} buses are above the limit of {MAX_BUSES:,}"
    if time.n_steps > MAX_STEPS:
        yield "settings", None, "time.horizon_min", f"more than the limit of {MAX_STEPS:,} steps"
    if len(case.faults) + min(storm.max_faults if storm else 0, len(case.lines)) > MAX_FAULTS:
        yield "faults", None, "", f"with the storm's, more than the limit of {MAX_FAULTS:,} faults"
    n_steps = time.n_steps + (time.latest_start_hour or time.start_hour) * 60 / time.step_min
    if n_steps * (len(case.loads) + len(case.units) + 2 * len(case.roads) + 50) > MAX_SERIES_VALUES:
        cause = f"steps since midnight times loads, units and roads pass the limit of {MAX_SERIES_VALUES:,}"
        yield "settings", None, "time", cause


def _ids(case: Case) -> Iterator[Problem]:
    seen: dict[tuple[str, str], str] = {}
    for table, row_type in TABLES.items():
        column = "id" if issubclass(row_type, t.Element) else "bus" if table == "stations" else ""
        for position, row in enumerate(getattr(case, table) if column else ()):
            key = "units" if table in UNIT_TABLES else table, getattr(row, column)
            if key in seen:
                yield table, position, column, f"duplicate: {key[1]!r} is already used in {seen[key]}"
            seen[key] = table


def _references(case: Case) -> Iterator[Problem]:
    special = {"profiles": list(case.profiles.factors), "evidence": case.evidence_names}

    def unknown(name: str | None, target: str) -> str:
        known = special[target] if target in special else case.positions(target)
        if name is None or name in known:
            return ""
        return f"no {name!r} in {target}{suggestion(name, known) if target in special or not name.isdigit() else ''}"

    for table, row_type in TABLES.items():
        for column in (column for column in row_type.model_fields if column in REFERENCES):
            for position, row in enumerate(getattr(case, table)):
                if cause := unknown(getattr(row, column), REFERENCES[column]):
                    yield table, position, column, cause
    for position, fault in enumerate(case.faults):
        if cause := unknown(fault.element, FAULT_TABLES[fault.kind]):
            yield "faults", position, "element", cause
    if cause := unknown(case.settings.traffic.profile, "profiles"):
        yield "settings", None, "traffic.profile", cause
    for key in ("pole_evidence", "conductor_evidence") if case.settings.storm else ():
        for name in getattr(case.settings.storm, key):
            if cause := unknown(name, "evidence"):
                yield "settings", None, f"storm.{key}", cause


def _network(case: Case) -> Iterator[Problem]:
    groups = Groups()
    for position, substation in enumerate(case.substations):
        if not groups.join(None, substation.bus):
            yield "substations", position, "bus", f"bus {substation.bus!r} has a substation already"
    for position, line in sorted(enumerate(case.lines), key=lambda pair: pair[1].switch != "none"):
        if not line.normally_open and not groups.join(line.from_bus, line.to_bus):
            cause = (
                f"the network is meshed: line {line.id!r} closes a loop or joins two substations; "
                "give one line of each loop a switch and set normally_open"
            )
            yield "lines", position, "normally_open", cause


def _units(case: Case) -> Iterator[Problem]:
    limits = case.settings.limits
    if not any(getattr(unit, "grid_forming", isinstance(unit, t.Substation)) for unit in case.units):
        yield "substations", None, "", "nothing can hold a voltage: add a substation or a grid-forming unit"
    for table in UNIT_TABLES[:-1]:
        for position, unit in enumerate(getattr(case, table)):
            forming = getattr(unit, "grid_forming", True)
            if forming and not limits.v_min_pu <= unit.v_pu <= limits.v_max_pu:
                cause = f"{unit.v_pu:g} is outside the limits, {limits.v_min_pu:g} to {limits.v_max_pu:g}"
                yield table, position, "v_pu", cause
            if forming and getattr(unit, "q_max_kvar", None) == 0:
                yield table, position, "q_max_kvar", "a grid-forming unit needs more than 0 to hold a voltage"


def _evidence(case: Case) -> Iterator[Problem]:
    masses, rows = defaultdict[tuple[str, str], float](float), defaultdict(list)
    last: dict[tuple[str, str], int] = {}
    for position, row in enumerate(case.evidence):
        masses[row.name, row.assessor] += row.mass
        last[row.name, row.assessor] = position
        rows[row.name].append((row.assessor, row.low_min, row.high_min, row.mass))
    heard = defaultdict(set)
    for (name, assessor), mass in masses.items():
        if abs(mass - 1) > 0.011:  # thirds may be written as 0.33
            cause = f"the masses that {assessor!r} gives for {name!r} add up to {mass:g}, not 1"
            yield "evidence", last[name, assessor], "mass", cause
        heard[name].add(assessor)
        try:
            combine_assessors(row for row in rows[name] if row[0] in heard[name])
        except ConflictError:
            cause = f"{assessor!r} contradicts the other assessors of {name!r}: no time is possible to all"
            yield "evidence", last[name, assessor], "low_min", cause


def _faults(case: Case) -> Iterator[Problem]:
    seen = set()
    for position, fault in enumerate(case.faults):
        if (fault.kind, fault.element) in seen:
            yield "faults", position, "element", f"duplicate: {fault.kind} {fault.element!r} fails twice"
        seen.add((fault.kind, fault.element))


def _roads(case: Case) -> Iterator[Problem]:
    if not case.road_nodes:
        if len(case.stations) > 1 and case.trucks and not case.distances:
            yield "trucks", 0, "", "trucks need roads, or distances between their stations"
        return
    arcs = [(road.from_node, road.to_node) for road in case.roads]
    arcs += [(road.to_node, road.from_node) for road in case.roads if not road.one_way]
    first = case.road_nodes[0].id
    for way, directed in (("from", arcs), ("to", [(head, tail) for tail, head in arcs])):
        reached = reachable(first, directed)
        for position, node in enumerate(case.road_nodes):
            if node.id not in reached:
                yield "road_nodes", position, "id", f"node {node.id!r} has no route {way} node {first!r}"


def _stations(case: Case) -> Iterator[Problem]:
    stations = [station.bus for station in case.stations]
    for table, columns in (("trucks", ["bus"]), ("distances", ["from_bus", "to_bus"])):
        for position, row in enumerate(getattr(case, table)):
            for column in (column for column in columns if getattr(row, column) not in stations):
                yield table, position, column, f"bus {getattr(row, column)!r} is not in stations"
    given = {frozenset((way.from_bus, way.to_bus)) for way in case.distances}
    for at, start in enumerate(stations if given else ()):
        for end in (end for end in stations[:at] if frozenset((start, end)) not in given):
            yield "distances", None, "", f"no row joins stations {end!r} and {start!r}"

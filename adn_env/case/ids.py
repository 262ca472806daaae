"""Which columns name the rows of other tables, and ids that a spreadsheet has turned from `2` into `2.0`."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from adn_env.case.model import TABLES, UNIT_TABLES, Case
from adn_env.case.settings import Strict
from adn_env.case.text import validated

FAULT_TABLES = {"line": "lines", "bus": "buses", "substation": "substations"}
REFERENCES = {  # column: the table whose ids it holds
    **dict.fromkeys(("bus", "from_bus", "to_bus", "sensed_bus"), "buses"),
    **dict.fromkeys(("road_node", "from_node", "to_node", "origin", "destination"), "road_nodes"),
    "load_class": "load_classes",
    "road_class": "road_classes",
    "load": "loads",
    "line": "lines",
    "code": "line_codes",
    "transformer": "transformers",
    "shunt": "shunts",
    "profile": "profiles",
    "evidence": "evidence",
    "tree_evidence": "evidence",
}
_WHOLE_WITH_ZEROS = re.compile(r"(\d+)[.,]0{1,2}")
_DECIMAL = re.compile(r"\d+[.,]\d+")


class Reference(NamedTuple):
    """A cell or a setting that names a row of another table."""

    table: str
    position: int | None  # None for a setting
    column: str
    name: str
    target: str


def references(case: Case) -> Iterator[Reference]:
    """Every cell that names a row of another table.

    Args:
        case: A case, checked or not.
    """
    for table, row_type in TABLES.items():
        for column in row_type.model_fields:
            if column not in REFERENCES:
                continue
            for position, row in enumerate(getattr(case, table)):
                name = getattr(row, column)
                if name is not None:
                    yield Reference(table, position, column, name, REFERENCES[column])
    for position, fault in enumerate(case.faults):
        yield Reference("faults", position, "element", fault.element, FAULT_TABLES[fault.kind])


def names_in(case: Case, target: str) -> Collection[str]:
    """The names that a reference to a table may hold.

    Args:
        case: A case, checked or not.
        target: The table.
    """
    if target == "profiles":
        return case.profiles.factors.keys()
    if target == "evidence":
        return case.evidence_names
    if target == "line_codes":
        return case.line_matrices.keys()
    return case.positions(target).keys()


def with_matching_ids(case: Case) -> Case:
    """The case with `2` for `2.0` throughout, if its tables spell an id both ways.

    A case whose tables agree is returned as it is: its ids may really be `2.0`.

    Args:
        case: A case as read, not yet checked.
    """
    if not _respellings(case):
        return case
    renamed: dict[str, Any] = {}
    for table, row_type in TABLES.items():
        if "id" in row_type.model_fields and _zeros_mean_nothing(case, table):
            renamed[table] = tuple(row.model_copy(update={"id": _whole(row.id)}) for row in getattr(case, table))
    return with_matching_references(replace(case, **renamed))


def with_matching_references(case: Case) -> Case:
    """The case with each unknown `2.0` or `2` spelt as the table that it refers to spells it.

    Args:
        case: A case, not yet checked.
    """
    changed: dict[str, list[Strict]] = {}
    for reference, name in _respellings(case).items():
        assert reference.position is not None
        rows = changed.setdefault(reference.table, list(getattr(case, reference.table)))
        row = rows[reference.position]
        values = row.model_dump() | {reference.column: name}
        rows[reference.position] = validated(type(row), values, f"{case.name}: {reference.table}[{reference.position}]")
    tables: dict[str, Any] = {table: tuple(rows) for table, rows in changed.items()}
    return replace(case, **tables)


def with_matching_sections(case: Case) -> Case:
    """The case with `2` for each section `2.0`, if its lines spell one both ways.

    Args:
        case: A case as read, not yet checked.
    """
    names = {line.section for line in case.lines if line.section is not None}
    if len({_whole(name) for name in names}) == len(names):
        return case
    lines = [line.model_copy(update={"section": line.section and _whole(line.section)}) for line in case.lines]
    return replace(case, lines=tuple(lines))


def _whole(name: str) -> str:
    """`2.0` as `2`. `1.10` stays, since it may be another id than `1.1`."""
    match = _WHOLE_WITH_ZEROS.fullmatch(name)
    return match[1] if match else name


def _respellings(case: Case) -> dict[Reference, str]:
    """For each reference that finds nothing, the one id that is the same whole number."""
    spellings: dict[str, dict[str, list[str]]] = {}  # by table, then by whole number
    found = {}
    for reference in references(case):
        known = names_in(case, reference.target)
        if reference.name in known:
            continue
        if reference.target not in spellings:
            spellings[reference.target] = {}
            for name in known:
                spellings[reference.target].setdefault(_whole(name), []).append(name)
        candidates = spellings[reference.target].get(_whole(reference.name), [])
        if len(candidates) == 1:
            found[reference] = candidates[0]
    return found


def _zeros_mean_nothing(case: Case, table: str) -> bool:
    """False if `2.0` stands beside `2`, or beside ids like `2.1`."""
    names = names_in(case, "units" if table in UNIT_TABLES else table)
    shortened = {_whole(name) for name in names}
    return len(shortened) == len(names) and not any(_DECIMAL.fullmatch(name) for name in shortened)

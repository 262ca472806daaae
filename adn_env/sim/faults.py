"""Faults and their repair evidence: from a case's rows to records, and back to names."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from adn_env.case import Case, tables
from adn_env.case.evidence import Belief, combine_assessors
from adn_env.case.text import validated
from adn_env.core import records as r
from adn_env.core.compiled import Array, Record, table_of
from adn_env.support.errors import CaseError

FaultSpec = str | int | Mapping[str, Any]  # a line's id, or a row of faults.csv
_ELEMENT_TABLES = {"line": "lines", "bus": "buses", "substation": "units"}  # by a fault's kind
_UNUSED_SLOT = {
    "element": r.NONE,
    "bus": r.NONE,
    "other_bus": r.NONE,
    "road_node": r.NONE,
    "evidence": r.NONE,
    "repaired_at_min": math.inf,
}


def repair_belief(case: Case, name: str) -> Belief:
    """All assessors' evidence of one `name`, combined, and stretched as `case` says."""
    rows = ((row.assessor, row.low_min, row.high_min, row.mass) for row in case.evidence if row.name == name)
    return combine_assessors(rows).stretched(case.settings.repairs.spread)


def build_focal_elements(case: Case) -> Array:
    """`world.focal` for `case`."""
    rows = [
        {"evidence": evidence, "low_min": low_min, "high_min": high_min, "mass": mass}
        for evidence, name in enumerate(case.evidence_names)
        for low_min, high_min, mass in repair_belief(case, name).focal
    ]
    return table_of(r.FOCAL, rows)


def build_storm_evidence(case: Case) -> Array:
    """`world.storm_evidence` for `case`."""
    storm = case.settings.storm
    names = (*storm.pole_evidence, *storm.conductor_evidence) if storm else ()
    return np.array([case.evidence_names.index(name) for name in names], np.int64)


def fault_records(case: Case, buses: Array, faults: Iterable[tables.Fault]) -> Array:
    """Open FAULT records.

    Args:
        case: The case that the faults are in.
        buses: Its `world.buses`.
        faults: Rows as in faults.csv.
    """
    return table_of(r.FAULT, (_fields(case, buses, fault) for fault in faults))


def _fields(case: Case, buses: Array, fault: tables.Fault) -> dict[str, Any]:
    element = case.position(_ELEMENT_TABLES[fault.kind], fault.element)
    if fault.kind == "line":
        bus = case.position("buses", case.lines[element].to_bus)
        other_bus = case.position("buses", case.lines[element].from_bus)
    elif fault.kind == "bus":
        bus = other_bus = element
    else:
        bus = other_bus = case.position("buses", case.units[element].bus)
    return {
        "kind": r.FAULT_KINDS.index(fault.kind),
        "element": element,
        "bus": bus,
        "other_bus": other_bus,
        "road_node": buses[bus].road_node,
        "open": True,
        "evidence": r.NONE if fault.evidence is None else case.evidence_names.index(fault.evidence),
        "repaired_at_min": math.inf if fault.repaired_at_min is None else fault.repaired_at_min,
    }


def given_faults(case: Case, world: r.World, faults: Iterable[FaultSpec]) -> Array:
    """`state.faults` that hold exactly the faults that a user gives, or a CaseError.

    Args:
        case: The case that the faults are in.
        world: Its World.
        faults: Line ids, or rows as in faults.csv. One with no way to be repaired gets the case's first evidence.
    """
    if isinstance(faults, str | Mapping) or not isinstance(faults, Iterable):
        raise CaseError(f"faults: expected a list of line ids or rows, got {faults!r}")
    rows = [_as_row(case, fault) for fault in faults]
    if len({(row.kind, row.element) for row in rows}) < len(rows):
        raise CaseError("faults: an element is named twice")
    n_slots = r.n_fault_slots(world)
    if len(rows) > n_slots:
        raise CaseError(f"faults: {len(rows)} given, but {case.name} has room for {n_slots}")
    slots = table_of(r.FAULT, [_UNUSED_SLOT] * n_slots)
    slots[: len(rows)] = fault_records(case, world.buses, rows)
    return slots


def _as_row(case: Case, fault: FaultSpec) -> tables.Fault:
    fields = dict(fault) if isinstance(fault, Mapping) else {"element": str(fault)}
    if case.crews and case.evidence and "repaired_at_min" not in fields:
        fields.setdefault("evidence", case.evidence_names[0])
    row = validated(tables.Fault, fields, f"faults: {fault!r}")
    if row.evidence is not None and row.evidence not in case.evidence_names:
        raise CaseError(f"faults: {fault!r}: the case has no evidence named {row.evidence!r}")
    return row


def failed_element_id(case: Case, fault: Record) -> str:
    """The id in `case` of the line, bus or substation that has `fault`, a FAULT."""
    table = _ELEMENT_TABLES[r.FAULT_KINDS[fault.kind]]
    return getattr(case, table)[fault.element].id


def fault_names(case: Case, state: r.State) -> list[str]:
    """A name for each used fault slot of `state`, with the ids of `case`, such as "line 7"."""
    used = state.faults[state.faults["element"] != r.NONE]
    return [f"{r.FAULT_KINDS[fault.kind]} {failed_element_id(case, fault)}" for fault in used]

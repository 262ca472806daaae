"""A step as plain data."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from adn_env.case import Case
from adn_env.case.connections import CONDUCTORS
from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel
from adn_env.sim.crews import time_left_min
from adn_env.sim.faults import names_by_slot
from adn_env.sim.surveys import road_statuses, section_statuses

SNAPSHOT_VERSION = 1
Snapshot = dict[str, Any]
Rows = list[dict[str, Any]]


def snapshot(case: Case, world: r.World, state: r.State, operation: r.Operation) -> Snapshot:
    """Flows and switches are those during the step; stored energy, crews, jobs and roads are as it ended.

    It has `sections` only if the case has patrols, and `roads` only if it has debris. If it has phases, there
    are also `phases` and `regulators`, and a few more fields.

    Args:
        case: Gives the ids.
        world: Its World.
        state: The end of the step.
        operation: The step's projection.
    """
    rules = world.rules[0]
    clock = state.clock[0]
    names = names_by_slot(case, state)
    step: Snapshot = {
        "version": SNAPSHOT_VERSION,
        "step": int(clock.step),
        "time_min": float(clock.step * rules.step_min),
        "start_hour": float(clock.start_step * rules.step_h),
        "v_min_pu": float(rules.v_min_pu),
        "v_max_pu": float(rules.v_max_pu),
        "buses": _buses(case, world, operation),
        "lines": _lines(case, operation.lines),
        "loads": _loads(case, operation.loads),
        "units": _units(case, world, state, operation.units),
        "shunts": _rows(case.shunts, on=operation.shunts_on),
        "demand_response": _rows(case.demand_response, active=operation.responses),
        "crews": _crews(case, world, state.crews, names),
        "faults": _faults(case, world, state, names),
    }
    if rules.has_patrols:
        statuses = section_statuses(case, world, state)
        step["sections"] = [{"id": name, **status._asdict()} for name, status in statuses.items()]
    if rules.has_debris:
        step["roads"] = [status._asdict() for status in road_statuses(case, world, state)]
    if case.has_phases:
        _add_phases(step, case, operation)
    return step


def _add_phases(step: Snapshot, case: Case, operation: r.Operation) -> None:
    """A row for each live conductor, with its voltage to the ground, and what else it takes to solve the step again."""
    buses, conductors = np.nonzero(operation.phases["live"])
    phasors = operation.phases["v"][buses, conductors]
    sizes_pu = np.abs(phasors).tolist()
    angles_deg = np.angle(phasors, deg=True).tolist()
    step["phases"] = [
        {"bus": case.buses[bus].id, "phase": CONDUCTORS[conductor], "v_pu": v_pu, "angle_deg": angle_deg}
        for bus, conductor, v_pu, angle_deg in zip(
            buses.tolist(), conductors.tolist(), sizes_pu, angles_deg, strict=True
        )
    ]
    step["regulators"] = _rows(case.regulators, tap=operation.taps)
    for table, name in (("buses", "high_v_pu"), ("lines", "loading"), ("loads", "draw")):
        for row, value in zip(step[table], getattr(operation, table)[name].tolist(), strict=True):
            row[name] = value


def _rows(elements: Iterable[Any], **columns: Any) -> Rows:
    """A dictionary for each element, with its id and its value in each column."""
    columns = {"id": [element.id for element in elements], **columns}
    lists = [column.tolist() if isinstance(column, np.ndarray) else column for column in columns.values()]
    return [dict(zip(columns, values, strict=True)) for values in zip(*lists, strict=True)]


def _reasons(refusals: Array) -> list[str | None]:
    return [r.REASON_NAMES.get(refusal) for refusal in refusals.tolist()]


def _buses(case: Case, world: r.World, operation: r.Operation) -> Rows:
    buses = operation.buses
    loads = operation.loads

    def by_bus(load_values: Array) -> Array:
        return np.bincount(world.loads["bus"], load_values, len(buses)).astype(float)

    return _rows(
        case.buses,
        energized=buses["energized"],
        reference=buses["reference"],
        dead=buses["dead"],
        v_pu=buses["v_pu"],
        p_kw=buses["p_kw"],
        q_kvar=buses["q_kvar"],
        island=[None if root == r.NONE else case.buses[root].id for root in buses["island"]],
        demand_kw=by_bus(loads["demand_kw"]),
        served_kw=by_bus(loads["share"] * loads["demand_kw"]),
    )


def _lines(case: Case, results: Array) -> Rows:
    return _rows(
        case.lines,
        from_bus=[line.from_bus for line in case.lines],
        to_bus=[line.to_bus for line in case.lines],
        closed=results["closed"],
        damaged=results["damaged"],
        unpatrolled=results["unpatrolled"],
        s_kva=results["s_kva"],
        loss_kw=results["loss_kw"],
        corrected=_reasons(results["refusal"]),
    )


def _loads(case: Case, results: Array) -> Rows:
    return _rows(case.loads, demand_kw=results["demand_kw"], share=results["share"], drawn_kw=results["drawn_kw"])


def _units(case: Case, world: r.World, state: r.State, results: Array) -> Rows:
    kinds = world.units["kind"].tolist()
    energy_kwh: list[float | None] = []
    bound_for: list[str | None] = []
    for kind, now, result in zip(kinds, state.units, results, strict=True):
        holds_energy = (kind == r.GENERATOR or kind in r.STORE_KINDS) and math.isfinite(now.energy_kwh)
        energy_kwh.append(float(now.energy_kwh) if holds_energy else None)
        is_on_road = kind == r.TRUCK and (result.departs or now.wait_steps > 0)
        bound_for.append(case.buses[now.bus].id if is_on_road else None)
    return _rows(
        case.units,
        kind=[r.UNIT_KINDS[kind] for kind in kinds],
        bus=[case.buses[bus].id for bus in results["bus"]],
        available=results["available"],
        reference=results["reference"],
        p_kw=results["p_kw"],
        q_kvar=results["q_kvar"],
        p_available_kw=results["p_high_kw"],
        energy_kwh=energy_kwh,
        bound_for=bound_for,
        corrected=_reasons(results["refusal"]),
    )


def _crews(case: Case, world: r.World, crews: Array, names: dict[int, str]) -> Rows:
    nodes = case.road_nodes
    return _rows(
        case.crews,
        road_node=[nodes[node].id for node in crews["node"]],
        coming_from=[
            None if road == r.NONE else nodes[world.roads[road].from_node].id for road in crews["road"].tolist()
        ],
        road_left_min=crews["road_left_min"],
        fault=[None if slot == r.NONE else names[slot] for slot in crews["fault"]],
        working=crews["on_site_min"] > 0,
        kind=[crew.kind for crew in case.crews],
    )


@kernel
def _fill_times_left(focal_elements: Array, faults: Array, now_min: float, left_min: Array) -> None:
    for slot in range(len(faults)):
        left_min[slot] = time_left_min(focal_elements, faults[slot], now_min)


def _faults(case: Case, world: r.World, state: r.State, names: dict[int, str]) -> Rows:
    """The jobs that are known. `left_min` is what they are expected still to take; None if nothing will end it."""
    faults = state.faults
    left_min = np.zeros(len(faults))
    _fill_times_left(world.focal, faults, float(state.clock[0].step * world.rules[0].step_min), left_min)
    buses = faults["bus"].tolist()
    is_open = faults["open"].tolist()
    worked_min = faults["worked_min"].tolist()
    kinds = faults["kind"].tolist()
    return [
        {
            "id": name,
            "bus": case.buses[buses[slot]].id,
            "open": is_open[slot],
            "worked_min": worked_min[slot],
            "left_min": float(left_min[slot]) if math.isfinite(left_min[slot]) else None,
            "kind": r.JOB_KINDS[kinds[slot]],
        }
        for slot, name in names.items()
    ]

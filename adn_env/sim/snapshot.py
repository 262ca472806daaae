"""A step as plain data."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from adn_env.case import Case
from adn_env.core import records as r
from adn_env.sim.commands import fault_names

SNAPSHOT_VERSION = 1


def _rows(ids: Iterable[Any], **columns: Any) -> list[dict[str, Any]]:
    lists = [column.tolist() if isinstance(column, np.ndarray) else column for column in columns.values()]
    names = ["id", *columns]
    return [dict(zip(names, values, strict=True)) for values in zip((row.id for row in ids), *lists, strict=True)]


def _reasons(refusals: np.ndarray) -> list[str | None]:
    return [r.REASONS[code - 1] if code else None for code in refusals]


def _finite(values: np.ndarray) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def snapshot(case: Case, world: r.World, state: r.State, operation: r.Operation) -> dict[str, Any]:
    """Flows and switches are those during the step; stored energy, crews and faults are as it ended."""
    rules, clock = world.rules[0], state.clock[0]
    buses, lines, loads, units = operation.buses, operation.lines, operation.loads, operation.units
    names, kinds = fault_names(case, state), world.units["kind"]
    stores = np.isin(kinds, (r.STORAGE, r.TRUCK, r.GENERATOR))

    def by_bus(values: np.ndarray) -> np.ndarray:
        return np.bincount(world.loads["bus"], values, len(buses)).astype(float)

    return {
        "version": SNAPSHOT_VERSION,
        "step": int(clock.step),
        "time_min": float(clock.step * rules.step_min),
        "start_hour": float(clock.start_step * rules.step_h),
        "v_min_pu": float(rules.v_min_pu),
        "v_max_pu": float(rules.v_max_pu),
        "buses": _rows(
            case.buses,
            **{name: buses[name] for name in ("energized", "reference", "dead", "v_pu", "p_kw", "q_kvar")},
            island=[case.buses[root].id if root != r.NONE else None for root in buses["island"]],
            demand_kw=by_bus(loads["demand_kw"]),
            served_kw=by_bus(loads["share"] * loads["demand_kw"]),
        ),
        "lines": _rows(
            case.lines,
            from_bus=[line.from_bus for line in case.lines],
            to_bus=[line.to_bus for line in case.lines],
            **{name: lines[name] for name in ("closed", "damaged", "s_kva", "loss_kw")},
            corrected=_reasons(lines["refusal"]),
        ),
        "loads": _rows(case.loads, demand_kw=loads["demand_kw"], share=loads["share"], drawn_kw=loads["drawn_kw"]),
        "units": _rows(
            case.units,
            kind=[r.UNIT_KINDS[kind] for kind in kinds],
            bus=[case.buses[bus].id for bus in units["bus"]],
            **{name: units[name] for name in ("available", "reference", "p_kw", "q_kvar")},
            p_available_kw=units["p_high_kw"],
            energy_kwh=_finite(np.where(stores, state.units["energy_kwh"], np.nan)),
            bound_for=[
                case.buses[now.bus].id if kind == r.TRUCK and (result.departs or now.wait_steps) else None
                for kind, now, result in zip(kinds, state.units, units, strict=True)
            ],
            corrected=_reasons(units["refusal"]),
        ),
        "shunts": _rows(case.shunts, on=operation.shunts_on),
        "demand_response": _rows(case.demand_response, active=operation.responses),
        "crews": _rows(
            case.crews,
            road_node=[case.road_nodes[node].id for node in state.crews["node"]],
            coming_from=[
                None if road == r.NONE else case.road_nodes[world.roads[road].from_node].id
                for road in state.crews["road"]
            ],
            road_left_min=state.crews["road_left_min"],
            fault=[None if slot == r.NONE else names[slot] for slot in state.crews["fault"]],
            working=state.crews["on_site_min"] > 0,
        ),
        "faults": [
            {
                "id": name,
                "bus": case.buses[fault.bus].id,
                "open": bool(fault.open),
                "worked_min": float(fault.worked_min),
            }
            for name, fault in zip(names, state.faults, strict=False)
        ],
    }

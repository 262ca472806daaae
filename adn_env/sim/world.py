"""Turn a Case into the arrays of a World."""

import math
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any

import numpy as np

from adn_env.case import Case, tables
from adn_env.case.evidence import Belief, combine_assessors
from adn_env.case.graphs import zones
from adn_env.core import records as r
from adn_env.core.compiled import UNLIMITED, Array
from adn_env.roads.ctm import TrafficProblem, predicted_flow_veh_h

_RECENT_WORLDS: OrderedDict[str, r.World] = OrderedDict()


def world_of(case: Case) -> r.World:
    """The case's World. Recent ones are kept, and each caller gets a copy."""
    if case.digest not in _RECENT_WORLDS:
        _RECENT_WORLDS[case.digest] = _build(case)
        if len(_RECENT_WORLDS) > 16:
            _RECENT_WORLDS.popitem(last=False)
    return r.copied_world(_RECENT_WORLDS[case.digest])


def _table(dtype: np.dtype[Any], rows: Iterable[dict[str, Any]]) -> Array:
    """Rows as records. Fields that a row leaves out are 0, and keys that are no field are passed over."""
    return np.array([tuple(row.get(name, 0) for name in dtype.names or ()) for row in rows], dtype)


def _limit(value: float | None, unlimited: float = math.inf) -> float:
    return unlimited if value is None else value


def _chain(rows: Array, first: Array) -> None:
    """Link the rows at each bus into a list that starts at `first`."""
    first[:] = r.NONE
    for index in range(len(rows) - 1, -1, -1):
        rows[index].next_at_bus, first[rows[index].bus] = first[rows[index].bus], index


def _build(case: Case) -> r.World:
    time = case.settings.time
    last_start_step = round(_limit(time.latest_start_hour, time.start_hour) * 60 / time.step_min)
    n_table_steps = last_start_step + time.n_steps + 1
    lines, loads, units = _lines(case), _loads(case), _units(case)
    buses, links = _buses(case, lines)
    shunts = _table(r.SHUNT, ({**vars(row), "bus": case.position("buses", row.bus)} for row in case.shunts))
    _chain(loads, buses["first_load"])
    _chain(shunts, buses["first_shunt"])
    roads, flow_veh_h = _roads(case, n_table_steps)
    names = case.evidence_names
    focal = [(index, *part) for index, name in enumerate(names) for part in repair_belief(case, name).focal]
    storm = case.settings.storm
    storm_names = (*storm.pole_evidence, *storm.conductor_evidence) if storm else ()
    formers = np.flatnonzero(units["grid_forming"])
    return r.World(
        rules=_rules(case, lines, loads, last_start_step),
        buses=buses,
        links=links,
        lines=lines,
        loads=loads,
        units=units,
        formers=formers[np.argsort(-units["p_max_kw"][formers], kind="stable")],
        shunts=shunts,
        responses=_responses(case),
        stations=np.array([case.position("buses", row.bus) for row in case.stations], np.int64),
        distances=_distances(case),
        depots=np.array([case.position("road_nodes", crew.road_node) for crew in case.crews], np.int64),
        roads=roads,
        first_road=np.searchsorted(roads["from_node"], np.arange(len(case.road_nodes) + 1)),
        flow_veh_h=r.read_only(flow_veh_h),
        profiles=r.read_only(profile_means(case, time.step_min, n_table_steps)),
        focal=np.array(focal, r.FOCAL),
        faults=fault_records(case, buses, case.faults),
        storm_evidence=np.array([names.index(name) for name in storm_names], np.int64),
    )


def repair_belief(case: Case, name: str) -> Belief:
    """All assessors' evidence of one name, combined and stretched as the case says."""
    rows = ((row.assessor, row.low_min, row.high_min, row.mass) for row in case.evidence if row.name == name)
    return combine_assessors(rows).stretched(case.settings.repairs.spread)


def profile_means(case: Case, step_min: float, n_steps: int) -> Array:
    """Step since midnight by profile: the exact mean over each step. A last profile is 1 throughout."""
    means = np.ones((n_steps, len(case.profiles.factors) + 1))
    if case.profiles.factors:
        hours, edges = np.array(case.profiles.hours), np.arange(n_steps + 1) * step_min / 60
        period_h = 24 * max(math.ceil((hours[-1] - hours[0]) / 24), 1)
        hours = hours[hours < hours[0] + period_h]  # a row at 24:00 is the next day's first
        knots = (hours % period_h + period_h * np.arange(edges[-1] // period_h + 1)[:, None]).ravel()
        grid = np.union1d(edges, knots)
        for column, factors in enumerate(case.profiles.factors.values()):
            values = np.interp(grid, hours, factors[: len(hours)], period=period_h)
            area = np.r_[0, np.cumsum(np.diff(grid) * (values[1:] + values[:-1]) / 2)]
            means[:, column] = np.diff(area[np.searchsorted(grid, edges)]) / np.diff(edges)
    return np.round(means, 12)


def _profile(case: Case, name: str | None) -> int:
    return len(case.profiles.factors) if name is None else list(case.profiles.factors).index(name)


def _rules(case: Case, lines: Array, loads: Array, last_start_step: int) -> Array:
    s, step_min = case.settings, case.settings.time.step_min

    def memory(time_constant_min: float) -> float:
        return math.exp(-step_min / time_constant_min) if time_constant_min else 0.0

    cost_per_h = loads["p_kw"] * loads["cost_per_kwh"]
    rules = {
        **vars(s.limits),
        **vars(s.forecast),
        "n_steps": s.time.n_steps,
        "step_min": step_min,
        "step_h": step_min / 60,
        "first_start_step": round(s.time.start_hour * 60 / step_min),
        "last_start_step": last_start_step,
        "load_kw": loads["p_kw"].sum() or 1.0,
        "outage_cost_per_h": cost_per_h.sum() or 1.0,
        "top_cost_per_kwh": loads["cost_per_kwh"].max(initial=0) or 1.0,
        "top_bus_kw": np.bincount(loads["bus"], loads["p_kw"]).max(initial=0) or 1.0,
        "top_bus_cost_per_h": np.bincount(loads["bus"], cost_per_h).max(initial=0) or 1.0,
        "switch_cost": s.costs.per_switch_operation,
        "drop_cost_per_kw": s.costs.drop_per_kw,
        "travel_cost_per_h": s.costs.travel_per_h,
        "unrepaired_cost_per_h": s.costs.unrepaired_share * cost_per_h.sum(),
        "error_memory": memory(s.forecast.correlation_min),
        "traffic_error": s.traffic.error,
        "traffic_memory": memory(s.traffic.correlation_min),
        **dict(zip(("sun_low", "sun_high", "wind_low", "wind_high"), s.weather.sun + s.weather.wind, strict=True)),
        "cold_extra": s.cold_load.peak_factor - 1,
        "cold_build": memory(s.cold_load.build_min),
        "cold_decay": memory(s.cold_load.decay_min),
        "extent_km": np.hypot(lines["x_km"], lines["y_km"]).max(initial=0),
    }
    if s.storm:
        rules["min_storm_faults"] = s.storm.min_faults
        rules["max_storm_faults"] = min(s.storm.max_faults, np.count_nonzero(lines["exposed_km"]))
        rules["peak_low_mph"], rules["peak_high_mph"] = s.storm.peak_wind_mph
        rules["storm_radius_km"], rules["span_km"] = s.storm.radius_km, s.storm.span_km
        rules["n_pole_evidence"] = len(s.storm.pole_evidence)
    return _table(r.RULES, [rules])


def _lines(case: Case) -> Array:
    switching, position = case.settings.switching, case.positions("buses")
    centre_km = np.mean([(bus.x_km, bus.y_km) for bus in case.buses], axis=0).tolist()
    always_faulty = {fault.element for fault in case.faults if fault.kind == "line"}

    def row(line: tables.Line) -> dict[str, Any]:
        start, end = case.buses[position[line.from_bus]], case.buses[position[line.to_bus]]
        base_ohm = end.base_kv**2 * 1000
        length_km = _limit(line.length_km, math.hypot(start.x_km - end.x_km, start.y_km - end.y_km))
        return {
            "from_bus": position[line.from_bus],
            "to_bus": position[line.to_bus],
            "r_pu": line.r_ohm / base_ohm,
            "x_pu": line.x_ohm / base_ohm,
            "g_kw": line.g_us * 1e-6 * base_ohm,
            "b_kvar": line.b_us * 1e-6 * base_ohm,
            "ratio": line.ratio,
            "rating_kva": _limit(line.rating_kva),
            "switchable": line.switch != "none",
            "normally_closed": not line.normally_open,
            "switch_min": switching.manual_min if line.switch == "manual" else switching.remote_min,
            "max_operations": _limit(line.max_operations, _limit(switching.max_operations, UNLIMITED)),
            "exposed_km": 0.0 if line.id in always_faulty else length_km,
            "x_km": (start.x_km + end.x_km) / 2 - centre_km[0],
            "y_km": (start.y_km + end.y_km) / 2 - centre_km[1],
        }

    return _table(r.LINE, map(row, case.lines))


def _buses(case: Case, lines: Array) -> tuple[Array, Array]:
    buses = np.zeros(len(case.buses), r.BUS)
    near, far = np.r_[lines["from_bus"], lines["to_bus"]], np.r_[lines["to_bus"], lines["from_bus"]]
    order, links = np.argsort(near, kind="stable"), np.zeros(len(near), r.LINK)
    links["line"], links["bus"] = np.tile(np.arange(len(lines)), 2)[order], far[order]
    starts = np.searchsorted(near[order], np.arange(len(buses) + 1))
    buses["first_link"], buses["end_link"], buses["zone"] = starts[:-1], starts[1:], zones(case)
    nodes_km = np.array([complex(node.x_km, node.y_km) for node in case.road_nodes])
    for bus, row in zip(case.buses, buses, strict=True):
        if bus.road_node is not None:
            row.road_node = case.position("road_nodes", bus.road_node)
        elif len(nodes_km):
            row.road_node = np.abs(nodes_km - complex(bus.x_km, bus.y_km)).argmin()
    return buses, links


def _loads(case: Case) -> Array:
    def row(load: tables.Load) -> dict[str, Any]:
        kind = case.load_classes[case.position("load_classes", load.load_class)]
        own = {"bus": case.position("buses", load.bus), "profile": _profile(case, load.profile or kind.profile)}
        return {**vars(kind), **vars(load), **own}

    return _table(r.LOAD, map(row, case.loads))


def _units(case: Case) -> Array:
    step_min = case.settings.time.step_min
    # A substation without a rating still needs a bound for the LP: one that no flow can reach.
    sizes = [abs(getattr(row, size, 0)) for row in (*case.loads, *case.units, *case.shunts) for size in _SIZES]
    charging = sum(abs(line.b_us) + abs(line.g_us) for line in case.lines) * max(b.base_kv for b in case.buses) ** 2
    ample_kva = 10 * (sum(sizes) + charging / 1000) + 1000
    stations = [station.bus for station in case.stations]

    def row(unit: tables.Substation | tables.LocalSource | tables.Svc) -> dict[str, Any]:
        given = {key: value for key, value in vars(unit).items() if value is not None}
        values: dict[str, Any] = {**_UNIT_DEFAULTS, **given, "bus": case.position("buses", unit.bus)}
        values["profile"] = _profile(case, given.get("profile"))
        if isinstance(unit, tables.Svc):
            return values | {"kind": r.SVC}
        if isinstance(unit, tables.Substation):
            most = _limit(unit.rating_kva, ample_kva)
            reach = {"p_max_kw": most, "q_max_kvar": most, "q_min_kvar": -most, "grid_forming": True}
            return values | reach | {"kind": r.SUBSTATION, "p_min_kw": -min(most, _limit(unit.max_export_kw))}
        values["q_min_kvar"] = -unit.q_max_kvar
        if "min_power_factor" in given:
            values["max_q_per_p"] = math.tan(math.acos(given["min_power_factor"]))
        if isinstance(unit, tables.Renewable):
            values["kind"] = r.PV if unit.kind == "pv" else r.WIND
        elif isinstance(unit, tables.Generator):
            values["kind"], values["ramp_kw"] = r.GENERATOR, _limit(unit.ramp_kw_per_min) * step_min
            values["startup_steps"] = math.ceil(unit.startup_min / step_min - 1e-9)
            values |= dict.fromkeys(("initial_kwh", "max_kwh", "capacity_kwh"), _limit(unit.fuel_kwh))
        elif isinstance(unit, tables.Storage):
            values["kind"], values["p_min_kw"] = r.STORAGE, -unit.p_max_kw
            values |= {f"{name}_kwh": unit.capacity_kwh * given[f"soc_{name}"] for name in ("initial", "min", "max")}
            if isinstance(unit, tables.Truck):
                values["kind"], values["station"] = r.TRUCK, stations.index(unit.bus)
        return values

    return _table(r.UNIT, map(row, case.units))


_SIZES = ("p_kw", "q_kvar", "p_max_kw", "q_max_kvar", "q_min_kvar")
_UNIT_DEFAULTS = {
    **dict.fromkeys(("rating_kva", "max_q_per_p", "ramp_kw", "max_throughput_kwh"), math.inf),
    **dict.fromkeys(("max_mode_changes", "max_trips"), UNLIMITED),
    **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 1.0),
    "station": r.NONE,
}


def _responses(case: Case) -> Array:
    def row(response: tables.DemandResponse) -> dict[str, Any]:
        step_min = case.settings.time.step_min
        max_steps = int(min(_limit(response.max_duration_min) / step_min + 1e-9, UNLIMITED))
        return vars(response) | {
            "load": case.position("loads", response.load),
            "min_steps": min(math.ceil(response.min_duration_min / step_min - 1e-9), max_steps),
            "max_steps": max_steps,
            "max_calls": _limit(response.max_calls, UNLIMITED),
        }

    return _table(r.RESPONSE, map(row, case.demand_response))


def _distances(case: Case) -> Array:
    position = {station.bus: index for index, station in enumerate(case.stations)} if case.distances else {}
    distances = np.zeros((len(position), len(position)), r.DISTANCE)
    for backwards in (True, False):
        for way in case.distances:
            ends = position[way.from_bus], position[way.to_bus]
            distances[ends[::-1] if backwards else ends] = way.distance_km, way.congestion_min
    return distances


def _roads(case: Case, n_steps: int) -> tuple[Array, Array]:
    """The directed roads, and their predicted flow in each step since midnight."""
    node, traffic, step_min = case.positions("road_nodes"), case.settings.traffic, case.settings.time.step_min
    rows = []
    for road in case.roads:
        kind = case.road_classes[case.position("road_classes", road.road_class)]
        both_ways = {
            "free_flow_min": _limit(road.free_flow_min, 60 * road.length_km / kind.speed_km_h),
            "capacity_veh_h": _limit(road.capacity_veh_h, kind.capacity_veh_h),
            **{"alpha": kind.bpr_alpha, "beta": kind.bpr_beta, "jam": kind.jam_ratio, "flow": road.flow_veh_h},
        }
        ends = node[road.from_node], node[road.to_node]
        rows += [
            both_ways | {"from_node": a, "to_node": b} for a, b in ([ends] if road.one_way else [ends, ends[::-1]])
        ]
    rows.sort(key=lambda row: row["from_node"])
    roads = _table(r.ROAD, rows)
    daily = profile_means(case, step_min, n_steps)[:, _profile(case, traffic.profile)]
    flow_veh_h = np.outer(daily, [row["flow"] for row in rows])
    if case.trips:
        hours = (np.arange(n_steps) + 0.5) * step_min / 60
        n_hours, ticks_per_h = 24 * math.ceil(hours[-1] / 24), round(60 / traffic.tick_min)
        factors, goals = (profile_means(case, 60, n_hours), sorted({node[trip.destination] for trip in case.trips}))
        demand_veh_h = np.zeros((n_hours, len(goals), len(node)))
        for trip in case.trips:
            by_hour = trip.flow_veh_h * factors[:, _profile(case, trip.profile)]
            demand_veh_h[:, goals.index(node[trip.destination]), node[trip.origin]] += by_hour
        n_cells = np.maximum(np.round(roads["free_flow_min"] * ticks_per_h / 60), 1).astype(int)
        shape = roads["from_node"], roads["to_node"], n_cells, roads["capacity_veh_h"]
        jam_ratio = np.array([row["jam"] for row in rows])
        hourly = predicted_flow_veh_h(
            TrafficProblem(*shape, jam_ratio, np.array(goals), demand_veh_h, np.array(ticks_per_h))
        )
        flow_veh_h += np.transpose([np.interp(hours, np.arange(n_hours) + 0.5, flow) for flow in hourly.T])
    return roads, flow_veh_h


def fault_records(case: Case, buses: Array, faults: Iterable[tables.Fault]) -> Array:
    def row(fault: tables.Fault) -> dict[str, Any]:
        element = case.position({"line": "lines", "bus": "buses", "substation": "units"}[fault.kind], fault.element)
        if fault.kind == "line":
            ends = case.lines[element].to_bus, case.lines[element].from_bus
        else:
            ends = (fault.element if fault.kind == "bus" else case.units[element].bus,) * 2
        bus, other_bus = (case.position("buses", end) for end in ends)
        return {
            **{"kind": r.FAULT_KINDS.index(fault.kind), "element": element, "open": True},
            **{"bus": bus, "other_bus": other_bus, "road_node": buses[bus].road_node},
            "evidence": r.NONE if fault.evidence is None else case.evidence_names.index(fault.evidence),
            "repaired_at_min": _limit(fault.repaired_at_min),
        }

    return _table(r.FAULT, map(row, faults))

"""Turn a Case into the arrays of a World."""

import math
from collections import OrderedDict
from typing import Any

import numpy as np

from adn_env.case import Case
from adn_env.case.settings import Time
from adn_env.case.step_means import profile_means
from adn_env.core import records as r
from adn_env.core.compiled import Array, table_of
from adn_env.devices import demand_response, loads, shunts, trucks, units
from adn_env.grid.network import build_buses, build_lines, chain_by_bus
from adn_env.grid.phases.circuit import build_circuit
from adn_env.roads.network import build_roads, predict_traffic
from adn_env.sim.faults import build_storm_evidence, fault_records
from adn_env.sim.jobs import build_jobs

MAX_RECENT_WORLDS = 16
_recent_worlds: OrderedDict[str, r.World] = OrderedDict()


def world_of(case: Case) -> r.World:
    """The World of a validated `case`. Recent ones are kept, and each caller gets a copy."""
    if case.digest not in _recent_worlds:
        _recent_worlds[case.digest] = _build(case)
        if len(_recent_worlds) > MAX_RECENT_WORLDS:
            _recent_worlds.popitem(last=False)
    return r.copied_world(_recent_worlds[case.digest])


def _build(case: Case) -> r.World:
    time = case.settings.time
    n_table_steps = _last_start_step(time) + time.n_steps + 1
    lines = build_lines(case)
    circuit = build_circuit(case, lines) if case.has_phases else r.no_circuit()
    buses, links = build_buses(case, lines)
    load_table = loads.build(case)
    shunt_table = shunts.build(case)
    unit_table = units.build(case)
    buses["first_load"] = chain_by_bus(load_table, len(buses))
    buses["first_shunt"] = chain_by_bus(shunt_table, len(buses))
    roads = build_roads(case)
    jobs = build_jobs(case, buses, lines)
    rules = _settings(case) | _scales(case, lines, load_table) | _storm(case) | _debris(case) | jobs.rules
    return r.World(
        rules=table_of(r.RULES, [rules]),
        buses=buses,
        links=links,
        lines=lines,
        loads=load_table,
        units=unit_table,
        formers=_formers(unit_table),
        shunts=shunt_table,
        responses=demand_response.build(case),
        stations=trucks.build_stations(case),
        distances=trucks.build_distances(case),
        depots=np.array([case.position("road_nodes", crew.road_node) for crew in case.crews], np.int64),
        roads=roads,
        first_road=np.searchsorted(roads["from_node"], np.arange(len(case.road_nodes) + 1)),
        flow_veh_h=r.read_only(predict_traffic(case, roads, n_table_steps)),
        profiles=r.read_only(profile_means(case, time.step_min, n_table_steps)),
        focal=jobs.focal,
        faults=fault_records(case, buses, case.faults),
        storm_evidence=build_storm_evidence(case),
        jobs=jobs.slots,
        crew_kinds=np.array([r.CREW_KINDS.index(crew.kind) for crew in case.crews], np.int64),
        circuit=circuit,
    )


def _last_start_step(time: Time) -> int:
    latest_hour = time.start_hour if time.latest_start_hour is None else time.latest_start_hour
    return round(latest_hour * 60 / time.step_min)


def _formers(unit_table: Array) -> Array:
    formers = np.flatnonzero(unit_table["grid_forming"])
    largest_first = np.argsort(-unit_table["p_max_kw"][formers], kind="stable")
    return formers[largest_first]


def _settings(case: Case) -> dict[str, Any]:
    """The fields of RULES that case.toml gives."""
    settings = case.settings
    step_min = settings.time.step_min
    sun_low, sun_high = settings.weather.sun
    wind_low, wind_high = settings.weather.wind

    def kept_over_a_step(time_constant_min: float) -> float:
        return math.exp(-step_min / time_constant_min) if time_constant_min else 0.0

    return {
        "n_steps": settings.time.n_steps,
        "step_min": step_min,
        "step_h": step_min / 60,
        "first_start_step": round(settings.time.start_hour * 60 / step_min),
        "last_start_step": _last_start_step(settings.time),
        "v_min_pu": settings.limits.v_min_pu,
        "v_max_pu": settings.limits.v_max_pu,
        "switch_cost": settings.costs.per_switch_operation,
        "drop_cost_per_kw": settings.costs.drop_per_kw,
        "travel_cost_per_h": settings.costs.travel_per_h,
        "load_error": settings.forecast.load_error,
        "renewable_error": settings.forecast.renewable_error,
        "error_memory": kept_over_a_step(settings.forecast.correlation_min),
        "shared_variance": settings.forecast.shared_variance,
        "traffic_error": settings.traffic.error,
        "traffic_memory": kept_over_a_step(settings.traffic.correlation_min),
        "sun_low": sun_low,
        "sun_high": sun_high,
        "wind_low": wind_low,
        "wind_high": wind_high,
        "cold_extra": settings.cold_load.peak_factor - 1,
        "cold_build": kept_over_a_step(settings.cold_load.build_min),
        "cold_decay": kept_over_a_step(settings.cold_load.decay_min),
    }


def _scales(case: Case, lines: Array, load_table: Array) -> dict[str, Any]:
    """The fields of RULES that say how large the feeder is. Those that are divided by are never 0."""
    cost_per_h = load_table["p_kw"] * load_table["cost_per_kwh"]
    return {
        "load_kw": load_table["p_kw"].sum() or 1.0,
        "outage_cost_per_h": cost_per_h.sum() or 1.0,
        "top_cost_per_kwh": load_table["cost_per_kwh"].max(initial=0) or 1.0,
        "top_bus_kw": np.bincount(load_table["bus"], load_table["p_kw"]).max(initial=0) or 1.0,
        "top_bus_cost_per_h": np.bincount(load_table["bus"], cost_per_h).max(initial=0) or 1.0,
        "unrepaired_cost_per_h": case.settings.costs.unrepaired_share * cost_per_h.sum(),
        "extent_km": np.hypot(lines["x_km"], lines["y_km"]).max(initial=0),
    }


def _storm(case: Case) -> dict[str, Any]:
    """The fields of RULES for the storm, if there is one."""
    storm = case.settings.storm
    if storm is None:
        return {}
    peak_low_mph, peak_high_mph = storm.peak_wind_mph
    return {
        "min_storm_faults": storm.min_faults,
        "peak_low_mph": peak_low_mph,
        "peak_high_mph": peak_high_mph,
        "storm_radius_km": storm.radius_km,
        "span_km": storm.span_km,
        "n_pole_evidence": len(storm.pole_evidence),
    }


def _debris(case: Case) -> dict[str, Any]:
    """The fields of RULES for debris, if there is any."""
    debris = case.settings.debris
    if debris is None:
        return {}
    cleared_low_min, cleared_high_min = debris.cleared_after_min
    return {
        "has_debris": True,
        "debris_per_fault": debris.per_fault,
        "closed_share": debris.closed_share,
        "slow_factor": debris.slow_factor,
        "cleared_low_min": cleared_low_min,
        "cleared_high_min": cleared_high_min,
    }

"""Load, sun, wind and traffic: an expected value times an error that is correlated in time.

Each error is a stationary AR(1) series with memory m per step. Its present value z is measured, so the
best forecast k steps ahead is m^k z, and that forecast's error grows with lead as sqrt(1 - m^2k).
"""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import PV, WIND, World
from adn_env.roads.routes import bpr_min
from adn_env.uncertainty.stream import normal


@kernel
def extend_errors(world: World, errors: Array, first_step: int, noisy: bool, stream: Array) -> None:
    """Fill `errors` from `first_step` on, at random or as expected. Step 0 is drawn from the stationary law."""
    rules, n_loads, n_units = world.rules[0], len(world.loads), len(world.units)
    shared, own = math.sqrt(rules.shared_variance), math.sqrt(1 - rules.shared_variance)
    for step in range(first_step, len(errors)):
        load_news, sun_news, wind_news = normal(stream), normal(stream), normal(stream)
        for series in range(errors.shape[1]):
            memory, news = rules.error_memory, 0.0
            if series >= n_loads + n_units:
                memory, news = rules.traffic_memory, normal(stream)
            elif series < n_loads:
                news = shared * load_news + own * normal(stream)
            elif world.units[series - n_loads].kind == PV:
                news = shared * sun_news + own * normal(stream)
            elif world.units[series - n_loads].kind == WIND:
                news = shared * wind_news + own * normal(stream)
            if step == 0:
                errors[0, series] = news
            else:
                errors[step, series] = memory * errors[step - 1, series] + noisy * math.sqrt(1 - memory**2) * news


@kernel
def demand_kw_of(rules: Record, load: Record, factors: Array, error: float) -> float:
    return load.p_kw * factors[load.profile] * max(1 + rules.load_error * error, 0.0)


@kernel
def available_kw_of(rules: Record, clock: Record, unit: Record, factors: Array, error: float) -> float:
    if unit.kind not in (PV, WIND):
        return unit.p_max_kw
    share = factors[unit.profile] * (clock.sun if unit.kind == PV else clock.wind)
    return unit.p_max_kw * min(max(share * (1 + rules.renewable_error * error), 0.0), 1.0)


@kernel
def realise(
    world: World, clock: Record, step: int, errors: Array, demand_kw: Array, available_kw: Array, road_min: Array
) -> None:
    """Turn one step's errors into each load's demand, each unit's available power and each road's time."""
    rules, n_loads, n_units = world.rules[0], len(world.loads), len(world.units)
    factors, flows_veh_h = world.profiles[clock.start_step + step], world.flow_veh_h[clock.start_step + step]
    for index in range(n_loads):
        demand_kw[index] = demand_kw_of(rules, world.loads[index], factors, errors[index])
    for index in range(n_units):
        available_kw[index] = available_kw_of(rules, clock, world.units[index], factors, errors[n_loads + index])
    for index in range(len(world.roads)):
        scale = max(1 + rules.traffic_error * errors[n_loads + n_units + index], 0.0)
        road_min[index] = bpr_min(world.roads[index], flows_veh_h[index] * scale)

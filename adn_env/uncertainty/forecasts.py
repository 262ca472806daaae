"""Load, sun, wind and traffic: an expected value times an error that is correlated in time.

Each error is a stationary AR(1) series with memory m per step. Its present value z is measured, so the
best forecast k steps ahead is m^k z, and that forecast's error grows with lead as sqrt(1 - m^2k).

Errors are in standard deviations. There is a series for each load, then for each unit, then for each road.
"""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import PV, RENEWABLE_KINDS, State, World
from adn_env.core.workspace import Workspace
from adn_env.roads.debris import time_roads
from adn_env.uncertainty.stream import fill_normal, normal


@kernel
def extend_errors(world: World, errors: Array, first_step: int, noisy: bool, stream: Array) -> None:
    """Carry every series of errors on to the end.

        z(t) = m z(t - 1) + sqrt(1 - m^2) news(t),   z(0) = news(0)

    The news is standard normal, so every z is too. All loads have a part of their news in common, as have all PV
    units and all wind units. Other units have no error.

    Args:
        world: The case.
        errors: Step by series. It is filled from `first_step` on.
        first_step: The first that is not known. Step 0 is always drawn at random.
        noisy: False leaves out the news, which gives the expected errors.
        stream: The random numbers.
    """
    rules = world.rules[0]
    first_road = len(world.loads) + len(world.units)
    for step in range(first_step, len(errors)):
        now = errors[step]
        _draw_news(world, now, stream)
        if step > 0:
            before = errors[step - 1]
            _remember(now[:first_road], before[:first_road], rules.error_memory, noisy)
            _remember(now[first_road:], before[first_road:], rules.traffic_memory, noisy)


@kernel
def _draw_news(world: World, news: Array, stream: Array) -> None:
    """One step's news, for each series."""
    first_unit = len(world.loads)
    first_road = first_unit + len(world.units)
    shared_weight = math.sqrt(world.rules[0].shared_variance)
    own_weight = math.sqrt(1 - world.rules[0].shared_variance)
    shared_by_loads = shared_weight * normal(stream)
    shared_by_pv = shared_weight * normal(stream)
    shared_by_wind = shared_weight * normal(stream)

    fill_normal(stream, news[:first_unit])
    for series in range(first_unit):
        news[series] = shared_by_loads + own_weight * news[series]
    for series in range(first_unit, first_road):
        kind = world.units[series - first_unit].kind
        news[series] = 0.0
        if kind in RENEWABLE_KINDS:
            shared = shared_by_pv if kind == PV else shared_by_wind
            news[series] = shared + own_weight * normal(stream)
    fill_normal(stream, news[first_road:])


@kernel
def _remember(now: Array, before: Array, memory: float, noisy: bool) -> None:
    """Turn the news in `now` into errors."""
    news_weight = math.sqrt(1 - memory**2) if noisy else 0.0
    for series in range(len(now)):
        now[series] = memory * before[series] + news_weight * now[series]


@kernel
def expect_errors(world: World, errors: Array, ahead_steps: int, expected: Array) -> None:
    """Write into `expected` the best forecast, `ahead_steps` from now, of the present `errors` of `world`."""
    rules = world.rules[0]
    first_road = len(world.loads) + len(world.units)
    lasting = rules.error_memory**ahead_steps
    lasting_on_roads = rules.traffic_memory**ahead_steps
    for series in range(len(errors)):
        expected[series] = errors[series] * (lasting if series < first_road else lasting_on_roads)


@kernel
def _error_factor(level: float, error: float) -> float:
    """What an error multiplies an expected value by: 1 + level z, and never less than 0."""
    return max(1 + level * error, 0.0)


@kernel
def demand_kw_of(rules: Record, load: Record, factors: Array, error: float) -> float:
    """A load's demand: its nominal size, times its profile, times 1 + load_error z.

    Args:
        rules: The record in `World.rules`.
        load: A row of `World.loads`.
        factors: The step's row of `World.profiles`.
        error: The load's z, in standard deviations.
    """
    return load.p_kw * factors[load.profile] * _error_factor(rules.load_error, error)


@kernel
def available_kw_of(rules: Record, clock: Record, unit: Record, factors: Array, error: float) -> float:
    """The most that a unit can deliver in this weather.

    For PV and wind that is its size, times its profile, times the day's sun or wind, times 1 + renewable_error z,
    kept between 0 and its size. For other units it is their size.

    Args:
        rules: The record in `World.rules`.
        clock: The record in `State.clock`, with the day's sun and wind.
        unit: A row of `World.units`.
        factors: The step's row of `World.profiles`.
        error: The unit's z, in standard deviations.
    """
    if unit.kind not in RENEWABLE_KINDS:
        return unit.p_max_kw
    weather = clock.sun if unit.kind == PV else clock.wind
    expected_share = factors[unit.profile] * weather
    share = expected_share * (1 + rules.renewable_error * error)
    return unit.p_max_kw * min(max(share, 0.0), 1.0)


@kernel
def realise(world: World, clock: Record, step: int, errors: Array, demand_kw: Array, available_kw: Array) -> None:
    """Turn one step's errors into its loads and weather.

    Args:
        world: The case.
        clock: The record in `State.clock`, with the episode's start and the day's sun and wind.
        step: Counted from the start of the episode.
        errors: That step's z for each series.
        demand_kw: Gets each load's demand.
        available_kw: Gets the most that each unit can deliver.
    """
    rules = world.rules[0]
    first_unit = len(world.loads)
    factors = world.profiles[clock.start_step + step]
    for index in range(len(world.loads)):
        demand_kw[index] = demand_kw_of(rules, world.loads[index], factors, errors[index])
    for index in range(len(world.units)):
        available_kw[index] = available_kw_of(rules, clock, world.units[index], factors, errors[first_unit + index])


@kernel
def realise_traffic(world: World, state: State, step: int, errors: Array, road_min: Array, work: Workspace) -> None:
    """Turn one step's errors into its traffic: the predicted flow times 1 + traffic_error z.

    Args:
        world: The case.
        state: Any of the episode, for its start and its debris.
        step: Counted from the start of the episode.
        errors: That step's z for each series.
        road_min: Gets the time that each road takes.
        work: Scratch space.
    """
    traffic_error = world.rules[0].traffic_error
    first_road = len(world.loads) + len(world.units)
    predicted_veh_h = world.flow_veh_h[state.clock[0].start_step + step]
    for index in range(len(world.roads)):
        work.flow_veh_h[index] = predicted_veh_h[index] * _error_factor(traffic_error, errors[first_road + index])
    time_roads(world, state.debris, step, road_min, work)

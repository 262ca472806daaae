"""Generators: a ramp, a time to start, and fuel."""

from adn_env.case import Case, tables
from adn_env.core.compiled import Record, kernel
from adn_env.core.records import GENERATOR
from adn_env.devices.common import Fields, local_source_fields, max_q_per_p, size_limit, steps_to_cover

EMPTY_KWH = 1e-6  # with no more fuel than this it gives no kvar and holds no island


def fields(generator: tables.Generator, case: Case) -> Fields:
    """The fields of UNIT for a row of generators.csv in `case`."""
    step_min = case.settings.time.step_min
    fuel_kwh = size_limit(generator.fuel_kwh)
    return {
        **local_source_fields(generator),
        "kind": GENERATOR,
        "max_q_per_p": max_q_per_p(generator.min_power_factor),
        "ramp_kw": size_limit(generator.ramp_kw_per_min) * step_min,
        "startup_steps": steps_to_cover(generator.startup_min, step_min),
        "capacity_kwh": fuel_kwh,
        "initial_kwh": fuel_kwh,
        "max_kwh": fuel_kwh,
    }


@kernel
def power_range_kw(unit: Record, now: Record, step_h: float) -> tuple[float, float]:
    """The least and the most that a generator can give for a whole step: P <= P_before + ramp, and h P <= fuel.

    It can always be tripped back to nothing, so the ramp down is an aim of the dispatch, not a limit.

    Args:
        unit: Its UNIT.
        now: Its UNIT_STATE.
        step_h: The step's length h.
    """
    return unit.p_min_kw, min(now.available_kw, now.p_kw + unit.ramp_kw, now.energy_kwh / step_h)


@kernel
def has_fuel(now: Record) -> bool:
    """Whether the generator with the UNIT_STATE `now` can run at all."""
    return now.energy_kwh > EMPTY_KWH


@kernel
def count_start_up(unit: Record, now: Record, bus: Record) -> None:
    """A generator starts on a live bus, or by itself if it is grid-forming. Otherwise it must begin again.

    Args:
        unit: Its UNIT.
        now: Its UNIT_STATE, whose `wait_steps` are changed.
        bus: The BUS_RESULT of its bus in the step just taken.
    """
    if bus.energized or (unit.grid_forming and not bus.dead):
        now.wait_steps = max(now.wait_steps - 1, 0)
    else:
        now.wait_steps = unit.startup_steps

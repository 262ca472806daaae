"""Storage: a state of charge, and limits on wear. Trucks carry it, and a generator's fuel is spent in the same way."""

from adn_env.case import Case, tables
from adn_env.core.compiled import Record, kernel
from adn_env.core.records import STORAGE
from adn_env.devices.common import Fields, count_limit, local_source_fields, size_limit

DISCHARGING = 1  # a unit's `mode`
CHARGING = -1
IDLE_KW = 0.01  # less than this is the projection's tolerance, not a change of mode


def fields(store: tables.Storage, case: Case) -> Fields:
    """The fields of UNIT for `store`, a row of storage.csv in `case`."""
    return {
        **local_source_fields(store),
        "kind": STORAGE,
        "p_min_kw": -store.p_max_kw,
        "capacity_kwh": store.capacity_kwh,
        "initial_kwh": store.capacity_kwh * store.soc_initial,
        "min_kwh": store.capacity_kwh * store.soc_min,
        "max_kwh": store.capacity_kwh * store.soc_max,
        "charge_efficiency": store.charge_efficiency,
        "discharge_efficiency": store.discharge_efficiency,
        "max_throughput_kwh": size_limit(store.max_throughput_kwh),
        "max_mode_changes": count_limit(store.max_mode_changes),
    }


@kernel
def power_range_kw(unit: Record, now: Record, step_h: float) -> tuple[float, float]:
    """The least and the most that a store can inject for a whole step, within its charge and its wear limits.

    The wear limits are those of Xin et al. (2022), (30) and (31).

    Args:
        unit: Its UNIT.
        now: Its UNIT_STATE.
        step_h: The step's length.
    """
    wear_kw = (unit.max_throughput_kwh - now.throughput_kwh) / step_h
    until_empty_kw = (now.energy_kwh - unit.min_kwh) * unit.discharge_efficiency / step_h
    until_full_kw = (now.energy_kwh - unit.max_kwh) / unit.charge_efficiency / step_h
    low_kw = max(unit.p_min_kw, -wear_kw, until_full_kw)
    high_kw = min(now.available_kw, wear_kw, until_empty_kw)
    if now.mode_changes >= unit.max_mode_changes:
        if now.mode == DISCHARGING:
            low_kw = 0.0
        elif now.mode == CHARGING:
            high_kw = 0.0
    return low_kw, high_kw


@kernel
def spend_energy(unit: Record, now: Record, p_kw: float, step_h: float) -> None:
    """Take a step's output from the stored energy, and count its wear.

        E' = E - h P / eta_discharge  if P > 0,      E' = E - h P eta_charge  otherwise

    That is Xin et al. (2022), (27), with the step's length h, which the printed form lacks.

    Args:
        unit: Its UNIT.
        now: Its UNIT_STATE, which is changed.
        p_kw: Its output, negative to charge.
        step_h: The step's length.
    """
    spent_per_kwh = 1 / unit.discharge_efficiency if p_kw > 0 else unit.charge_efficiency
    energy_kwh = now.energy_kwh - p_kw * spent_per_kwh * step_h
    now.energy_kwh = min(max(energy_kwh, unit.min_kwh), unit.max_kwh)
    now.throughput_kwh += abs(p_kw) * step_h
    if abs(p_kw) > IDLE_KW:
        mode = DISCHARGING if p_kw > 0 else CHARGING
        if mode == -now.mode:
            now.mode_changes += 1
        now.mode = mode

"""A case with phases as the records of a Circuit."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from adn_env.case import Case, phase_tables, tables
from adn_env.case.connections import CONDUCTORS, GROUND, VOLTS_PER_KV, legs_of
from adn_env.core.compiled import Array, table_of
from adn_env.core.records import NONE
from adn_env.core.records import phases as p
from adn_env.devices.common import Fields, size_limit
from adn_env.grid.phases.parts import FROM_SIDE, TO_SIDE, LineModel, base_ohm, line_models, phase_kv

# A reference with no impedance gets a reactance, since its admittance must be finite.
LEAST_GRID_PU = 1e-11
LEAST_LOCAL_SHARE = 1e-7  # of a local unit's own base impedance
_SENSED_LEGS = {"first": 0, "second": 1, "third": 2, "highest": p.HIGHEST_LEG, "lowest": p.LOWEST_LEG}


class _Legs:
    """Collects `circuit.legs`. Devices that are connected alike share theirs."""

    def __init__(self) -> None:
        self.rows: list[Fields] = []
        self._known: dict[tuple[str, float | None], Fields] = {}

    def fields(self, connection: str, base_pu: float | None = None) -> Fields:
        """The fields of CONNECTION for a `connection`, whose legs have their nominal base unless `base_pu` is given."""
        if (connection, base_pu) not in self._known:
            legs = legs_of(connection)
            self._known[connection, base_pu] = {
                "first_leg": len(self.rows),
                "end_leg": len(self.rows) + len(legs),
                "conductors": _mask(end for leg in legs for end in leg),
            }
            self.rows += [
                {"plus": _number(leg.plus), "minus": _number(leg.minus), "base_pu": base_pu or leg.nominal_pu}
                for leg in legs
            ]
        return self._known[connection, base_pu]

    def of_device(self, case: Case, device: tables.Device) -> Fields:
        """The same for a `device` of `case`."""
        base_pu = device.leg_kv and device.leg_kv / phase_kv(case, device.bus)
        return self.fields(case.connection_of(device), base_pu)


def build_circuit(case: Case, lines: Array) -> p.Circuit:
    """`world.circuit`.

    Args:
        case: A case with phases.
        lines: Its `world.lines`. Each gets the impedance and rating of its balanced equivalent, for estimates.
    """
    models = line_models(case)
    lines["r_pu"] = [max((1 / model.series_y).real, 0.0) if model.series_y else 0.0 for model in models]
    lines["x_pu"] = [(1 / model.series_y).imag if model.series_y else 0.0 for model in models]
    lines["rating_kva"] = [model.rating_kva or math.inf for model in models]

    legs = _Legs()
    buses = [
        {**legs.fields(case.bus_connection(bus.id)), "conductors": _mask(case.conductors(bus.id))} for bus in case.buses
    ]
    devices = {
        "buses": table_of(p.CONNECTION, buses),
        "loads": table_of(p.LOAD_MODEL, (legs.of_device(case, load) | _load_model(load) for load in case.loads)),
        "units": table_of(p.SOURCE_MODEL, (legs.of_device(case, unit) | _source(case, unit) for unit in case.units)),
        "shunts": table_of(p.CONNECTION, (legs.of_device(case, shunt) for shunt in case.shunts)),
        "regulators": table_of(p.REGULATOR, (_regulator(case, row, legs) for row in case.regulators)),
        "controls": table_of(p.CAPACITOR_CONTROL, (_control(case, row, legs) for row in case.capacitor_controls)),
    }
    return p.read_only_circuit({**devices, **_line_tables(models), "legs": table_of(p.LEG, legs.rows)})


def _number(conductor: str) -> int:
    return p.GROUND if conductor == GROUND else CONDUCTORS.index(conductor)


def _mask(conductors: Iterable[str]) -> int:
    return sum(1 << _number(conductor) for conductor in set(conductors) - {GROUND})


def _side_mask(terminals: frozenset[int], side: int) -> int:
    return sum(1 << (terminal - side) for terminal in terminals if side <= terminal < side + p.N_CONDUCTORS)


def _line_tables(models: list[LineModel]) -> dict[str, Array]:
    lines = []
    parts: list[Fields] = []
    entries: list[Any] = []
    for model in models:
        lines.append({"first_part": len(parts), "end_part": len(parts) + len(model.parts)})
        for part in model.parts:
            parts.append(
                {
                    "first_entry": len(entries),
                    "end_entry": len(entries) + len(part.entries),
                    "from_spans": _side_mask(part.spans, FROM_SIDE),
                    "from_live": _side_mask(part.live, FROM_SIDE),
                    "to_spans": _side_mask(part.spans, TO_SIDE),
                    "to_live": _side_mask(part.live, TO_SIDE),
                }
            )
            entries += part.entries
    return {
        "lines": table_of(p.LINE_PARTS, lines),
        "ratings": np.array([model.terminal_ratings for model in models]),
        "parts": table_of(p.PART, parts),
        "entries": np.array(entries, p.ENTRY),
    }


def _load_model(load: tables.Load) -> Fields:
    return {
        "p_exponent": load.p_exponent,
        "q_exponent": load.q_exponent,
        "min_pu": load.model_min_pu,
        "max_pu": size_limit(load.model_max_pu),
        "impedance_below_pu": load.impedance_below_pu,
    }


def _source(case: Case, unit: tables.Unit) -> Fields:
    """From the sequence admittances, y_self = (y0 + 2 y1) / 3 and y_mutual = (y0 - y1) / 3."""
    if not isinstance(unit, tables.Substation):
        size_kva = max(getattr(unit, "p_max_kw", 0.0), getattr(unit, "q_max_kvar", 0.0))
        return {"y_self": -1j * size_kva / LEAST_LOCAL_SHARE}
    ohm = base_ohm(phase_kv(case, unit.bus))
    r0_ohm = unit.r1_ohm if unit.r0_ohm is None else unit.r0_ohm
    x0_ohm = unit.x1_ohm if unit.x0_ohm is None else unit.x0_ohm
    z1 = _not_too_small(complex(unit.r1_ohm, unit.x1_ohm) / ohm)
    z0 = _not_too_small(complex(r0_ohm, x0_ohm) / ohm)
    if len(legs_of(case.connection_of(unit))) == 1:
        return {"y_self": 3 / (z0 + 2 * z1)}
    return {"y_self": (1 / z0 + 2 / z1) / 3, "y_mutual": (1 / z0 - 1 / z1) / 3}


def _not_too_small(z_pu: complex) -> complex:
    return z_pu if abs(z_pu) >= LEAST_GRID_PU else 1j * LEAST_GRID_PU


def _regulator(case: Case, regulator: phase_tables.Regulator, legs: _Legs) -> Fields:
    windings = case.windings_of(regulator.transformer)
    winding = windings[regulator.winding - 1]
    tapped = windings[(regulator.tapped_winding or regulator.winding) - 1]
    line = case.transformers[case.position("transformers", regulator.transformer)].line
    sensed_bus = regulator.sensed_bus or winding.bus
    own_kv = phase_kv(case, winding.bus)
    pu_per_volt = regulator.pt_ratio / VOLTS_PER_KV / own_kv
    sensed_pu_per_volt = regulator.pt_ratio / VOLTS_PER_KV / phase_kv(case, sensed_bus)
    compensator_volts = 0j if regulator.sensed_bus else complex(regulator.r_volts, regulator.x_volts)
    return {
        **legs.fields(winding.connection),
        "line": case.position("lines", line),
        "bus": case.position("buses", winding.bus),
        "sensed_bus": case.position("buses", sensed_bus),
        "sensed_leg": _SENSED_LEGS[regulator.leg],
        "target_pu": regulator.target_volts * sensed_pu_per_volt,
        "band_pu": regulator.band_volts * sensed_pu_per_volt,
        "compensator_pu": compensator_volts * pu_per_volt / (regulator.ct_primary_a * own_kv),
        "limit_pu": size_limit(regulator.limit_volts) * pu_per_volt,
        "step_pu": regulator.tap_step * winding.leg_kv / own_kv,
        "direction": 1 if tapped.bus == winding.bus else -1,
        "initial_tap": tapped.tap,
        "min_tap": regulator.min_tap,
        "max_tap": regulator.max_tap,
        "tap_step": regulator.tap_step,
        "delay_s": regulator.delay_s,
    }


def _control(case: Case, control: phase_tables.CapacitorControl, legs: _Legs) -> Fields:
    kv = phase_kv(case, control.bus)
    pu_per_setting = {"voltage": 1 / kv, "current": kv, "kvar": 1.0}[control.kind]
    return {
        **legs.fields(control.connection or case.bus_connection(control.bus)),
        "shunt": case.position("shunts", control.shunt),
        "kind": p.CONTROL_KINDS.index(control.kind),
        "bus": case.position("buses", control.bus),
        "line": NONE if control.line is None else case.position("lines", control.line),
        "on_at": control.on_at * pu_per_setting,
        "off_at": control.off_at * pu_per_setting,
        "min_pu": (control.min_kv or 0.0) / kv,
        "max_pu": size_limit(control.max_kv) / kv,
        "delay_s": control.delay_s,
    }

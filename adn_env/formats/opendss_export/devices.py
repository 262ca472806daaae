"""A case's references, loads, units and shunts as OpenDSS's Vsources, Loads, Generators, Capacitors and Reactors."""

import math
from collections.abc import Iterator
from itertools import compress
from typing import Any

from adn_env.case import Case, phase_tables, tables
from adn_env.case.connections import GROUND, PHASES, Leg, legs_of
from adn_env.formats.opendss_export.lines import Element
from adn_env.formats.opendss_export.moment import Moment
from adn_env.formats.opendss_export.text import Commands, is_delta, is_wye, one_terminal, safe_name, short_name, wye_kv
from adn_env.grid.phases.circuit import LEAST_GRID_PU, LEAST_LOCAL_SHARE, VOLTS_PER_KV
from adn_env.grid.phases.parts import base_ohm, phase_kv

FIRST_SOURCE = "source"  # the Vsource that OpenDSS makes with a circuit
# OpenDSS's load models.
CONSTANT_POWER = 1
CONSTANT_IMPEDANCE = 2
EXPONENTIAL = 4
CONSTANT_CURRENT = 5
# Outside a range of voltage OpenDSS turns a load or generator into an impedance. No flow reaches these.
LOWEST_PU = 0.01
HIGHEST_PU = 100.0
SHARE_ROUNDING = 1e-12
GROUNDING_KVAR = 1e-3  # enough to stand out from round-off, and too little to change a flow
NEVER_VOLTS = 1e9  # a control's `vmax` where it has none


class DeviceWriter:
    """Writes the devices. One that lacks a phase, or has no power, is disabled.

    Args:
        case: The case.
        moment: What is live, and the powers.
        commands: Gets the elements.
    """

    def __init__(self, case: Case, moment: Moment, commands: Commands) -> None:
        self._case = case
        self._moment = moment
        self._commands = commands

    def _legs(self, device: tables.Device) -> tuple[Leg, ...]:
        return legs_of(self._case.connection_of(device))

    def _leg_kv(self, device: tables.Device, leg: Leg) -> float:
        return device.leg_kv or leg.nominal_pu * phase_kv(self._case, device.bus)

    def _is_live(self, device: tables.Device) -> bool:
        return all(self._moment.is_live(device.bus, leg) for leg in self._legs(device))

    def _groups(self, device: tables.Device) -> list[tuple[Leg, ...]]:
        """All its legs together if they are a wye or a delta of one voltage, and otherwise each alone."""
        legs = self._legs(device)
        is_even = len({self._leg_kv(device, leg) for leg in legs}) == 1
        is_usual = is_delta(legs) or (is_wye(legs) and legs[0].minus not in PHASES)
        return [legs] if is_even and is_usual else [(leg,) for leg in legs]

    def _shares(self, device: tables.Device, power_kva: complex) -> Iterator[dict[str, Any]]:
        """The connection and the power of each Load or Generator that it takes."""
        for legs in self._groups(device):
            terminal = one_terminal(self._commands, device.bus, legs, self._leg_kv(device, legs[0]))
            share = len(legs) / len(self._legs(device))
            yield {
                "phases": len(legs),
                "bus1": terminal["bus"],
                "conn": terminal["conn"],
                "kv": terminal["kv"],
                "kw": share * power_kva.real,
                "kvar": share * power_kva.imag,
            }

    def write_references(self) -> dict[str, str]:
        """Start the circuit, with a Vsource for each island. Returns their full names, by the id of the unit."""
        commands = self._commands
        commands.heading("The reference of each island")
        commands.reserve("Vsource", FIRST_SOURCE)
        new_circuit = f"New Circuit.{safe_name(self._case.name)}"
        references = list(compress(self._moment.units, self._moment.is_reference))
        if not references:
            commands.heading("All is dark. A circuit needs a source, so this one stands alone.")
            commands.add(new_circuit, {"bus1": commands.spare_bus()})
            return {}
        first, *others = references
        commands.note_id(FIRST_SOURCE, first.id)
        commands.add(new_circuit, self._source_properties(first))
        names = {unit.id: commands.new("Vsource", unit.id, self._source_properties(unit)) for unit in others}
        for unit in references:
            if not any(GROUND in leg for leg in self._legs(unit)):
                self._write_grounding(unit)
        return {first.id: f"Vsource.{FIRST_SOURCE}", **names}

    def _write_grounding(self, unit: tables.Unit) -> None:
        """OpenDSS cannot solve an island that has no way to the ground, so a reference with none gets a tiny one."""
        legs = [Leg(plus=leg.plus, minus=GROUND) for leg in self._legs(unit)]
        properties = {
            **self._commands.across(unit.bus, legs),
            "kv": wye_kv(phase_kv(self._case, unit.bus), len(legs)),
            "kvar": GROUNDING_KVAR,
        }
        self._commands.new("Reactor", f"{unit.id}-grounding", properties)

    def _source_properties(self, unit: tables.Unit) -> dict[str, Any]:
        legs = self._legs(unit)
        z1_ohm, z0_ohm = self._sequence_ohm(unit)
        if len(legs) == 1:
            z1_ohm = z0_ohm = (z0_ohm + 2 * z1_ohm) / 3
        return {
            **self._commands.across(unit.bus, legs),
            "basekv": wye_kv(self._leg_kv(unit, legs[0]), len(legs)),
            "pu": getattr(unit, "v_pu", 1.0),
            "z1": [z1_ohm.real, z1_ohm.imag],
            "z0": [z0_ohm.real, z0_ohm.imag],
        }

    def _sequence_ohm(self, unit: tables.Unit) -> tuple[complex, complex]:
        """Positive and zero. An ideal source gets a tiny reactance, as in the simulator."""
        unit_ohm = base_ohm(phase_kv(self._case, unit.bus))
        least_ohm = 1j * LEAST_GRID_PU * unit_ohm
        if isinstance(unit, tables.Substation):
            r0_ohm = unit.r1_ohm if unit.r0_ohm is None else unit.r0_ohm
            x0_ohm = unit.x1_ohm if unit.x0_ohm is None else unit.x0_ohm
            return complex(unit.r1_ohm, unit.x1_ohm) or least_ohm, complex(r0_ohm, x0_ohm) or least_ohm
        size_kva = max(getattr(unit, "p_max_kw", 0.0), getattr(unit, "q_max_kvar", 0.0))
        if size_kva:
            least_ohm = 1j * LEAST_LOCAL_SHARE * unit_ohm / size_kva
        return least_ohm, least_ohm

    def write_loads(self) -> None:
        """A Load for each part of each load's model."""
        self._commands.heading("Loads, as they are served")
        for load, served_kva in zip(self._case.loads, self._moment.loads_kva, strict=True):
            limits = {
                "vlowpu": load.impedance_below_pu,
                "vminpu": load.model_min_pu or LOWEST_PU,
                "vmaxpu": load.model_max_pu or HIGHEST_PU,
            }
            is_enabled = bool(served_kva) and self._is_live(load)
            for model, power_kva in _model_parts(load, served_kva):
                for share in self._shares(load, power_kva):
                    self._commands.new("Load", load.id, share | model | limits, is_enabled)

    def write_units(self) -> None:
        """A Generator of constant power for each unit that is no reference."""
        moment = self._moment
        self._commands.heading("The other units, at their outputs")
        for unit, power_kva, is_reference in zip(moment.units, moment.units_kva, moment.is_reference, strict=True):
            if is_reference or isinstance(unit, tables.Substation):
                continue
            for share in self._shares(unit, power_kva):
                size_kva = math.hypot(share["kw"], share["kvar"]) or 1.0  # OpenDSS divides by it
                model = {"kva": size_kva, "model": CONSTANT_POWER, "vminpu": LOWEST_PU, "vmaxpu": HIGHEST_PU}
                self._commands.new("Generator", unit.id, share | model, bool(power_kva) and self._is_live(unit))

    def write_shunts(self, line_elements: dict[str, list[Element]]) -> None:
        """The shunts and their controls, which watch the `line_elements`, given by line id."""
        self._commands.heading("Shunts and their controls")
        controls = {control.shunt: control for control in self._case.capacitor_controls}
        for shunt, is_on in zip(self._case.shunts, self._moment.shunts_on, strict=True):
            if shunt.p_kw:
                for share in self._shares(shunt, complex(shunt.p_kw)):
                    properties = share | {"model": CONSTANT_IMPEDANCE}
                    self._commands.new("Load", shunt.id, properties, is_on and self._is_live(shunt))
            for legs in self._groups(shunt) if shunt.q_kvar else ():
                name = self._write_shunt(shunt, legs, is_on)
                if shunt.id in controls and shunt.q_kvar > 0 and self._is_live(shunt):
                    self._write_control(controls[shunt.id], name, line_elements)

    def _write_shunt(self, shunt: tables.Shunt, legs: tuple[Leg, ...], is_on: bool) -> str:
        properties = {
            **self._commands.across(shunt.bus, legs),
            "kv": wye_kv(self._leg_kv(shunt, legs[0]), len(legs)),
            "kvar": abs(shunt.q_kvar) * len(legs) / len(self._legs(shunt)),
        }
        if shunt.q_kvar < 0:
            return self._commands.new("Reactor", shunt.id, properties, is_on and self._is_live(shunt))
        return self._commands.new("Capacitor", shunt.id, properties | {"states": [int(is_on)]}, self._is_live(shunt))

    def _write_control(
        self,
        control: phase_tables.CapacitorControl,
        capacitor: str,
        line_elements: dict[str, list[Element]],
    ) -> None:
        """A CapControl watches one terminal of one element, so it is left out if no live one is at its bus."""
        line_ids = list(line_elements) if control.line is None else [control.line]
        elements = (element for line_id in line_ids for element in line_elements.get(line_id, ()))
        watched = next((element for element in elements if control.bus in element.buses), None)
        if watched is None:
            return
        per_setting = VOLTS_PER_KV if control.kind == "voltage" else 1
        properties = {
            "capacitor": short_name(capacitor),
            "element": watched.name,
            "terminal": watched.buses.index(control.bus) + 1,
            "type": control.kind,
            "ptratio": 1,
            "ctratio": 1,
            "ptphase": "avg",
            "ctphase": "avg",
            "onsetting": control.on_at * per_setting,
            "offsetting": control.off_at * per_setting,
            "delay": control.delay_s,
            "delayoff": control.delay_s,
            "deadtime": 0,
        }
        if control.min_kv or control.max_kv:
            properties["voltoverride"] = "yes"
            properties["vmin"] = (control.min_kv or 0.0) * VOLTS_PER_KV
            properties["vmax"] = control.max_kv * VOLTS_PER_KV if control.max_kv else NEVER_VOLTS
        self._commands.new("CapControl", control.id, properties)


def _model_parts(load: tables.Load, power_kva: complex) -> list[tuple[dict[str, Any], complex]]:
    """Its impedance, its current and the rest, as far as it has them, each with its power at 1 pu."""
    rest: dict[str, Any] = {"model": CONSTANT_POWER}
    if load.p_exponent or load.q_exponent:
        rest = {"model": EXPONENTIAL, "cvrwatts": load.p_exponent, "cvrvars": load.q_exponent}
    p_rest_share = 1 - load.p_impedance_share - load.p_current_share
    q_rest_share = 1 - load.q_impedance_share - load.q_current_share
    shares = [
        ({"model": CONSTANT_IMPEDANCE}, load.p_impedance_share, load.q_impedance_share),
        ({"model": CONSTANT_CURRENT}, load.p_current_share, load.q_current_share),
        (rest, p_rest_share, q_rest_share),
    ]
    return [
        (model, complex(p_share * power_kva.real, q_share * power_kva.imag))
        for model, p_share, q_share in shares
        if max(p_share, q_share) > SHARE_ROUNDING
    ]

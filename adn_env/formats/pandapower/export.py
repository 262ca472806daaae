"""A step's state as a pandapower network."""

import math
from collections import defaultdict
from typing import Any

from adn_env.case import Case, CaseLike, load_case, tables
from adn_env.formats.draft import KILO_PER_MEGA, MICRO_PER_UNIT
from adn_env.formats.pandapower import import_pandapower
from adn_env.sim.snapshot import Snapshot
from adn_env.support.errors import CaseError

NANO_PER_MICRO = 1000
# pandapower needs these values where a case has none. They change no flow.
NO_RATING_KVA = 1e9
USUAL_LENGTH_KM = 1.0
USUAL_TRANSFORMER_KVA = 1000
LEAST_VK_PERCENT = 1e-6


def to_pandapower(case: CaseLike, snapshot: Snapshot) -> Any:
    """A network whose `runpp` gives the step's flow. Each element's `name` is its id in the case.

    Each island's reference is an external grid, other units are static generators, and each bus has one load
    with what it drew. Dark buses and open lines are out of service.

    Args:
        case: The case that was played. It must be balanced.
        snapshot: One step of it, as `Simulation.snapshot` gives it.
    """
    case = load_case(case)
    if case.has_phases:
        raise CaseError(f"{case.name}: to_pandapower takes only a balanced case, and this has phases; use to_opendss")
    writer = _Writer(case, snapshot)
    writer.add_buses()
    writer.add_lines()
    writer.add_shunts()
    writer.add_units()
    writer.add_loads()
    return writer.net


class _Writer:
    """A bus's index in the network is its position in the case."""

    def __init__(self, case: Case, snapshot: Snapshot) -> None:
        self.pp = import_pandapower()
        self.net = self.pp.create_empty_network(case.name)
        self.case = case
        self.snapshot = snapshot
        self.index = case.positions("buses")
        self.given_kva = defaultdict[str, complex](complex)  # by bus, what its shunts and units put in

    def _base_kv(self, bus: str) -> float:
        return self.case.buses[self.index[bus]].base_kv

    def _bus_state(self, bus: str) -> Any:
        return self.snapshot["buses"][self.index[bus]]

    def add_buses(self) -> None:
        buses = self.case.buses
        self.pp.create_buses(
            self.net,
            nr_buses=len(buses),
            vn_kv=[bus.base_kv for bus in buses],
            name=[bus.id for bus in buses],
            geodata=[(bus.x_km, bus.y_km) for bus in buses],
            in_service=[state["energized"] for state in self.snapshot["buses"]],
        )

    def add_lines(self) -> None:
        for line, state in zip(self.case.lines, self.snapshot["lines"], strict=True):
            closed = state["closed"]
            has_impedance = bool(line.r_ohm or line.x_ohm)
            same_voltage = self._base_kv(line.from_bus) == self._base_kv(line.to_bus)
            if has_impedance and line.ratio == 1 and same_voltage:
                self._add_plain_line(line, closed)
            elif has_impedance or line.ratio != 1:
                self._add_transformer(line, closed)
                self._add_end_shunts(line, closed)
            else:
                self._add_switch(line, closed)
                self._add_end_shunts(line, closed)

    def _add_plain_line(self, line: tables.Line, closed: bool) -> None:
        length_km = line.length_km or USUAL_LENGTH_KM
        rating_mva = (line.rating_kva or NO_RATING_KVA) / KILO_PER_MEGA
        capacitance_nf = line.b_us * NANO_PER_MICRO / (2 * math.pi * self.net.f_hz)
        self.pp.create_line_from_parameters(
            self.net,
            from_bus=self.index[line.from_bus],
            to_bus=self.index[line.to_bus],
            length_km=length_km,
            r_ohm_per_km=line.r_ohm / length_km,
            x_ohm_per_km=line.x_ohm / length_km,
            c_nf_per_km=capacitance_nf / length_km,
            g_us_per_km=line.g_us / length_km,
            max_i_ka=rating_mva / math.sqrt(3) / self._base_kv(line.to_bus),
            name=line.id,
            in_service=closed,
        )

    def _add_switch(self, line: tables.Line, closed: bool) -> None:
        self.pp.create_switch(
            self.net,
            bus=self.index[line.from_bus],
            element=self.index[line.to_bus],
            et="b",
            closed=closed,
            name=line.id,
        )

    def _add_transformer(self, line: tables.Line, closed: bool) -> None:
        size_mva = (line.rating_kva or USUAL_TRANSFORMER_KVA) / KILO_PER_MEGA
        to_kv = self._base_kv(line.to_bus)
        percent_per_ohm = 100 * size_mva / to_kv**2
        vk_percent = max(math.hypot(line.r_ohm, line.x_ohm) * percent_per_ohm, LEAST_VK_PERCENT)
        self.pp.create_transformer_from_parameters(
            self.net,
            hv_bus=self.index[line.from_bus],
            lv_bus=self.index[line.to_bus],
            sn_mva=size_mva,
            vn_hv_kv=self._base_kv(line.from_bus) * line.ratio,
            vn_lv_kv=to_kv,
            vkr_percent=line.r_ohm * percent_per_ohm,
            vk_percent=math.copysign(vk_percent, line.x_ohm),  # its sign is that of the reactance
            pfe_kw=0,
            i0_percent=0,
            name=line.id,
            in_service=closed,
        )

    def _add_end_shunts(self, line: tables.Line, closed: bool) -> None:
        """Half of the admittance to earth at each end. That at `from_bus` is behind the ideal transformer."""
        if not (line.g_us or line.b_us):
            return
        for bus, squared_gain in ((line.from_bus, line.ratio**-2), (line.to_bus, 1.0)):
            mva_per_us = self._base_kv(line.to_bus) ** 2 * squared_gain / (2 * MICRO_PER_UNIT)
            self.pp.create_shunt(
                self.net,
                bus=self.index[bus],
                q_mvar=-line.b_us * mva_per_us,
                p_mw=line.g_us * mva_per_us,
                name=line.id,
                in_service=closed,
            )

    def add_shunts(self) -> None:
        for shunt, state in zip(self.case.shunts, self.snapshot["shunts"], strict=True):
            self.pp.create_shunt(
                self.net,
                bus=self.index[shunt.bus],
                q_mvar=-shunt.q_kvar / KILO_PER_MEGA,
                p_mw=shunt.p_kw / KILO_PER_MEGA,
                name=shunt.id,
                in_service=state["on"],
            )
            if state["on"]:
                v_pu = self._bus_state(shunt.bus)["v_pu"]
                self.given_kva[shunt.bus] += complex(-shunt.p_kw, shunt.q_kvar) * v_pu**2

    def add_units(self) -> None:
        for unit in self.snapshot["units"]:
            bus = unit["bus"]
            self.given_kva[bus] += complex(unit["p_kw"], unit["q_kvar"])
            if unit["reference"]:
                v_pu = self._bus_state(bus)["v_pu"]
                self.pp.create_ext_grid(self.net, bus=self.index[bus], vm_pu=v_pu, name=unit["id"])
            else:
                self.pp.create_sgen(
                    self.net,
                    bus=self.index[bus],
                    p_mw=unit["p_kw"] / KILO_PER_MEGA,
                    q_mvar=unit["q_kvar"] / KILO_PER_MEGA,
                    name=unit["id"],
                    type=unit["kind"],
                )

    def add_loads(self) -> None:
        """Last, since a bus's loads drew what its shunts and units gave, less what it put into its lines."""
        buses = list(dict.fromkeys(load.bus for load in self.case.loads))
        drawn_mva = []
        for bus in buses:
            state = self._bus_state(bus)
            injected_kva = complex(state["p_kw"], state["q_kvar"])
            drawn_mva.append((self.given_kva[bus] - injected_kva) / KILO_PER_MEGA)
        self.pp.create_loads(
            self.net,
            buses=[self.index[bus] for bus in buses],
            p_mw=[power.real for power in drawn_mva],
            q_mvar=[power.imag for power in drawn_mva],
            name=buses,
        )

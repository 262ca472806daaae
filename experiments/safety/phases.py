"""The network of a case with phases: the right conductors are live, and each obeys Kirchhoff's laws and its limits.

A snapshot gives each node one voltage, which is the voltage law. Ohm's law and the devices' models then give every
current, and those must add up to nothing at each node.
"""

from collections.abc import Iterator

import numpy as np

from adn_env import Case
from adn_env.planning import Array, Snapshot
from experiments.safety.common import KILO, TOLERANCE_KW, TOLERANCE_PU, column, failing
from experiments.safety.currents import LineCurrents, Phasors, conductor_name, phasors_of
from experiments.safety.islands import NotRadial, trace_islands
from experiments.safety.phase_devices import DeviceCurrents, LoadModels, Reference, placed_unit
from experiments.safety.regulators import Flow, RegulatorCheck
from experiments.safety.wiring import GROUND, N_PHASES, NEUTRAL, WIDTH, Wiring


class PhaseCheck:
    """Checks the network and the injections of a case with phases.

    Args:
        case: The case played.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        self._wiring = Wiring(case)
        self._loads = LoadModels(case)
        self._regulators = [RegulatorCheck(case, regulator) for regulator in case.regulators]

    def problems(self, before: Snapshot, now: Snapshot) -> Iterator[str]:
        """What is wrong with a step. The search ends at once if its islands are not radial.

        Args:
            before: The step before.
            now: The step to check.
        """
        try:
            islands = trace_islands(self._case, self._wiring, now)
        except NotRadial as error:
            yield str(error)
            return
        phasors = phasors_of(self._case, self._wiring, now)
        lines = LineCurrents(self._wiring, phasors, islands.fed_end, column(now["regulators"], "tap"))
        devices = DeviceCurrents(self._case, self._loads, phasors, now)
        taken_a = self._by_node(lines.into_a) + devices.taken_a
        references = {
            position: Reference(self._case, placed_unit(unit, status), taken_a)
            for position, (unit, status) in enumerate(zip(self._case.units, now["units"], strict=True))
            if status["reference"]
        }

        yield from self._liveness_problems(phasors, lines, list(references.values()), now)
        yield from self._voltage_problems(phasors, now)
        yield from self._loading_problems(lines, now)
        yield from devices.problems
        yield from self._injection_problems(devices, now)

        doubt_a = self._by_node(lines.doubt_a) + TOLERANCE_PU * devices.gross_a
        doubt_a += TOLERANCE_KW * KILO / self._wiring.base_v
        for position, reference in references.items():
            yield from reference.problems(now["units"][position], phasors.v, doubt_a)
            taken_a[reference.nodes] -= reference.given_a
        is_ground = np.arange(len(taken_a)) % WIDTH == GROUND
        for node in failing(is_ground | (abs(taken_a) <= doubt_a)):
            yield f"the currents at {conductor_name(self._case, node)} miss by {abs(taken_a[node]):.3g} A"

        flow = Flow(islands, phasors, into_lines_a=lines.into_a, high_v_pu=column(now["buses"], "high_v_pu"))
        for regulator in self._regulators:
            yield from regulator.problems(before, now, flow)

    def _by_node(self, by_terminal: Array) -> Array:
        totals = np.zeros(len(self._wiring.base_v), by_terminal.dtype)
        np.add.at(totals, self._wiring.terminal_nodes, by_terminal)
        return totals

    def _liveness_problems(
        self,
        phasors: Phasors,
        lines: LineCurrents,
        references: list[Reference],
        now: Snapshot,
    ) -> Iterator[str]:
        """A phase is live just if its reference or its feeding line gives it, and a neutral just if a phase is."""
        is_fed = self._by_node(lines.is_carried)
        is_root = np.zeros(len(self._case.buses), bool)
        for reference in references:
            is_fed[reference.nodes] = True
            is_root[reference.nodes // WIDTH] = True
        by_bus = is_fed.reshape(-1, WIDTH)
        is_energized = by_bus[:, :N_PHASES].any(axis=1)
        by_bus[:, NEUTRAL] = is_energized & self._wiring.has_neutral
        by_bus[:, GROUND] = True
        for node in failing(is_fed == phasors.is_live):
            fault = "is fed and not live" if is_fed[node] else "is live and not fed"
            yield f"{conductor_name(self._case, node)} {fault}"
        for name, expected in (("energized", is_energized), ("reference", is_root)):
            for bus in failing(column(now["buses"], name) == expected):
                yield f"bus {self._case.buses[bus].id} is wrong about being {name}"

    def _voltage_problems(self, phasors: Phasors, now: Snapshot) -> Iterator[str]:
        buses = self._case.buses
        limits = self._case.settings.limits
        gauges = self._wiring.gauges
        is_live = phasors.is_live[gauges.plus] & phasors.is_live[gauges.minus]
        owners = gauges.owner[is_live]
        v_pu = (abs(phasors.v[gauges.plus] - phasors.v[gauges.minus]) / gauges.base_v)[is_live]
        for gauge in failing((v_pu >= limits.v_min_pu - TOLERANCE_PU) & (v_pu <= limits.v_max_pu + TOLERANCE_PU)):
            yield f"a phase of bus {buses[owners[gauge]].id} is at {v_pu[gauge]} pu"

        for name, extreme in (("v_pu", np.fmin), ("high_v_pu", np.fmax)):
            expected_pu = np.full(len(buses), np.nan)
            extreme.at(expected_pu, owners, v_pu)
            for bus in failing(abs(column(now["buses"], name) - np.nan_to_num(expected_pu)) <= TOLERANCE_PU):
                yield f"the {name} of bus {buses[bus].id} is not that of its phases"

    def _loading_problems(self, lines: LineCurrents, now: Snapshot) -> Iterator[str]:
        by_line = (len(self._case.lines), -1)
        loading = (abs(lines.into_a) / self._wiring.ratings_a).reshape(by_line).max(axis=1)
        doubt = (lines.doubt_a / self._wiring.ratings_a).reshape(by_line).max(axis=1) + TOLERANCE_PU
        for line in failing(loading <= 1 + doubt):
            yield f"line {self._case.lines[line].id} is overloaded"
        for line in failing(abs(column(now["lines"], "loading") - loading) <= doubt):
            yield f"the loading of line {self._case.lines[line].id} is not that of its currents"

    def _injection_problems(self, devices: DeviceCurrents, now: Snapshot) -> Iterator[str]:
        expected_kva = -devices.taken_kva
        for unit in now["units"]:
            if unit["reference"]:
                expected_kva[self._case.position("buses", unit["bus"])] += complex(unit["p_kw"], unit["q_kvar"])
        injected_kva = column(now["buses"], "p_kw") + 1j * column(now["buses"], "q_kvar")
        gross_kva = (devices.gross_a * self._wiring.base_v).reshape(-1, WIDTH).sum(axis=1) / KILO
        for bus in failing(abs(injected_kva - expected_kva) <= TOLERANCE_KW + TOLERANCE_PU * gross_kva):
            yield f"the devices at bus {self._case.buses[bus].id} do not add up to its injection"

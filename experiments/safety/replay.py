"""Steps solved again in OpenDSS, and judged by its own voltages and currents. It needs dss-python."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from adn_env import Case
from adn_env.planning import Array, OpenDssScript, Snapshot, new_engine, opendss_script
from experiments.safety.common import KILO, TOLERANCE_KW, TOLERANCE_PU, column, failing, injection_kva
from experiments.safety.currents import phasors_of
from experiments.safety.phase_devices import placed_unit, rated_phases_a
from experiments.safety.wild_play import wild_steps
from experiments.safety.wiring import FROM_END, GROUND, N_ENDS, TO_END, WIDTH, Wiring

# OpenDSS numbers the conductors a, b, c and n from 1, and the ground 0.
PLACES_OF_NODES = (GROUND, 0, 1, 2, 3)
TOLERANCE_SHARE = 1e-5  # of a rating, or of a reference's output
BINDING_PU = 1e-3  # a voltage this near to a limit counts as held by it
BINDING_LOADING = 0.98  # and a current above this share of its rating, since the dispatch holds it within a polygon


class Verdict(NamedTuple):
    """One step, as OpenDSS has it.

    Args:
        problems: A sentence for each limit that is broken, and for each way in which the two flows differ.
        gap_pu: The most by which they differ in a voltage that a bus is judged by. With phases, as phasors.
        margin_pu: From the voltage that is nearest to a limit, to that limit.
        loading: The highest current of a line or a reference, as a share of its rating.
    """

    problems: list[str]
    gap_pu: float
    margin_pu: float
    loading: float


class Replay:
    """Solves steps of a `case` in OpenDSS."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._wiring = Wiring(case)
        self._engine = new_engine()
        self._circuit = self._engine.ActiveCircuit

    def judge(self, now: Snapshot) -> Verdict:
        """Export the step `now`, and solve it."""
        script = opendss_script(self._case, now)
        self._engine.Text.Commands(script.text)
        if not self._circuit.Solution.Converged:
            return Verdict(["OpenDSS does not converge"], gap_pu=math.nan, margin_pu=math.nan, loading=math.nan)
        buses = {name: self._case.position("buses", bus_id) for bus_id, name in script.buses.items()}
        v = self._node_voltages(buses)
        gaps_pu, margins_pu = self._voltages_pu(v, now)
        loadings = self._line_loadings(script, buses, v) | self._reference_loadings(script, buses, now)

        problems = [
            *self._voltage_problems(gaps_pu, margins_pu),
            *(f"{name} carries {share} of its rating" for name, share in loadings.items() if _is_over(share)),
            *self._output_problems(script, now),
        ]
        return Verdict(
            problems=problems,
            gap_pu=float(gaps_pu.max()),
            margin_pu=float(margins_pu.min()),
            loading=max(loadings.values(), default=0.0),
        )

    def _node_voltages(self, buses: dict[str, int]) -> Array:
        """By node. It is NaN where OpenDSS has no such node."""
        circuit = self._circuit
        v = np.where(np.arange(len(self._wiring.base_v)) % WIDTH == GROUND, 0j, math.nan)
        for name, phasor_v in zip(circuit.AllNodeNames, _phasors(circuit.AllBusVolts), strict=True):
            bus, number = name.split(".")
            if bus in buses:  # a step that is all dark has a spare one
                v[buses[bus] * WIDTH + PLACES_OF_NODES[int(number)]] = phasor_v
        return v

    def _voltages_pu(self, v: Array, now: Snapshot) -> tuple[Array, Array]:
        """By gauge, OpenDSS's gap to the step and its margin to the limits. One that is dead in both has no limit."""
        gauges = self._wiring.gauges
        theirs_pu = (v[gauges.plus] - v[gauges.minus]) / gauges.base_v
        if self._case.has_phases:
            phasors = phasors_of(self._case, self._wiring, now)
            is_live = phasors.is_live[gauges.plus] & phasors.is_live[gauges.minus]
            gaps_pu = abs(theirs_pu - (phasors.v[gauges.plus] - phasors.v[gauges.minus]) / gauges.base_v)
        else:
            ours_pu = column(now["buses"], "v_pu")[gauges.owner]
            is_live = ours_pu > 0
            gaps_pu = abs(abs(theirs_pu) - ours_pu)
        limits = self._case.settings.limits
        margins_pu = np.minimum(abs(theirs_pu) - limits.v_min_pu, limits.v_max_pu - abs(theirs_pu))
        is_dead = ~is_live & np.isnan(theirs_pu)
        return np.where(is_dead, 0.0, gaps_pu), np.where(is_dead, math.inf, margins_pu)

    def _voltage_problems(self, gaps_pu: Array, margins_pu: Array) -> Iterator[str]:
        owners = self._wiring.gauges.owner
        for gauge in failing(gaps_pu <= TOLERANCE_PU):
            yield f"the flows differ by {gaps_pu[gauge]:.3g} pu at bus {self._case.buses[owners[gauge]].id}"
        for gauge in failing(margins_pu >= -TOLERANCE_PU):
            yield f"bus {self._case.buses[owners[gauge]].id} is {-margins_pu[gauge]:.3g} pu outside its limits"

    def _currents_a(self, name: str, buses: dict[str, int]) -> Iterator[tuple[int, int, complex]]:
        """The bus and the place of each conductor of an element, and the current from there into the element."""
        self._circuit.SetActiveElement(name)
        element = self._circuit.ActiveCktElement
        currents_a = _phasors(element.Currents).tolist()
        terminal_buses = [buses[terminal.partition(".")[0]] for terminal in element.BusNames]
        n_conductors = len(currents_a) // len(terminal_buses)
        for conductor, number in enumerate(element.NodeOrder.tolist()):
            yield terminal_buses[conductor // n_conductors], PLACES_OF_NODES[number], currents_a[conductor]

    def _line_loadings(self, script: OpenDssScript, buses: dict[str, int], v: Array) -> dict[str, float]:
        wiring = self._wiring
        into_a = np.zeros((len(self._case.lines), N_ENDS, WIDTH), complex)
        for line_id, names in script.lines.items():
            line = self._case.position("lines", line_id)
            from_bus = int(wiring.line_buses[line, FROM_END])
            for name in names:
                for bus, place, current_a in self._currents_a(name, buses):
                    into_a[line, FROM_END if bus == from_bus else TO_END, place] += current_a
        if self._case.has_phases:
            loadings = (abs(into_a) / wiring.ratings_a.reshape(into_a.shape)).max(axis=(1, 2))
        else:  # it rates the power at each end
            terminal_v = np.nan_to_num(v)[wiring.terminal_nodes].reshape(into_a.shape)
            end_kva = abs((terminal_v * into_a.conj()).sum(axis=2)) / KILO
            loadings = end_kva.max(axis=1) / [line.rating_kva or math.inf for line in self._case.lines]
        return {f"line {line.id}": loading for line, loading in zip(self._case.lines, loadings.tolist(), strict=True)}

    def _reference_loadings(self, script: OpenDssScript, buses: dict[str, int], now: Snapshot) -> dict[str, float]:
        """A balanced case rates only a reference's power, which `_output_problems` compares."""
        loadings = {}
        for unit, status in zip(self._case.units, now["units"], strict=True):
            if not (status["reference"] and self._case.has_phases):
                continue
            into_a = defaultdict[int, complex](complex)  # by node
            for bus, place, current_a in self._currents_a(script.references[unit.id], buses):
                into_a[bus * WIDTH + place] += current_a
            ratings_a = rated_phases_a(self._case, placed_unit(unit, status))
            loadings[f"reference {unit.id}"] = max(abs(into_a[node]) / most_a for node, most_a in ratings_a.items())
        return loadings

    def _output_problems(self, script: OpenDssScript, now: Snapshot) -> Iterator[str]:
        """The safety check holds the step's outputs to their limits, so OpenDSS must find the same."""
        circuit = self._circuit
        for unit_id, name in script.references.items():
            circuit.SetActiveElement(name)
            theirs_kva = -_phasors(circuit.ActiveCktElement.Powers).sum()
            ours_kva = injection_kva(now["units"][self._case.position("units", unit_id)])
            if not abs(theirs_kva - ours_kva) <= TOLERANCE_KW + TOLERANCE_SHARE * abs(ours_kva):
                yield f"{unit_id} gives {theirs_kva:.4f} kVA, not {ours_kva:.4f}"


def _is_over(loading: float) -> bool:
    return not loading <= 1 + TOLERANCE_SHARE


def _phasors(pairs: Array) -> Array:
    return np.asarray(pairs).view(complex)


@dataclass
class Tally:
    """What a replay found, and how much there was to find.

    Args:
        n_steps: How many were replayed.
        problems: Those that OpenDSS shows.
        violations: Those of the safety check.
        largest_gap_pu: Between the two flows.
        least_margin_pu: To a voltage limit, in OpenDSS.
        highest_loading: In OpenDSS.
        live_shares: By step, the share of the buses that is live.
        served_shares: By step, the share of the demand that is served.
        n_at_voltage_limit: The steps in which a voltage is within `BINDING_PU` of a limit.
        n_at_rating: Those in which a current is above `BINDING_LOADING`.
    """

    n_steps: int = 0
    problems: list[str] = field(default_factory=list)
    violations: list[str] = field(default_factory=list)
    largest_gap_pu: float = 0.0
    least_margin_pu: float = math.inf
    highest_loading: float = 0.0
    live_shares: list[float] = field(default_factory=list)
    served_shares: list[float] = field(default_factory=list)
    n_at_voltage_limit: int = 0
    n_at_rating: int = 0

    def add(self, now: Snapshot, verdict: Verdict) -> None:
        """Count the step `now`, with OpenDSS's `verdict` on it."""
        self.problems += [f"replayed step {self.n_steps}: {problem}" for problem in verdict.problems]
        self.n_steps += 1
        self.largest_gap_pu = max(self.largest_gap_pu, verdict.gap_pu)
        self.least_margin_pu = min(self.least_margin_pu, verdict.margin_pu)
        self.highest_loading = max(self.highest_loading, verdict.loading)
        self.live_shares.append(float(column(now["buses"], "energized").mean()))
        demand_kw = column(now["buses"], "demand_kw").sum()
        self.served_shares.append(float(column(now["buses"], "served_kw").sum() / demand_kw) if demand_kw else 1.0)
        self.n_at_voltage_limit += verdict.margin_pu < BINDING_PU
        self.n_at_rating += verdict.loading > BINDING_LOADING


def replay_wild_steps(case: Case, n_steps: int, first_seed: int = 0, heavy: bool = False) -> Tally:
    """Play `wild_steps` under the safety check, and solve each again in OpenDSS.

    Args:
        case: The case to play.
        n_steps: How many steps to play in all.
        first_seed: That of the first episode, and of the actions.
        heavy: Whether the actions keep the network alive and loaded.
    """
    replay = Replay(case)
    tally = Tally()
    for step in wild_steps(case, n_steps, first_seed, heavy):
        tally.violations += step.violations
        tally.add(step.now, replay.judge(step.now))
    return tally

"""From a snapshot's phasors, by Ohm's law: the current into each terminal, and which phases the lines carry on."""

from typing import NamedTuple

import numpy as np

from adn_env import Case
from adn_env.planning import Array, Snapshot
from experiments.safety.wiring import GROUND, N_ENDS, N_PHASES, PLACES, WIDTH, Cores, Wires, Wiring, node_of

# A current is a difference of voltages times an admittance, and a switch has a million siemens. So the round-off in
# the voltages, which this share of them covers, shows in it.
ROUND_OFF = 1e-14


class Phasors(NamedTuple):
    """By node."""

    is_live: Array  # the ground always is
    v: Array  # 0 where it is not


def phasors_of(case: Case, wiring: Wiring, now: Snapshot) -> Phasors:
    """The voltages of a step.

    Args:
        case: The case played.
        wiring: Its Wiring.
        now: The step.
    """
    rows = now["phases"]
    nodes = [node_of(case, row["bus"], row["phase"]) for row in rows]
    sizes_pu = np.array([row["v_pu"] for row in rows])
    angles_rad = np.radians([row["angle_deg"] for row in rows])
    v = np.zeros(len(wiring.base_v), complex)
    v[nodes] = wiring.base_v[nodes] * sizes_pu * np.exp(1j * angles_rad)
    is_live = np.arange(len(v)) % WIDTH == GROUND
    is_live[nodes] = True
    return Phasors(is_live=is_live, v=v)


def conductor_name(case: Case, node: int) -> str:
    """A `node` of `case` in words."""
    bus, place = divmod(node, WIDTH)
    return f"conductor {PLACES[place]} of bus {case.buses[bus].id}"


class LineCurrents:
    """What flows into the lines in one step.

    Args:
        wiring: The case's.
        phasors: The step's.
        fed_end: By line, the end that is nearer to its island's reference. It is neither if the line is open or dark.
        taps: By regulator.

    Attributes:
        into_a: By terminal, the current from its bus.
        doubt_a: By terminal, how much of that may be round-off.
        is_carried: By terminal, whether its line carries a voltage to it from the other end.
    """

    def __init__(self, wiring: Wiring, phasors: Phasors, fed_end: Array, taps: Array) -> None:
        self._fed_end = fed_end
        self._v = phasors.v[wiring.terminal_nodes]
        self._is_live = phasors.is_live[wiring.terminal_nodes]
        self.into_a = np.zeros(len(self._v), complex)
        self.doubt_a = np.zeros(len(self._v))
        self.is_carried = np.zeros(len(self._v), bool)
        for wires in wiring.wires:
            self._add_wires(wires)
        for cores in wiring.cores:
            self._add_cores(cores, taps)

    def _is_near(self, lines: Array, terminals: Array) -> Array:
        return terminals // WIDTH % N_ENDS == self._fed_end[lines, None]

    def _add(self, lines: Array, terminals: Array, conducts: Array, into_a: Array, doubt_a: Array) -> None:
        np.add.at(self.into_a, terminals[conducts], into_a[conducts])
        np.add.at(self.doubt_a, terminals[conducts], doubt_a[conducts])
        self.is_carried[terminals[conducts & ~self._is_near(lines, terminals)]] = True

    def _conducting(self, wires: Wires) -> Array:
        """A phase conducts if it is live where it is fed, and a neutral if a phase beside it does."""
        is_fed = self._is_near(wires.line, wires.starts) & self._is_live[wires.starts]
        is_fed |= self._is_near(wires.line, wires.ends) & self._is_live[wires.ends]
        is_phase = wires.starts % WIDTH < N_PHASES
        has_live_phase = (is_fed & is_phase).any(axis=1, keepdims=True)
        is_lone_neutral = ~is_phase.any(axis=1, keepdims=True) & self._is_live[wires.starts] & self._is_live[wires.ends]
        return is_fed & (has_live_phase | is_lone_neutral)

    def _add_wires(self, wires: Wires) -> None:
        """I_from = Z^-1 (V_from - V_to) + (Y / 2) V_from over the wires that conduct, and likewise I_to."""
        conducts = self._conducting(wires)
        from_v = conducts * self._v[wires.starts] * wires.gain
        to_v = conducts * self._v[wires.ends]
        is_coupled = conducts[:, :, None] & conducts[:, None, :]
        series_s = np.linalg.inv(np.where(is_coupled, wires.z_ohm, np.eye(conducts.shape[1])))
        series_a = _times(series_s, from_v - to_v)
        doubt_a = ROUND_OFF * _times(abs(series_s), abs(from_v) + abs(to_v))
        from_a = series_a + _times(wires.half_y_s, from_v)
        to_a = -series_a + _times(wires.half_y_s, to_v)
        self._add(wires.line, wires.starts, conducts, from_a * wires.gain, doubt_a * wires.gain)
        self._add(wires.line, wires.ends, conducts, to_a, doubt_a)

    def _connected(self, cores: Cores) -> Array:
        """A group of cores is connected if all its conductors are live where it is fed."""
        is_near = self._is_near(cores.line, cores.plus)
        is_live = self._is_live[cores.plus] & self._is_live[cores.minus]
        is_cut_off = ~is_near.any(axis=1) | (is_near & ~is_live).any(axis=1)
        is_connected = ~np.isin(cores.group, cores.group[is_cut_off])
        return np.broadcast_to(is_connected[:, None], cores.plus.shape)

    def _add_cores(self, cores: Cores, taps: Array) -> None:
        """With e each winding's voltage per turn, the star point is at sum(y e) / sum(y), so no ampere-turn is lost."""
        turns_v = cores.rated_v * np.append(taps, 1.0)[cores.regulator]  # NO_REGULATOR takes the last
        plus_v = self._v[cores.plus]
        minus_v = self._v[cores.minus]
        e = (plus_v - minus_v) / turns_v
        star = (cores.arm_va * e).sum(axis=1, keepdims=True) / cores.arm_va.sum(axis=1, keepdims=True)
        winding_a = (cores.arm_va * (e - star) + cores.exciting_va * e) / turns_v
        doubt_a = ROUND_OFF * abs(cores.arm_va * e) / turns_v
        conducts = self._connected(cores)
        self._add(cores.line, cores.plus, conducts, cores.grounding_s * plus_v + winding_a, doubt_a)
        self._add(cores.line, cores.minus, conducts, cores.grounding_s * minus_v - winding_a, doubt_a)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("kij,kj->ki", matrices, vectors)

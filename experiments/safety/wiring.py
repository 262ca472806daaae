"""A case with phases as arrays of wires and windings, in volts, amperes and ohms.

A node is one conductor of one bus, and a terminal is one conductor at one end of one line. Both are numbered with
`WIDTH` places for each bus or end, of which the last is the ground.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from adn_env import Case
from adn_env.planning import Array, connections, phase_tables, tables
from experiments.safety.common import KILO, MICROSIEMENS_PER_SIEMENS

PLACES = connections.CONDUCTORS + connections.GROUND
WIDTH = len(PLACES)
N_PHASES = len(connections.PHASES)
NEUTRAL = PLACES.index(connections.NEUTRAL)
GROUND = PLACES.index(connections.GROUND)
FROM_END = 0
TO_END = 1
N_ENDS = 2
NO_REGULATOR = -1
LEAST_OHM = 1e-6  # of a wire that has no impedance
LEAST_PERCENT = 1e-6  # of a winding that has none
PER_PPM = 1e-6


class Wires(NamedTuple):
    """All the pi sections that have the same number of wires, one to a row."""

    line: Array
    starts: Array  # the terminal of each wire at `from_bus`
    ends: Array
    gain: Array  # of the ideal transformer at `from_bus`
    z_ohm: Array  # wire by wire
    half_y_s: Array  # to the ground, at each end


class Cores(NamedTuple):
    """All the cores that have the same number of windings, one to a row."""

    line: Array
    group: Array  # cores that are connected or disconnected together share this number
    plus: Array  # the terminal of each winding
    minus: Array
    rated_v: Array  # of each winding, at its tap unless a regulator sets that
    regulator: Array  # of each winding
    arm_va: Array  # each winding's admittance in the star, at one turn
    exciting_va: Array  # that across each winding
    grounding_s: Array  # from each end of each winding


class Legs(NamedTuple):
    """The legs of some buses or devices, one to a row."""

    owner: Array  # the position in its table
    plus: Array  # a node
    minus: Array
    base_v: Array  # what 1 pu means across it
    part: Array  # of its owner's power


def phase_v(case: Case, bus_id: str) -> float:
    """What 1 pu means from a phase of the bus `bus_id` of `case` to the ground."""
    return case.buses[case.position("buses", bus_id)].base_kv * KILO / math.sqrt(3)


def node_of(case: Case, bus_id: str, conductor: str) -> int:
    """The node of a `conductor` of the bus `bus_id` of `case`."""
    return case.position("buses", bus_id) * WIDTH + PLACES.index(conductor)


def terminal_of(case: Case, line_id: str, bus_id: str, conductor: str) -> int:
    """The terminal by which the line `line_id` of `case` meets a `conductor` of the bus `bus_id`."""
    position = case.position("lines", line_id)
    end = FROM_END if case.lines[position].from_bus == bus_id else TO_END
    return (position * N_ENDS + end) * WIDTH + PLACES.index(conductor)


def legs_at(case: Case, places: Iterable[tuple[str, str, float | None]]) -> Legs:
    """The legs of some `places` in `case`. Each is a bus, a connection, and its `leg_kv` or None."""
    rows = []
    for owner, (bus, connection, leg_kv) in enumerate(places):
        legs = connections.legs_of(connection)
        rows += [
            {
                "owner": owner,
                "plus": node_of(case, bus, leg.plus),
                "minus": node_of(case, bus, leg.minus),
                "base_v": leg_kv * KILO if leg_kv else leg.nominal_pu * phase_v(case, bus),
                "part": 1 / len(legs),
            }
            for leg in legs
        ]
    return Legs(**_columns(rows, Legs._fields))


def device_legs(case: Case, devices: Iterable[tables.Device]) -> Legs:
    """The legs of some loads, shunts or units, the `devices` of `case`."""
    return legs_at(case, [(device.bus, case.connection_of(device), device.leg_kv) for device in devices])


def terminal_ratings_a(connection: str, leg_a: float) -> dict[str, float]:
    """By phase, the current at which each leg of a `connection` carries `leg_a` in a balanced flow."""
    n_legs = Counter(end for leg in connections.legs_of(connection) for end in leg if end in connections.PHASES)
    return {phase: leg_a * (1 if count == 1 else math.sqrt(3)) for phase, count in n_legs.items()}


def _columns(rows: Sequence[dict[str, Any]], names: Iterable[str]) -> dict[str, Array]:
    return {name: np.array([row[name] for row in rows], dtype=None if rows else int) for name in names}


class Wiring:
    """What a case's lines are made of.

    Args:
        case: The case. A balanced one has three like phases.

    Attributes:
        line_buses: By line and end, the position of its bus.
        terminal_nodes: By terminal, its node.
        base_v: By node, what 1 pu means to the ground.
        has_neutral: By bus.
        gauges: The legs that the buses are judged by.
        wires: The pi sections.
        cores: The transformers.
        ratings_a: By terminal.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        positions = case.positions("buses")
        self.line_buses = np.array([(positions[line.from_bus], positions[line.to_bus]) for line in case.lines])
        self.terminal_nodes = (self.line_buses.reshape(-1, 1) * WIDTH + np.arange(WIDTH)).ravel()
        self.base_v = np.repeat([phase_v(case, bus.id) for bus in case.buses], WIDTH)
        self.has_neutral = np.array([connections.NEUTRAL in case.conductors(bus.id) for bus in case.buses])
        self.gauges = legs_at(case, [(bus.id, case.bus_connection(bus.id), None) for bus in case.buses])

        self._rated_a = defaultdict[int, float](float)
        self._wires = defaultdict[int, list[dict[str, Any]]](list)  # by the number of wires
        self._cores = defaultdict[int, list[dict[str, Any]]](list)  # by the number of windings
        self._add_lines()
        self.wires = [Wires(**_columns(rows, Wires._fields)) for rows in self._wires.values()]
        self.cores = [Cores(**_columns(rows, Cores._fields)) for rows in self._cores.values()]
        self.ratings_a = np.full(len(self.terminal_nodes), math.inf)
        self.ratings_a[list(self._rated_a)] = list(self._rated_a.values())

    def _add_lines(self) -> None:
        case = self._case
        for segment in case.segments:
            self._add_segment(segment)
        for transformer in case.transformers:
            self._add_transformer(transformer)
            self._rate_transformer(transformer)
        with_parts = {segment.line for segment in case.segments} | {unit.line for unit in case.transformers}
        for line in case.lines:
            if line.id not in with_parts:
                self._add_plain_line(line)

    def _add_segment(self, segment: phase_tables.Segment) -> None:
        code = self._case.line_matrices[segment.code]
        self._add_wires(
            line=self._case.lines[self._case.position("lines", segment.line)],
            starts=segment.phases,
            ends=segment.ends,
            z_ohm=code.z_ohm_per_km * segment.length_km,
            y_us=1j * code.b_us_per_km * segment.length_km,
            rating_a=segment.rating_a or math.inf,
        )

    def _add_plain_line(self, line: tables.Line) -> None:
        case = self._case
        shared = "".join(wire for wire in case.conductors(line.from_bus) if wire in case.conductors(line.to_bus))
        to_v = phase_v(case, line.to_bus)
        self._add_wires(
            line=line,
            starts=shared,
            ends=shared,
            z_ohm=np.eye(len(shared)) * complex(line.r_ohm, line.x_ohm),
            y_us=np.eye(len(shared)) * complex(line.g_us, line.b_us),
            rating_a=(line.rating_kva or math.inf) * KILO / (N_PHASES * to_v),
            gain=to_v / (line.ratio * phase_v(case, line.from_bus)),
        )

    def _add_wires(
        self,
        line: tables.Line,
        starts: str,
        ends: str,
        z_ohm: Array,
        y_us: Array,
        rating_a: float,
        gain: float = 1.0,
    ) -> None:
        row: dict[str, Any] = {
            "line": self._case.position("lines", line.id),
            "starts": [terminal_of(self._case, line.id, line.from_bus, wire) for wire in starts],
            "ends": [terminal_of(self._case, line.id, line.to_bus, wire) for wire in ends],
            "gain": [gain],
            "z_ohm": z_ohm if z_ohm.any() else np.eye(len(starts)) * complex(LEAST_OHM),
            "half_y_s": y_us / (2 * MICROSIEMENS_PER_SIEMENS),
        }
        self._wires[len(starts)].append(row)
        for wire, start, end in zip(starts, row["starts"], row["ends"], strict=True):
            if wire in connections.PHASES:
                self._rated_a[start] += rating_a * gain
                self._rated_a[end] += rating_a

    def _add_transformer(self, transformer: phase_tables.Transformer) -> None:
        case = self._case
        windings = case.windings_of(transformer.id)
        legs = [connections.legs_of(winding.connection) for winding in windings]
        is_bank = all(connections.GROUND in leg for own_legs in legs for leg in own_legs)
        common = self._core_values(transformer, core_va=transformer.kva * KILO / len(legs[0]))
        rows = self._cores[len(windings)]
        first_row = len(rows)
        for core_legs in zip(*legs, strict=True):
            pairs = list(zip(windings, core_legs, strict=True))
            own = {
                "group": len(rows) if is_bank else first_row,
                "plus": [terminal_of(case, transformer.line, winding.bus, leg.plus) for winding, leg in pairs],
                "minus": [terminal_of(case, transformer.line, winding.bus, leg.minus) for winding, leg in pairs],
            }
            rows.append(common | own)

    def _core_values(self, transformer: phase_tables.Transformer, core_va: float) -> dict[str, Any]:
        """What all the cores of a transformer have alike."""
        windings = self._case.windings_of(transformer.id)
        leg_v = np.array([winding.leg_kv * KILO for winding in windings])
        regulators = np.full(len(windings), NO_REGULATOR)
        for position, regulator in enumerate(self._case.regulators):
            if regulator.transformer == transformer.id:
                regulators[(regulator.tapped_winding or regulator.winding) - 1] = position
        arms_percent = [complex(winding.r_percent, winding.x_percent) or 1j * LEAST_PERCENT for winding in windings]
        exciting_percent = np.zeros(len(windings), complex)
        exciting_percent[1] = complex(transformer.no_load_loss_percent, -transformer.magnetizing_percent)
        return {
            "line": self._case.position("lines", transformer.line),
            "rated_v": leg_v * np.where(regulators == NO_REGULATOR, [winding.tap for winding in windings], 1),
            "regulator": regulators,
            "arm_va": core_va * 100 / np.array(arms_percent),
            "exciting_va": core_va * exciting_percent / 100,
            "grounding_s": -1j * transformer.ground_ppm * PER_PPM * core_va / 2 / leg_v**2,
        }

    def _rate_transformer(self, transformer: phase_tables.Transformer) -> None:
        """It is rated at its first winding, and so the line's other end has no rating where it is connected."""
        first, *others = self._case.windings_of(transformer.id)
        n_legs = len(connections.legs_of(first.connection))
        leg_a = (transformer.rating_kva or math.inf) / n_legs / first.leg_kv
        far_windings = [(winding, math.inf) for winding in others if winding.bus != first.bus]
        for winding, rated_a in [(first, leg_a), *far_windings]:
            for phase, rating_a in terminal_ratings_a(winding.connection, rated_a).items():
                self._rated_a[terminal_of(self._case, transformer.line, winding.bus, phase)] += rating_a

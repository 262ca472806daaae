"""A case's lines as OpenDSS's Lines, Transformers and RegControls.

Of a part that has lost some phases, only the live ones are written. One that is open or dark is whole, and disabled.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adn_env.case import Case, phase_tables, tables
from adn_env.case.connections import GROUND, PHASES, Leg, legs_of
from adn_env.core.compiled import Array
from adn_env.formats.opendss_export.moment import Moment
from adn_env.formats.opendss_export.text import FREQUENCY_HZ, Commands, is_delta, is_wye, one_terminal, short_name
from adn_env.grid.phases.circuit import LEAST_GRID_PU
from adn_env.grid.phases.parts import LEAST_OHM, LEAST_PERCENT, SIEMENS_PER_US, base_ohm, phase_kv

NF_PER_US = 1000 / (2 * math.pi * FREQUENCY_HZ)
NO_RATING = 0  # OpenDSS reports no overload of an element with this rating
USUAL_TRANSFORMER_KVA = 1000.0  # the base of a plain line that has a ratio and no rating. It changes no flow
LEAST_REACTANCE_PERCENT = 1e-12  # OpenDSS takes 0 for a value that is missing
SENSED_PHASES = {"first": 1, "second": 2, "third": 3, "highest": "max", "lowest": "min"}
NEXT = 1  # the turns of a delta
PREVIOUS = -1


class _Wires(NamedTuple):
    """A segment, or a plain line as one."""

    code: str
    starts: str
    ends: str
    length_km: float
    z_ohm_per_km: Array
    b_us_per_km: Array
    rating_a: float | None


class Element(NamedTuple):
    """One of a line's elements that is in the circuit."""

    name: str  # in full
    buses: list[str]  # the id of the bus at each terminal


class LineWriter:
    """Writes the lines.

    Args:
        case: The case.
        moment: What is closed and live, and the taps.
        commands: Gets the elements.

    Attributes:
        elements: By line id, those in the circuit.
    """

    def __init__(self, case: Case, moment: Moment, commands: Commands) -> None:
        self._case = case
        self._moment = moment
        self._commands = commands
        self._regulators = {regulator.transformer: regulator for regulator in case.regulators}
        self._line_codes: dict[tuple[Any, ...], str] = {}  # their names, by their content
        self.elements = defaultdict[str, list[Element]](list)

    def write(self) -> None:
        """Write all the parts of all the lines."""
        case = self._case
        self._commands.heading("Lines")
        for segment in case.segments:
            code = case.line_matrices[segment.code]
            wires = _Wires(
                code=segment.code,
                starts=segment.phases,
                ends=segment.ends,
                length_km=segment.length_km,
                z_ohm_per_km=code.z_ohm_per_km,
                b_us_per_km=code.b_us_per_km,
                rating_a=segment.rating_a,
            )
            self._write_wires(self._line(segment.line), wires)
        with_parts = {segment.line for segment in case.segments} | {unit.line for unit in case.transformers}
        for line in case.lines:
            if line.id not in with_parts:
                self._write_plain_line(line)
        self._commands.heading("Transformers and regulators")
        for transformer in case.transformers:
            self._write_transformer(transformer, case.windings_of(transformer.id), self._regulators.get(transformer.id))

    def _line(self, line_id: str) -> tables.Line:
        return self._case.lines[self._case.position("lines", line_id)]

    def _is_closed(self, line_id: str) -> bool:
        return self._moment.is_closed[self._case.position("lines", line_id)]

    # Wires.

    def _live_wires(self, line: tables.Line, starts: str, ends: str) -> list[int]:
        """Those that conduct. A neutral does not if all the phases beside it are dead."""
        live = [
            wire
            for wire, (start, end) in enumerate(zip(starts, ends, strict=True))
            if self._moment.is_live(line.from_bus, start) and self._moment.is_live(line.to_bus, end)
        ]
        has_lost_all = any(start in PHASES for start in starts) and not any(starts[wire] in PHASES for wire in live)
        return live if self._is_closed(line.id) and not has_lost_all else []

    def _write_wires(self, line: tables.Line, wires: _Wires) -> None:
        live = self._live_wires(line, wires.starts, wires.ends)
        written = live or list(range(len(wires.starts)))
        properties = {
            "bus1": self._commands.nodes(line.from_bus, [wires.starts[wire] for wire in written]),
            "bus2": self._commands.nodes(line.to_bus, [wires.ends[wire] for wire in written]),
            "linecode": self._line_code(wires, written),
            "length": wires.length_km,
            "units": "km",
            "normamps": wires.rating_a or NO_RATING,
            "emergamps": wires.rating_a or NO_RATING,
        }
        name = self._commands.new("Line", line.id, properties, is_enabled=bool(live))
        if live:
            self.elements[line.id].append(Element(name=name, buses=[line.from_bus, line.to_bus]))

    def _line_code(self, wires: _Wires, written: list[int]) -> str:
        """The name of the LineCode with the matrices of the `written` wires. It is defined when first needed."""
        z_ohm_per_km = wires.z_ohm_per_km
        if not z_ohm_per_km.any():
            z_ohm_per_km = np.eye(len(wires.starts)) * LEAST_OHM / wires.length_km
        content = (z_ohm_per_km.tobytes(), wires.b_us_per_km.tobytes(), *written)
        if content not in self._line_codes:
            properties = {
                "nphases": len(written),
                "units": "km",
                "rmatrix": _lower_half(z_ohm_per_km.real, written),
                "xmatrix": _lower_half(z_ohm_per_km.imag, written),
                "cmatrix": _lower_half(wires.b_us_per_km * NF_PER_US, written),
            }
            self._line_codes[content] = short_name(self._commands.new("LineCode", wires.code, properties))
        return self._line_codes[content]

    def _plain_ohm(self, line: tables.Line) -> complex:
        """OpenDSS needs some impedance. A balanced case has no floor of its own, so it gets one that drops nothing."""
        least_ohm = LEAST_OHM if self._case.has_phases else LEAST_GRID_PU * base_ohm(phase_kv(self._case, line.to_bus))
        return complex(line.r_ohm, line.x_ohm) or complex(least_ohm)

    def _write_plain_line(self, line: tables.Line) -> None:
        """A Line has no ratio and no conductance, so those take a Transformer and Reactors."""
        case = self._case
        shared = "".join(wire for wire in case.conductors(line.from_bus) if wire in case.conductors(line.to_bus))
        to_kv = phase_kv(case, line.to_bus)
        gain = to_kv / (line.ratio * phase_kv(case, line.from_bus))
        live = [shared[wire] for wire in self._live_wires(line, shared, shared)]
        if gain == 1:
            length_km = line.length_km or 1.0
            per_km = np.eye(len(shared)) / length_km
            wires = _Wires(
                code=line.id,
                starts=shared,
                ends=shared,
                length_km=length_km,
                z_ohm_per_km=per_km * self._plain_ohm(line),
                b_us_per_km=per_km * line.b_us,
                rating_a=line.rating_kva and line.rating_kva / (len(PHASES) * to_kv),
            )
            self._write_wires(line, wires)
            y_us = complex(line.g_us)
        else:
            banks = [shared] if len(shared) <= len(PHASES) else list(shared)  # a bank has at most three cores
            for conductors in banks:
                self._write_ratio(line, conductors)
            y_us = complex(line.g_us, line.b_us)
        if y_us:
            self._write_end_shunt(line, line.from_bus, live or shared, y_us * gain**2 / 2, is_enabled=bool(live))
            self._write_end_shunt(line, line.to_bus, live or shared, y_us / 2, is_enabled=bool(live))

    def _write_ratio(self, line: tables.Line, conductors: str) -> None:
        """A bank of grounded wyes, with half of the line's impedance in each winding."""
        core_kva = (line.rating_kva or USUAL_TRANSFORMER_KVA) / len(PHASES)
        to_kv = phase_kv(self._case, line.to_bus)
        arm_percent = 100 * self._plain_ohm(line) / 2 * core_kva / base_ohm(to_kv)
        transformer = phase_tables.Transformer(
            id=line.id,
            line=line.id,
            kva=core_kva * len(conductors),
            rating_kva=line.rating_kva and core_kva * len(conductors),
            ground_ppm=0,
        )
        windings = [
            phase_tables.Winding(
                transformer=line.id,
                bus=bus,
                connection=" ".join(conductors),
                leg_kv=phase_kv(self._case, bus),
                r_percent=arm_percent.real,
                x_percent=arm_percent.imag,
                tap=tap,
            )
            for bus, tap in ((line.from_bus, line.ratio), (line.to_bus, 1.0))
        ]
        self._write_transformer(transformer, windings, regulator=None)

    def _write_end_shunt(
        self,
        line: tables.Line,
        bus_id: str,
        conductors: Sequence[str],
        y_us: complex,
        is_enabled: bool,
    ) -> None:
        z_ohm = 1 / (y_us * SIEMENS_PER_US)
        legs = [Leg(plus=conductor, minus=GROUND) for conductor in conductors]
        properties = {**self._commands.across(bus_id, legs), "z": [z_ohm.real, z_ohm.imag]}
        name = self._commands.new("Reactor", line.id, properties, is_enabled)
        if is_enabled:
            self.elements[line.id].append(Element(name=name, buses=[bus_id, bus_id]))

    # Transformers.

    def _live_cores(self, line_id: str, windings: Sequence[phase_tables.Winding]) -> list[int]:
        """Only a bank of grounded wyes can do without some."""
        legs = [legs_of(winding.connection) for winding in windings]
        live = [
            core
            for core, core_legs in enumerate(zip(*legs, strict=True))
            if all(self._moment.is_live(winding.bus, leg) for winding, leg in zip(windings, core_legs, strict=True))
        ]
        is_bank = all(GROUND in leg for own_legs in legs for leg in own_legs)
        return live if self._is_closed(line_id) and (is_bank or len(live) == len(legs[0])) else []

    def _write_transformer(
        self,
        transformer: phase_tables.Transformer,
        windings: Sequence[phase_tables.Winding],
        regulator: phase_tables.Regulator | None,
    ) -> None:
        """One Transformer if OpenDSS has its connections, and otherwise one for each core."""
        n_cores = len(legs_of(windings[0].connection))
        live = self._live_cores(transformer.line, windings)
        written = live or list(range(n_cores))
        is_one_element = (
            len(written) == 1 or _shift(self._terminals(windings, written), _legs(windings, written)) is not None
        )
        for cores in [written] if is_one_element else [[core] for core in written]:
            properties = self._transformer_properties(transformer, windings, cores)
            if regulator is not None:
                properties |= self._tap_properties(regulator, properties["taps"])
            name = self._commands.new("Transformer", transformer.id, properties, is_enabled=bool(live))
            if live:
                self.elements[transformer.line].append(Element(name=name, buses=[winding.bus for winding in windings]))
            if regulator is not None:
                self._write_regulator(regulator, name, cores, is_enabled=bool(live))

    def _terminals(self, windings: Sequence[phase_tables.Winding], cores: list[int]) -> list[dict[str, Any]]:
        pairs = zip(windings, _legs(windings, cores), strict=True)
        return [one_terminal(self._commands, winding.bus, legs, winding.leg_kv) for winding, legs in pairs]

    def _transformer_properties(
        self,
        transformer: phase_tables.Transformer,
        windings: Sequence[phase_tables.Winding],
        cores: list[int],
    ) -> dict[str, Any]:
        terminals = self._terminals(windings, cores)
        share = len(cores) / len(legs_of(windings[0].connection))
        rating_kva = (transformer.rating_kva or NO_RATING) * share
        return {
            "phases": len(cores),
            "windings": len(windings),
            "buses": [terminal["bus"] for terminal in terminals],
            "conns": [terminal["conn"] for terminal in terminals],
            "kvs": [terminal["kv"] for terminal in terminals],
            "kvas": [transformer.kva * share] * len(windings),
            "taps": [winding.tap for winding in windings],
            "%rs": [winding.r_percent for winding in windings],
            **_reactances_percent(windings),
            "%noloadloss": transformer.no_load_loss_percent,
            "%imag": transformer.magnetizing_percent,
            "ppm_antifloat": transformer.ground_ppm,
            "leadlag": _shift(terminals, _legs(windings, cores)),
            "normhkva": rating_kva,
            "emerghkva": rating_kva,
        }

    def _tap_properties(self, regulator: phase_tables.Regulator, taps: list[float]) -> dict[str, Any]:
        tapped = regulator.tapped_winding or regulator.winding
        present_taps = list(taps)
        present_taps[tapped - 1] = self._moment.taps[self._case.position("regulators", regulator.id)]
        return {
            "taps": present_taps,
            "wdg": tapped,
            "mintap": regulator.min_tap,
            "maxtap": regulator.max_tap,
            "numtaps": max(round((regulator.max_tap - regulator.min_tap) / regulator.tap_step), 1),
        }

    def _write_regulator(
        self,
        regulator: phase_tables.Regulator,
        name: str,
        cores: list[int],
        is_enabled: bool,
    ) -> None:
        """One that has lost a phase is disabled, as it does not act."""
        winding = self._case.windings_of(regulator.transformer)[regulator.winding - 1]
        is_whole = len(cores) == len(legs_of(winding.connection))
        properties: dict[str, Any] = {
            "transformer": short_name(name),
            "winding": regulator.winding,
            "tapwinding": regulator.tapped_winding or regulator.winding,
            "vreg": regulator.target_volts,
            "band": regulator.band_volts,
            "ptratio": regulator.pt_ratio,
            "ptphase": SENSED_PHASES[regulator.leg] if is_whole else 1,
            "ctprim": regulator.ct_primary_a,
            "r": regulator.r_volts,
            "x": regulator.x_volts,
            "delay": regulator.delay_s,
        }
        if regulator.limit_volts:
            properties["vlimit"] = regulator.limit_volts
        if regulator.sensed_bus:
            conductors = [leg.plus for leg in legs_of(winding.connection)]
            properties["bus"] = self._commands.nodes(regulator.sensed_bus, conductors)
            is_enabled = is_enabled and self._moment.is_live(regulator.sensed_bus, conductors)
        self._commands.new("RegControl", regulator.id, properties, is_enabled and is_whole)


def _lower_half(matrix: Array, wires: list[int]) -> str:
    values = matrix.tolist()
    rows = [" ".join(f"{values[row][other]:.15g}" for other in wires[: count + 1]) for count, row in enumerate(wires)]
    return "[" + " | ".join(rows) + "]"


def _legs(windings: Sequence[phase_tables.Winding], cores: list[int]) -> list[list[Leg]]:
    """By winding, its legs on some cores."""
    return [[legs_of(winding.connection)[core] for core in cores] for winding in windings]


def _shift(terminals: list[dict[str, Any]], legs: list[list[Leg]]) -> str | None:
    """The `leadlag` with which OpenDSS winds these legs, or None if it cannot.

    Its deltas turn to the NEXT phase. But if just one of the first two windings is a delta, they turn so that the lower
    voltage lags or leads.
    """
    first, second = terminals[:2]
    deltas = [own_legs for own_legs in legs if not is_wye(own_legs)]
    turns = {"lag": NEXT}
    if first["conn"] != second["conn"]:
        higher = first if first["kv"] >= second["kv"] else second
        turns["lag"] = PREVIOUS if higher["conn"] == "delta" else NEXT
        turns["lead"] = -turns["lag"]
    return next((shift for shift, turn in turns.items() if all(is_delta(delta, turn) for delta in deltas)), None)


def _reactances_percent(windings: Sequence[phase_tables.Winding]) -> dict[str, float]:
    """Between each two windings, from the arms of the star."""
    arms = [winding.x_percent if winding.x_percent or winding.r_percent else LEAST_PERCENT for winding in windings]
    pairs = {"xhl": (0, 1), "xht": (0, 2), "xlt": (1, 2)}
    return {
        name: arms[one] + arms[other] or LEAST_REACTANCE_PERCENT
        for name, (one, other) in pairs.items()
        if other < len(arms)
    }

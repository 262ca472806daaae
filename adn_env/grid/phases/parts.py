"""The parts of each line of a case with phases, as nodal admittance matrices in per unit.

The units, and the numbers of a line's terminals, are those of `adn_env.core.records.phases`.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from adn_env.case import Case, phase_tables, tables
from adn_env.case.connections import CONDUCTORS, GROUND, NEUTRAL, PHASES, legs_of
from adn_env.core.compiled import Array
from adn_env.core.records import NONE
from adn_env.core.records.phases import N_CONDUCTORS, N_TERMINALS

LEAST_OHM = 1e-6  # a wire with no impedance gets this resistance, since its admittance must be finite
LEAST_PERCENT = 1e-6  # likewise the reactance of a transformer
SIEMENS_PER_US = 1e-6
PER_PPM = 1e-6
FROM_SIDE = 0  # the first terminal of each end
TO_SIDE = N_CONDUCTORS


class Entry(NamedTuple):
    """As ENTRY: a part's matrix is A + A^T, and its entries add up to A."""

    row: int
    column: int
    tap_power: int
    regulator: int
    y: complex


class Part(NamedTuple):
    """As PART, with sets of terminals."""

    spans: frozenset[int]
    live: frozenset[int]
    entries: list[Entry]


@dataclass
class LineModel:
    """All the parts of one line.

    Args:
        parts: Its parts.
        ratings: By terminal, the most current. Parts that share a terminal share their ratings.
        series_y: The admittance that it has for a balanced flow, on a base of 1 kVA in all.
        rating_kva: The balanced flow that fills it.
    """

    parts: list[Part] = field(default_factory=list)
    ratings: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    series_y: complex = 0j
    rating_kva: float = 0.0

    @property
    def terminal_ratings(self) -> list[float]:
        """A rating for every terminal."""
        return [self.ratings.get(terminal, math.inf) for terminal in range(N_TERMINALS)]


class _Wires(NamedTuple):
    """Coupled wires in ohms and siemens. An end that is at the ground has the terminal NONE."""

    z_ohm: Array
    y_shunt_s: Array  # both ends together
    starts: list[int]
    ends: list[int]
    rating_a: float


def phase_kv(case: Case, bus_id: str) -> float:
    """The base voltage from a phase to the ground at the bus `bus_id` of `case`."""
    return case.buses[case.position("buses", bus_id)].base_kv / math.sqrt(3)


def base_ohm(kv: float) -> float:
    """The impedance that takes 1 kVA at `kv`."""
    return 1000 * kv**2


def line_models(case: Case) -> list[LineModel]:
    """A model for each line of `case`."""
    models = [LineModel() for _ in case.lines]
    for segment in case.segments:
        position = case.position("lines", segment.line)
        _add_wires(models[position], _segment_wires(case, segment), _terminal_kv(case, case.lines[position]))
    regulators = {regulator.transformer: index for index, regulator in enumerate(case.regulators)}
    for transformer in case.transformers:
        model = models[case.position("lines", transformer.line)]
        _add_transformer(model, case, transformer, regulators.get(transformer.id, NONE))
    for line, model in zip(case.lines, models, strict=True):
        if not model.parts:
            _add_plain_line(model, case, line)
    return models


def _terminal(side: int, conductor: str) -> int:
    return NONE if conductor == GROUND else side + CONDUCTORS.index(conductor)


def _is_phase(terminal: int) -> bool:
    return terminal != NONE and CONDUCTORS[terminal % N_CONDUCTORS] != NEUTRAL


def _terminal_kv(case: Case, line: tables.Line) -> list[float]:
    """The base voltage of each terminal."""
    return [phase_kv(case, line.from_bus)] * N_CONDUCTORS + [phase_kv(case, line.to_bus)] * N_CONDUCTORS


def _entries(matrix: Array, terminals: Sequence[int], tap_powers: Sequence[int], regulator: int) -> list[Entry]:
    """The lower half of a symmetric matrix between `terminals`, without the ground's rows."""
    entries = []
    for row, values in enumerate(matrix.tolist()):
        for column in range(row + 1):
            if NONE in (terminals[row], terminals[column]) or not values[column]:
                continue
            y = values[column] / 2 if row == column else values[column]
            power = tap_powers[row] + tap_powers[column]
            entries.append(Entry(terminals[row], terminals[column], power, regulator if power else NONE, y))
    return entries


# Wires.


def _segment_wires(case: Case, segment: phase_tables.Segment) -> _Wires:
    code = case.line_matrices[segment.code]
    return _Wires(
        z_ohm=code.z_ohm_per_km * segment.length_km,
        y_shunt_s=1j * code.b_us_per_km * SIEMENS_PER_US * segment.length_km,
        starts=[_terminal(FROM_SIDE, conductor) for conductor in segment.phases],
        ends=[_terminal(TO_SIDE, conductor) for conductor in segment.ends],
        rating_a=segment.rating_a or math.inf,
    )


def _add_plain_line(model: LineModel, case: Case, line: tables.Line) -> None:
    """The balanced line of its row, on each phase that both buses have. A neutral that both have is joined alike."""
    to_kv = phase_kv(case, line.to_bus)
    shared = [conductor for conductor in case.conductors(line.from_bus) if conductor in case.conductors(line.to_bus)]
    wires = _Wires(
        z_ohm=np.eye(len(shared)) * complex(line.r_ohm, line.x_ohm),
        y_shunt_s=np.eye(len(shared)) * complex(line.g_us, line.b_us) * SIEMENS_PER_US,
        starts=[_terminal(FROM_SIDE, conductor) for conductor in shared],
        ends=[_terminal(TO_SIDE, conductor) for conductor in shared],
        rating_a=(line.rating_kva or math.inf) / len(PHASES) / to_kv,
    )
    # Behind its ideal transformer, 1 pu at `from_bus` is to_kv / ratio.
    _add_wires(model, wires, [to_kv / line.ratio] * N_CONDUCTORS + [to_kv] * N_CONDUCTORS)


def _add_wires(model: LineModel, wires: _Wires, terminal_kv: list[float]) -> None:
    """A part for each set of the phases that may be live. The other wires carry no current."""
    if not wires.z_ohm.any():
        wires = wires._replace(z_ohm=np.eye(len(wires.starts)) * complex(LEAST_OHM))
    phases = [wire for wire, start in enumerate(wires.starts) if _is_phase(start)]
    others = [wire for wire in range(len(wires.starts)) if wire not in phases]
    spans = frozenset(wires.starts + wires.ends) - {NONE}
    for live_phases in _subsets(phases):
        live = [*live_phases, *others]
        terminals = [wires.starts[wire] for wire in live] + [wires.ends[wire] for wire in live]
        kv = np.array([terminal_kv[terminal] for terminal in terminals])
        matrix = _pi_section_s(wires, live) * 1000 * np.outer(kv, kv)
        entries = _entries(matrix, terminals, tap_powers=[0] * len(terminals), regulator=NONE)
        model.parts.append(Part(spans=spans, live=frozenset(terminals) - {NONE}, entries=entries))

    for terminal in filter(_is_phase, spans):
        model.ratings[terminal] += wires.rating_a * terminal_kv[terminal]
    if phases:
        to_kv = terminal_kv[TO_SIDE]
        model.series_y += len(phases) * base_ohm(to_kv) / _balanced_ohm(wires.z_ohm, phases)
        model.rating_kva += len(phases) * wires.rating_a * to_kv


def _subsets(phases: list[int]) -> Iterator[tuple[int, ...]]:
    """All that are not empty, unless that is the only one."""
    for size in range(len(phases), 0, -1) if phases else [0]:
        yield from itertools.combinations(phases, size)


def _pi_section_s(wires: _Wires, live: list[int]) -> Array:
    """[[Z^-1 + Y/2, -Z^-1], [-Z^-1, Z^-1 + Y/2]], over the `live` wires."""
    size = len(live)
    series = np.linalg.inv(wires.z_ohm[live][:, live])
    matrix = np.empty((2 * size, 2 * size), complex)
    matrix[:size, :size] = matrix[size:, size:] = series + wires.y_shunt_s[live][:, live] / 2
    matrix[:size, size:] = matrix[size:, :size] = -series
    return matrix


def _balanced_ohm(z_ohm: Array, phases: list[int]) -> complex:
    """The mean self impedance less the mean mutual one: what each phase has when their currents add up to 0."""
    own_ohm = sum(z_ohm[wire, wire] for wire in phases) / len(phases)
    mutuals_ohm = [z_ohm[one, other] for one, other in itertools.combinations(phases, 2)]
    return complex(own_ohm - sum(mutuals_ohm) / max(len(mutuals_ohm), 1)) or complex(LEAST_OHM)


# Transformers.


def _add_transformer(model: LineModel, case: Case, transformer: phase_tables.Transformer, regulator: int) -> None:
    """A bank of grounded wyes is a part for each core. Any other transformer needs all the phases that feed it."""
    windings = case.windings_of(transformer.id)
    line = case.lines[case.position("lines", transformer.line)]
    sides = [FROM_SIDE if winding.bus == line.from_bus else TO_SIDE for winding in windings]
    legs = [legs_of(winding.connection) for winding in windings]
    tapped = NONE
    if regulator != NONE:
        control = case.regulators[regulator]
        tapped = (control.tapped_winding or control.winding) - 1

    cores = []
    matrix = _core_pu(case, transformer, tapped)
    grounding = _grounding_pu(case, transformer)
    tap_powers = [int(number == tapped) for number in range(len(windings)) for _end in range(2)]
    for core_legs in zip(*legs, strict=True):
        terminals = [_terminal(side, end) for side, leg in zip(sides, core_legs, strict=True) for end in leg]
        entries = _entries(matrix, terminals, tap_powers, regulator)
        entries += _entries(grounding, terminals, [0] * len(terminals), NONE)
        touched = frozenset(terminals) - {NONE}
        cores.append(Part(spans=touched, live=touched, entries=entries))
    if all(GROUND in leg for own_legs in legs for leg in own_legs):
        model.parts += cores
    else:
        touched = frozenset().union(*(core.live for core in cores))
        model.parts.append(Part(touched, touched, [entry for core in cores for entry in core.entries]))

    _rate_transformer(model, case, transformer, sides)
    first_percent, *other_percents = _arms_percent(windings)
    others_in_parallel = sum(other_percents) / len(other_percents) ** 2  # they share the load equally
    model.series_y += 100 * transformer.kva / (first_percent + others_in_parallel or 1j * LEAST_PERCENT)
    model.rating_kva += transformer.rating_kva or math.inf


def _arms_percent(windings: Sequence[phase_tables.Winding]) -> list[complex]:
    arms = [complex(winding.r_percent, winding.x_percent) for winding in windings]
    return [arm or 1j * LEAST_PERCENT for arm in arms]


def _core_pu(case: Case, transformer: phase_tables.Transformer, tapped: int) -> Array:
    """One core's matrix, between both ends of each winding in turn. The `tapped` winding is at a tap of 1.

    With y the arms' admittances, the star between windings of one turn is diag(y) - y y^T / sum(y). A winding with n
    turns has (v_plus - v_minus) / n across that.
    """
    windings = case.windings_of(transformer.id)
    core_kva = transformer.kva / len(legs_of(windings[0].connection))
    arms = 100 * core_kva / np.array(_arms_percent(windings))
    star = np.diag(arms) - np.outer(arms, arms) / arms.sum()
    star[1, 1] += core_kva * complex(transformer.no_load_loss_percent, -transformer.magnetizing_percent) / 100

    across = np.zeros((len(windings), 2 * len(windings)))
    for number, winding in enumerate(windings):
        tap = 1.0 if number == tapped else winding.tap
        turns = tap * winding.leg_kv / phase_kv(case, winding.bus)
        across[number, 2 * number] = 1 / turns
        across[number, 2 * number + 1] = -1 / turns
    return across.T @ star @ across


def _grounding_pu(case: Case, transformer: phase_tables.Transformer) -> Array:
    """The small inductance from each end of each winding of one core to the ground."""
    windings = case.windings_of(transformer.id)
    end_kvar = transformer.ground_ppm * PER_PPM * transformer.kva / len(legs_of(windings[0].connection)) / 2
    by_winding = [-1j * end_kvar * (phase_kv(case, winding.bus) / winding.leg_kv) ** 2 for winding in windings]
    return np.diag(np.repeat(by_winding, 2))


def _rate_transformer(model: LineModel, case: Case, transformer: phase_tables.Transformer, sides: list[int]) -> None:
    """A terminal that two legs of a delta share carries sqrt(3) times the current of each."""
    first, *others = case.windings_of(transformer.id)
    legs = legs_of(first.connection)
    leg_a = (transformer.rating_kva or math.inf) / len(legs) / first.leg_kv
    for side, winding in zip(sides[1:], others, strict=True):
        if side != sides[0]:  # not rated there, whatever lies beside it
            ends = [end for leg in legs_of(winding.connection) for end in leg if end in PHASES]
            model.ratings.update({_terminal(side, end): math.inf for end in ends})
    for end, n_legs in Counter(end for leg in legs for end in leg if end in PHASES).items():
        terminal_a = leg_a if n_legs == 1 else math.sqrt(3) * leg_a
        model.ratings[_terminal(sides[0], end)] += terminal_a * phase_kv(case, first.bus)

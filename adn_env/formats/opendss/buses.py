"""Buses, with base voltages that fit the way each is judged."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator

from adn_env.case.connections import GROUND, PHASES, Leg, legs_of, usual_connection
from adn_env.formats.opendss.feeder import Feeder, rounded
from adn_env.formats.opendss.grounding import Coil
from adn_env.formats.opendss.scope import buses_from_sources
from adn_env.support.errors import CaseError

BASE_TOLERANCE = 0.1  # a base this near to the rated or the solved voltage of its level is right


def add_buses(feeder: Feeder) -> None:
    """Add the `feeder`'s buses, each with the voltages that OpenDSS finds at it."""
    draft = feeder.draft
    circuit = feeder.circuit
    draft.check_size(len(feeder.conductors.by_bus))
    _find_bases(feeder)
    live = buses_from_sources(circuit, through_ties=False)
    for bus in feeder.conductors.by_bus:
        phases = feeder.conductors.of_bus(bus)
        row = draft.add(
            "buses",
            id=bus,
            base_kv=feeder.base_kv[bus],
            phases=phases,
            line_to_line=feeder.levels.is_line_to_line(bus),
        )
        if bus in circuit.places:
            row["x_km"] = circuit.places[bus].real
            row["y_km"] = circuit.places[bus].imag
        if circuit.has_converged and bus in live:
            draft.solved_legs_pu[bus] = {leg: kv / feeder.base_kv[bus] for leg, kv in _judged_kv(feeder, bus).items()}
    draft.note_about(
        "Buses that are ungrounded, or on a delta that is grounded off its centre, are judged between phases",
        [bus["id"] for bus in draft.tables["buses"] if bus["line_to_line"]],
    )


def _judged_kv(feeder: Feeder, bus: str) -> dict[Leg, float]:
    """By leg that the bus is judged by, its solved voltage as that between the phases of a balanced system."""
    phases = feeder.conductors.of_bus(bus)
    if not set(phases) & set(PHASES):
        user = next(element for element in feeder.circuit.elements if bus in element.buses)
        raise user.refusal(f"ends at bus {bus}, which has only a neutral; use node 4 of a bus that has phases")
    legs = legs_of(usual_connection(phases, feeder.levels.is_line_to_line(bus)))
    return {leg: feeder.solved_kv(bus, leg) * math.sqrt(3) / leg.nominal_pu for leg in legs}


def _find_bases(feeder: Feeder) -> None:
    """OpenDSS picks each base from a list, by the voltage of one node. That list may lack it, or be missing."""
    alike = defaultdict[tuple[Hashable, bool], list[str]](list)
    for bus in feeder.conductors.by_bus:
        alike[feeder.levels.of(bus), feeder.levels.is_line_to_line(bus)].append(bus)
    given_kv = feeder.circuit.base_kv
    for (level, line_to_line), buses in alike.items():
        rated_kv = [kv for coil in feeder.levels.coils[level] for kv in _bases_kv(coil, line_to_line)]
        solved_kv = max(kv for bus in buses for kv in _judged_kv(feeder, bus).values())
        if not rated_kv:
            raise CaseError(f"{feeder.draft.source}: no source or winding gives bus {buses[0]} a voltage")
        is_live = solved_kv > BASE_TOLERANCE * min(rated_kv)
        nominal_kv = min(rated_kv, key=lambda kv: abs(kv - solved_kv)) if is_live else rated_kv[0]
        fitting_kv = {
            bus: given_kv[bus]
            for bus in buses
            if bus in given_kv and any(abs(kv / given_kv[bus] - 1) < BASE_TOLERANCE for kv in (nominal_kv, solved_kv))
        }
        usual_kv = Counter(fitting_kv.values()).most_common(1)[0][0] if fitting_kv else nominal_kv
        feeder.base_kv |= {bus: rounded(fitting_kv.get(bus, usual_kv)) for bus in buses}
    feeder.draft.note_about(
        "Buses with no base voltage in the file, or one that does not fit, have that of their transformer or source",
        [bus for bus, kv in feeder.base_kv.items() if not math.isclose(kv, given_kv.get(bus, 0), rel_tol=1e-6)],
    )


def _bases_kv(coil: Coil, line_to_line: bool) -> Iterator[float]:
    """The bases that a coil's rated voltage suggests, the likeliest first."""
    if coil.is_between_phases:
        yield coil.kv
        return
    yield coil.kv * math.sqrt(3)
    if line_to_line:
        yield 2 * coil.kv  # half of a centre-tapped winding
    if line_to_line and GROUND in coil.leg:
        yield coil.kv  # a side of a delta with a grounded corner

"""Lines, series reactors and series capacitors as segments, with the line codes that they share."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from adn_env.case.connections import GROUND
from adn_env.case.phase_tables import MOST_WIRES
from adn_env.core.compiled import Array
from adn_env.formats.defaults import RATING_MARGIN
from adn_env.formats.notes import unused_name
from adn_env.formats.opendss.feeder import Feeder, rounded
from adn_env.formats.opendss.lengths import US_PER_S, pi_section
from adn_env.formats.opendss.records import Element
from adn_env.formats.opendss.shunts import add_admittance

DEFAULT_RATING_A = 400.0  # OpenDSS's, where the file is silent
LEAST_RATING_A = 1.0  # less is only charging or round-off, and no guide to a rating
TOKEN_KM = 0.001  # the length of a segment that has none, such as a switch
SAME_SHARE = 1e-8  # values this close belong to one code
NOISE_SHARE = 1e-14  # of a matrix's largest entry
LEAST_CHARGING_KVAR = 0.01  # an open line that has less is taken as dead


class _Code(NamedTuple):
    name: str
    z_ohm_per_km: Array
    b_us_per_km: Array


class _Codes:
    """Collects line_codes.csv."""

    def __init__(self, feeder: Feeder) -> None:
        self._draft = feeder.draft
        self._names: set[str] = set()
        self._similar = defaultdict[tuple[str, int, str], list[_Code]](list)

    def name_of(self, wanted: _Code, noise_us_per_km: float, fallback: str) -> str:
        """The name of a code with these values, which is added if there is none."""
        z_ohm = wanted.z_ohm_per_km
        similar = self._similar[wanted.name, len(z_ohm), f"{abs(z_ohm).sum():.5g}"]
        tolerance_us = noise_us_per_km + SAME_SHARE * abs(wanted.b_us_per_km).max()
        for code in similar:
            has_same_z = abs(code.z_ohm_per_km - z_ohm).max() <= SAME_SHARE * abs(z_ohm).max()
            if has_same_z and abs(code.b_us_per_km - wanted.b_us_per_km).max() <= tolerance_us:
                return code.name
        code = wanted._replace(name=unused_name(wanted.name or fallback, self._names))
        self._names.add(code.name)
        similar.append(code)
        for wire, other in zip(*np.tril_indices(len(z_ohm)), strict=True):
            self._draft.add(
                "line_codes",
                name=code.name,
                wire=int(wire) + 1,
                other_wire=int(other) + 1,
                r_ohm_per_km=rounded(z_ohm[wire, other].real),
                x_ohm_per_km=rounded(z_ohm[wire, other].imag),
                b_us_per_km=rounded(code.b_us_per_km[wire, other]),
            )
        return code.name


def add_segments(feeder: Feeder, length_km: dict[str, float]) -> None:
    """Add a segment for each series element that is a part of a line.

    Args:
        feeder: The feeder.
        length_km: By label, the lengths that are known.
    """
    elements = [element for element in feeder.circuit.elements if element.is_series and element.label in feeder.line_of]
    codes = _Codes(feeder)
    ratings_a = _ratings_a(feeder, elements)
    segments = {}
    # The longest line of a code gives its charging with the least round-off.
    for element in sorted(elements, key=lambda element: -length_km.get(element.label, 0)):
        own_km = length_km.get(element.label) or TOKEN_KM
        wires = _wires(feeder, element)
        starts, ends = _ends(feeder, element, [bundle[0] for bundle in wires])
        segments[element.label] = {
            "line": feeder.line_of[element.label]["id"],
            "code": _code_name(feeder, element, wires, own_km, codes),
            "length_km": own_km,
            "phases": starts,
            "to_phases": None if ends == starts else ends,
            "rating_a": ratings_a[element.label],
        }
    feeder.draft.tables["segments"] += [segments[element.label] for element in elements]


def _wires(feeder: Feeder, element: Element) -> list[list[int]]:
    """Its closed conductors, in bundles that have the same nodes. `Bus1=x.2` on three phases means nodes 2, 2 and 3."""
    bundles = defaultdict[tuple[int, ...], list[int]](list)
    for wire in _closed_wires(feeder, element):
        bundles[tuple(terminal.nodes[wire] for terminal in element.terminals)].append(wire)
    if len(bundles) > MOST_WIRES:
        raise element.refusal(f"has {len(bundles)} conductors, and at most {MOST_WIRES} can be modelled")
    return list(bundles.values())


def _closed_wires(feeder: Feeder, element: Element) -> list[int]:
    wires = list(range(len(element.terminals[0].nodes)))
    if element.is_open:
        return wires
    closed = [wire for wire in wires if not any(terminal.is_open[wire] for terminal in element.terminals)]
    if closed != wires:
        feeder.remark("These are open on some conductors only, which are left out", element)
    return closed


def _ends(feeder: Feeder, element: Element, wires: list[int]) -> tuple[str, str]:
    """The conductors of its wires at its line's from_bus, and at its to_bus."""
    from_bus = feeder.line_of[element.label]["from_bus"]
    terminals = sorted(element.terminals, key=lambda terminal: terminal.bus != from_bus)
    starts, ends = ("".join(feeder.conductors.of_terminal(end)[wire] for wire in wires) for end in terminals)
    for letters in (starts.replace(GROUND, ""), ends.replace(GROUND, "")):
        if len(set(letters)) < len(letters):
            raise element.refusal("has two conductors on one node, which cannot be modelled")
    return starts, ends


def _without_noise(matrix: Array, noise: float) -> Array:
    return np.where(abs(matrix) > noise, matrix, 0.0)


def _bundled(element: Element, bundles: list[list[int]]) -> tuple[Array, Array]:
    """Its pi section with one wire for each bundle, whose admittances add up."""
    wires = [wire for bundle in bundles for wire in bundle]
    z_ohm, y_shunt_s = (matrix[np.ix_(wires, wires)] for matrix in pi_section(element))
    if len(wires) == len(bundles):
        return z_ohm, y_shunt_s
    members = np.array([[wire in bundle for wire in wires] for bundle in bundles], float)
    return np.linalg.inv(members @ np.linalg.inv(z_ohm) @ members.T), members @ y_shunt_s @ members.T


def _code_name(feeder: Feeder, element: Element, wires: list[list[int]], length_km: float, codes: _Codes) -> str:
    z_ohm, y_shunt_s = _bundled(element, wires)
    if not np.isfinite(z_ohm).all() or abs(z_ohm - z_ohm.T).max() > SAME_SHARE * abs(z_ohm).max():
        raise element.refusal("has an impedance matrix that is not symmetric, which cannot be modelled")
    noise_ohm = NOISE_SHARE * abs(z_ohm).max()
    z_ohm = _without_noise(z_ohm.real, noise_ohm) + 1j * _without_noise(z_ohm.imag, noise_ohm)
    if z_ohm.real.diagonal().min() < 0:
        raise element.refusal("has a negative resistance, which cannot be modelled")
    noise_us = NOISE_SHARE * US_PER_S * abs(element.y_s).max()
    b_us = _without_noise(US_PER_S * y_shunt_s.imag, noise_us)
    if _move_charging_to_closed_end(feeder, element, b_us):
        b_us = np.zeros_like(b_us)
    name = element.values.get("linecode") or element.values.get("geometry", "")
    fallback = "switch" if element.values.get("switch") == "yes" else element.name
    return codes.name_of(_Code(name, z_ohm / length_km, b_us / length_km), noise_us / length_km, fallback)


def _move_charging_to_closed_end(feeder: Feeder, element: Element, b_us: Array) -> bool:
    """A case's tie is open at both ends, and one that OpenDSS opens at one end stays charged from the other."""
    closed_ends = [end for end, terminal in enumerate(element.terminals) if not any(terminal.is_open)]
    if not element.is_open or element.solved_y_s is None or len(closed_ends) != 1:
        return False
    terminal = element.terminals[closed_ends[0]]
    charging_kvar = abs(b_us).max() / US_PER_S * 1000 * feeder.base_kv[terminal.bus] ** 2
    if charging_kvar < LEAST_CHARGING_KVAR or not all(element.terminals[1 - closed_ends[0]].is_open):
        return False
    letters = feeder.conductors.of_terminal(terminal)
    own = slice(closed_ends[0] * len(letters), (closed_ends[0] + 1) * len(letters))
    add_admittance(feeder, element, terminal.bus, letters, element.solved_y_s[own, own])
    feeder.remark("These ties are open at one end only, so their charging is in shunts at the other", element)
    return True


def _given_rating_a(element: Element) -> float | None:
    rating_a = element.values.number("normamps")
    has_wires = element.kind == "line" and (element.values["geometry"] or element.values["spacing"])
    is_from_code = element.kind == "line" and rating_a != DEFAULT_RATING_A
    return rating_a if rating_a > 0 and ("normamps" in element.given or has_wires or is_from_code) else None


def _ratings_a(feeder: Feeder, elements: list[Element]) -> dict[str, float | None]:
    """The file's own, or else a margin over the heaviest solved current at that voltage. Switches need none."""
    heaviest_a = defaultdict[float, float](float)
    for element in elements:
        level_kv = feeder.base_kv[element.buses[0]]
        heaviest_a[level_kv] = max(heaviest_a[level_kv], element.current_a)
    ratings_a = {element.label: _given_rating_a(element) for element in elements}
    unrated = [
        line
        for line in elements
        if line.kind == "line" and not line.values.flag("switch") and not ratings_a[line.label]
    ]
    for line in unrated:
        needed_a = RATING_MARGIN * heaviest_a[feeder.base_kv[line.buses[0]]]
        ratings_a[line.label] = math.ceil(needed_a) if needed_a >= LEAST_RATING_A else None
    if unrated:
        feeder.draft.notes.append(
            f"{len(unrated)} lines have no NormAmps in the file, and get {RATING_MARGIN} times the heaviest nominal "
            "current at their voltage."
        )
    return ratings_a

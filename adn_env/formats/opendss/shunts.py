"""Capacitors, reactors and grounding impedances as shunts."""

import itertools
import math
from collections import defaultdict

import numpy as np

from adn_env.case.connections import CONDUCTORS, GROUND, NEUTRAL, PHASES, Leg
from adn_env.core.compiled import Array
from adn_env.formats.draft import Row
from adn_env.formats.opendss.conductors import as_text, is_delta, leg_kv
from adn_env.formats.opendss.feeder import Feeder, rounded
from adn_env.formats.opendss.records import Element

KVA_PER_S_KV2 = 1000  # a siemens takes this at 1 kV
NOISE_SHARE = 1e-11  # of a matrix's largest entry
SOLID_GROUND_S = 1e6  # what OpenDSS makes of a grounding impedance of 0


def add_shunts(feeder: Feeder, controlled: set[str]) -> dict[str, list[Row]]:
    """Add the shunts, and return by label those that each capacitor or reactor makes.

    Args:
        feeder: The feeder.
        controlled: The labels of the capacitors whose control is modelled. The others stay as they were solved.
    """
    shunts = {}
    for element in feeder.circuit.of_kind("capacitor", "reactor", "line"):
        if len(element.buses) != 1:
            continue
        y_s = element.y_s
        if element.kind == "capacitor" and element.label not in controlled:
            if not is_on(element):
                feeder.remark("Capacitors that are off, with no control to turn them on, are left out", element)
                continue
            if len(element.values.numbers("states")) > 1:
                feeder.remark("Banks of several steps keep the steps that OpenDSS has on", element)
            y_s = y_s if element.solved_y_s is None else element.solved_y_s
        letters = "".join(map(feeder.conductors.of_terminal, element.terminals))
        shunts[element.label] = add_admittance(feeder, element, element.buses[0], letters, y_s)
    for element in feeder.circuit.of_kind("transformer", "load"):
        _add_neutral_impedances(feeder, element)
    return shunts


def is_on(capacitor: Element) -> bool:
    """Whether any step of a `capacitor` is on in OpenDSS's solution."""
    return not capacitor.is_open and any(capacitor.values.numbers("states"))


def add_admittance(feeder: Feeder, element: Element, bus: str, letters: str, y_s: Array) -> list[Row]:
    """Add a matrix at one bus, as a shunt for each set of equal legs.

    Args:
        feeder: The feeder.
        element: What the matrix belongs to.
        bus: The bus.
        letters: The conductor of each of its rows.
        y_s: The matrix.
    """
    if abs(y_s - y_s.T).max() > NOISE_SHARE * abs(y_s).max():
        raise element.refusal("has an admittance matrix that is not symmetric, which cannot be modelled")
    equal_legs = defaultdict[tuple[complex, float], list[Leg]](list)
    for leg, leg_s in _leg_admittances_s(letters, y_s).items():
        if abs(leg_s) > NOISE_SHARE * abs(y_s).max() and _is_supplied(feeder, element, bus, leg):
            equal_legs[complex(rounded(leg_s.real), rounded(leg_s.imag)), leg.nominal_pu].append(leg)

    shunts: list[Row] = []
    for (leg_s, nominal_pu), all_legs in equal_legs.items():
        kv = feeder.base_kv[bus] * nominal_pu / math.sqrt(3)
        if "kv" in element.given and element.kind in ("capacitor", "reactor"):
            kv = leg_kv(element.values.number("kv"), element.n_phases, element.values["conn"])
        for first in range(0, len(all_legs), len(PHASES)):
            legs = all_legs[first : first + len(PHASES)]
            y_kva = len(legs) * leg_s * KVA_PER_S_KV2 * kv**2
            shunt = feeder.draft.add(
                "shunts",
                id=feeder.new_id("shunts", element, suffix=f"-{len(shunts) + 1}" if shunts else ""),
                bus=bus,
                connection=as_text(legs),
                leg_kv=rounded(kv),
                q_kvar=float(f"{y_kva.imag:.9g}"),
                p_kw=float(f"{y_kva.real:.9g}"),
            )
            shunts.append(shunt)
    return shunts


def _is_supplied(feeder: Feeder, element: Element, bus: str, leg: Leg) -> bool:
    """A shunt that lacks any of its phases is disconnected, so it must not have a leg that is always dead."""
    phases = [feeder.is_supplied(bus, end) for end in leg if end in PHASES]
    if any(phases) and not all(phases) and not element.is_branch:
        raise element.refusal(f"feeds one phase of bus {bus} from another, which cannot be modelled")
    return all(phases)


def _leg_admittances_s(letters: str, y_s: Array) -> dict[Leg, complex]:
    """A leg between two conductors has minus their entry of the nodal matrix, and one to the ground its row's sum."""
    incidence = np.array([[letter == conductor for letter in letters] for conductor in CONDUCTORS], float)
    nodal_s = incidence @ y_s @ incidence.T
    legs = {Leg(conductor, GROUND): complex(row.sum()) for conductor, row in zip(CONDUCTORS, nodal_s, strict=True)}
    for one, other in itertools.combinations(range(len(CONDUCTORS)), 2):
        legs[Leg(CONDUCTORS[one], CONDUCTORS[other])] = complex(-nodal_s[one, other])
    return legs


def _add_neutral_impedances(feeder: Feeder, element: Element) -> None:
    """A negative Rneut means that the neutral is left open."""
    for terminal, values in zip(element.terminals, element.windings or [element.values], strict=True):
        letter = feeder.conductors.of_terminal(terminal)[-1]
        if values.number("rneut") < 0 or is_delta(values["conn"]) or letter == GROUND:
            continue
        if letter != NEUTRAL and element.kind == "load":
            continue
        z_ohm = complex(values.number("rneut"), values.number("xneut"))
        add_admittance(feeder, element, terminal.bus, letter, np.array([[1 / z_ohm if z_ohm else SOLID_GROUND_S]]))

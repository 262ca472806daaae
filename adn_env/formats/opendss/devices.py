"""The legs of loads and units, as far as a current can flow in them."""

import math
from typing import NamedTuple

from adn_env.case.connections import NEUTRAL, PHASES, Leg
from adn_env.formats.opendss.conductors import is_delta, leg_kv
from adn_env.formats.opendss.feeder import Feeder
from adn_env.formats.opendss.records import Element

DEFAULT_LEG_KV = 7.2  # OpenDSS keeps this, and not 12.47 over the root of 3, until a file sets what it follows from


class Wiring(NamedTuple):
    """A device's legs in the case, and the rated voltage across each."""

    legs: list[Leg]
    leg_kv: float


def rated_leg_kv(element: Element) -> float:
    """What 1 pu means across each leg of a load or unit, which is the `element`."""
    if not element.given & {"kv", "phases", "conn"}:
        return DEFAULT_LEG_KV
    return leg_kv(element.values.number("kv"), element.n_phases, element.values["conn"])


def wiring_of(feeder: Feeder, element: Element) -> Wiring:
    """The wiring of a load or unit. It has no legs if nothing supplies it.

    Args:
        feeder: The feeder.
        element: The load or unit.
    """
    bus = element.terminals[0].bus
    kv = rated_leg_kv(element)
    legs = feeder.conductors.device_legs(element)
    if len({frozenset(leg) for leg in legs}) < len(legs):
        raise element.refusal(f"has two phases on the same nodes of bus {bus}, which cannot be modelled")
    dead = {end for leg in legs for end in leg if not feeder.is_supplied(bus, end)}
    live_legs = [leg for leg in legs if not dead & set(leg)]

    is_full_wye = {leg.plus for leg in legs} == set(PHASES) and not is_delta(element.values["conn"])
    lacks_ground = feeder.levels.needs_ground(bus, live_legs) and not feeder.levels.is_grounded(bus)
    if is_full_wye and not dead & set(PHASES) and (lacks_ground or NEUTRAL in dead):
        feeder.remark("Wyes whose star point has no way back to the source are connected in delta", element)
        phases = [leg.plus for leg in legs]
        return Wiring([Leg(*ends) for ends in zip(phases, phases[1:] + phases[:1], strict=True)], kv * math.sqrt(3))
    if lacks_ground:
        raise element.refusal(
            f"is between a phase and the ground at bus {bus}, where no grounded winding gives its current a way "
            "back; connect it between phases, or ground the transformer"
        )
    for end in dead:
        if sum(end in leg and len(dead & set(leg)) == 1 for leg in legs) > 1:
            raise element.refusal(f"has legs in series through a node of bus {bus} that no line supplies")
    if len(live_legs) < element.n_phases:
        feeder.remark("Legs on a node that no line supplies draw nothing, and are left out of", element)
    return Wiring(live_legs, kv)

"""How conductors are named, and how a device or a winding is connected to those of its bus.

A bus has some of the phases `a`, `b` and `c`, and may have a neutral `n` that is not solidly grounded. `g` is the
ground. A connection lists legs, each between two of these: `a b c` is a grounded wye, `a-n b-n c-n` a wye on the
neutral, `a-b b-c c-a` a delta, and `g-b` the second half of a split-phase winding.
"""

import math
import re
from functools import cache
from typing import NamedTuple

PHASES = "abc"
NEUTRAL = "n"
VOLTS_PER_KV = 1000
GROUND = "g"
CONDUCTORS = PHASES + NEUTRAL  # of a bus, in the order of every per-conductor array
_LEG = re.compile(r"([abcng])(?:-([abcng]))?")


class Leg(NamedTuple):
    """One branch of a device or winding. Its voltage is that of `plus` less that of `minus`."""

    plus: str
    minus: str

    @property
    def nominal_pu(self) -> float:
        """Its voltage in a balanced system, over that from a phase to the ground."""
        return math.sqrt(3) if self.plus in PHASES and self.minus in PHASES else 1.0


@cache
def legs_of(connection: str) -> tuple[Leg, ...]:
    """The legs of a `connection`, or a ValueError that says what is wrong with it."""
    legs = []
    for word in connection.split():
        match = _LEG.fullmatch(word)
        if match is None:
            raise ValueError(f"{word!r} is no leg: write `a b c` for a wye, `a-b b-c c-a` for a delta, or `a-n`")
        legs.append(Leg(plus=match[1], minus=match[2] or GROUND))
    if not 1 <= len(legs) <= len(PHASES):
        raise ValueError("expected one to three legs, such as `a b c`")
    if any(leg.plus == leg.minus for leg in legs):
        raise ValueError("a leg has both ends on one conductor")
    if len({frozenset(leg) for leg in legs}) < len(legs):
        raise ValueError("a leg is listed twice")
    return tuple(legs)


def usual_connection(phases: str, line_to_line: bool) -> str:
    """The legs whose voltages a bus is judged by. They are also those of a device that names none.

    Args:
        phases: The bus's conductors.
        line_to_line: Whether its voltages to the ground mean nothing.
    """
    if not line_to_line:
        return " ".join(phase for phase in PHASES if phase in phases)
    pairs = zip(PHASES, PHASES[1:] + PHASES[0], strict=True)
    return " ".join(f"{one}-{other}" for one, other in pairs if one in phases and other in phases)


def checked_connection(connection: str) -> str:
    """A `connection` as it is stored, or a ValueError."""
    connection = re.sub(r" ?- ?", "-", " ".join(connection.lower().replace(",", " ").split()))
    legs_of(connection)
    return connection


def checked_conductors(conductors: str) -> str:
    """A list of `conductors`, such as `abc`, as it is stored, or a ValueError. Only the ground may come twice."""
    conductors = re.sub(r"[\s,]", "", conductors.lower())
    if not conductors or set(conductors) - set(CONDUCTORS + GROUND):
        raise ValueError("expected letters such as abc: a, b and c for the phases, n for a neutral")
    if any(conductors.count(conductor) > 1 for conductor in CONDUCTORS):
        raise ValueError("a conductor is listed twice")
    return conductors

"""How names, connections and commands are written for OpenDSS."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from adn_env.case import Case
from adn_env.case.connections import CONDUCTORS, GROUND, Leg

NODE_NUMBERS = {GROUND: 0} | {conductor: number for number, conductor in enumerate(CONDUCTORS, 1)}
FREQUENCY_HZ = 60  # a case has reactances, so any frequency gives the same flow
LONGEST_NAME = 64
_UNSAFE = re.compile(r"[^a-z0-9_-]")


def safe_name(element_id: str) -> str:
    """The `element_id` in the letters that mean nothing to OpenDSS's parser, and in lower case, as it compares them."""
    return _UNSAFE.sub("_", element_id.lower())[:LONGEST_NAME]


def short_name(full_name: str) -> str:
    """An element's `full_name` without its class."""
    return full_name.partition(".")[2]


class Names:
    """Gives out names that differ from each other."""

    def __init__(self) -> None:
        self._last_numbers: dict[str, int] = {}  # by each name that is taken

    def new(self, element_id: str) -> str:
        """A name like `element_id`, with a number after it if that is taken."""
        stem = safe_name(element_id)
        name = stem
        while name in self._last_numbers:
            self._last_numbers[stem] += 1
            name = f"{stem}_{self._last_numbers[stem]}"
        self._last_numbers[name] = 1
        return name


class Commands:
    """A script as it is written.

    Args:
        case: Its buses are named at once.

    Attributes:
        lines: The text so far.
        bus_names: By id.
    """

    def __init__(self, case: Case) -> None:
        self.lines: list[str] = []
        self._names = defaultdict[str, Names](Names)  # by kind of element
        self.bus_names = {bus.id: self._names["Bus"].new(bus.id) for bus in case.buses}

    def heading(self, title: str) -> None:
        """Start a part of the script, with this `title`."""
        self.lines += ["", f"! {title}"]

    def note_id(self, name: str, element_id: str) -> None:
        """Say which `element_id` a `name` stands for, if they differ. As JSON, no id can end the comment's line."""
        if name != element_id:
            self.lines.append(f"! {name} is {json.dumps(element_id)}")

    def add(self, command: str, properties: dict[str, Any]) -> None:
        """Write a `command` and its `properties`, in order."""
        self.lines.append(command + "".join([f" {key}={_value(value)}" for key, value in properties.items()]))

    def new(self, kind: str, element_id: str, properties: dict[str, Any], is_enabled: bool = True) -> str:
        """Define an element, and return its full name.

        Args:
            kind: Its class in OpenDSS.
            element_id: That of the row that it comes from.
            properties: In order.
            is_enabled: Whether it is in the circuit.
        """
        name = self._names[kind].new(element_id)
        self.note_id(name, element_id)
        self.add(f"New {kind}.{name}", properties if is_enabled else {**properties, "enabled": "no"})
        return f"{kind}.{name}"

    def reserve(self, kind: str, name: str) -> None:
        """Keep the `name` of an element of this `kind` that OpenDSS makes by itself."""
        self._names[kind].new(name)

    def spare_bus(self) -> str:
        """A name that no bus of the case has."""
        return self._names["Bus"].new("spare")

    def nodes(self, bus_id: str, conductors: Iterable[str]) -> str:
        """Some `conductors` of the bus `bus_id`, such as `bus.1.2.0`."""
        return ".".join([self.bus_names[bus_id], *(str(NODE_NUMBERS[conductor]) for conductor in conductors)])

    def across(self, bus_id: str, legs: Sequence[Leg]) -> dict[str, Any]:
        """The properties that put an element with two terminals across some `legs` of the bus `bus_id`."""
        return {
            "phases": len(legs),
            "bus1": self.nodes(bus_id, [leg.plus for leg in legs]),
            "bus2": self.nodes(bus_id, [leg.minus for leg in legs]),
        }


def _value(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, list):
        return "[" + " ".join(map(_value, value)) + "]"
    return str(value)


def wye_kv(leg_kv: float, n_legs: int) -> float:
    """OpenDSS rates a wye of more than one leg (`n_legs`), each of `leg_kv`, from line to line."""
    return leg_kv if n_legs == 1 else leg_kv * math.sqrt(3)


def is_wye(legs: Sequence[Leg]) -> bool:
    """Whether some `legs` end on one conductor. For one alone it must be the ground: OpenDSS adds a leak there."""
    if len(legs) == 1:
        return legs[0].minus == GROUND
    return len({leg.minus for leg in legs}) == 1


def is_delta(legs: Sequence[Leg], turn: int = 1) -> bool:
    """Whether each of three `legs` ends where the one `turn` places on starts. One alone is a delta if no wye."""
    if len(legs) == 1:
        return not is_wye(legs)
    return len(legs) == 3 and all(leg.minus == legs[(number + turn) % 3].plus for number, leg in enumerate(legs))


def one_terminal(commands: Commands, bus_id: str, legs: Sequence[Leg], leg_kv: float) -> dict[str, Any]:
    """The `bus`, `conn` and `kv` of a wye or a delta.

    Args:
        commands: Has the bus's name.
        bus_id: Where it is.
        legs: Those of the wye or the delta.
        leg_kv: Across each.
    """
    conductors = [leg.plus for leg in legs]
    if is_wye(legs) or len(legs) == 1:
        conductors.append(legs[0].minus)
    return {
        "bus": commands.nodes(bus_id, conductors),
        "conn": "wye" if is_wye(legs) else "delta",
        "kv": wye_kv(leg_kv, len(legs)) if is_wye(legs) else leg_kv,
    }

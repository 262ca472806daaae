"""OpenDSS's numbered nodes as a case's conductors, and its connections as legs."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from adn_env.case.connections import CONDUCTORS, GROUND, NEUTRAL, PHASES, Leg
from adn_env.formats.opendss.records import GROUND_NODE, TRANSFORMER_KINDS, Circuit, Element, Node, Terminal
from adn_env.support.graphs import Groups

LEAST_PHASE_SHARE = 0.5  # of its bus's highest voltage: a node above 3 that has less is a neutral


def is_delta(connection: str) -> bool:
    """Whether OpenDSS's `connection` is between phases."""
    return connection == "delta"


def leg_kv(rated_kv: float, n_phases: int, connection: str) -> float:
    """The voltage across each leg. OpenDSS rates a wye of two or three phases line to line.

    Args:
        rated_kv: An element's or a winding's kV.
        n_phases: Its phases.
        connection: Its Conn.
    """
    return rated_kv if n_phases == 1 or is_delta(connection) else rated_kv / math.sqrt(3)


def as_text(legs: Iterable[Leg]) -> str:
    """Some `legs` as a case's connection."""
    return " ".join(leg.plus if leg.minus == GROUND else f"{leg.plus}-{leg.minus}" for leg in legs)


def wires_of(element: Element) -> Iterator[tuple[Node, Node]]:
    """Both ends of each wire of a series `element`."""
    start, end = element.terminals
    for start_number, end_number in zip(start.nodes, end.nodes, strict=True):
        yield Node(start.bus, start_number), Node(end.bus, end_number)


class Conductors:
    """The letter of each node. Nodes 1 to 3 are a, b and c unless they serve as a neutral.

    Args:
        circuit: The circuit.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.wires = Groups()  # the nodes that lines join
        self._users: dict[Node, Element] = {}
        for element in circuit.elements:
            for node in (Node(end.bus, number) for end in element.terminals for number in end.nodes if number):
                self._users.setdefault(node, element)
            for start, end in wires_of(element) if element.is_series else ():
                if start.number and end.number:
                    self.wires.join(start, end)

        self._earthed = {self.wires.find(node) for node in _earthed_nodes(circuit)}
        self._neutrals = self._earthed | {self.wires.find(node) for node in _star_points(circuit)}
        self._neutrals |= self._low_wires(circuit)
        self._earthed |= {self.wires.find(node) for node in _nodes_earthed_through_impedance(circuit)}
        self.by_bus: dict[str, dict[int, str]] = {node.bus: {} for node in self._users}
        for node in sorted(self._users, key=lambda node: node.number):
            self.by_bus[node.bus][node.number] = self._free_letter(node)

    def _low_wires(self, circuit: Circuit) -> set[object]:
        """Those with a node above 3 and no phase's voltage."""
        highest_kv = defaultdict[str, float](float)
        for node, kv in circuit.solved_kv.items():
            highest_kv[node.bus] = max(highest_kv[node.bus], abs(kv))
        low = set()
        high = set()
        for node in self._users:
            if abs(circuit.solved_kv.get(node, 0)) > LEAST_PHASE_SHARE * highest_kv[node.bus]:
                high.add(self.wires.find(node))
            elif node.number > len(PHASES):
                low.add(self.wires.find(node))
        return set(low - high)

    def _free_letter(self, node: Node) -> str:
        if self.wires.find(node) in self._neutrals:
            wanted = NEUTRAL
        elif node.number <= len(PHASES):
            wanted = PHASES[node.number - 1]
        else:
            wanted = PHASES
        for letter in wanted:
            if letter not in self.by_bus[node.bus].values():
                return letter
        raise self._users[node].refusal(
            f"uses node {node.number} of bus {node.bus}, and a bus can have only three phases and one neutral"
        )

    def of_bus(self, bus: str) -> str:
        """The conductors of a `bus`, in order."""
        return "".join(letter for letter in CONDUCTORS if letter in self.by_bus[bus].values())

    def of_terminal(self, terminal: Terminal) -> str:
        """The conductor that each wire of a `terminal` is on."""
        return "".join(self.by_bus[terminal.bus][number] if number else GROUND for number in terminal.nodes)

    def node(self, bus: str, letter: str) -> Node:
        """The node of a `bus` that has this `letter`."""
        numbers = (number for number, own in self.by_bus[bus].items() if own == letter)
        return Node(bus, next(numbers, GROUND_NODE))

    def is_earthed(self, bus: str, letter: str) -> bool:
        """Whether a `letter` of a `bus` is the ground, or a neutral that is joined to it."""
        return letter == GROUND or (letter == NEUTRAL and self.wires.find(self.node(bus, letter)) in self._earthed)

    def device_legs(self, element: Element) -> list[Leg]:
        """The legs of a load or a unit, which is the `element`."""
        return self._legs(element, element.terminals[0], element.values["conn"], step=1)

    def winding_legs(self, transformer: Element, position: int) -> list[Leg]:
        """The legs of the winding at `position` of a `transformer`, core by core."""
        connection = transformer.windings[position]["conn"]
        return self._legs(transformer, transformer.terminals[position], connection, _delta_step(transformer))

    def _legs(self, element: Element, terminal: Terminal, connection: str, step: int) -> list[Leg]:
        n_phases = element.n_phases
        if n_phases > len(PHASES):
            raise element.refusal(f"has {n_phases} phases, and at most three can be modelled")
        letters = self.of_terminal(terminal) + GROUND
        if n_phases > 1 and is_delta(connection):
            legs = [Leg(letters[phase], letters[(phase + step) % len(PHASES)]) for phase in range(n_phases)]
        else:
            legs = [Leg(letters[phase], letters[n_phases]) for phase in range(n_phases)]
        if element.kind in TRANSFORMER_KINDS and any(leg.plus == leg.minus for leg in legs):
            raise element.refusal(f"has a winding with both ends on one node of bus {terminal.bus}")
        return [leg for leg in legs if leg.plus != leg.minus]


def _delta_step(transformer: Element) -> int:
    """To which phase each leg of a delta runs. Between a wye and a delta, that makes the low side lag or lead."""
    first, second = transformer.windings[:2]
    if is_delta(first["conn"]) == is_delta(second["conn"]):
        return 1
    high_side = first if first.number("kv") >= second.number("kv") else second
    low_side_lags = transformer.values["leadlag"] in ("lag", "ansi")
    return -1 if is_delta(high_side["conn"]) == low_side_lags else 1


def _earthed_nodes(circuit: Circuit) -> Iterator[Node]:
    """Those that a wire joins to the ground at its other end."""
    for element in circuit.elements:
        for ends in wires_of(element) if element.is_series else ():
            if not all(node.number for node in ends):
                yield from (node for node in ends if node.number)


def _nodes_earthed_through_impedance(circuit: Circuit) -> Iterator[Node]:
    for element in circuit.of_kind("reactor", "line"):
        if not element.is_branch and len(element.terminals) == 2:
            yield from (max(ends, key=lambda node: node.number) for ends in wires_of(element) if _has_ground(ends))
    for element in circuit.of_kind("load", "transformer"):
        for terminal, values in zip(element.terminals, element.windings or [element.values], strict=True):
            if values.number("rneut") >= 0 and not is_delta(values["conn"]):
                yield Node(terminal.bus, terminal.nodes[-1])


def _has_ground(ends: tuple[Node, Node]) -> bool:
    return any(node.number == GROUND_NODE for node in ends)


def _star_points(circuit: Circuit) -> Iterator[Node]:
    """Of the wye windings that have several phases."""
    for transformer in circuit.of_kind("transformer"):
        for terminal, winding in zip(transformer.terminals, transformer.windings, strict=True):
            if transformer.n_phases > 1 and not is_delta(winding["conn"]) and terminal.nodes[-1]:
                yield Node(terminal.bus, terminal.nodes[-1])

"""What all parts of the import share: the circuit, what is known of it, and the draft so far."""

from collections import defaultdict
from functools import cached_property

from adn_env.case.connections import GROUND, PHASES, Leg
from adn_env.formats.draft import Draft, Row
from adn_env.formats.notes import unused_name
from adn_env.formats.opendss.conductors import Conductors
from adn_env.formats.opendss.grounding import Levels
from adn_env.formats.opendss.records import TRANSFORMER_KINDS, Circuit, Element, Node

DIGITS = 10  # that are kept of a value which is worked out from a matrix


def rounded(value: float) -> float:
    """A `value` without the noise in its last digits."""
    return float(f"{value:.{DIGITS}g}") + 0.0


class Feeder:
    """A circuit on its way into a draft.

    Args:
        circuit: With only the elements that count.
        draft: Is filled in.
    """

    def __init__(self, circuit: Circuit, draft: Draft) -> None:
        self.circuit = circuit
        self.draft = draft
        self.conductors = Conductors(circuit)
        self.levels = Levels(circuit, self.conductors)
        self.base_kv: dict[str, float] = {}
        self.line_of: dict[str, Row] = {}  # by the label of each branch, the line that it is a part of
        self._ids = defaultdict[str, set[str]](set)
        self._remarks = defaultdict[str, list[str]](list)

    def new_id(self, namespace: str, element: Element, suffix: str = "") -> str:
        """An element's name, with its class before it if an element of another class has taken that.

        Args:
            namespace: The table, or "units".
            element: The element.
            suffix: Tells apart the rows that one element makes.
        """
        taken = self._ids[namespace]
        name = element.name + suffix
        name = unused_name(element.label + suffix, taken) if name in taken else name
        taken.add(name)
        return name

    def remark(self, sentence: str, element: Element) -> None:
        """Name an `element` in the note that starts with this `sentence`."""
        self._remarks[sentence].append(element.label)

    def write_remarks(self) -> None:
        """Add a note to the draft for each sentence."""
        for sentence, labels in self._remarks.items():
            self.draft.note_about(sentence, list(dict.fromkeys(labels)))

    def solved_kv(self, bus: str, leg: Leg) -> float:
        """The voltage that OpenDSS finds across a `leg` at a `bus`."""
        plus_kv, minus_kv = (self.circuit.solved_kv.get(self.conductors.node(bus, end), 0j) for end in leg)
        return abs(plus_kv - minus_kv)

    @cached_property
    def _supplied_wires(self) -> set[object]:
        """Those on which a source or a winding ends."""
        return {
            self.conductors.wires.find(Node(terminal.bus, number))
            for element in self.circuit.of_kind("vsource", *TRANSFORMER_KINDS)
            for terminal in element.terminals
            for number in terminal.nodes
        }

    def is_supplied(self, bus: str, letter: str) -> bool:
        """Whether a `letter` of a `bus` can carry current: it is the ground, or wires lead to a source or winding."""
        node = self.conductors.node(bus, letter)
        if letter == GROUND or self.conductors.wires.find(node) in self._supplied_wires:
            return True
        return letter not in PHASES and self.conductors.is_earthed(bus, letter)

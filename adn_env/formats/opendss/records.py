"""A solved OpenDSS circuit as plain data, which outlives the engine."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from adn_env.core.compiled import Array
from adn_env.support.errors import CaseError

GROUND_NODE = 0
UNIT_KINDS = ("generator", "pvsystem", "storage")
TRANSFORMER_KINDS = ("transformer", "autotrans")
PROTECTION_KINDS = ("fuse", "recloser", "relay")


class Node(NamedTuple):
    """One conductor of a bus, by OpenDSS's number for it."""

    bus: str
    number: int


class Terminal(NamedTuple):
    """One end of an element: the node of each of its conductors, and whether that conductor is open."""

    bus: str
    nodes: tuple[int, ...]
    is_open: tuple[bool, ...]


class Properties(dict[str, str]):
    """Values as OpenDSS prints them, by their names in lower case."""

    def number(self, name: str) -> float:
        """The property `name` as a number."""
        return float(self[name])

    def numbers(self, name: str) -> list[float]:
        """The property `name` as a list of numbers."""
        return [float(word) for word in self[name].strip("[]() ").replace(",", " ").split()]

    def flag(self, name: str) -> bool:
        """The property `name` as yes or no."""
        return self[name] == "yes"


@dataclass
class Element:
    """Anything in the circuit.

    Args:
        kind: Its class, in lower case.
        name: Its name, in lower case.
        place: The file and line that define it.
        is_enabled: Whether it is in the solution.
        n_phases: Its phases.
        given: The properties that the file sets. The others have OpenDSS's defaults.
        values: The properties that the import needs.
        terminals: Its ends. Controls have none.
        windings: A transformer's properties, winding by winding.
        y_s: Its primitive admittance matrix, with its conductors closed and a capacitor's steps on.
        solved_y_s: The same as it was solved, for a capacitor or an open branch.
        drawn_kva: The solved power into its first terminal.
        current_a: The highest solved current of its conductors.
    """

    kind: str
    name: str
    place: str
    is_enabled: bool
    n_phases: int
    given: set[str]
    values: Properties = field(default_factory=Properties)
    terminals: list[Terminal] = field(default_factory=list)
    windings: list[Properties] = field(default_factory=list)
    y_s: Array = field(default_factory=lambda: np.zeros((0, 0)))
    solved_y_s: Array | None = None
    drawn_kva: complex = 0j
    current_a: float = 0.0

    @property
    def label(self) -> str:
        """As OpenDSS names it, such as `line.650632`."""
        return f"{self.kind}.{self.name}"

    @property
    def buses(self) -> list[str]:
        """Each bus once at which it touches more than the ground."""
        return list(dict.fromkeys(terminal.bus for terminal in self.terminals if any(terminal.nodes)))

    @property
    def is_branch(self) -> bool:
        """Whether it joins buses."""
        return len(self.buses) > 1

    @property
    def is_series(self) -> bool:
        """Whether it joins two buses wire by wire."""
        return self.is_branch and self.kind not in TRANSFORMER_KINDS

    @property
    def open_phases(self) -> set[int]:
        """The positions of the phases that are open at any terminal."""
        return {phase for terminal in self.terminals for phase in range(self.n_phases) if terminal.is_open[phase]}

    @property
    def is_open(self) -> bool:
        """Whether it is disabled, or none of its phases is closed."""
        return not self.is_enabled or len(self.open_phases) == self.n_phases

    def refusal(self, cause: str) -> CaseError:
        """The error that names it and its place, and then gives the `cause`."""
        return CaseError(f"{self.place}: {self.label} {cause}")


@dataclass
class Circuit:
    """What OpenDSS made of a script.

    Args:
        name: The circuit's name.
        elements: In the order in which they were defined.
        base_kv: By bus, the line-to-line base voltage, where the file gives one.
        solved_kv: By node, the phasor to the ground.
        has_converged: Whether those voltages are a solution.
        places: By bus, x + iy in any unit.
        options: The values of the `Set` options that the file gives.
        notes: What was not run, or did not settle.
    """

    name: str
    elements: list[Element]
    base_kv: dict[str, float]
    solved_kv: dict[Node, complex]
    has_converged: bool
    places: dict[str, complex]
    options: Properties
    notes: list[str]

    def of_kind(self, *kinds: str) -> list[Element]:
        """The elements of these `kinds`."""
        return [element for element in self.elements if element.kind in kinds]

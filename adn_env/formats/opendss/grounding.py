"""The levels of a feeder, which transformers keep apart, and which of them have a way to the ground."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

from adn_env.case.connections import PHASES, Leg
from adn_env.formats.opendss.conductors import Conductors, leg_kv
from adn_env.formats.opendss.records import TRANSFORMER_KINDS, Circuit, Element
from adn_env.support.graphs import Groups

Level = Hashable  # stands for the buses that lines join


@dataclass(frozen=True)
class Coil:
    """One leg of a winding or a source.

    Args:
        leg: Its ends.
        kv: Its rated voltage.
        is_earthed: Whether one of its ends is at the ground, or at a grounded neutral.
    """

    leg: Leg
    kv: float
    is_earthed: bool

    @property
    def is_between_phases(self) -> bool:
        """Whether both its ends are phases."""
        return self.leg.plus in PHASES and self.leg.minus in PHASES


@dataclass
class Bank:
    """The transformers between the same buses.

    Args:
        coils: By level, the legs of their windings on it.
        is_open: Whether they are all open.
    """

    coils: dict[Level, list[Coil]] = field(default_factory=lambda: defaultdict(list))
    is_open: bool = True

    def earths(self, level: Level) -> bool:
        """Whether some of its windings on the `level` end at the ground."""
        return any(coil.is_earthed for coil in self.coils[level])

    def has_delta(self, level: Level) -> bool:
        """Whether its windings on the `level` make a closed delta."""
        return len({frozenset(coil.leg) for coil in self.coils[level] if coil.is_between_phases}) == len(PHASES)

    def is_grounding_bank(self, level: Level) -> bool:
        """Whether it has a grounded wye on the `level` and a closed delta on another."""
        n_earthed = len({frozenset(coil.leg) for coil in self.coils[level] if coil.is_earthed})
        return n_earthed == len(PHASES) and any(self.has_delta(other) for other in self.coils if other != level)

    def is_centre_tapped(self, level: Level) -> bool:
        """Whether two of its windings on the `level` meet head to tail at the ground."""
        earthed = [coil for coil in self.coils[level] if coil.is_earthed]
        return len({coil.leg.plus in PHASES for coil in earthed}) == 2


class Levels:
    """The levels of a circuit.

    Args:
        circuit: The circuit.
        conductors: Its nodes' letters.
    """

    def __init__(self, circuit: Circuit, conductors: Conductors) -> None:
        self._conductors = conductors
        self._groups = _joined_by_lines(circuit)
        self.coils = defaultdict[Level, list[Coil]](list)
        self._banks = defaultdict[Level, list[Bank]](list)
        self._add_banks(circuit)
        self._high_legs: set[Level] = set()

        sources: dict[Level, bool] = {}
        for source in circuit.of_kind("vsource"):
            level = self.of(source.buses[0])
            coils = list(self._source_coils(source))
            self.coils[level] += coils
            sources[level] = sources.get(level, False) or any(coil.is_earthed for coil in coils)
        self._is_grounded = self._spread(sources, from_substation=True)
        self._with_earthed_loads = {
            self.of(load.buses[0])
            for load in circuit.of_kind("load")
            if load.buses and self.needs_ground(load.buses[0], conductors.device_legs(load))
        }
        self._can_hold: dict[tuple[Level, bool], bool] = {}

    def of(self, bus: str) -> Level:
        """The level of a `bus`."""
        return self._groups.find(bus)

    def is_grounded(self, bus: str) -> bool:
        """Whether a current from a phase of the `bus` to the ground has a way back, when the substation feeds it."""
        return self._is_grounded.get(self.of(bus), True)

    def is_line_to_line(self, bus: str) -> bool:
        """Whether the `bus` has voltages between phases, and those to the ground mean nothing."""
        n_phases = len(set(self._conductors.of_bus(bus)) & set(PHASES))
        return n_phases > 1 and (not self.is_grounded(bus) or self.of(bus) in self._high_legs)

    def needs_ground(self, bus: str, legs: list[Leg]) -> bool:
        """Whether any of the `legs` of a device at the `bus` ends at the ground."""
        return any(self._conductors.is_earthed(bus, end) for leg in legs for end in leg)

    def can_hold_island(self, bus: str, legs: list[Leg]) -> bool:
        """Whether a unit with these `legs` at the `bus` would give a way back to each load that needs the ground.

        Grounding banks do not count, since a fault may leave them outside the island.
        """
        level = self.of(bus)
        is_grounded = self.needs_ground(bus, legs) or any(bank.is_centre_tapped(level) for bank in self._banks[level])
        if (level, is_grounded) not in self._can_hold:
            island = self._spread({level: is_grounded}, from_substation=False)
            lacking = {level for level, has_ground in island.items() if not has_ground and self._is_grounded.get(level)}
            self._can_hold[level, is_grounded] = not lacking & self._with_earthed_loads
        return self._can_hold[level, is_grounded]

    def _coil(self, bus: str, leg: Leg, kv: float) -> Coil:
        return Coil(leg=leg, kv=kv, is_earthed=self.needs_ground(bus, [leg]))

    def _source_coils(self, source: Element) -> Iterator[Coil]:
        kv = leg_kv(source.values.number("basekv"), source.n_phases, "wye")
        for plus, minus in zip(*map(self._conductors.of_terminal, source.terminals), strict=True):
            yield self._coil(source.buses[0], Leg(plus, minus), kv)

    def _add_banks(self, circuit: Circuit) -> None:
        banks = defaultdict[frozenset[str], Bank](Bank)
        for transformer in circuit.of_kind(*TRANSFORMER_KINDS):
            bank = banks[frozenset(transformer.buses)]
            bank.is_open &= transformer.is_open
            for position, (terminal, winding) in enumerate(
                zip(transformer.terminals, transformer.windings, strict=True)
            ):
                kv = leg_kv(winding.number("kv"), transformer.n_phases, winding["conn"])
                for leg in self._conductors.winding_legs(transformer, position):
                    bank.coils[self.of(terminal.bus)].append(self._coil(terminal.bus, leg, kv))
        for bank in sorted(banks.values(), key=lambda bank: bank.is_open):
            for level, coils in bank.coils.items():
                self.coils[level] += coils
                self._banks[level].append(bank)

    def _spread(self, roots: dict[Level, bool], from_substation: bool) -> dict[Level, bool]:
        """Whether each level has a way to the ground, when it is fed from the `roots`."""
        is_grounded = dict(roots)
        queue = list(roots)
        for level in queue:
            if from_substation:
                is_grounded[level] |= any(bank.is_grounding_bank(level) for bank in self._banks[level])
            for bank in self._banks[level]:
                has_firm_input = all(
                    coil.is_between_phases or (coil.is_earthed and is_grounded[level]) for coil in bank.coils[level]
                )
                for fed in [other for other in bank.coils if other not in is_grounded]:
                    is_grounded[fed] = bank.earths(fed) and (has_firm_input or bank.is_grounding_bank(fed))
                    queue.append(fed)
                    if from_substation and bank.earths(fed) and any(c.is_between_phases for c in bank.coils[fed]):
                        self._high_legs.add(fed)
        return is_grounded


def _joined_by_lines(circuit: Circuit) -> Groups:
    """A tie counts only where it leads to buses that have no winding or source of their own."""
    groups = Groups()
    series = [element for element in circuit.elements if element.is_series]
    for element in series:
        if not element.is_open:
            groups.join(*element.buses)
    supplied = {groups.find(bus) for element in circuit.of_kind("vsource", *TRANSFORMER_KINDS) for bus in element.buses}
    for element in series:
        first, second = sorted(element.buses, key=lambda bus: groups.find(bus) not in supplied)
        if groups.find(second) not in supplied:
            groups.join(first, second)
    return groups

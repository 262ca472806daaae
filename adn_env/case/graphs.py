"""Connectivity of a case's tables, in plain Python so that reading a case compiles nothing."""

from collections.abc import Hashable, Iterable

from adn_env.case.model import Case


class Groups:
    """Disjoint sets of ids."""

    def __init__(self) -> None:
        self._above: dict[Hashable, Hashable] = {}

    def find(self, member: Hashable) -> Hashable:
        while (above := self._above.get(member, member)) != member:
            self._above[member] = member = self._above.get(above, above)
        return member

    def join(self, first: Hashable, second: Hashable) -> bool:
        """Merge two sets. False if they were one already."""
        first, second = self.find(first), self.find(second)
        self._above[second] = first
        return first != second


def zones(case: Case) -> list[int]:
    """Each bus's zone: buses that lines without a switch join share one."""
    groups = Groups()
    for line in case.lines:
        if line.switch == "none":
            groups.join(line.from_bus, line.to_bus)
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(groups.find(bus.id), len(numbers)) for bus in case.buses]


def reachable(start: str, arcs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Each id that directed arcs lead to from `start`, nearest first, with the id before it."""
    onward: dict[str, list[str]] = {}
    for tail, head in arcs:
        onward.setdefault(tail, []).append(head)
    before, queue = {start: start}, [start]
    for tail in queue:
        for head in onward.get(tail, ()):
            if head not in before:
                before[head] = tail
                queue.append(head)
    return before

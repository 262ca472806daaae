"""Connectivity over ids, in plain Python so that reading a case compiles nothing."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable
from typing import TypeVar

Id = TypeVar("Id")


class Groups:
    """Disjoint sets of ids. An id that has not been seen is a set of its own."""

    def __init__(self) -> None:
        self._parents: dict[Hashable, Hashable] = {}

    def _parent(self, member: Hashable) -> Hashable:
        return self._parents.get(member, member)

    def find(self, member: Hashable) -> Hashable:
        """The member that stands for a whole set.

        Args:
            member: Any id in the set.
        """
        while self._parent(member) != member:
            # Skipping a generation keeps later searches short.
            grandparent = self._parent(self._parent(member))
            self._parents[member] = grandparent
            member = grandparent
        return member

    def join(self, first: Hashable, second: Hashable) -> bool:
        """Merge two sets. False if they were one already.

        Args:
            first: Any id in one set. What stood for this set stands for the merged one.
            second: Any id in the other.
        """
        first_root = self.find(first)
        second_root = self.find(second)
        self._parents[second_root] = first_root
        return first_root != second_root


def reachable(start: Id, arcs: Iterable[tuple[Id, Id]]) -> dict[Id, Id]:
    """Each id that directed arcs lead to, nearest first, with the id before it.

    Args:
        start: Where to begin. It comes before itself.
        arcs: Pairs of a tail and a head.
    """
    heads_by_tail = defaultdict(list)
    for tail, head in arcs:
        heads_by_tail[tail].append(head)
    before = {start: start}
    queue = deque([start])
    while queue:
        tail = queue.popleft()
        for head in heads_by_tail[tail]:
            if head not in before:
                before[head] = tail
                queue.append(head)
    return before

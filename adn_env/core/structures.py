"""A binary heap and disjoint sets, on arrays that the caller owns."""

from adn_env.core.compiled import Array, kernel, record

TAKEN_WITHOUT_HEAP = 12

# One entry of a heap. Slot n lies above slots 2n + 1 and 2n + 2, and its key is no greater than theirs.
HEAP = record(
    key=float,  # the least comes out first
    element=int,  # the index of what the key belongs to
)


@kernel
def heap_push(heap: Array, size: int, key: float, item: int) -> int:
    """Add an item, and return the heap's new size.

    Args:
        heap: `HEAP` records, with room for one more.
        size: How many of them are in use.
        key: What the item is sorted by.
        item: The index to store.
    """
    slot = size
    while slot > 0:
        above = (slot - 1) // 2
        if not heap[above].key > key:
            break
        heap[slot].key = heap[above].key
        heap[slot].element = heap[above].element
        slot = above
    heap[slot].key = key
    heap[slot].element = item
    return size + 1


@kernel
def heap_pop(heap: Array, size: int) -> tuple[float, int, int]:
    """Remove the entry with the least key. Returns that key, its item and the heap's new size.

    Args:
        heap: `HEAP` records.
        size: How many of them are in use: at least one.
    """
    least_key = heap[0].key
    least_item = heap[0].element

    # The last entry takes the top slot, and sinks to where it belongs.
    size -= 1
    key = heap[size].key
    item = heap[size].element
    slot = 0
    while 2 * slot + 1 < size:
        below = 2 * slot + 1
        if below + 1 < size:
            below += heap[below + 1].key < heap[below].key  # as a sum, since no processor can foresee which
        if heap[below].key >= key:
            break
        heap[slot].key = heap[below].key
        heap[slot].element = heap[below].element
        slot = below
    heap[slot].key = key
    heap[slot].element = item
    return least_key, least_item, size


@kernel
def take_least(entries: Array, size: int, n_taken: int) -> int:
    """Remove the entry with the least key from a list, and return its item.

    The first few are found by looking through the list. Only if more are taken is it worth making a heap of it.

    Args:
        entries: `HEAP` records, at first in any order.
        size: How many are left: at least one.
        n_taken: How many have been taken from this list.
    """
    if n_taken == TAKEN_WITHOUT_HEAP:
        for slot in range(1, size):
            heap_push(entries, slot, entries[slot].key, entries[slot].element)
    if n_taken >= TAKEN_WITHOUT_HEAP:
        _, item, _ = heap_pop(entries, size)
        return item

    least = 0
    least_key = entries[0].key
    for slot in range(1, size):
        least = slot if entries[slot].key < least_key else least
        least_key = min(least_key, entries[slot].key)
    item = entries[least].element
    entries[least].key = entries[size - 1].key
    entries[least].element = entries[size - 1].element
    return item


@kernel
def separate(sets: Array) -> None:
    """Put every element in a set of its own.

    Args:
        sets: Per element, another of its set. The one that stands for a set points to itself.
    """
    for element in range(len(sets)):
        sets[element] = element


@kernel
def find(sets: Array, element: int) -> int:
    """The element that stands for this one's set, which is its lowest.

    Args:
        sets: As `separate` and `join` left them.
        element: An index into `sets`.
    """
    while sets[element] != element:
        sets[element] = sets[sets[element]]  # halves the path for the next search
        element = sets[element]
    return element


@kernel
def flatten(sets: Array) -> None:
    """Make each element of `sets` point straight to the one that stands for its set."""
    for element in range(len(sets)):
        sets[element] = sets[sets[element]]  # that one is lower, and so is done already


@kernel
def join(sets: Array, first: int, second: int) -> bool:
    """Merge two sets. False if they were one already.

    Args:
        sets: As `separate` and `join` left them.
        first: An element of one set.
        second: An element of the other.
    """
    first_root = find(sets, first)
    second_root = find(sets, second)
    sets[max(first_root, second_root)] = min(first_root, second_root)
    return first_root != second_root

"""A binary heap and disjoint sets, on arrays that the caller owns."""

from adn_env.core.compiled import Array, kernel, record

HEAP = record(key=float, item=int)


@kernel
def heap_push(heap: Array, size: int, key: float, item: int) -> int:
    """Add an item and return the new size."""
    slot = size
    while slot > 0 and heap[(slot - 1) // 2].key > key:
        above = (slot - 1) // 2
        heap[slot].key, heap[slot].item = heap[above].key, heap[above].item
        slot = above
    heap[slot].key, heap[slot].item = key, item
    return size + 1


@kernel
def heap_pop(heap: Array, size: int) -> tuple[float, int, int]:
    """Remove the least key. Returns it, its item and the new size."""
    least_key, least_item = heap[0].key, heap[0].item
    size -= 1
    key, item, slot = heap[size].key, heap[size].item, 0
    while 2 * slot + 1 < size:
        below = 2 * slot + 1
        if below + 1 < size and heap[below + 1].key < heap[below].key:
            below += 1
        if heap[below].key >= key:
            break
        heap[slot].key, heap[slot].item = heap[below].key, heap[below].item
        slot = below
    heap[slot].key, heap[slot].item = key, item
    return least_key, least_item, size


@kernel
def separate(sets: Array) -> None:
    """Put every element in a set of its own."""
    for element in range(len(sets)):
        sets[element] = element


@kernel
def find(sets: Array, element: int) -> int:
    """The element that stands for this one's set."""
    while sets[element] != element:
        sets[element] = sets[sets[element]]
        element = sets[element]
    return element


@kernel
def join(sets: Array, first: int, second: int) -> bool:
    """Merge two sets. False if they were one already."""
    first, second = find(sets, first), find(sets, second)
    sets[max(first, second)] = min(first, second)
    return first != second

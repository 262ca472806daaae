"""A spanning forest of some of the lines, grown from the substations."""

from adn_env.core.compiled import Array, kernel
from adn_env.core.records import NONE

# Per bus: its parent, the line to it, its depth, its tree's root, and whether a substation feeds it.
# The last column lists the buses, parents first.
PARENT, LINE, DEPTH, ROOT, FED, ORDER = range(6)
FOREST_COLUMNS = 6


@kernel
def span_forest(buses: Array, links: Array, usable: Array, forest: Array) -> None:
    """Fill `forest`, in which FED comes set at the substations' buses and nowhere else."""
    forest[:, DEPTH] = NONE
    position = size = 0
    for start in range(-len(buses), len(buses)):  # twice round: the substations, then what they do not reach
        root = start % len(buses)
        if forest[root, DEPTH] == NONE and (start >= 0 or forest[root, FED]):
            forest[root, PARENT], forest[root, LINE] = NONE, NONE
            forest[root, DEPTH], forest[root, ROOT], forest[size, ORDER] = 0, root, root
            size += 1
        while start >= -1 and position < size:
            bus = forest[position, ORDER]
            for link in links[buses[bus].first_link : buses[bus].end_link]:
                if usable[link.line] and forest[link.bus, DEPTH] == NONE:
                    child, forest[size, ORDER] = forest[link.bus], link.bus
                    child[PARENT], child[LINE], child[DEPTH] = bus, link.line, forest[bus, DEPTH] + 1
                    child[ROOT], child[FED] = forest[bus, ROOT], forest[bus, FED]
                    size += 1
            position += 1

"""A spanning forest of some of the lines, grown from the substations."""

from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel

# The columns of a forest, which has a row for each bus.
PARENT = 0  # the next bus towards the root, or NONE at a root
LINE = 1  # the line to the parent, or NONE
DEPTH = 2  # the number of lines to the root
ROOT = 3  # the bus that its tree was grown from
FED = 4  # 1 if that root is a substation, or else 0
ORDER = 5  # not about this row's bus: read downwards, this column lists all buses, parents first
FOREST_COLUMNS = 6

_UNREACHED = -1  # the depth of a bus that is in no tree yet


@kernel
def _plant(forest: Array, root: int, position: int) -> None:
    """Start a tree at the bus `root`, and list it at `position` in the order."""
    forest[root, PARENT] = r.NONE
    forest[root, LINE] = r.NONE
    forest[root, DEPTH] = 0
    forest[root, ROOT] = root
    forest[position, ORDER] = root


@kernel
def _grow(buses: Array, links: Array, usable: Array, forest: Array, position: int, n_listed: int) -> int:
    """Grow breadth first from the buses listed from `position` on. Returns how many are listed afterwards."""
    while position < n_listed:
        bus = forest[position, ORDER]
        for link in links[buses[bus].first_link : buses[bus].end_link]:
            child = link.bus
            if usable[link.line] and forest[child, DEPTH] == _UNREACHED:
                forest[child, PARENT] = bus
                forest[child, LINE] = link.line
                forest[child, DEPTH] = forest[bus, DEPTH] + 1
                forest[child, ROOT] = forest[bus, ROOT]
                forest[child, FED] = forest[bus, FED]
                forest[n_listed, ORDER] = child
                n_listed += 1
        position += 1
    return n_listed


@kernel
def span_forest(buses: Array, links: Array, usable: Array, forest: Array) -> None:
    """Put every bus in a tree: one for each substation, and one for each part that no substation reaches.

    Args:
        buses: The World's buses.
        links: The World's links.
        usable: By line, whether a tree may use it.
        forest: Bus by column, to be filled. FED comes set at the substations' buses and nowhere else.
    """
    forest[:, DEPTH] = _UNREACHED
    n_listed = 0
    for bus in range(len(buses)):
        if forest[bus, FED]:
            _plant(forest, bus, n_listed)
            n_listed += 1
    n_listed = _grow(buses, links, usable, forest, 0, n_listed)
    for bus in range(len(buses)):
        if forest[bus, DEPTH] == _UNREACHED:
            _plant(forest, bus, n_listed)
            n_listed = _grow(buses, links, usable, forest, n_listed, n_listed + 1)

"""Drawing a radial configuration: one line after another is opened until no loop is left.

Throughout, `loops` is loop by line, with rows of 0 to spare, and `odds` is each line's odds of being opened, which
are 0 if it cannot be operated.
"""

import math

from adn_env.planning import Array, kernel
from adn_env.planning import records as r

OPEN = -1.0  # a switch's entry in the action


@kernel
def _dot(one: Array, other: Array) -> float:
    total = 0.0
    for line in range(len(one)):
        total += one[line] * other[line]
    return total


@kernel
def _subtract(row: Array, factor: float, other: Array) -> None:
    """row -= factor * other, with no array allocated."""
    for line in range(len(row)):
        row[line] -= factor * other[line]


@kernel
def _find_basis(loops: Array, odds: Array, basis: Array) -> int:
    """Fill the first rows of `basis` with an orthonormal basis of loops √odds. Returns their number."""
    rank = 0
    for loop in loops:
        row = basis[rank]
        for line in range(len(odds)):
            row[line] = loop[line] * math.sqrt(odds[line])
        for earlier in range(rank):
            _subtract(row, _dot(row, basis[earlier]), basis[earlier])
        length = math.sqrt(_dot(row, row))
        if length > 0:
            for line in range(len(odds)):
                row[line] /= length
            rank += 1
    return rank


@kernel
def _draw_line(loops: Array, odds: Array, chance: float, basis: Array) -> int:
    """A line to open, for a `chance` that is uniform from 0 to 1.

    The probability that a line is among the open ones is the sum of its squared entries in the basis. Those
    probabilities add up to the rank.
    """
    rank = _find_basis(loops, odds, basis)
    left = chance * rank
    chosen = r.NONE
    for line in range(len(odds)):
        for row in basis[:rank]:
            if row[line] == 0:
                continue
            chosen = line
            left -= row[line] ** 2
            if left < 0:
                return chosen
    return chosen  # rounding left a little over


@kernel
def _likeliest_line(loops: Array, odds: Array) -> int:
    """The line on any loop with the highest odds, or NONE if no loop can be opened."""
    chosen = r.NONE
    best_odds = 0.0
    for loop in loops:
        for line in range(len(odds)):
            if loop[line] != 0 and odds[line] > best_odds:
                chosen = line
                best_odds = odds[line]
    return chosen


@kernel
def _eliminate(loops: Array, opened: int) -> None:
    """Drop the first loop through a line, and combine it with the others so that they avoid that line."""
    pivot = r.NONE
    for row in range(len(loops)):
        if loops[row, opened] == 0:
            continue
        if pivot == r.NONE:
            pivot = row
        else:
            _subtract(loops[row], loops[row, opened] / loops[pivot, opened], loops[pivot])
    loops[pivot] = 0.0


@kernel
def cut_loops(
    all_loops: Array,
    all_odds: Array,
    deterministic: bool,
    chances: Array,
    basis: Array,
    entries: Array,
) -> None:
    """Open a set of lines that leaves no loop, with a probability proportional to the product of their odds.

    Args:
        all_loops: Observation by loop by line. They are used up.
        all_odds: Observation by line.
        deterministic: Take the likeliest set, which opening the likeliest line each time finds.
        chances: Observation by loop, uniform from 0 to 1. Not read if `deterministic`.
        basis: Loop by line: room to work in.
        entries: Observation by line. The chosen lines are set to OPEN.
    """
    for at in range(len(all_loops)):
        loops = all_loops[at]
        odds = all_odds[at]
        for turn in range(len(loops)):
            chosen = _likeliest_line(loops, odds)
            if chosen == r.NONE:
                break
            if not deterministic:
                chosen = _draw_line(loops, odds, chances[at, turn], basis)
            entries[at, chosen] = OPEN
            _eliminate(loops, chosen)

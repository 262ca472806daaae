"""The rows of lines.csv. All the elements between two buses are the parts of one line."""

from collections import defaultdict

from adn_env.formats.draft import Row
from adn_env.formats.opendss.feeder import Feeder
from adn_env.formats.opendss.records import Element

# Loops are found by the balanced import's rules, for which a line with no impedance is a busbar.
STAND_IN_OHM = 1.0


def add_lines(feeder: Feeder) -> None:
    """Add a line for each pair of buses that the `feeder`'s elements join."""
    by_ends = defaultdict[frozenset[str], list[Element]](list)
    for element in feeder.circuit.elements:
        if len(element.buses) == 2:
            by_ends[frozenset(element.buses)].append(element)
    # Lines take their names before transformers and reactors do.
    for parts in sorted(by_ends.values(), key=lambda parts: parts[0].kind != "line"):
        closed = [part for part in parts if not part.is_open]
        for part in parts:
            if closed and part.is_open:
                feeder.remark("Open beside a closed element between the same buses, and so left out", part)
        parts = closed or parts
        line = new_line(feeder, feeder.new_id("lines", parts[0]), *parts[0].buses, is_open=not closed)
        for part in parts:
            feeder.line_of[part.label] = line
        for part in parts[1:]:
            feeder.remark("Elements between the same two buses make one line, named after the first. It also has", part)


def new_line(feeder: Feeder, name: str, from_bus: str, to_bus: str, *, is_open: bool) -> Row:
    """Add a line that has no parts or length yet.

    Args:
        feeder: The feeder.
        name: Its id.
        from_bus: Where it starts.
        to_bus: Where it ends.
        is_open: Whether it is a tie.
    """
    return feeder.draft.add(
        "lines",
        id=name,
        from_bus=from_bus,
        to_bus=to_bus,
        r_ohm=STAND_IN_OHM,
        x_ohm=0.0,
        length_km=0.0,
        switch="remote" if is_open else "none",
        normally_open=is_open,
    )


def line_named(feeder: Feeder, name: str) -> str:
    """The id of the `feeder`'s line that `name` means: in any case, with its class, or as one of its parts."""
    name = name.lower()
    if any(line["id"] == name for line in feeder.draft.tables["lines"]):
        return name
    for label, line in feeder.line_of.items():
        if name in (label, label.partition(".")[2]):
            return str(line["id"])
    return name

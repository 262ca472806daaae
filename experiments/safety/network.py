"""Each island is a tree with at most one reference, and its voltages and flows obey the AC equations and limits."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from adn_env import Case
from adn_env.planning import Snapshot, tables
from experiments.safety.common import (
    KILO,
    MICROSIEMENS_PER_SIEMENS,
    TOLERANCE_KW,
    TOLERANCE_PU,
    Status,
    buses_by_id,
    exceeds,
    injection_kva,
)


class _Link(NamedTuple):
    """A closed line, seen from one of its ends."""

    line: tables.Line
    other_bus: str


class _Branch(NamedTuple):
    """A closed line of an island, seen from the island's root."""

    line: tables.Line
    near_bus: str
    far_bus: str


class _NearEnd(NamedTuple):
    """What a line's near end must have for its far end to get what it takes."""

    voltage_v: float
    sent_kva: complex


class _Loop(Exception):
    """The closed lines are no forest. The message names a line of the loop."""


def network_problems(case: Case, now: Snapshot) -> Iterator[str]:
    """What is wrong with a step's islands. The search ends at the first loop.

    Args:
        case: The case played.
        now: The step to check.
    """
    buses = buses_by_id(now)
    links = _closed_links(case, now)
    references_first = sorted(buses, key=lambda bus: not buses[bus]["reference"])
    reached: set[str] = set()
    for root in references_first:
        if root in reached:
            continue
        try:
            branches = _trace_island(root, links, reached)
        except _Loop as loop:
            yield str(loop)
            return
        yield from _island_problems(case, root, branches, buses)


def _closed_links(case: Case, now: Snapshot) -> dict[str, list[_Link]]:
    links = defaultdict(list)
    for line, status in zip(case.lines, now["lines"], strict=True):
        if status["closed"]:
            links[line.from_bus].append(_Link(line=line, other_bus=line.to_bus))
            links[line.to_bus].append(_Link(line=line, other_bus=line.from_bus))
    return links


def _trace_island(root: str, links: dict[str, list[_Link]], reached: set[str]) -> list[_Branch]:
    """The island's branches, breadth first. Its buses are added to `reached`."""
    branches: list[_Branch] = []

    def branch_out(bus: str, inward_line: tables.Line | None) -> None:
        for link in links[bus]:
            if link.line is inward_line:
                continue
            if link.other_bus in reached:
                raise _Loop(f"line {link.line.id} closes a loop")
            reached.add(link.other_bus)
            branches.append(_Branch(line=link.line, near_bus=bus, far_bus=link.other_bus))

    reached.add(root)
    branch_out(root, inward_line=None)
    for branch in branches:  # the list grows as it is read
        branch_out(branch.far_bus, inward_line=branch.line)
    return branches


def _island_problems(case: Case, root: str, branches: list[_Branch], buses: dict[str, Status]) -> Iterator[str]:
    others = [buses[branch.far_bus] for branch in branches]
    has_reference = buses[root]["reference"]
    if any(bus["reference"] for bus in others):
        yield f"the island of bus {root} has two references"
    if any(bus["energized"] != has_reference for bus in (buses[root], *others)):
        yield f"the island of bus {root} is not live exactly where it has a reference"
    elif has_reference:
        yield from _flow_problems(case, root, branches, buses)


def _flow_problems(case: Case, root: str, branches: list[_Branch], buses: dict[str, Status]) -> Iterator[str]:
    """From the leaves in: each line's far end gives the near end's voltage, and the root must balance."""
    island = [root, *(branch.far_bus for branch in branches)]
    taken_kva = {bus: -injection_kva(buses[bus]) for bus in island}  # by a bus and, once summed, all beyond it
    for branch in reversed(branches):
        line = branch.line
        yield from _voltage_problems(case, buses[branch.far_bus])

        base_v = case.buses[case.position("buses", line.to_bus)].base_kv * KILO
        far_v = _end_voltage_v(line, buses[branch.far_bus], base_v)
        near_v = _end_voltage_v(line, buses[branch.near_bus], base_v)
        received_kva = taken_kva[branch.far_bus]
        needed = _near_end(line, far_v, received_kva)
        if not abs(needed.voltage_v - near_v) <= TOLERANCE_PU * base_v:
            yield f"the voltages across line {line.id} do not fit its flow"
        if exceeds(max(abs(needed.sent_kva), abs(received_kva)), line.rating_kva):
            yield f"line {line.id} is overloaded"
        taken_kva[branch.near_bus] += needed.sent_kva

    yield from _voltage_problems(case, buses[root])
    if not abs(taken_kva[root]) <= TOLERANCE_KW:
        yield f"the island of bus {root} is out of balance by {taken_kva[root]} kVA"


def _voltage_problems(case: Case, bus: Status) -> Iterator[str]:
    limits = case.settings.limits
    if not limits.v_min_pu - TOLERANCE_PU <= bus["v_pu"] <= limits.v_max_pu + TOLERANCE_PU:
        yield f"bus {bus['id']} is at {bus['v_pu']} pu"


def _end_voltage_v(line: tables.Line, bus: Status, base_v: float) -> float:
    """The voltage on the line's impedance, which lies behind the ideal transformer at `from_bus`."""
    voltage_v = bus["v_pu"] * base_v
    return voltage_v / line.ratio if bus["id"] == line.from_bus else voltage_v


def _near_end(line: tables.Line, far_v: float, received_kva: complex) -> _NearEnd:
    """The pi model, with series impedance Z, shunt admittance Y, and the far end's voltage at angle zero.

    I      = conj(S_far / V_far) + (Y / 2) V_far
    V_near = V_far + Z I
    S_near = V_near conj(I + (Y / 2) V_near)
    """
    impedance_ohm = complex(line.r_ohm, line.x_ohm)
    half_admittance_s = complex(line.g_us, line.b_us) / (2 * MICROSIEMENS_PER_SIEMENS)
    current_a = (received_kva * KILO / far_v).conjugate() + half_admittance_s * far_v
    phasor_v = far_v + impedance_ohm * current_a
    sent_kva = phasor_v * (current_a + half_admittance_s * phasor_v).conjugate() / KILO
    return _NearEnd(voltage_v=abs(phasor_v), sent_kva=sent_kva)

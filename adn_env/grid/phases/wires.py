"""Finding a bus's conductors among the wires and ports of an island, and the currents at those ports."""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.phase_workspace import GROUND_WIRE
from adn_env.core.records import NONE
from adn_env.core.records.phases import GROUND
from adn_env.core.workspace import Workspace


@kernel
def count(mask: int) -> int:
    """How many conductors are in `mask`."""
    return (mask & 1) + (mask >> 1 & 1) + (mask >> 2 & 1) + (mask >> 3 & 1)


@kernel
def rank(mask: int, conductor: int) -> int:
    """How many of the conductors in `mask` come before `conductor`."""
    return count(mask & ((1 << conductor) - 1))


@kernel
def wire_of(site: Record, conductor: int) -> int:
    """The wire of a live `conductor`, or of the GROUND, at the bus of the SITE `site`."""
    if conductor == GROUND:
        return GROUND_WIRE
    return site.first_wire + rank(site.live, conductor)


@kernel
def is_fed(site: Record, conductors: int) -> bool:
    """Whether all in the mask `conductors` are live at the SITE `site`."""
    return (conductors & site.live) == conductors


@kernel
def leg_voltage(site: Record, leg: Record, v: Array) -> complex:
    """The voltage across the LEG `leg` at the SITE `site`, from the voltages `v` by wire."""
    return v[wire_of(site, leg.plus)] - v[wire_of(site, leg.minus)]


@kernel
def node_of(bus: int, work: Workspace) -> int:
    """The node of `bus` in the island that `work` holds, or NONE if it is not in it."""
    node = work.phases.node_of_bus[bus]
    if node < work.island[0].n_nodes and work.nodes[node].bus == bus:
        return node
    return NONE


@kernel
def add_currents(entries: Array, ports: Array, v: Array, currents: Array) -> None:
    """i += (A + A^T) v, over the ports of some lines.

    Args:
        entries: Those lines' PORT_ENTRY records.
        ports: All the island's.
        v: By wire.
        currents: By port.
    """
    for entry in entries:
        row = entry.row
        column = entry.column
        into_row = entry.y * v[ports[column].wire]
        into_column = entry.y * v[ports[row].wire]
        currents[row] += into_row
        currents[column] += into_column


@kernel
def size(phasor: complex) -> float:
    """The magnitude of `phasor`. `abs` guards against overflow, and takes several times as long."""
    return math.sqrt(phasor.real**2 + phasor.imag**2)


@kernel
def inverse(phasor: complex) -> complex:
    """One over `phasor`, which is infinite or NaN at 0 where a complex division would raise an error."""
    return phasor.conjugate() * (1 / (phasor.real**2 + phasor.imag**2))

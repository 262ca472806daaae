"""One island with phases, for a planner: the AC flow of a given dispatch, and how far that passes each limit."""

import numpy as np

from adn_env.core.compiled import Array, record
from adn_env.core.records import Command, Operation, World
from adn_env.core.workspace import Workspace
from adn_env.grid.limits import HIGH_VOLTAGE, LINE_RATING, LOW_VOLTAGE
from adn_env.grid.phases import flow, tracing

# A limit on one voltage or current of an island.
PHASE_LIMIT = record(
    kind=int,  # LOW_VOLTAGE, HIGH_VOLTAGE or LINE_RATING, which a reference's rating is too
    element=int,  # its GAUGE or PORT in the Workspace
    bus=int,  # where the voltage is, or the bus that the line or the reference feeds
    phasor=complex,  # that voltage or current
    excess=float,  # by which it is passed, in pu or as a share of the rating; negative if it holds
)


class PhaseIsland:
    """The island of one reference. It lives in the Workspace, and so lasts until that is used for another.

    Args:
        world: A case with phases.
        command: A shunt that has an order in it is not left to its control.
        operation: After `begin_projection`. Loads and units that lack a phase are marked in it.
        work: That of `begin_projection`.
        reference: The unit that holds the voltage.

    Attributes:
        buses: All that closed lines join to the reference, whether or not a phase reaches them.
    """

    def __init__(self, world: World, command: Command, operation: Operation, work: Workspace, reference: int) -> None:
        self.world = world
        self.operation = operation
        self.work = work
        work.island[0].reference = reference
        tracing.trace_island(world, command, operation, work)
        self.buses = work.nodes["bus"][: work.island[0].n_nodes].copy()

    def solve(self) -> bool:
        """Solve the AC flow of the Operation's shares and set-points, with controls at rest. False on a collapse."""
        return flow.run_ac_flow(self.world, self.operation, self.work)

    def limits(self, least_excess: float) -> Array:
        """The solved flow's PHASE_LIMIT records whose excess is above `least_excess`."""
        phases = self.work.phases
        rules = self.world.rules[0]
        gauges = phases.gauges[: phases.island[0].n_gauges]
        ports = phases.ports[: phases.island[0].n_ports]
        excesses = {
            LOW_VOLTAGE: rules.v_min_pu - gauges["v_pu"],
            HIGH_VOLTAGE: gauges["v_pu"] - rules.v_max_pu,
            LINE_RATING: np.abs(ports["current"]) / ports["rating"] - 1,
        }
        found = []
        for kind, excess in excesses.items():
            elements = np.flatnonzero(excess > least_excess)
            limits = np.zeros(len(elements), PHASE_LIMIT)
            limits["kind"] = kind
            limits["element"] = elements
            limits["excess"] = excess[elements]
            if kind == LINE_RATING:
                limits["bus"] = self.buses[self.node_of_port(elements)]
                limits["phasor"] = ports["current"][elements]
            else:
                limits["bus"] = self.buses[gauges["node"][elements]]
                limits["phasor"] = phases.v[gauges["plus"][elements]] - phases.v[gauges["minus"][elements]]
            found.append(limits)
        return np.concatenate(found, dtype=PHASE_LIMIT)

    def lowest_v_pu(self) -> Array:
        """For each of `buses`, the lowest voltage in the solved flow, or 0 if it has none."""
        phases = self.work.phases
        gauges = phases.gauges[: phases.island[0].n_gauges]
        lowest_pu = np.full(len(self.buses), np.inf)
        np.minimum.at(lowest_pu, gauges["node"], gauges["v_pu"])
        return np.where(np.isfinite(lowest_pu), lowest_pu, 0.0)

    def node_of_port(self, ports: Array | int) -> Array:
        """The place among `buses` of the one that the line of each of the `ports` feeds."""
        end_ports = self.work.phases.sites["end_port"][: len(self.buses)]
        return np.asarray(np.searchsorted(end_ports, ports, side="right"))

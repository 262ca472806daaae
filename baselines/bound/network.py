"""The network as the bound sees it: links that carry any power within their ratings, and what each fault takes out.

The nodes are the buses, and then one for each substation, which a link joins to its bus. So a substation's fault, like
any other, only takes out links. This is "Lines" in docs/bound.md.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

from adn_env import Forecast, InputError, View
from adn_env.planning import Array, isolate_faults
from adn_env.planning import records as r
from baselines.bound.crews import Crews, whole_steps
from baselines.bound.devices import Devices

ROUND_OFF_STEPS = 1e-9  # the simulator's own, for the time that switching takes


class Wires(NamedTuple):
    """What only the voltages depend on. A substation's link has no impedance."""

    v_low_pu: Array  # by node
    v_high_pu: Array  # by node
    v_held_pu: Array  # by node: the highest that a unit could hold there
    r_pu: Array  # by link, as are the rest
    x_pu: Array
    ratio: Array
    stays_closed: Array  # it has no switch, and no ratio that could put even its dark ends outside the limits

    @classmethod
    def of(cls, world: r.World) -> "Wires":
        """Those of `world`."""
        rules = world.rules[0]
        lines = world.lines
        held_pu = world.units["v_pu"][world.units["kind"] == r.SUBSTATION]
        is_local_former = world.units["grid_forming"] & (world.units["kind"] != r.SUBSTATION)
        local_pu = world.units["v_pu"][is_local_former].max(initial=0.0)

        def by_link(by_line: Array, for_substations: float) -> Array:
            return np.concatenate([by_line, np.full(len(held_pu), for_substations)])

        return cls(
            v_low_pu=np.concatenate([np.full(len(world.buses), rules.v_min_pu), held_pu]),
            v_high_pu=np.concatenate([np.full(len(world.buses), rules.v_max_pu), held_pu]),
            v_held_pu=np.concatenate([np.full(len(world.buses), local_pu), held_pu]),
            r_pu=by_link(lines["r_pu"], 0.0),
            x_pu=by_link(lines["x_pu"], 0.0),
            ratio=by_link(lines["ratio"], 1.0),
            stays_closed=by_link(~lines["switchable"] & (lines["ratio"] == 1), False),
        )


class Network:
    """An episode's nodes, links and devices.

    Args:
        view: Its first step.
        truth: Its true loads, sun and wind.
        crews: Its repairs.
        least_factors: If the case has phases, those of `phases.relaxed`, whose View must then be given too.

    Attributes:
        from_nodes: By link, one end. The links are the lines, and then the substations'.
        to_nodes: By link, the other end.
        hops: Node by node, the fewest links between them.
        blocks: Fault slot by link, whether that fault takes it out.
        kills: Fault slot by node, whether that fault keeps it dark.
        too_slow: Step by link, whether it is open at the start and its switch cannot have closed yet.
        rating_kva: By link, a finite limit on its power.
        wires: The impedances and the limits on voltage.
        prices_kvar: Whether the case is balanced and no reactance is negative, so that kvar and voltages count.
        outage_cost_per_h: Step by node, with its loads dark.
        formed_from: By node, the first step in which a unit that stays there can hold up an island, or infinity.
        forming_trucks: The devices that are a truck at a station, and can hold up an island.
        can_form: By node, whether it ever has a unit that can, a truck included.
    """

    def __init__(self, view: View, truth: Forecast, crews: Crews, least_factors: Array | None = None) -> None:
        if view.case.has_phases and least_factors is None:
            raise InputError(f"{view.case.name} has phases, so its balanced equivalent gives no bound")
        world = view.world
        self.n_steps = view.steps_left
        self.step_h = float(world.rules[0].step_h)
        self.substations = np.flatnonzero(world.units["kind"] == r.SUBSTATION)  # in `world.units`
        self.substation_nodes = len(world.buses) + np.arange(len(self.substations))
        self.n_nodes = len(world.buses) + len(self.substations)
        self.from_nodes = np.concatenate([world.lines["from_bus"], self.substation_nodes])
        self.to_nodes = np.concatenate([world.lines["to_bus"], world.units["bus"][self.substations]])
        links = (np.ones(len(self.from_nodes)), (self.from_nodes, self.to_nodes))
        graph = coo_array(links, shape=(self.n_nodes, self.n_nodes)).tocsr()
        self.hops = shortest_path(graph, directed=False, unweighted=True)

        self.blocks, self.kills = self._damage(view)
        faults = view.state.faults
        self._crew_slots = crews.slots
        self._timetable = np.where(faults["open"], whole_steps(faults["repaired_at_min"], crews.step_min), 0)
        surely_open = self.open_faults(crews.soonest)
        self.too_slow = self._too_slow(view, blocked_steps=(surely_open @ self.blocks).sum(axis=0))
        ready_steps = _ready_steps(view, dead_steps=(surely_open @ self.kills).sum(axis=0))

        unit_nodes = [world.stations.tolist() if unit.kind == r.TRUCK else [unit.bus] for unit in world.units]
        for unit, node in zip(self.substations, self.substation_nodes, strict=True):
            unit_nodes[unit] = [node]
        self.devices = Devices(view, truth, unit_nodes, ready_steps, least_factors)
        self._find_formers(world.units, ready_steps)

        rating_kva = np.concatenate([_series_rating_kva(world), np.full(len(self.substations), math.inf)])
        self.rating_kva = np.minimum(rating_kva, self.devices.most_supply_kva())
        self.wires = Wires.of(world)
        self.prices_kvar = bool((world.lines["x_pu"] >= 0).all()) and not view.case.has_phases
        self.outage_cost_per_h = np.zeros((self.n_steps, self.n_nodes))
        np.add.at(self.outage_cost_per_h.T, world.loads["bus"], (truth.demand_kw * world.loads["cost_per_kwh"]).T)

    def _damage(self, view: View) -> tuple[Array, Array]:
        """`blocks` and `kills`, by the simulator's own protection. Several faults take out all that any one does."""
        world = view.world
        faults = view.state.faults
        state = r.copied(view.state)
        dead_zones = np.zeros(len(world.buses), np.int64)
        blocks = np.zeros((len(faults), len(self.from_nodes)), bool)
        kills = np.zeros((len(faults), self.n_nodes), bool)
        for slot in np.flatnonzero(faults["open"]):
            state.faults["open"] = np.arange(len(faults)) == slot
            isolate_faults(world, state, dead_zones)
            on_dead_bus = state.buses["dead"][world.units["bus"]]
            cut_off = state.units["failed"] | on_dead_bus
            blocks[slot] = np.concatenate([state.lines["blocked"], cut_off[self.substations]])
            kills[slot, : len(world.buses)] = state.buses["dead"]
        return blocks, kills

    def _too_slow(self, view: View, blocked_steps: Array) -> Array:
        """A switch takes no order while a fault blocks it, which is for at least `blocked_steps`, by link."""
        lines = view.world.lines
        delay_steps = np.floor(lines["switch_min"] / view.world.rules[0].step_min + ROUND_OFF_STEPS)
        is_slow = lines["switchable"] & ~view.state.lines["closed"] & (delay_steps > 0)
        closed_from = np.zeros(len(self.from_nodes))
        closed_from[: len(lines)] = np.where(is_slow, blocked_steps[: len(lines)] + delay_steps, 0)
        return np.arange(self.n_steps)[:, np.newaxis] < closed_from

    def _find_formers(self, units: Array, ready_steps: Array) -> None:
        self.formed_from = np.full(self.n_nodes, math.inf)
        self.forming_trucks: list[int] = []
        for device, (node, unit) in enumerate(zip(self.devices.nodes, self.devices.units, strict=True)):
            if unit == r.NONE or not units[unit].grid_forming:
                continue
            if units[unit].kind == r.TRUCK:
                self.forming_trucks.append(device)
            else:
                self.formed_from[node] = min(self.formed_from[node], ready_steps[unit])
        self.can_form = np.isfinite(self.formed_from)
        self.can_form[self.devices.nodes[self.forming_trucks]] = True

    def open_faults(self, gone_steps: Array) -> Array:
        """Step by slot, whether a fault is open.

        Args:
            gone_steps: By fault of the crews, or step by fault, the first step in which it is gone.
        """
        steps = np.arange(self.n_steps)[:, np.newaxis]
        is_open = steps < self._timetable
        is_open[:, self._crew_slots] = steps < gone_steps
        return is_open

    def usable(self, is_open: Array) -> Array:
        """Step by link, whether it can carry power, given `is_open` as `open_faults` gives it."""
        return ~(is_open @ self.blocks | self.too_slow)

    def regions(self, usable: Array) -> Array:
        """Row by node, a number that the nodes share which links join. No two rows share a number.

        Args:
            usable: Any number of rows, each of which says by link whether it is there.
        """
        rows, links = np.nonzero(usable)
        ends = (rows * self.n_nodes + self.from_nodes[links], rows * self.n_nodes + self.to_nodes[links])
        size = len(usable) * self.n_nodes
        _, labels = connected_components(coo_array((np.ones(len(links)), ends), shape=(size, size)), directed=False)
        return np.reshape(labels, (len(usable), self.n_nodes))


def _series_rating_kva(world: r.World) -> Array:
    """By line, the most power in its impedance. Its rating holds at its ends, and half its admittance lies between."""
    lines = world.lines
    most_sq_pu = world.rules[0].v_max_pu ** 2 * np.maximum(1, lines["ratio"] ** -2.0)
    return lines["rating_kva"] + np.hypot(lines["g_kw"], lines["b_kvar"]) / 2 * most_sq_pu


def _ready_steps(view: View, dead_steps: Array) -> Array:
    """By unit, the first step in which it can run. A generator starts only after its bus's `dead_steps`, by node."""
    units = view.world.units
    own_dead_steps = dead_steps[units["bus"]]
    is_held = (units["kind"] == r.GENERATOR) & (own_dead_steps > 0)
    return np.where(is_held, own_dead_steps + units["startup_steps"], view.state.units["wait_steps"])

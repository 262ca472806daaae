"""The network as the bound sees it: links that carry any power within their ratings, and what each fault takes out.

The nodes are the buses, and then one for each substation, which a link joins to its bus. So a substation's fault, like
any other, only takes out links. This is "Lines" in docs/bound.md.
"""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from adn_env import Forecast, View
from adn_env.planning import Array, isolate_faults
from adn_env.planning import records as r
from baselines.bound.devices import Devices

STEP_NOISE = 1e-6  # a time this far past the end of a step, in steps, is a rounding error


def whole_steps(minutes: Array, step_min: float) -> Array:
    """The fewest steps of `step_min` that hold these `minutes`."""
    return np.ceil(minutes / step_min - STEP_NOISE)


class Network:
    """An episode's nodes, links and devices.

    Args:
        view: Its first step.
        truth: Its true loads, sun and wind.

    Attributes:
        from_nodes: By link, one end. The links are the lines, and then the substations'.
        to_nodes: By link, the other end.
        rating_kva: By link, a finite limit on its power.
        prices_kvar: Whether no line's reactance is negative, so that kvar can be short.
        outage_cost_per_h: Step by node, with its loads dark.
        formed_from: By node, the first step in which a unit that stays there can hold up an island, or infinity.
        forming_trucks: The devices that are a truck at a station, and can hold up an island.
        can_form: By node, whether it ever has a unit that can, a truck included.
        blocks: Fault slot by link, whether that fault takes it out.
        kills: Fault slot by node, whether that fault keeps it dark.
        lasting: Step by fault slot, whether that fault is open whatever the crews do.
        repairable: The slots of the faults that are left to crews.
    """

    def __init__(self, view: View, truth: Forecast) -> None:
        world = view.world
        self.n_steps = view.steps_left
        self.step_h = float(world.rules[0].step_h)
        self.substations = np.flatnonzero(world.units["kind"] == r.SUBSTATION)  # in `world.units`
        self.substation_nodes = len(world.buses) + np.arange(len(self.substations))
        self.n_nodes = len(world.buses) + len(self.substations)
        self.from_nodes = np.concatenate([world.lines["from_bus"], self.substation_nodes])
        self.to_nodes = np.concatenate([world.lines["to_bus"], world.units["bus"][self.substations]])

        unit_nodes = [world.stations.tolist() if unit.kind == r.TRUCK else [unit.bus] for unit in world.units]
        for unit, node in zip(self.substations, self.substation_nodes, strict=True):
            unit_nodes[unit] = [node]
        self.devices = Devices(view, truth, unit_nodes)

        rating_kva = np.concatenate([world.lines["rating_kva"], np.full(len(self.substations), math.inf)])
        self.rating_kva = np.minimum(rating_kva, self.devices.most_supply_kva())
        self.prices_kvar = bool((world.lines["x_pu"] >= 0).all())
        self.outage_cost_per_h = np.zeros((self.n_steps, self.n_nodes))
        np.add.at(self.outage_cost_per_h.T, world.loads["bus"], (truth.demand_kw * world.loads["cost_per_kwh"]).T)
        self._find_formers(view)
        self._find_damage(view)

    def _find_formers(self, view: View) -> None:
        self.formed_from = np.full(self.n_nodes, math.inf)
        self.forming_trucks: list[int] = []
        for device, (node, unit) in enumerate(zip(self.devices.nodes, self.devices.units, strict=True)):
            if unit == r.NONE or not view.world.units[unit].grid_forming:
                continue
            if view.world.units[unit].kind == r.TRUCK:
                self.forming_trucks.append(device)
            else:
                self.formed_from[node] = min(self.formed_from[node], view.state.units[unit].wait_steps)
        self.can_form = np.isfinite(self.formed_from)
        self.can_form[self.devices.nodes[self.forming_trucks]] = True

    def _find_damage(self, view: View) -> None:
        """The simulator's own protection says what each fault takes out. Several take out all that any one does."""
        world = view.world
        faults = view.state.faults
        state = r.copied(view.state)
        dead_zones = np.zeros(len(world.buses), np.int64)
        self.blocks = np.zeros((len(faults), len(self.from_nodes)), bool)
        self.kills = np.zeros((len(faults), self.n_nodes), bool)
        for slot in np.flatnonzero(faults["open"]):
            state.faults["open"] = np.arange(len(faults)) == slot
            isolate_faults(world, state, dead_zones)
            on_dead_bus = state.buses["dead"][world.units["bus"]]
            cut_off = state.units["failed"] | on_dead_bus
            self.blocks[slot] = np.concatenate([state.lines["blocked"], cut_off[self.substations]])
            self.kills[slot, : len(world.buses)] = state.buses["dead"]

        self.repairable: list[int] = view.repairable if len(view.state.crews) else []
        gone_steps = whole_steps(faults["repaired_at_min"], world.rules[0].step_min)
        self.lasting = faults["open"] & (np.arange(self.n_steps)[:, np.newaxis] < gone_steps)
        self.lasting[:, self.repairable] = False

    def open_faults(self, gone_steps: Array) -> Array:
        """Step by slot, whether a fault is open, if each of `repairable` is gone from its entry in `gone_steps` on."""
        is_open = self.lasting.copy()
        is_open[:, self.repairable] = np.arange(self.n_steps)[:, np.newaxis] < gone_steps
        return is_open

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

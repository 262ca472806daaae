"""A lower bound on every step's cost, for every set of repairs, from prices alone.

A set is an integer with a bit for each of an area's faults. This is "One step" in docs/bound.md.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adn_env.planning import Array
from baselines.bound.crews import Crews, members
from baselines.bound.network import Network
from baselines.bound.stores import StorePrices


class Area(NamedTuple):
    """A part of the network, made of whole zones, whose cost is bounded on its own."""

    nodes: Array  # by node, whether it is in the area
    faults: list[int]  # those that the bits of its sets stand for, numbered as in `Crews`


class NodeCosts(NamedTuple):
    """What the devices cost an hour when they are paid for their power."""

    nodes: Array  # step by node, if it is live
    trucks: Array  # step by one of `Network.forming_trucks`: what it adds to that if it has to be there


def node_costs(network: Network, stores: StorePrices, power_prices: Array) -> NodeCosts:
    """Each device is off or at its best corner, whichever makes this least:

        cost + energy price * spent + presence price - price of a kWh * P - price of a kvarh * Q

    Args:
        network: The episode's network.
        stores: The prices of stored energy and of a truck's presence.
        power_prices: Step by node, as `Prices.power`.
    """
    devices = network.devices
    corner_prices = power_prices[:, devices.nodes[devices.owners]]
    earnings = corner_prices.real * devices.p_kw + corner_prices.imag * devices.q_kvar
    spending = stores.energy_per_kwh[:, devices.owners] * devices.spent_kw
    if_there = devices.least(devices.cost_per_h + spending - earnings).clip(max=0) + stores.presence_per_h
    by_node = network.outage_cost_per_h.copy()
    np.add.at(by_node.T, devices.nodes, if_there.clip(max=0).T)
    return NodeCosts(nodes=by_node, trucks=if_there[:, network.forming_trucks].clip(min=0))


class StepCosts:
    """The steps of one area.

    Args:
        network: The episode's network.
        crews: Its repairs. Those of other areas count as gone as soon as each could be.
        area: The part of the network to bound.
        outside_per_kwh: The price of power at the far end of each link that leaves the area.
    """

    def __init__(self, network: Network, crews: Crews, area: Area, outside_per_kwh: float) -> None:
        self.network = network
        self.area = area
        self.outside_per_kwh = outside_per_kwh
        self.spans = self._find_spans(crews) if area.nodes.any() else []

    def _find_spans(self, crews: Crews) -> list["_Span"]:
        network = self.network
        area = self.area
        gone_steps = crews.soonest.copy()
        gone_steps[area.faults] = 0
        others_open = network.open_faults(gone_steps)
        touches = area.nodes[network.from_nodes] | area.nodes[network.to_nodes]
        blocked = ~network.usable(others_open) & touches
        dead = others_open @ network.kills & area.nodes

        slots = crews.slots[area.faults]
        left = ~members(len(area.faults))
        earliest = crews.earliest_by_set(area.faults)
        first_steps, span_of_step = _distinct_rows(np.hstack([blocked, dead]))
        spans = []
        for number, first_step in enumerate(first_steps):
            steps = np.flatnonzero(span_of_step == number)
            sets = np.flatnonzero(earliest <= steps[-1])
            is_open = left[sets].astype(np.float32)  # a product of floats is far quicker
            usable = (is_open @ network.blocks[slots] == 0) & ~blocked[first_step] & touches
            alive = (is_open @ network.kills[slots] == 0) & ~dead[first_step]
            spans.append(_Span(steps=steps, sets=sets, regions=_Regions(network, area, usable, alive)))
        return spans

    def table(self, stores: StorePrices, candidates: list[Array]) -> Array:
        """Step by set, a bound on the area's cost, with what it pays for stored energy and for trucks.

        The entry for a set that cannot be gone by then means nothing.

        Args:
            stores: The prices of those. None for a truck's presence may be negative.
            candidates: Prices of power, each step by node as `Prices.power`, or one row for all steps. Each region
                in each step takes the one that gives it the highest bound.
        """
        network = self.network
        table = np.zeros((network.n_steps, 2 ** len(self.area.faults)))
        if not self.spans:
            return table
        valid = [self._valid(prices) for prices in candidates]
        offers = [(node_costs(network, stores, prices), self._link_gains(prices)) for prices in valid]
        for span in self.spans:
            table[np.ix_(span.steps, span.sets)] = span.regions.costs_per_h(span.steps, offers) * network.step_h
        return table

    def _valid(self, prices: Array) -> Array:
        """Losses count for nothing only where their price is not negative, and a negative reactance makes kvar."""
        per_kwh = prices.real.clip(min=0)
        per_kvarh = prices.imag.clip(min=0) if self.network.prices_kvar else 0.0
        valid = np.where(self.area.nodes, per_kwh + 1j * per_kvarh, self.outside_per_kwh)
        return np.broadcast_to(valid, self.network.outage_cost_per_h.shape)

    def _link_gains(self, prices: Array) -> Array:
        """Step by link, the most that it can earn an hour by carrying power from one end's price to the other's."""
        network = self.network
        return network.rating_kva * np.abs(prices[:, network.from_nodes] - prices[:, network.to_nodes])


class _Span(NamedTuple):
    """Steps in which the same is out, apart from what the area's own repairs bring back."""

    steps: Array
    sets: Array  # those that can be gone by the last of these steps
    regions: "_Regions"


class _Regions:
    """The groups of nodes that links could join, with each of some sets of repairs. Sets share most of theirs.

    Args:
        network: The episode's network.
        area: The part of it that is looked at.
        usable: Set by link, whether it is there.
        alive: Set by node, whether no fault keeps it dark.
    """

    def __init__(self, network: Network, area: Area, usable: Array, alive: Array) -> None:
        self.network = network
        self.inside = np.flatnonzero(area.nodes)
        has_from = area.nodes[network.from_nodes]
        has_to = area.nodes[network.to_nodes]
        self.touching = np.flatnonzero(has_from | has_to)
        inner_ends = np.where(has_from, network.from_nodes, network.to_nodes)[self.touching]
        is_inner = has_from & has_to

        n_sets = len(usable)
        labels = network.regions(usable & is_inner)
        node_labels = labels[:, self.inside]
        link_labels = np.where(usable[:, self.touching], labels[:, inner_ends], -1)

        # Only a region that something can hold up is ever live. A link to another area may.
        self.stations = network.devices.nodes[network.forming_trucks]
        leaves = ~is_inner[self.touching]
        live_labels = np.union1d(
            node_labels[alive[:, self.inside] & network.can_form[self.inside]], link_labels[:, leaves]
        )
        live_labels = live_labels[live_labels >= 0]
        self.dark = ~np.isin(node_labels, live_labels)  # set by node inside

        set_of_label = np.zeros(labels.max() + 1, int)
        set_of_label[labels] = np.arange(n_sets)[:, np.newaxis]
        sets = set_of_label[live_labels]
        parts = np.hstack([node_labels, link_labels]).astype(np.int32)[sets] == live_labels[:, np.newaxis]
        distinct, regions = _distinct_rows(parts)
        self.parts = parts[distinct]  # region by the nodes inside and then the links touching: whether it has them
        self.in_sets = csr_array((np.ones(len(sets)), (sets, regions)), shape=(n_sets, len(distinct)))

        self.nodes, links = np.hsplit(self.parts, [len(self.inside)])
        own_former_from = np.where(self.nodes, network.formed_from[self.inside], math.inf).min(axis=1)
        self.formed_from = np.where(links[:, leaves].any(axis=1), 0, own_former_from)  # by region

    def costs_per_h(self, steps: Array, offers: list[tuple[NodeCosts, Array]]) -> Array:
        """These `steps` by set. Each of the `offers` has the nodes' costs and the links' gains at some prices."""
        outage_cost_per_h = self.network.outage_cost_per_h[steps][:, self.inside]
        parts = self.parts.T.astype(float)
        late = np.flatnonzero(self.formed_from > 0)
        has_station = [self.nodes[late][:, self.inside == station].any(axis=1) for station in self.stations]
        needs_truck = steps[:, np.newaxis] < self.formed_from[late]

        if_live = np.full((len(steps), len(self.parts)), -math.inf)
        for costs, link_gains in offers:
            priced = np.hstack([costs.nodes[steps][:, self.inside], -link_gains[steps][:, self.touching]]) @ parts
            cheapest_truck = np.full(needs_truck.shape, math.inf)
            for truck_costs, regions in zip(costs.trucks[steps].T, has_station, strict=True):
                np.minimum(cheapest_truck, truck_costs[:, np.newaxis], out=cheapest_truck, where=regions)
            priced[:, late] += np.where(needs_truck, cheapest_truck, 0.0)
            np.maximum(if_live, priced, out=if_live)

        by_region = np.minimum(if_live, outage_cost_per_h @ parts[: len(self.inside)])
        return (self.in_sets @ by_region.T).T + outage_cost_per_h @ self.dark.T


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Of some `rows` of booleans: where each distinct one first is, and by row which of those it equals."""
    packed = np.packbits(rows, axis=1)
    as_bytes = packed.view(f"V{packed.shape[1]}").ravel()
    _, firsts, which = np.unique(as_bytes, return_index=True, return_inverse=True)
    return firsts, which

"""Firm loads: those that a plan for a large network serves without asking the solver.

A load is firm in a period if a substation feeds it over fixed lines, and the search's estimate still serves all of it
with every local unit off and a tenth more demand. The best plan nearly always serves such a load, but
that is not proven: the model's gap holds only among the plans that do.
"""

import math

import numpy as np

from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.model.core import Model, Period, is_fixed
from baselines.model.parts import Power, Site
from baselines.search.estimate import Network, Sketch, feeder_cost, new_sketch
from baselines.search.sites import NO_FORMER

STRESS = 1.1  # times a period's demand


def firm_loads(model: Model, period: Period, peaks: list[Power]) -> Array:
    """By load, whether it is firm.

    Args:
        model: The model being built.
        period: With its islands.
        peaks: By load, what it takes if all of it is served, in per unit.
    """
    world = model.frame.view.world
    is_firm = np.zeros(len(world.loads), bool)
    # Behind a negative reactance, more load can raise the voltage, and the estimate would not see it.
    if not len(world.loads) or any(model.lines[row.line].x_pu < 0 for row in period.tree):
        return is_firm
    test = _StressTest(model, period, peaks)
    for site, reference in period.references.items():
        unit = model.units[site.unit]
        if unit.kind != r.SUBSTATION or not is_fixed(reference) or not reference:
            continue
        # Serving a load must pay even if it is dropped again afterwards.
        worth_per_kw = (world.loads["cost_per_kwh"] - unit.cost_per_kwh) * period.hours
        is_firm |= test.served_by(site) & (worth_per_kw > model.rules.drop_cost_per_kw)
    is_lagging = world.loads["q_kvar"] >= 0  # a leading load can raise the voltage too
    return is_firm & is_lagging & (test.p_kw > 0)


class _StressTest:
    """The fixed islands of one period, under more demand and with no local units."""

    def __init__(self, model: Model, period: Period, peaks: list[Power]) -> None:
        self.model = model
        self.period = period
        self.world = model.frame.view.world
        self.p_kw = STRESS * model.base_kva * np.array([peak.p for peak in peaks])  # by load
        self.q_kvar = STRESS * model.base_kva * np.abs([peak.q for peak in peaks])
        self.sketch = new_sketch(self.world)

        closed = np.zeros(len(model.lines), bool)
        closed[[row.line for row in period.tree]] = True
        world = self.world
        self.network = Network(world.buses, world.links, world.lines, closed=closed, u_min=model.rules.v_min_pu**2)
        self.idle = _idle_demand(world, closed)
        roots = list(range(model.n_buses))
        for row in period.tree:
            roots[row.bus] = roots[row.parent]
        self.roots = np.array(roots)[world.loads["bus"]]  # by load: the bus of its island's reference

    def served_by(self, substation: Site) -> Array:
        """By load, whether `substation` serves all of it."""
        is_served: Array = self.roots == substation.bus
        if not self._can_supply(substation.unit, is_served):
            return np.zeros_like(is_served)

        # The estimate mends only so many limits at a time, so it goes on without the loads that it has cut.
        heads = [row.bus for row in self.period.tree if row.parent == substation.bus]
        while heads:
            loads = self._survey(substation, is_served)
            cut_by_head = {head: loads[_remedies_used(self.network, self.sketch, head)] for head in heads}
            for cut in cut_by_head.values():
                is_served[cut] = False
            heads = [head for head, cut in cut_by_head.items() if len(cut)]
        return is_served

    def _can_supply(self, index: int, is_served: Array) -> bool:
        """Whether the substation at `index` is large enough for these loads together."""
        unit = self.model.units[index]
        p_kw = self.p_kw[is_served].sum() + self.idle.p.sum()
        q_kvar = self.q_kvar[is_served].sum() + self.idle.q.sum()
        within_ranges = p_kw <= unit.p_max_kw and q_kvar <= unit.q_max_kvar
        return bool(within_ranges and math.hypot(p_kw, q_kvar) <= unit.rating_kva)

    def _survey(self, substation: Site, is_served: Array) -> Array:
        """Describe the buses with only these loads on them. Returns the load of each remedy."""
        n_buses = self.model.n_buses
        loads = np.flatnonzero(is_served)
        loads = loads[np.argsort(self.world.loads["bus"][loads], kind="stable")]
        buses = self.world.loads["bus"][loads]
        remedies = self.sketch.survey.remedies[: len(loads)]
        remedies["p_kw"] = self.p_kw[loads]
        remedies["q_kvar"] = self.q_kvar[loads]
        remedies["cost"] = self.p_kw[loads] * self.world.loads["cost_per_kwh"][loads]

        sites = self.sketch.survey.sites
        sites["p_kw"] = np.bincount(buses, remedies["p_kw"], n_buses) + self.idle.p
        sites["q_kvar"] = np.bincount(buses, remedies["q_kvar"], n_buses) + self.idle.q
        sites["first_remedy"] = np.searchsorted(buses, np.arange(n_buses), side="left")
        sites["end_remedy"] = np.searchsorted(buses, np.arange(n_buses), side="right")
        sites["precedence"] = NO_FORMER
        sites["is_substation"] = np.arange(n_buses) == substation.bus
        sites["u_held"] = self.model.units[substation.unit].v_pu ** 2
        sites["supply_kva"] = math.inf
        return loads


def _idle_demand(world: r.World, closed: Array) -> Power:
    """By bus, the kW and kvar that fixed shunts and the `closed` lines take with no load, but not what they give."""
    shunts = world.shunts[~world.shunts["switchable"]]
    lines = world.lines[closed]
    buses = np.concatenate([shunts["bus"], lines["from_bus"], lines["to_bus"]])
    taken_kw = np.concatenate([shunts["p_kw"], lines["g_kw"] / 2, lines["g_kw"] / 2])
    taken_kvar = -np.concatenate([shunts["q_kvar"], lines["b_kvar"] / 2, lines["b_kvar"] / 2])
    return Power(
        p=STRESS * np.bincount(buses, taken_kw.clip(min=0), len(world.buses)),
        q=STRESS * np.bincount(buses, taken_kvar.clip(min=0), len(world.buses)),
    )


def _remedies_used(network: Network, sketch: Sketch, head: int) -> Array:
    """Those that the estimate uses any of, in the feeder of the bus `head`."""
    _, n_twigs = feeder_cost(network, sketch, head)
    buses = sketch.twigs["bus"][:n_twigs]
    sites = sketch.survey.sites
    n_offers = (sites["end_remedy"][buses] - sites["first_remedy"][buses]).sum()
    offers = sketch.offers[:n_offers]
    used: Array = offers["remedy"][offers["left"] < 1]
    return used

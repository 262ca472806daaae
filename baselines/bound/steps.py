"""Lower bounds on one step's cost, given the faults still open and a price on stored energy."""

import math
from collections import defaultdict

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import UNLIMITED, Array, Groups
from adn_env.planning import records as r
from baselines.model.build import build
from baselines.model.flow_limits import most_current_gain
from baselines.model.frame import Frame, unrestricted
from baselines.model.solve import Session, Solver
from baselines.search.kernels import improve_topology
from baselines.search.topology import TopologySearch, edited

MAX_CURRENT_GAIN = 100.0  # above this, the limits on flows are too large for a solver's tolerances


class StepCosts:
    """Everything that links steps is dropped: switching costs, times and limits, ramps, start-up, truck trips,
    the cost of dropping load. Stored energy is unlimited but has its price."""

    def __init__(self, view: View, truth: Forecast) -> None:
        world, units = view.world, view.world.units
        self.world = world._replace(
            rules=edited(world.rules, switch_cost=0, drop_cost_per_kw=0),
            lines=edited(world.lines, switch_min=0, max_operations=UNLIMITED),
            units=edited(units, ramp_kw=math.inf, startup_steps=0),
        )
        ramped_kw = view.state.units["p_kw"] + units["ramp_kw"] * np.arange(1, len(truth.demand_kw) + 1)[:, None]
        self.truth = truth._replace(available_kw=np.minimum(truth.available_kw, ramped_kw))
        self.case, self.state, self.search = view.case, r.copied(view.state), TopologySearch(self.world)
        self.state.units["wait_steps"] = 0
        self.state.units["energy_kwh"] = (units["min_kwh"] + units["max_kwh"]) / 2
        rules, loads = world.rules[0], world.loads
        at_lowest = (
            1 + loads["p_impedance_share"] * (rules.v_min_pu**2 - 1) + loads["p_current_share"] * (rules.v_min_pu - 1)
        )
        relief_kw = np.bincount(world.responses["load"], world.responses["p_kw"], len(loads))
        self.least_draw_kw = np.maximum(truth.demand_kw - relief_kw, 0) * at_lowest
        self.passive = world.shunts["p_kw"].min(initial=0) >= 0 and world.lines["g_kw"].min() >= 0
        self._regions: dict[frozenset[int], list[tuple[int, ...]]] = {}

    def regions(self, open_slots: frozenset[int]) -> list[tuple[int, ...]]:
        """The buses that could be joined, then the dead ones. A region starts with 1 if it can be fed."""
        if open_slots not in self._regions:
            self.search.set_open_faults(self.state, open_slots)
            groups, members = Groups(), defaultdict[object, list[int]](list)
            for start, end in self.world.lines[["from_bus", "to_bus"]][~self.state.lines["blocked"]].tolist():
                groups.join(start, end)
            dead = self.state.buses["dead"].tolist()
            working = self.world.units["bus"][(self.world.units["kind"] == r.SUBSTATION) & ~self.state.units["failed"]]
            fed = {groups.find(bus) for bus in working.tolist()}
            for bus in range(len(dead)):
                members[None if dead[bus] else groups.find(bus)].append(bus)
            self._regions[open_slots] = [(-1 if key is None else key in fed, *buses) for key, buses in members.items()]
        return self._regions[open_slots]

    def copper_plate(self, region: tuple[int, ...], prices: Array) -> Array:
        """By step, for one of `regions`: supply must cover the load served, since losses are not negative.
        Any price on that balance gives a bound, so try those at which something changes."""
        world, units, (fed, *buses) = self.world, self.world.units, region
        own = np.isin(world.loads["bus"], buses)
        values, step_h = world.loads["cost_per_kwh"][own], world.rules[0].step_h
        outage = self.truth.demand_kw[:, own] * values
        visits = (units["kind"] == r.TRUCK) & np.isin(world.stations, buses).any()
        local = (np.isin(units["bus"], buses) | visits) & (units["kind"] != r.SUBSTATION)
        if fed < 0 or not (fed or units["grid_forming"][local].any()):
            return outage.sum(axis=1) * step_h
        units, prices = units[local], prices[:, local]
        spend = units["cost_per_kwh"] + prices / units["discharge_efficiency"]
        keep = prices * units["charge_efficiency"]
        levels = [0.0, *np.unique(values)[:50], *spend.T, *keep.T] if self.passive and not fed else [0.0]
        bounds = []
        for level in (np.reshape(level, (-1, 1)) for level in levels):
            loads = np.minimum(outage, level * self.least_draw_kw[:, own]).sum(axis=1)
            gains = (level - spend).clip(0) * self.truth.available_kw[:, local] - (keep - level).clip(0) * units[
                "p_min_kw"
            ]
            bounds.append(loads - gains.sum(axis=1))
        return np.max(bounds, axis=0) * step_h

    def _state_at(self, step: int, open_slots: frozenset[int]) -> r.State:
        self.state.loads["demand_kw"], self.state.units["available_kw"] = (series[step] for series in self.truth[:2])
        self.state.lines["closed"] = self.world.lines["normally_closed"]
        self.search.set_open_faults(self.state, open_slots)
        return self.state

    def attainable(self, step: int, open_slots: frozenset[int], prices: Array) -> float:
        """Branch exchange's cost, which shows how far a bound might still be raised."""
        state, search = self._state_at(step, open_slots), self.search
        search.bench.command.energy_value_per_kwh[:] = prices
        closed = state.lines["closed"].copy()
        return improve_topology(self.world, state, search.bench, closed, 1.0, search.max_trials // 8, 1)

    def relaxed(self, step: int, open_slots: frozenset[int], prices: Array, seconds: float) -> tuple[float, bool]:
        """The solver's bound on the branch flow model with every switch free, and whether it finished."""
        if most_current_gain(self.world.lines["ratio"]) > MAX_CURRENT_GAIN:
            return -math.inf, True
        view, edges = View(self.case, self.world, self._state_at(step, open_slots)), [0, 1]
        frame = Frame(
            view,
            Forecast(*(series[step : step + 1] for series in self.truth)),
            edges,
            unrestricted(view, edges),
            [True],
            np.where(view.state.faults["open"], math.inf, 0).tolist(),
            flow="polyhedral",
            energy_values=prices[None],
            relaxed=True,
        )
        model = build(frame)
        return Session(model, Solver(gap=5e-3, time_limit_s=seconds, lean=True)).bound(sum(model.costs))

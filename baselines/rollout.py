"""One step of policy improvement over the priority rule, by simulation."""

import math
from collections.abc import Iterator

import numpy as np

from adn_env import Command, Simulation, View
from adn_env.planning import records as r
from baselines.planner import check_options
from baselines.rules import Greedy
from baselines.search.routes import RATION_H
from baselines.search.topology import OutageCosts, as_wishes, open_bits

JUST_ABOVE = 1.1  # a stored kWh at this times a cost is kept from that use, after efficiencies


class Rollout:
    """Changes `greedy`'s command one part at a time: each free crew's fault, the value of stored energy, each
    truck's station. A change is kept if it costs less over `futures` drawn from the View's beliefs.

    In those futures crews follow the priority rule, switches a branch-exchange plan for each set of open
    faults, and stored energy keeps its value. It thinks again after each repair and every `replan_steps`.
    """

    def __init__(self, futures: int = 8, replan_steps: int = 4, max_orders: int = 8, seed: int = 0) -> None:
        check_options(futures=futures, replan_steps=replan_steps, max_orders=max_orders)
        self.futures, self.replan_steps, self.max_orders = futures, replan_steps, max_orders
        self.rng, self.greedy = np.random.default_rng(seed), Greedy()
        self.topologies: OutageCosts | None = None
        self.planned_for, self.planned_until = -1, 0

    def __call__(self, view: View) -> Command:
        best, bits = self.greedy(view), open_bits(view)
        if not bits or (bits == self.planned_for and view.step < self.planned_until):
            return best
        self.planned_for, self.planned_until = bits, view.step + self.replan_steps
        futures = [view.branch(seed) for seed in self.rng.integers(2**62, size=self.futures)]

        def expected_cost(command: Command) -> float:
            return sum(self._cost_to_go(future.copy(), command, view) for future in futures)

        least = expected_cost(best)
        for part in ("energy", *range(len(best.crews)), "trucks"):
            for command in list(self._changes(view, best, part)):
                if (cost := expected_cost(command)) < least - 1e-6:
                    least, best = cost, command
        self.greedy.search_for(view).bench.command.energy_value_per_kwh[:] = best.energy_value_per_kwh
        return best

    def _changes(self, view: View, command: Command, part: object) -> Iterator[Command]:
        units, crews = view.world.units, view.state.crews["fault"]
        if part == "energy":
            finite = (units["capacity_kwh"] > 0) & np.isfinite(units["capacity_kwh"])
            costs = np.unique(np.r_[units["cost_per_kwh"].max(), view.world.loads["cost_per_kwh"]])[:-1]
            for level in costs[:: math.ceil(len(costs) / 5) or 1] if finite.any() else ():
                yield command._replace(energy_value_per_kwh=finite * (JUST_ABOVE * level + 1e-3))
        elif isinstance(part, int) and crews[part] == r.NONE:
            waiting = [slot for slot in view.repairable if slot not in crews and slot != command.crews[part]]
            for slot in sorted(waiting, key=lambda slot: view.state.travel_min[part, slot])[: self.max_orders]:
                orders = np.where(command.crews == slot, command.crews[part], command.crews)
                orders[part] = slot
                yield command._replace(crews=orders)
        elif part == "trucks":
            for truck in np.flatnonzero((units["kind"] == r.TRUCK) & (view.state.units["wait_steps"] == 0)).tolist():
                for station in set(range(len(view.world.stations))) - {view.state.units[truck].station}:
                    yield command._replace(stations=np.where(np.arange(len(units)) == truck, station, r.NONE))

    def _cost_to_go(self, future: Simulation, first: Command, view: View) -> float:
        self.topologies = self.topologies or OutageCosts(view, view.forecast(), RATION_H, thorough=True)
        cost, n_open = future.step(first)["cost"], int(view.state.faults["open"].sum())
        command = r.copied(first)
        command.crews[:] = command.stations[:] = r.NONE
        command.responses[:] = False
        while not future.done and n_open:
            if (still_open := int(future.state.faults["open"].sum())) < n_open:
                n_open, later = still_open, View(view.case, view.world, future.state)
                command.switches[:] = as_wishes(self.topologies.topology(open_bits(later)))
                command.crews[:] = self.greedy.crews(later)
            cost += future.step_unchecked(command)["cost"]
        return cost

"""One step of policy improvement over the priority rule, by simulation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adn_env import Command, Simulation, View
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.futures.pilot import crew_orders
from baselines.planner import check_options
from baselines.rules import Greedy
from baselines.search.routes import RATION_H
from baselines.search.topology import (
    COST_TOLERANCE,
    NO_PLAN_YET,
    OutageCosts,
    as_wishes,
    can_run_out,
    is_vast,
    open_bits,
)

VAST_SHARE = 0.25  # of the futures and of the orders, on a vast network
JUST_ABOVE = 1.1  # a stored kWh at this times a cost is kept from that use, after efficiencies
ABOVE_FREE_PER_KWH = 1e-3  # added to that, so that it is also above a cost of 0
MAX_ENERGY_VALUES = 5  # tried each time
N_FUTURE_SEEDS = 2**62  # so many that no future is drawn twice


class _Choice(NamedTuple):
    """A command that has been tried."""

    command: Command  # for the present step
    cost: float  # summed over the futures


class Rollout:
    """Changes `greedy`'s command one part at a time: the value of stored energy, each free crew's fault, a truck's
    station. A change is kept if it costs less over futures drawn from the View's beliefs.

    In those futures crews follow the priority rule, switches a branch-exchange plan for each set of open
    faults, and stored energy keeps its value. Each is played until its last repair. With patrols, trees or kinds of
    crew, they keep to the chain rule's present order, and all that can be closed is, as on a vast network.

    Args:
        futures: How many are drawn each time. Every change is tried on the same ones. A vast network gets a quarter.
        replan_steps: It thinks again after this many steps, and after each repair.
        max_orders: How many other faults are tried for a free crew, the nearest first. Likewise.
        seed: Of the futures.
    """

    def __init__(self, futures: int = 8, replan_steps: int = 4, max_orders: int = 8, seed: int = 0) -> None:
        check_options(futures=futures, replan_steps=replan_steps, max_orders=max_orders)
        self.futures = futures
        self.replan_steps = replan_steps
        self.max_orders = max_orders
        self.rng = np.random.default_rng(seed)
        self.greedy = Greedy()
        self.topologies: OutageCosts | None = None  # for the futures; made at the first need
        self.planned_for = NO_PLAN_YET  # the faults that were open when it last thought
        self.planned_until = 0  # the step in which it thinks again anyway

    def __call__(self, view: View) -> Command:
        """The command for the step `view`."""
        command = self.greedy(view)
        open_faults = open_bits(view)
        is_planned = open_faults == self.planned_for and view.step < self.planned_until
        if is_planned or not open_faults:
            return command
        self.planned_for = open_faults
        self.planned_until = view.step + self.replan_steps

        command = self._improved(view, command)
        # Until the next time, `greedy` keeps to the value that was found.
        self.greedy.search_for(view).bench.command.energy_value_per_kwh[:] = command.energy_value_per_kwh
        return command

    def _improved(self, view: View, command: Command) -> Command:
        share = VAST_SHARE if is_vast(view.world) else 1.0
        max_orders = math.ceil(share * self.max_orders)
        seeds = self.rng.integers(N_FUTURE_SEEDS, size=math.ceil(share * self.futures))
        futures = [view.branch(seed) for seed in seeds]
        later_crews = self._later_crews(view)

        def tried(option: Command) -> _Choice:
            cost = sum(self._cost_to_go(view, future.copy(), option, later_crews) for future in futures)
            return _Choice(command=option, cost=cost)

        def cheapest(best: _Choice, options: list[Command]) -> _Choice:
            for choice in map(tried, options):
                if choice.cost < best.cost - COST_TOLERANCE:
                    best = choice
            return best

        best = tried(command)
        best = cheapest(best, _with_other_energy_values(view, best.command))
        for crew in np.flatnonzero(view.state.crews["fault"] == r.NONE).tolist():
            best = cheapest(best, _with_other_faults(view, best.command, crew, max_orders))
        best = cheapest(best, _with_a_truck_sent(view, best.command))
        return best.command

    def _later_crews(self, view: View) -> Callable[[View], Array]:
        """What gives the crews their orders in the futures of `view`. The chain rule itself would take too long."""
        if not view.case.mixed_work:
            return self.greedy.crews
        order = self.greedy.chain_rule.order(view)
        return lambda later: crew_orders(later.state, order)

    def _cost_to_go(self, view: View, future: Simulation, first: Command, crews: Callable[[View], Array]) -> float:
        """Play `first` in a future of `view`, go on by the rules until all is repaired, and return the cost."""
        if self.topologies is None:
            is_thorough = not (view.case.mixed_work or is_vast(view.world))
            self.topologies = OutageCosts(view, view.forecast(), RATION_H, thorough=is_thorough)
        cost = future.step(first)["cost"]

        command = r.copied(first)
        command.crews[:] = r.NONE
        command.stations[:] = r.NONE
        command.responses[:] = False
        later = View(view.case, view.world, future.state)  # it moves on with the simulation
        open_faults = open_bits(view)
        while open_faults and not future.done:
            if open_bits(later) != open_faults:
                open_faults = open_bits(later)
                command.switches[:] = as_wishes(self.topologies.topology(open_faults))
                command.crews[:] = crews(later)
            cost += future.step_unchecked(command)["cost"]
        return cost


def _with_other_energy_values(view: View, command: Command) -> list[Command]:
    """Stored energy and fuel kept from what the dearest unit could serve, or from the loads up to some cost."""
    world = view.world
    is_limited = can_run_out(world)
    if not is_limited.any():
        return []
    levels = np.unique(np.append(world.loads["cost_per_kwh"], world.units["cost_per_kwh"].max()))
    levels = levels[:-1]  # above the dearest, energy would never be used
    stride = max(math.ceil(len(levels) / MAX_ENERGY_VALUES), 1)
    options = []
    for level in levels[::stride]:
        values_per_kwh = np.where(is_limited, JUST_ABOVE * level + ABOVE_FREE_PER_KWH, 0.0)
        options.append(command._replace(energy_value_per_kwh=values_per_kwh))
    return options


def _with_other_faults(view: View, command: Command, crew: int, max_orders: int) -> list[Command]:
    """A free crew sent to each of the nearest other faults. A crew that was to go there takes its order instead."""
    own_order = command.crews[crew]
    under_way = view.state.crews["fault"]
    others = [
        slot for slot in np.flatnonzero(view.can_take[crew]).tolist() if slot not in under_way and slot != own_order
    ]
    others.sort(key=lambda slot: view.state.travel_min[crew, slot])
    options = []
    for slot in others[:max_orders]:
        orders = np.where(command.crews == slot, own_order, command.crews)
        orders[crew] = slot
        options.append(command._replace(crews=orders))
    return options


def _with_a_truck_sent(view: View, command: Command) -> list[Command]:
    """Each connected truck sent to each other station, while the rest stay."""
    units = view.state.units
    can_leave = (view.world.units["kind"] == r.TRUCK) & (units["wait_steps"] == 0)
    options = []
    for truck in np.flatnonzero(can_leave):
        for station in range(len(view.world.stations)):
            if station != units[truck].station:
                stations = np.full(len(units), r.NONE)
                stations[truck] = station
                options.append(command._replace(stations=stations))
    return options

"""Policies that need no solver."""

import numpy as np

from adn_env import Command, View
from adn_env.planning import Array, Coding
from adn_env.planning import records as r
from baselines.search.kernels import running_cost
from baselines.search.lasting import is_light, steps_to_next_repair, with_lasting_changes
from baselines.search.routes import PriorityRule
from baselines.search.topology import TopologySearch, as_wishes, delay_steps, typical_state


class Hold:
    """The action of all zeros."""

    def __call__(self, view: View) -> Command:
        return r.hold_command(view.world)


class Random:
    """Uniform over the Gymnasium action space."""

    def __init__(self, seed: int = 0) -> None:
        self.rng = np.random.default_rng(seed)
        self.coding: Coding | None = None

    def __call__(self, view: View) -> Command:
        self.coding = self.coding or Coding(view.case)
        return self.coding.command(view.state, self.rng.uniform(-1, 1, self.coding.action_shape))


class Greedy:
    """The cheapest command for this step alone, with crews on the priority rule.

    Topology comes from branch exchange, and each shunt and demand response is then tried both ways. A trip
    never pays within a step, so trucks stay where they are.

    Args:
        look_ahead: Whether to add the switching that pays only over many steps. By default it is added on light
            feeders, where one step's outage may never pay for closing a repaired line.
    """

    def __init__(self, look_ahead: bool | None = None) -> None:
        self.look_ahead = look_ahead
        self.crews = PriorityRule()
        self._search: TopologySearch | None = None

    def search_for(self, view: View) -> TopologySearch:
        self._search = self._search or TopologySearch(view.world)
        return self._search

    def topology(self, view: View) -> Array:
        """By line, whether to have it closed.

        Args:
            view: The present step.
        """
        search = self.search_for(view)
        for_now = search.best(view.state)
        if self.look_ahead is None:
            self.look_ahead = is_light(view.world)
        if not self.look_ahead or view.state.clock[0].switching:
            return for_now
        hours_left = view.steps_left * view.world.rules[0].step_h
        typical = typical_state(view, view.forecast(), slice(None), hours_left)
        lasting = with_lasting_changes(search, typical, for_now, steps_to_next_repair(view), view.steps_left)
        present = view.state.lines["closed"]
        is_urgent = (for_now != present).any()
        if is_urgent and delay_steps(view.world, present, lasting) > delay_steps(view.world, present, for_now):
            return for_now
        return lasting

    def __call__(self, view: View) -> Command:
        search = self.search_for(view)
        bench, command = search.bench, search.bench.command
        command.switches[:] = as_wishes(self.topology(view))

        def cost() -> float:
            return running_cost(search.now, view.state, bench) + bench.operation.report[0].dropped

        command.shunts[:] = as_wishes(view.state.shunts_on)
        for choices, other in ((command.shunts, np.negative), (command.responses, np.logical_not)):
            for index in range(len(choices)):
                before, choices[index] = cost(), other(choices[index])
                if cost() > before - 1e-6 and not (
                    choices is command.responses and not choices[index] and cost() <= before + 1e-6
                ):
                    choices[index] = other(choices[index])
        chosen = r.copied(command)._replace(crews=self.crews(view))
        command.shunts[:] = command.responses[:] = 0
        if view.state.clock[0].switching:
            chosen.switches[:] = 0
        return chosen

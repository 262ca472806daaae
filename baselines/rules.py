"""Policies that need no solver."""

import numpy as np

from adn_env import Command, View
from adn_env import records as r
from adn_env.env import Coding
from baselines.search.kernels import running_cost
from baselines.search.routes import PriorityRule
from baselines.search.topology import TopologySearch, as_wishes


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
    """

    def __init__(self) -> None:
        self.crews = PriorityRule()
        self._search: TopologySearch | None = None

    def search_for(self, view: View) -> TopologySearch:
        self._search = self._search or TopologySearch(view.world)
        return self._search

    def __call__(self, view: View) -> Command:
        search = self.search_for(view)
        bench, command = search.bench, search.bench.command
        command.switches[:] = as_wishes(search.best(view.state))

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

"""Policies that need no solver."""

import numpy as np

from adn_env import Command, View
from adn_env.planning import Array, Coding
from adn_env.planning import records as r
from baselines.search.kernels import running_cost
from baselines.search.lasting import is_light, steps_to_next_repair, with_lasting_changes
from baselines.search.priority import PriorityRule
from baselines.search.topology import ALL_STEPS, COST_TOLERANCE, TopologySearch, as_wishes, delay_steps, typical_state

KEEP = 0  # the order that leaves a switch or a shunt as it is


class Hold:
    """The action of all zeros."""

    def __call__(self, view: View) -> Command:
        """The command for the step `view`."""
        return r.hold_command(view.world)


class Random:
    """Uniform over the Gymnasium action space.

    Args:
        seed: Of the actions.
    """

    def __init__(self, seed: int = 0) -> None:
        self.rng = np.random.default_rng(seed)
        self.coding: Coding | None = None  # made in the first step, when the case is known

    def __call__(self, view: View) -> Command:
        """The command for the step `view`."""
        if self.coding is None:
            self.coding = Coding(view.case)
        action = self.rng.uniform(-1, 1, self.coding.action_shape)
        return self.coding.command(view.state, action)


class Greedy:
    """The cheapest command for this step alone, with crews on the priority rule.

    Topology comes from branch exchange, and each shunt and demand response is then tried both ways. A trip
    never pays within a step, so trucks stay where they are.

    Args:
        look_ahead: Whether to add the switching that pays only over many steps. By default it is added on light
            feeders, where one step's outage may never pay for closing a repaired line.

    Attributes:
        crews: The priority rule. `crews(view)` gives the crews' orders alone.
    """

    def __init__(self, look_ahead: bool | None = None) -> None:
        self.look_ahead = look_ahead
        self.crews = PriorityRule()
        self._search: TopologySearch | None = None

    def __call__(self, view: View) -> Command:
        """The command for the step `view`."""
        search = self.search_for(view)
        on_trial = search.bench.command
        on_trial.switches[:] = as_wishes(self.topology(view))
        _choose_shunts(search, view.state)
        _choose_responses(search, view.state)
        command = r.copied(on_trial)._replace(crews=self.crews(view))
        if view.state.clock[0].switching:
            command.switches[:] = KEEP

        # Later searches share the bench.
        on_trial.shunts[:] = KEEP
        on_trial.responses[:] = False
        return command

    def search_for(self, view: View) -> TopologySearch:
        """Branch exchange for the case of `view`. It is made once, and kept for the episode."""
        if self._search is None:
            self._search = TopologySearch(view.world)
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
        typical = typical_state(view, view.forecast(), ALL_STEPS, hours_left)
        lasting = with_lasting_changes(search, typical, for_now, steps_to_next_repair(view), view.steps_left)
        present = view.state.lines["closed"]
        is_urgent = (for_now != present).any()
        if is_urgent and delay_steps(view.world, present, lasting) > delay_steps(view.world, present, for_now):
            return for_now
        return lasting


def _trial_cost(search: TopologySearch, state: r.State) -> float:
    """What the command on the search's bench costs, with the load that it drops but without its switching."""
    cost = running_cost(search.now, state, search.bench)
    return cost + search.bench.operation.report[0].dropped


def _choose_shunts(search: TopologySearch, state: r.State) -> None:
    """In the command on the search's bench, turn each shunt over in turn if that lowers the cost."""
    orders = search.bench.command.shunts
    orders[:] = as_wishes(state.shunts_on)
    switchable = np.flatnonzero(search.now.shunts["switchable"])
    if not len(switchable):
        return
    least_cost = _trial_cost(search, state)
    for shunt in switchable:
        orders[shunt] = -orders[shunt]
        cost = _trial_cost(search, state)
        if cost > least_cost - COST_TOLERANCE:
            orders[shunt] = -orders[shunt]
        else:
            least_cost = cost


def _choose_responses(search: TopologySearch, state: r.State) -> None:
    """In the command on the search's bench, which calls none, call each contract in turn if that lowers the cost."""
    calls = search.bench.command.responses
    if not len(calls):
        return
    least_cost = _trial_cost(search, state)
    for response in range(len(calls)):
        calls[response] = True
        cost = _trial_cost(search, state)
        if cost > least_cost - COST_TOLERANCE:
            calls[response] = False
        else:
            least_cost = cost

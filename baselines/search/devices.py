"""Shunts and demand response for one step, each tried both ways."""

from typing import NamedTuple

import numpy as np

from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.search.bench import running_cost
from baselines.search.topology import COST_TOLERANCE, TopologySearch, as_wishes

KEEP = 0  # the order that leaves a switch or a shunt as it is


class Devices(NamedTuple):
    """Those parts of a Command."""

    shunts: Array
    responses: Array


def best_devices(search: TopologySearch, state: r.State, closed: Array) -> Devices:
    """The orders that lower the cost of one step.

    Args:
        search: Its bench gives the prices of stored energy.
        state: The step.
        closed: By line, the topology.
    """
    on_trial = search.bench.command
    on_trial.switches[:] = as_wishes(closed)
    _choose_shunts(search, state)
    _choose_responses(search, state)
    devices = Devices(shunts=on_trial.shunts.copy(), responses=on_trial.responses.copy())

    # Later searches share the bench.
    on_trial.shunts[:] = KEEP
    on_trial.responses[:] = False
    return devices


def _trial_cost(search: TopologySearch, state: r.State) -> float:
    """What the command on the search's bench costs, with the load that it drops but without its switching."""
    cost = running_cost(search.now, state, search.bench)
    return cost + search.bench.operation.report[0].dropped


def _choose_shunts(search: TopologySearch, state: r.State) -> None:
    """In the command on the search's bench, turn each shunt over in turn if that lowers the cost.

    One that has a control is left to it unless the opposite is cheaper.
    """
    orders = search.bench.command.shunts
    orders[:] = np.where(search.now.shunts["has_control"], KEEP, as_wishes(state.shunts_on))
    switchable = np.flatnonzero(search.now.shunts["switchable"])
    if not len(switchable):
        return
    least_cost = _trial_cost(search, state)
    opposites = as_wishes(~search.bench.operation.shunts_on)
    for shunt in switchable:
        kept = orders[shunt]
        orders[shunt] = opposites[shunt] if kept == KEEP else -kept
        cost = _trial_cost(search, state)
        if cost > least_cost - COST_TOLERANCE:
            orders[shunt] = kept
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

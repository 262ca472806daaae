"""Local search on the commands of a whole episode, each trial played in the simulator.

A planner decides step by step, so it makes operations that it later undoes and leaves energy that it never needs.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from adn_env import Command, Simulation
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.search.topology import as_wishes, can_run_out

LEAST_GAIN = 1e-5  # of the episode's cost
JUST_ABOVE = 1.05  # a stored kWh at this times a cost is kept from that use
MAX_ENERGY_VALUES = 5  # tried for a unit in a span
MAX_PAIRED_LINES = 8  # of one step's operations, those that are also tried two at a time


class Play(NamedTuple):
    """A whole episode."""

    commands: list[Command]  # one for each step
    cost: float  # of them all


Edit = dict[int, Command]  # new commands, by step


def polished(start: Simulation, commands: Sequence[Command], max_steps: int) -> Play:
    """A play that costs no more than another.

    Args:
        start: The episode at its first step. It is left as it is.
        commands: The other play.
        max_steps: The search winds up when it has simulated this many.
    """
    episode = _Episode(start, commands)
    improved = True
    while improved:
        improved = False
        for edits in (_switching_edits(episode), _energy_edits(episode)):
            for edit in edits:
                if episode.n_simulated >= max_steps:
                    return episode.play()
                improved |= episode.take_if_cheaper(edit)
    return episode.play()


class _Episode:
    """A play with the State before each of its steps, so that a trial can begin at its first change.

    Attributes:
        orders: Step by line: whether it was ordered closed, or already was.
    """

    def __init__(self, start: Simulation, commands: Sequence[Command]) -> None:
        self.world = start.world
        self.commands = list(commands)
        self.n_simulated = 0
        self._simulation = start.copy()
        self.states = [r.copied(start.state)]
        self.costs = np.zeros(len(commands))
        self.orders = np.zeros((len(commands), len(start.world.lines)), bool)
        self._record_from(0)

    def play(self) -> Play:
        """As it stands. Its cost is summed in the order in which an episode's is."""
        return Play(commands=self.commands, cost=sum(self.costs.tolist()))

    def _rewind(self, step: int) -> None:
        for table, stored in zip(self._simulation.state, self.states[step], strict=True):
            table[...] = stored

    def _record_from(self, first_step: int) -> None:
        self._rewind(first_step)
        del self.states[first_step + 1 :]
        for step in range(first_step, len(self.commands)):
            self.costs[step] = self._simulation.step_unchecked(self.commands[step])["cost"]
            self.orders[step] = self._simulation.operation.lines["ordered"]
            self.states.append(r.copied(self._simulation.state))

    def take_if_cheaper(self, edit: Edit) -> bool:
        """Make `edit` if the episode then costs less, and say whether it does."""
        if not edit:
            return False
        first_step = min(edit)
        to_spend = self.costs[first_step:].sum() - LEAST_GAIN * self.costs.sum()
        self._rewind(first_step)
        for step in range(first_step, len(self.commands)):
            to_spend -= self._simulation.step_unchecked(edit.get(step, self.commands[step]))["cost"]
            self.n_simulated += 1
            if to_spend <= 0:
                return False
        for step, command in edit.items():
            self.commands[step] = command
        self._record_from(first_step)
        return True

    def operated(self, step: int) -> list[int]:
        """The lines that are given a new order in `step`."""
        before = self.states[step].lines
        expected = np.where(before["pending"] == 0, before["closed"], before["pending"] > 0)
        return np.flatnonzero(self.orders[step] != expected).tolist()

    def reswitched(self, orders: Array) -> Edit:
        """The edit that gives these `orders`."""
        steps = np.flatnonzero((orders != self.orders).any(axis=1)).tolist()
        return {step: self.commands[step]._replace(switches=as_wishes(orders[step])) for step in steps}


def _turned(orders: Array, lines: Sequence[int], first_step: int, end_step: int | None = None) -> Array:
    """`orders` with `lines` the other way from `first_step`: to `end_step`, or each until its own order changes."""
    orders = orders.copy()
    for line in lines:
        column = orders[first_step:end_step, line]
        is_as_at_first = np.logical_and.accumulate(column == column[0])
        column[is_as_at_first] = not column[0]
    return orders


def _groups(lines: list[int]) -> list[tuple[int, ...]]:
    """Of one step's operations: each alone, each two, and all."""
    pairs = itertools.combinations(lines[:MAX_PAIRED_LINES], 2)
    return list(dict.fromkeys([*((line,) for line in lines), *pairs, tuple(lines)])) if lines else []


def _switching_edits(episode: _Episode) -> Iterator[Edit]:
    """Leave operations out, move them a step, or make a later one in their place. Each is of the play as it stands."""
    n_steps = len(episode.commands)
    for step in range(n_steps):
        lines = episode.operated(step)
        for group in _groups(lines):
            yield episode.reswitched(_turned(episode.orders, group, step))
            yield episode.reswitched(_turned(episode.orders, group, step, step + 1))
            if step > 0:
                yield episode.reswitched(_turned(episode.orders, group, step - 1, step))
        if not lines:
            continue
        for later_step in range(step + 1, n_steps):
            for group in _groups(episode.operated(later_step)):
                if episode.states[step].lines["blocked"][list(group)].any():
                    continue
                yield episode.reswitched(_turned(episode.orders, group, step, later_step))
                if len(group) > 1:
                    continue
                for line in lines:
                    if line not in group and episode.orders[step, line] == episode.orders[later_step, group[0]]:
                        sooner = _turned(episode.orders, group, step, later_step)
                        yield episode.reswitched(_turned(sooner, [line], step))


def _energy_edits(episode: _Episode) -> Iterator[Edit]:
    """Between repairs, serve what was shed on purpose or give a unit's energy another value. Or spend in one step."""
    world = episode.world
    limited = np.flatnonzero(can_run_out(world)).tolist()
    if not limited:
        return
    costs_per_kwh = np.unique([0.0, world.units["cost_per_kwh"].max(), *world.loads["cost_per_kwh"]])
    values_per_kwh = JUST_ABOVE * costs_per_kwh[:-1][:MAX_ENERGY_VALUES]  # above the dearest it is never used
    n_open = [state.faults["open"].sum() for state in episode.states[:-1]]
    for _, steps in itertools.groupby(range(len(n_open)), key=n_open.__getitem__):
        span = list(steps)
        if not episode.costs[span[0] :].any():
            return
        yield {step: _left_to_dispatch(episode.commands[step]) for step in span}
        for unit, value_per_kwh in itertools.product(limited, values_per_kwh):
            yield {step: _valued(episode.commands[step], [unit], value_per_kwh) for step in span}
        for step in reversed(span):
            if episode.costs[step] > 0 and n_open[step] > 0:
                yield {step: _valued(_left_to_dispatch(episode.commands[step]), limited, 0.0)}


def _left_to_dispatch(command: Command) -> Command:
    return command._replace(load_share=np.ones_like(command.load_share), p_kw=np.full_like(command.p_kw, np.nan))


def _valued(command: Command, units: list[int], value_per_kwh: float) -> Command:
    values_per_kwh = command.energy_value_per_kwh.copy()
    values_per_kwh[units] = value_per_kwh
    return command._replace(energy_value_per_kwh=values_per_kwh)

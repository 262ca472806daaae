"""Playing a policy to the end of an episode, and keeping its commands."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from adn_env.core.compiled import Array
from adn_env.core.records import Command
from adn_env.sim.commands import checked
from adn_env.sim.simulation import Policy, Report, Simulation


class PlayedStep(NamedTuple):
    """One step of `play_steps`."""

    command: Command  # a checked copy of what the policy asked for
    report: Report
    decision_s: float  # how long the policy took


def play_steps(simulation: Simulation, policy: Policy) -> Iterator[PlayedStep]:
    """Let a policy play to the horizon, and yield each step once it is taken.

    Args:
        simulation: Is stepped from where it stands.
        policy: Gets a View for each step.
    """
    while not simulation.done:
        view = simulation.view()
        started = time.perf_counter()
        asked = policy(view)
        decision_s = time.perf_counter() - started
        command = checked(simulation.world, simulation.state, asked)
        yield PlayedStep(command=command, report=simulation.step_unchecked(command), decision_s=decision_s)


def stack_commands(commands: Sequence[Command]) -> dict[str, Array]:
    """Each field of `commands` as one array with a row for each step, ready for an npz file."""
    return {name: np.array([getattr(command, name) for command in commands]) for name in Command._fields}


def unstack_commands(arrays: Mapping[str, Array]) -> list[Command]:
    """The commands that `stack_commands` made these `arrays` of. Other arrays are passed over."""
    n_steps = len(arrays["switches"])
    return [Command(**{name: arrays[name][step] for name in Command._fields}) for step in range(n_steps)]

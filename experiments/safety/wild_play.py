"""Random and extreme actions, played under the safety check. Only this file of the package runs the simulator."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from adn_env import Case, Simulation
from adn_env.planning import DEAD_ZONE, Coding
from experiments.safety.check import SafetyCheck

WILD_SHARE = 0.1  # of the entries in a calm part of the action


class Style(IntEnum):
    """How actions are drawn. Wild switching leaves little alive, so the calm styles are those that load a network."""

    UNIFORM = 0
    CORNERS = 1  # each entry is -1 or 1
    ONE_WAY = 2  # all entries are -1, or all are 1
    CALM_NETWORK = 3  # switches, loads and crews are mostly left alone
    CALM = 4  # everything is


def stress_action(rng: np.random.Generator, coding: Coding, style: int) -> np.ndarray:
    """One random action.

    Args:
        rng: Draws it.
        coding: Gives the action's layout.
        style: A `Style`.
    """
    action = rng.uniform(-1, 1, coding.action_shape)
    if style == Style.CORNERS:
        action = np.sign(action)
    elif style == Style.ONE_WAY:
        action[:] = rng.choice([-1, 1])
    elif style == Style.CALM_NETWORK:
        _calm_down(action, rng, [coding.action_slices[name] for name in ("switches", "loads", "crews")])
    elif style >= Style.CALM:
        _calm_down(action, rng, list(coding.action_slices.values()))
    return action


def _calm_down(action: np.ndarray, rng: np.random.Generator, parts: list[slice]) -> None:
    """Shrink most entries of these parts into the dead zone, where they ask for no change."""
    for part in parts:
        stays_wild = rng.random(part.stop - part.start) < WILD_SHARE
        action[part] *= np.where(stays_wild, 1, DEAD_ZONE)


def stress(case: Case, n_steps: int, first_seed: int = 0) -> Iterator[list[str]]:
    """Play episodes in each `Style` in turn, and yield each step's violations.

    Args:
        case: The case to play.
        n_steps: How many steps to play in all.
        first_seed: That of the first episode, and of the actions. Later episodes count up from it.
    """
    coding = Coding(case)
    simulation = Simulation(case)
    rng = np.random.default_rng(first_seed)
    steps_per_episode = case.settings.time.n_steps
    for step in range(n_steps):
        seed = first_seed + step // steps_per_episode
        if step % steps_per_episode == 0:
            simulation.reset(seed)
            check = SafetyCheck(case, simulation.snapshot())
        action = stress_action(rng, coding, Style(seed % len(Style)))
        simulation.step(coding.command(simulation.state, action))
        yield [f"seed {seed}, {problem}" for problem in check.violations(simulation.snapshot())]

"""Random and extreme actions, played under the safety check. No other file of the package imports the simulator."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from adn_env import Case, Simulation
from adn_env.planning import DEAD_ZONE, Coding, Snapshot
from experiments.safety.check import SafetyCheck

WILD_SHARE = 0.1  # of the entries in a calm part of the action

# With patrols or trees, little is live until many jobs are done. Wild orders in every step would end no job, and would
# use up the switches' operations and the trucks' trips in the first hours. So these parts are wild only now and then.
CREW_ORDER_CHANCE = 0.05  # for each crew in each step
SWITCHING_CHANCE = 0.05  # for all the switches together
TRUCK_ORDER_CHANCE = 0.1  # for each truck


class Style(IntEnum):
    """How actions are drawn. Wild switching leaves little alive, so the calm styles are those that load a network."""

    UNIFORM = 0
    CORNERS = 1  # each entry is -1 or 1
    ONE_WAY = 2  # all entries are -1, or all are 1
    CALM_NETWORK = 3  # switches, loads and crews are mostly left alone
    CALM = 4  # everything is


class WildStep(NamedTuple):
    """A step of wild play."""

    before: Snapshot
    now: Snapshot
    violations: list[str]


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
    if coding.world.rules[0].mixed_work:
        _make_orders_rare(action, rng, coding)
    return action


def _calm_down(action: np.ndarray, rng: np.random.Generator, parts: list[slice]) -> None:
    """Shrink most entries of these parts into the dead zone, where they ask for no change."""
    for part in parts:
        stays_wild = rng.random(part.stop - part.start) < WILD_SHARE
        action[part] *= np.where(stays_wild, 1, DEAD_ZONE)


def _make_orders_rare(action: np.ndarray, rng: np.random.Generator, coding: Coding) -> None:
    """Leave the switches, each crew and each truck without orders in most steps."""

    def keep_by_chance(name: str, n_groups: int, chance: float) -> None:
        entries = action[coding.action_slices[name]]
        if len(entries):
            is_kept = rng.random(n_groups) < chance
            entries *= np.repeat(is_kept, len(entries) // n_groups)

    keep_by_chance("switches", n_groups=1, chance=SWITCHING_CHANCE)
    keep_by_chance("crews", n_groups=len(coding.world.depots), chance=CREW_ORDER_CHANCE)
    keep_by_chance("trucks", n_groups=len(coding.units.trucks), chance=TRUCK_ORDER_CHANCE)


def heavy_action(rng: np.random.Generator, coding: Coding, style: int) -> np.ndarray:
    """A random action that asks for all load, and for no switch to open.

    A tie that closes still opens its loop elsewhere, so feeders stay alive and grow long.

    Args:
        rng: Draws it.
        coding: Gives the action's layout.
        style: The `Style` of its other parts.
    """
    action = stress_action(rng, coding, style)
    switches = action[coding.action_slices["switches"]]
    switches[:] = abs(switches)
    action[coding.action_slices["loads"]] = 0
    return action


def stress(case: Case, n_steps: int, first_seed: int = 0) -> Iterator[list[str]]:
    """Play episodes in each `Style` in turn, and yield each step's violations.

    Args:
        case: The case to play.
        n_steps: How many steps to play in all.
        first_seed: That of the first episode, and of the actions. Later episodes count up from it.
    """
    for step in wild_steps(case, n_steps, first_seed):
        yield step.violations


def wild_steps(case: Case, n_steps: int, first_seed: int = 0, heavy: bool = False) -> Iterator[WildStep]:
    """The steps of `stress` with their snapshots, which show how much the check had to look at.

    Args:
        case: The case to play.
        n_steps: How many steps to play in all.
        first_seed: That of the first episode, and of the actions.
        heavy: Whether to play `heavy_action`s, and every second episode with no damage. Otherwise most of a large
            feeder is dark, and few limits are met.
    """
    draw_action = heavy_action if heavy else stress_action
    coding = Coding(case)
    simulation = Simulation(case)
    rng = np.random.default_rng(first_seed)
    steps_per_episode = case.settings.time.n_steps
    for step in range(n_steps):
        seed = first_seed + step // steps_per_episode
        if step % steps_per_episode == 0:
            simulation.reset(seed, faults=[] if heavy and seed % 2 else None)
            check = SafetyCheck(case, simulation.snapshot())
        action = draw_action(rng, coding, Style(seed % len(Style)))
        simulation.step(coding.command(simulation.state, action))
        before = check.before
        now = simulation.snapshot()
        violations = [f"seed {seed}, {problem}" for problem in check.violations(now)]
        yield WildStep(before=before, now=now, violations=violations)

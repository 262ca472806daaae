"""A planner's episodes as observations and actions, and as a Minari dataset."""

import hashlib
import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from adn_env import ADNRestorationEnv, Case, Command, InputError, View
from adn_env.core import records as r
from adn_env.core.compiled import Array
from adn_env.envs.actions import DEAD_ZONE, LOWEST_VALUE
from adn_env.envs.env import Coding
from adn_env.support.disk import cache_folder, cached_arrays, source_digest
from baselines import make_planner


class Demonstration(NamedTuple):
    seed: int
    observations: Array  # one more than there are steps
    actions: Array  # the teacher's
    rewards: Array


def _outside_dead_zone(push: Array) -> Array:
    entry = np.copysign(DEAD_ZONE + (1 - DEAD_ZONE) * np.abs(push).clip(1e-6, 1), push)
    return np.where(np.isnan(push), 0.0, entry)


def encode(coding: Coding, view: View, command: Command) -> Array:
    """The action nearest to a command. It cannot make a crew wait or choose an island's reference."""
    units, chosen, state = coding.world.units, coding.units, view.state
    stores, free = np.isin(units["kind"], (r.STORAGE, r.TRUCK)), np.isnan(command.p_kw)
    with np.errstate(divide="ignore", invalid="ignore"):
        output = _outside_dead_zone(2 * command.p_kw / state.units["available_kw"] - 1)
        power = np.where(stores, np.nan_to_num(command.p_kw / units["p_max_kw"]), output)
        reactive = command.q_kvar / np.where(command.q_kvar > 0, units["q_max_kvar"], -units["q_min_kvar"])
        share_of_top = command.energy_value_per_kwh / coding.world.rules[0].top_cost_per_kwh
        push = (np.log(share_of_top) / np.log(LOWEST_VALUE)).clip(0, 1)
    parts = {
        "switches": view.project(command).switches * (view.world.lines["switchable"] & ~state.lines["blocked"]),
        "power": power[chosen.power],
        "reactive": _outside_dead_zone(reactive)[chosen.reactive],
        "energy_value": (_outside_dead_zone(push) * (free & (stores | (share_of_top > 0))))[chosen.energy_value],
        "loads": _outside_dead_zone(command.load_share - 1) * (command.load_share < 1),
        "shunts": command.shunts,
        "demand_response": command.responses,
        "crews": command.crews[:, None] == np.arange(len(state.faults)),
        "trucks": command.stations[chosen.trucks, None] == np.arange(len(view.world.stations)),
    }
    return np.concatenate([np.ravel(parts[name]) for name in coding.action_slices]).clip(-1, 1).astype(np.float32)


def demonstrate(case: Case, teacher: str, seed: int, student: Callable[[Array], Array] | None = None) -> Demonstration:
    """One episode of the teacher's encoded actions. If a student is given, it plays and the teacher labels."""
    env, planner = ADNRestorationEnv(case), make_planner(teacher, case, seed)
    observations, actions, rewards = [env.reset(seed=seed)[0]], [], []
    while not env.simulation.done:
        view = env.view()
        actions.append(encode(env.coding, view, planner(view)))
        observation, reward, *_ = env.step(student(observations[-1][None])[0] if student else actions[-1])
        observations.append(observation)
        rewards.append(reward)
    return Demonstration(seed, np.array(observations), np.array(actions), np.array(rewards))


def _remembered(case: Case, teacher: str, seed: int) -> Demonstration:
    key = hashlib.sha256(f"{source_digest('adn_env', 'baselines', 'agents')} {case.digest} {teacher}".encode())
    path = cache_folder(f"demonstrations/{key.hexdigest()[:16]}") / f"{seed}.npz"
    arrays = cached_arrays(path, lambda: demonstrate(case, teacher, seed)._asdict())
    return Demonstration(
        seed=seed,
        observations=arrays["observations"],
        actions=arrays["actions"],
        rewards=arrays["rewards"],
    )


def record(case: Case, teacher: str, seeds: Iterable[int], workers: int = 1) -> Iterator[Demonstration]:
    """The teacher's episodes, in order. Each is cached, so a run that is cut short loses none."""
    make_planner(teacher, case, 0)  # refuse a wrong name here
    if workers == 1:
        yield from map(partial(_remembered, case, teacher), seeds)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(partial(_remembered, case, teacher), seeds)
    finally:
        pool.shutdown(cancel_futures=True)


def export_minari(case: Case, demonstrations: Iterable[Demonstration], dataset_id: str, teacher: str = "") -> Any:
    """Store episodes in the local Minari folder (`MINARI_DATASETS_PATH`), and return the dataset."""
    try:
        import minari
        from minari.data_collector import EpisodeBuffer
    except ImportError:
        raise InputError("Minari is not installed; install adn-env with its `minari` extra") from None
    buffers = []
    for number, (seed, observations, actions, rewards) in enumerate(demonstrations):
        last = np.arange(len(rewards)) == len(rewards) - 1
        ends = {"rewards": rewards.tolist(), "terminations": last.tolist(), "truncations": [False] * len(last)}
        buffers.append(EpisodeBuffer(number, seed, observations=observations, actions=actions, **ends))
    observation_space, action_space = Coding(case).spaces()
    try:
        return minari.create_dataset_from_buffers(
            dataset_id,
            buffers,
            observation_space=observation_space,
            action_space=action_space,
            algorithm_name=teacher,
            description=f"adn-env: {teacher} on {case.name}",
        )
    except ValueError as error:
        raise InputError(f"{dataset_id}: {error}") from None

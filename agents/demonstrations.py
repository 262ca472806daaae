"""A planner's episodes as observations and actions, and as a Minari dataset."""

import hashlib
import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from adn_env import ADNRestorationEnv, Case, InputError
from adn_env.planning import Array, Coding, cache_folder, cached_arrays, source_digest
from agents.encoding import encode
from baselines import make_planner

KEY_DIGITS = 16  # of the digest that names a folder of cached episodes


class Demonstration(NamedTuple):
    """One episode, with the teacher's action for each step."""

    seed: int  # of the disaster
    observations: Array  # (step + 1) by entry
    actions: Array  # step by entry: the teacher's, whoever played
    rewards: Array  # by step: of what was played


def demonstrate(case: Case, teacher: str, seed: int, student: Callable[[Array], Array] | None = None) -> Demonstration:
    """One episode of the teacher's encoded actions.

    Args:
        case: The case to play.
        teacher: A planner's name, with any options.
        seed: The disaster.
        student: From a batch of observations to their actions. If given, it plays and the teacher only labels.
    """
    env = ADNRestorationEnv(case)
    planner = make_planner(teacher, case, seed)
    observation, _ = env.reset(seed=seed)
    observations = [observation]
    actions = []
    rewards = []
    while not env.simulation.done:
        view = env.view()
        action = encode(env.coding, view, planner(view))
        played = action if student is None else student(observation[None])[0]
        observation, reward, *_ = env.step(played)
        observations.append(observation)
        actions.append(action)
        rewards.append(reward)
    return Demonstration(
        seed=seed,
        observations=np.array(observations),
        actions=np.array(actions),
        rewards=np.array(rewards),
    )


def _cached_demonstration(case: Case, teacher: str, seed: int) -> Demonstration:
    code_digest = source_digest("adn_env", "baselines", "agents")
    key = hashlib.sha256(f"{code_digest} {case.digest} {teacher}".encode()).hexdigest()
    path = cache_folder(f"demonstrations/{key[:KEY_DIGITS]}") / f"{seed}.npz"
    arrays = cached_arrays(path, lambda: demonstrate(case, teacher, seed)._asdict())
    return Demonstration(
        seed=seed,
        observations=arrays["observations"],
        actions=arrays["actions"],
        rewards=arrays["rewards"],
    )


def record(case: Case, teacher: str, seeds: Iterable[int], workers: int = 1) -> Iterator[Demonstration]:
    """The teacher's episodes, in order. Each is cached, so a run that is cut short loses none.

    Args:
        case: The case to play.
        teacher: A planner's name, with any options.
        seeds: The disasters.
        workers: The processes that play them.
    """
    make_planner(teacher, case, seed=0)  # refuse a wrong name here, and not in a worker
    demonstration_of = partial(_cached_demonstration, case, teacher)
    if workers == 1:
        yield from map(demonstration_of, seeds)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(demonstration_of, seeds)
    finally:
        pool.shutdown(cancel_futures=True)


def export_minari(case: Case, demonstrations: Iterable[Demonstration], dataset_id: str, teacher: str = "") -> Any:
    """Store episodes in the local Minari folder (`MINARI_DATASETS_PATH`), and return the dataset.

    Args:
        case: The case that they were played on.
        demonstrations: The episodes, as `record` gives them.
        dataset_id: A new Minari id, such as `adn/mpc-v0`.
        teacher: Who played them, for the dataset's description.
    """
    try:
        import minari
        from minari.data_collector import EpisodeBuffer
    except ImportError:
        raise InputError("Minari is not installed; install adn-env with its `minari` extra") from None
    buffers = []
    for number, given in enumerate(demonstrations):
        episode = Demonstration._make(given)  # a plain tuple will do too
        n_steps = len(episode.rewards)
        buffer = EpisodeBuffer(
            id=number,
            seed=episode.seed,
            observations=episode.observations,
            actions=episode.actions,
            rewards=episode.rewards.tolist(),
            terminations=[step == n_steps - 1 for step in range(n_steps)],
            truncations=[False] * n_steps,
        )
        buffers.append(buffer)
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

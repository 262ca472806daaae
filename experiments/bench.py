"""Speed and memory, beside Grid2Op with LightSim2Grid in the same run."""

import gc
import itertools
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np

from adn_env import InputError
from adn_env.planning import DEFAULT_CASE, CaseLike, Track, silently
from experiments.synthetic import synthetic_feeder

ENV_ID = "adn_env:ADNRestoration-v0"
ROUNDS = 5  # contenders take turns, so that a slow spell of the machine hits them all
Stepper = Callable[[], int]  # takes a step and says how many environments moved

FIRST_STEP = f"""
import time
started = time.perf_counter()
import gymnasium
env = gymnasium.make({ENV_ID!r})
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.perf_counter() - started)
"""
MEMORY = f"""
import resource, sys, gymnasium, numpy as np
envs, rng = gymnasium.make_vec({ENV_ID!r}, 1000), np.random.default_rng(0)
envs.reset(seed=10_000)
for n_steps in (100, int(sys.argv[1])):
    for _ in range(n_steps):
        envs.step(rng.uniform(-1, 1, envs.action_space.shape))
    try:  # on Linux, ru_maxrss would count the process that started this one
        print(next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")) / 1024)
    except OSError:
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
"""


def _actions(shape: Any) -> Iterator[np.ndarray]:
    """Drawn beforehand, as the peer's idle action is. A prime count keeps episodes from repeating them."""
    count = 101 if len(shape) > 1 else 1009
    return itertools.cycle(np.random.default_rng(0).uniform(-1, 1, (count, *shape)).astype(np.float32))


def _single(case: CaseLike) -> Stepper:
    env = gymnasium.make(ENV_ID, case=case)
    env.reset(seed=10_000)
    actions = _actions(env.action_space.shape)

    def step() -> int:
        if env.step(next(actions))[2]:
            env.reset()
        return 1

    return step


def _vector(case: CaseLike, n_threads: int, seen: dict[str, float]) -> Stepper:
    envs = gymnasium.make_vec(ENV_ID, 64, case=case, num_threads=n_threads)
    envs.reset(seed=10_000)
    actions = _actions(envs.action_space.shape)

    def step() -> int:
        info = envs.step(next(actions))[4]
        if "cost" not in info:
            return 0  # the call that resets takes time and counts for no step
        seen["steps"] += 64
        seen["highs"] += info["used_highs"].sum()
        return 64

    return step


def _peer() -> Stepper | None:
    with warnings.catch_warnings(action="ignore"):
        try:
            import grid2op
            from lightsim2grid import LightSimBackend
        except ImportError:
            return None
        env = grid2op.make("l2rpn_neurips_2020_track1", test=True, backend=LightSimBackend())
    parameters = env.parameters
    parameters.NO_OVERFLOW_DISCONNECTION = True
    env.change_parameters(parameters)
    env.seed(0)
    env.reset()
    idle = env.action_space({})

    def step() -> int:
        if env.step(idle)[2]:
            env.reset()
        return 1

    return step


def _rate(step: Stepper, seconds: float) -> float:
    count, started = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - started) < seconds or not count:
        count += step()
    return count / elapsed


def _printed(script: str, *arguments: str) -> list[float]:
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True)
    return [float(line) for line in done.stdout.split()]


def bench(
    case: CaseLike = DEFAULT_CASE, seconds: float = 3.0, memory: bool = True, track: Track = silently
) -> dict[str, float]:
    """Steps a second under random actions with resets included, each the median of five turns that last
    `seconds` in all, and their ratios. Without the `bench` extra there are none to the peer."""
    if not 0 < seconds < 3600:
        raise InputError(f"seconds: expected between 0 and 3600, got {seconds}")
    seen = {"steps": 0.0, "highs": 0.0}
    steppers = {
        "single": _single(case),
        "vector_1_thread": _vector(case, 1, seen),
        "vector_2_threads": _vector(case, 2, seen),
        "synthetic_100": _single(synthetic_feeder(100)),
        "synthetic_1000": _single(synthetic_feeder(1000)),
    } | ({"peer": peer} if (peer := _peer()) else {})
    turns: dict[str, list[float]] = {name: [] for name in steppers}
    for step in steppers.values():
        _rate(step, 0.05)
    gc.collect()
    for _, name in track(itertools.product(range(ROUNDS), steppers), "Timing", ROUNDS * len(steppers)):
        turns[name].append(_rate(steppers[name], seconds / ROUNDS))
    rates = {name: statistics.median(own) for name, own in turns.items()}
    figures = {f"{name}_steps_per_s": rate for name, rate in rates.items()}
    figures |= {f"{name}_over_peer": rates[name] / rates["peer"] for name in ("single", "vector_1_thread") if peer}
    figures["2_threads_over_1"] = rates["vector_2_threads"] / rates["vector_1_thread"]
    figures["step_time_1000_over_100_buses"] = rates["synthetic_100"] / rates["synthetic_1000"]
    figures["share_of_steps_on_highs"] = float(seen["highs"] / seen["steps"])
    figures["import_to_first_step_s"] = statistics.median(_printed(FIRST_STEP)[0] for _ in range(3))
    if memory and sys.platform != "win32":
        first_mb, last_mb = _printed(MEMORY, "1021")
        figures |= {"1000_envs_peak_mb": last_mb, "growth_over_a_million_steps_mb": last_mb - first_mb}
    return figures

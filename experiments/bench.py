"""Speed and memory, beside Grid2Op with LightSim2Grid in the same run, and with phases beside OpenDSS."""

import gc
import itertools
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from adn_env import Case, InputError, load_case, to_opendss
from adn_env.planning import DEFAULT_CASE, FIRST_TRAINING_SEED, CaseLike, Track, new_engine, silently, synthetic_feeder

ENV_ID = "adn_env:ADNRestoration-v0"
PEER_CASE = "l2rpn_neurips_2020_track1"
ROUNDS = 5  # contenders take turns, so that a slow spell of the machine hits them all
WARM_UP_S = 0.05
MAX_SECONDS = 3600
N_VECTOR_ENVS = 64
LARGE_BUSES = 1000  # a case with phases and more buses than this gets fewer environments
N_LARGE_VECTOR_ENVS = 8
N_COLD_STARTS = 3
# Prime counts keep episodes from repeating the actions.
N_SINGLE_ACTIONS = 1009
N_VECTOR_ACTIONS = 101
N_MEMORY_CALLS = 1021  # of 1,000 environments: a million steps, since the calls that reset take none
N_LOAD_FACTORS = 101
LOAD_SWING = 0.05  # OpenDSS's loads are within this share of nominal
OPENDSS_MIN_ITERATIONS = 2  # its default, which an exported script raises
Stepper = Callable[[], int]  # takes a step and says how many environments moved

# These scripts run in a new process, which has imported and allocated nothing yet.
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
import resource
import sys

import gymnasium
import numpy as np

N_SETTLING_CALLS = 100

def peak_mb():
    try:  # on Linux, ru_maxrss would count the process that started this one
        with open("/proc/self/status") as status:
            line = next(line for line in status if line.startswith("VmHWM"))
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    _, peak_kb, _ = line.split()
    return int(peak_kb) / 1024

envs = gymnasium.make_vec({ENV_ID!r}, 1000)
rng = np.random.default_rng(0)
envs.reset(seed={FIRST_TRAINING_SEED})
for n_calls in (N_SETTLING_CALLS, int(sys.argv[1])):
    for _ in range(n_calls):
        envs.step(rng.uniform(-1, 1, envs.action_space.shape))
    print(peak_mb())
"""


@dataclass
class _Tally:
    """The vector environments' steps."""

    n_steps: int = 0
    n_on_highs: int = 0  # those whose projection fell back on HiGHS


def bench(
    case: CaseLike = DEFAULT_CASE,
    seconds: float = 3.0,
    memory: bool = True,
    track: Track = silently,
) -> dict[str, float]:
    """Steps a second under random actions with resets included, their ratios, start-up time and memory.

    Without the `bench` extra there are no ratios to the peer.

    Random actions leave much of a feeder dark. So a case with phases is also timed under the action of all zeros, with
    its damage (`idle`) and with none (`idle_undamaged`), and beside a bare solve in OpenDSS if that is installed.

    Args:
        case: What the single and vector environments play.
        seconds: How long each contender is timed in all. Its rate is the median of `ROUNDS` turns.
        memory: Whether to measure the memory of 1,000 environments too. Windows cannot.
        track: Shows progress.
    """
    if not 0 < seconds < MAX_SECONDS:
        raise InputError(f"seconds: expected between 0 and {MAX_SECONDS}, got {seconds}")
    tally = _Tally()
    rates = _median_rates(_contenders(load_case(case), tally), seconds, track)

    figures = {f"{name}_steps_per_s": rate for name, rate in rates.items()}
    if "peer" in rates:
        figures["single_over_peer"] = rates["single"] / rates["peer"]
        figures["vector_1_thread_over_peer"] = rates["vector_1_thread"] / rates["peer"]
    if "opendss" in rates:
        figures["opendss_solves_per_s"] = figures.pop("opendss_steps_per_s")
        for name in ("single", "idle", "idle_undamaged"):
            figures[f"{name}_over_opendss"] = rates[name] / rates["opendss"]
    figures["2_threads_over_1"] = rates["vector_2_threads"] / rates["vector_1_thread"]
    figures["step_time_1000_over_100_buses"] = rates["synthetic_100"] / rates["synthetic_1000"]
    figures["share_of_steps_on_highs"] = float(tally.n_on_highs / tally.n_steps)
    figures["import_to_first_step_s"] = statistics.median(float(_printed(FIRST_STEP)) for _ in range(N_COLD_STARTS))
    if memory and sys.platform != "win32":
        settled_mb, last_mb = map(float, _printed(MEMORY, str(N_MEMORY_CALLS)).split())
        figures["1000_envs_peak_mb"] = last_mb
        figures["growth_over_a_million_steps_mb"] = last_mb - settled_mb
    return figures


def _contenders(case: Case, tally: _Tally) -> dict[str, Stepper]:
    steppers = {
        "single": _single(case),
        "vector_1_thread": _vector(case, n_threads=1, tally=tally),
        "vector_2_threads": _vector(case, n_threads=2, tally=tally),
        "synthetic_100": _single(synthetic_feeder(100)),
        "synthetic_1000": _single(synthetic_feeder(1000)),
    }
    peer = _peer()
    if peer is not None:
        steppers["peer"] = peer
    if case.has_phases:
        steppers["idle"] = _single(case, is_idle=True)
        steppers["idle_undamaged"] = _single(case, is_idle=True, options={"faults": []})
        opendss = _opendss(case)
        if opendss is not None:
            steppers["opendss"] = opendss
    return steppers


def _actions(shape: Any, count: int) -> Iterator[np.ndarray]:
    """Drawn beforehand, as the peer's idle action is."""
    actions = np.random.default_rng(0).uniform(-1, 1, (count, *shape))
    return itertools.cycle(actions.astype(np.float32))


def _single(case: Case, is_idle: bool = False, options: dict[str, Any] | None = None) -> Stepper:
    """One environment, which is reset with these `options`."""
    env = gymnasium.make(ENV_ID, case=case)
    env.reset(seed=FIRST_TRAINING_SEED, options=options)
    shape: Any = env.action_space.shape
    actions = itertools.repeat(np.zeros(shape, np.float32)) if is_idle else _actions(shape, N_SINGLE_ACTIONS)

    def step() -> int:
        _, _, terminated, _, _ = env.step(next(actions))
        if terminated:
            env.reset(options=options)
        return 1

    return step


def _vector(case: Case, n_threads: int, tally: _Tally) -> Stepper:
    n_envs = N_LARGE_VECTOR_ENVS if case.has_phases and len(case.buses) > LARGE_BUSES else N_VECTOR_ENVS
    envs = gymnasium.make_vec(ENV_ID, n_envs, case=case, num_threads=n_threads)
    envs.reset(seed=FIRST_TRAINING_SEED)
    actions = _actions(envs.action_space.shape, N_VECTOR_ACTIONS)

    def step() -> int:
        _, _, _, _, info = envs.step(next(actions))
        if "cost" not in info:
            return 0  # the call that resets takes time and counts for no step
        tally.n_steps += n_envs
        tally.n_on_highs += info["used_highs"].sum()
        return n_envs

    return step


def _peer() -> Stepper | None:
    """Grid2Op doing nothing, or None if it is not installed."""
    with warnings.catch_warnings(action="ignore"):
        try:
            import grid2op
            from lightsim2grid import LightSimBackend
        except ImportError:
            return None
        env = grid2op.make(PEER_CASE, test=True, backend=LightSimBackend())
    parameters = env.parameters
    parameters.NO_OVERFLOW_DISCONNECTION = True  # so that doing nothing does not end its episodes early
    env.change_parameters(parameters)
    env.seed(0)
    env.reset()
    idle = env.action_space({})

    def step() -> int:
        _, _, done, _ = env.step(idle)
        if done:
            env.reset()
        return 1

    return step


def _opendss(case: Case) -> Stepper | None:
    """One flow of the exported nominal case, or None if dss-python is not installed.

    Each call scales all loads by a new factor, and solves from the last voltages to OpenDSS's default tolerance of
    1e-4 pu. Its controls are off, its matrix stays factored, and no result is read.
    """
    try:
        engine = new_engine()
    except ImportError:
        return None
    engine.Text.Commands(to_opendss(case))
    solution = engine.ActiveCircuit.Solution
    solution.MinIterations = OPENDSS_MIN_ITERATIONS
    swings = np.random.default_rng(0).uniform(-LOAD_SWING, LOAD_SWING, N_LOAD_FACTORS)
    factors = itertools.cycle((1 + swings).tolist())

    def step() -> int:
        solution.LoadMult = next(factors)
        solution.Solve()
        return 1

    return step


def _median_rates(steppers: dict[str, Stepper], seconds: float, track: Track) -> dict[str, float]:
    for step in steppers.values():
        _steps_per_s(step, WARM_UP_S)
    gc.collect()
    turns = list(steppers) * ROUNDS
    rates: dict[str, list[float]] = {name: [] for name in steppers}
    for name in track(turns, "Timing", len(turns)):
        rates[name].append(_steps_per_s(steppers[name], seconds / ROUNDS))
    return {name: statistics.median(own) for name, own in rates.items()}


def _steps_per_s(step: Stepper, seconds: float) -> float:
    n_steps = 0
    elapsed_s = 0.0
    started = time.perf_counter()
    while elapsed_s < seconds or n_steps == 0:
        n_steps += step()
        elapsed_s = time.perf_counter() - started
    return n_steps / elapsed_s


def _printed(script: str, *arguments: str) -> str:
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True)
    return done.stdout

"""Episodes run in child processes, so that a policy that hangs or crashes costs only its own.

This is the parent's side; `player.py` is the child's.
"""

import contextlib
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
from typing import Any, NamedTuple

import cloudpickle

from adn_env import Case, Simulation
from adn_env.planning import IS_COMPILING
from baselines import Greedy
from experiments.episode import Episode, Row, failed
from experiments.preparation import PackedPolicy
from experiments.provenance.maker import Maker

ATTEMPTS = 3  # a process that dies may have been killed from outside, so its episode is tried again
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
READY = "ready"  # the child has started up, so the clock may run
TIMED_OUT = re.compile(r"no result after (?P<timeout_s>[\d.e+-]+) s")


class Task(NamedTuple):
    """An episode to play."""

    case: Case
    policy: PackedPolicy
    seed: int
    timeout_s: float


class Played(NamedTuple):
    """An episode, and what made it."""

    episode: Episode
    maker: Maker


def warm_up(case: Case) -> None:
    """Compile or load the kernels now, so that no decision is timed with that in it.

    Args:
        case: Any case.
    """
    if not IS_COMPILING:
        return
    simulation = Simulation(case)
    view = simulation.view()
    view.forecast()
    view.travel_min(view.state.road_min)
    simulation.step(Greedy()(view))


def had_less_time(row: Row, timeout_s: float) -> bool:
    """Whether an episode failed by a timeout shorter than this one.

    Args:
        row: The episode's row.
        timeout_s: The time that it would have today.
    """
    timed_out = TIMED_OUT.fullmatch(row["error"]) if row["failed"] else None
    return timed_out is not None and float(timed_out["timeout_s"]) < float(f"{timeout_s:g}")


class Worker:
    """One child process, started when needed. `run` is for one thread at a time; `close` is for any."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.closed = False
        self._starting = threading.Lock()  # so that no child starts after `close`

    def run(self, task: Task) -> Played:
        """Play an episode. If the policy hangs or keeps ending the process, the episode has failed.

        Args:
            task: What to play.
        """
        loaded = Maker()
        for _ in range(ATTEMPTS):
            expired = threading.Event()
            try:
                return self._ask(task, expired, loaded)
            except (EOFError, BrokenPipeError, pickle.UnpicklingError):
                exit_code = self._stop()
            if expired.is_set():
                return Played(failed(task.case, task.seed, f"no result after {task.timeout_s:g} s"), loaded)
        cause = f"its process died {ATTEMPTS} times, last with code {exit_code}"
        return Played(failed(task.case, task.seed, cause), loaded)

    def close(self) -> None:
        """End the child, and start no other."""
        with self._starting:
            self.closed = True
        self._stop()

    def _ask(self, task: Task, expired: threading.Event, loaded: Maker) -> Played:
        process = self._started()
        assert process.stdin
        pickle.dump(cloudpickle.dumps(task), process.stdin)
        process.stdin.flush()
        _next_answer(process, loaded)  # READY

        def expire() -> None:
            expired.set()
            _kill(process)

        timer = threading.Timer(task.timeout_s, expire)
        timer.daemon = True
        timer.start()
        try:
            answer = _next_answer(process, loaded)
        finally:
            timer.cancel()
        if isinstance(answer, OSError):
            raise answer
        return answer

    def _started(self) -> "subprocess.Popen[bytes]":
        with self._starting:
            if self.closed:
                raise InterruptedError("the run was stopped")
            if self.process is None:
                search_path = os.pathsep.join(map(os.path.abspath, sys.path))
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-c", "from experiments.player import serve; serve()"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | ONE_THREAD | {"PYTHONPATH": search_path},
                    start_new_session=True,  # Ctrl-C reaches the parent alone, which ends the child
                )
            return self.process

    def _stop(self) -> int | None:
        process = self.process
        self.process = None
        if process is None:
            return None
        _kill(process)
        for pipe in filter(None, (process.stdin, process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
        return process.wait()


def _next_answer(process: "subprocess.Popen[bytes]", loaded: Maker) -> Any:
    """Meanwhile the child tells what the policy loads, which is all that is known if no answer comes."""
    assert process.stdout
    while True:
        message = pickle.load(process.stdout)
        if not isinstance(message, Maker):
            return message
        loaded.add(message)


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """With any solver that it started."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg") and process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()

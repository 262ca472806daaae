"""Episodes run in child processes, so that a policy that hangs or crashes costs only its own."""

import contextlib
import errno
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from typing import Any, NamedTuple

import cloudpickle

from adn_env import Case, Simulation
from baselines import Greedy
from experiments.episode import Episode, failed, make_policy, play
from experiments.policies import PolicySpec

ATTEMPTS = 3  # a process that dies may have been killed from outside, so its episode is tried again
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Task(NamedTuple):
    case: Case
    policy: PolicySpec
    seed: int
    timeout_s: float


def warm_up(case: Case) -> None:
    """Compile or load the kernels now, so that no decision is timed with that in it."""
    simulation = Simulation(case)
    view = simulation.view()
    view.forecast()
    view.travel_min(view.state.road_min)
    simulation.step(Greedy()(view))


class Worker:
    """One child process, started when needed. `run` is for one thread at a time; `close` is for any."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.closed = False

    def run(self, task: Task) -> Episode:
        for _ in range(ATTEMPTS):
            expired = threading.Event()
            try:
                return self._ask(task, expired)
            except (EOFError, BrokenPipeError, pickle.UnpicklingError):
                code = self._stop()
            if expired.is_set():
                return failed(task.case, task.seed, f"no result after {task.timeout_s:g} s")
        return failed(task.case, task.seed, f"its process died {ATTEMPTS} times, last with code {code}")

    def _ask(self, task: Task, expired: threading.Event) -> Episode:
        if self.closed:
            raise InterruptedError("the run was stopped")
        self.process = process = self.process or subprocess.Popen(
            [sys.executable, "-P", "-c", "from experiments.worker import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C reaches the parent alone, which ends the child
        )
        assert process.stdin and process.stdout
        pickle.dump(cloudpickle.dumps(task), process.stdin)
        process.stdin.flush()
        pickle.load(process.stdout)  # it has started up, so the clock may run

        def expire() -> None:
            expired.set()
            _kill(process)

        timer = threading.Timer(task.timeout_s, expire)
        timer.daemon = True
        timer.start()
        try:
            answer = pickle.load(process.stdout)
        finally:
            timer.cancel()
        if isinstance(answer, OSError):
            raise answer
        return answer

    def _stop(self) -> int | None:
        process, self.process = self.process, None
        if process is None:
            return None
        _kill(process)
        for pipe in filter(None, (process.stdin, process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
        return process.wait()

    def close(self) -> None:
        self.closed = True
        self._stop()


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """With any solver that it started."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg") and process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()


def serve() -> None:
    """The child: tasks come on standard input and episodes leave on standard output."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a policy prints goes to standard error
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                tasks.put(pickle.load(incoming))
        os._exit(0)  # the parent is gone

    def send(message: Any) -> None:
        sys.stdout.flush()
        pickle.dump(message, outgoing)
        outgoing.flush()

    threading.Thread(target=listen, daemon=True).start()
    warm = False
    while True:
        task: Task = pickle.loads(tasks.get())
        warm = warm or not warm_up(task.case)  # type: ignore[func-returns-value]
        send("ready")
        try:
            send(play(task.case, make_policy(task.policy, task.case, task.seed), task.seed))
        except (Exception, SystemExit) as error:
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                send(error)  # a full disk is not the policy's fault
                continue
            place = traceback.extract_tb(error.__traceback__)[-1]
            cause = f"{type(error).__name__}: {error} ({os.path.basename(place.filename)}, line {place.lineno})"
            send(failed(task.case, task.seed, cause))

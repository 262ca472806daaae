"""A worker's child process: tasks come on standard input, and episodes leave on standard output."""

import contextlib
import errno
import os
import pickle
import queue
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Any, BinaryIO

from adn_env import Case, Policy
from experiments.episode import Episode, failed, play
from experiments.policies import PolicySpec
from experiments.preparation import PackedPolicy, make_watched
from experiments.provenance.code import Installation
from experiments.provenance.watch import Watch
from experiments.worker import READY, Played, Task, warm_up

STDIN = 0
STDOUT = 1
STDERR = 2
DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
MAX_KEPT_AGENTS = 64  # of one policy, one for each case
Send = Callable[[Any], None]


class Player:
    """One policy in this process, with what it keeps from one episode to the next.

    Args:
        policy: As the parent packed it.
        installation: The code and packages of this process.
        send: Sends a message to the parent.
    """

    def __init__(self, policy: PackedPolicy, installation: Installation, send: Send) -> None:
        self._send = send
        self._watch = Watch(policy.surroundings, installation, tell=send)
        self._agents: dict[str, Policy] = {}  # by the case's digest

    def answer(self, task: Task) -> None:
        """Play an episode, and send it to the parent.

        Args:
            task: What to play.
        """
        self._send(self._watch.maker)
        try:
            episode = self._play(task)
        except (Exception, SystemExit) as error:
            if isinstance(error, OSError) and error.errno in DISK_FULL:
                self._send(error)  # a full disk is not the policy's fault
                return
            episode = failed(task.case, task.seed, _cause_of(error))
        self._send(Played(episode, self._watch.maker))
        self._watch.forget_written()

    def _play(self, task: Task) -> Episode:
        with self._watch.watching():
            try:
                spec = pickle.loads(task.policy.pickled)
            finally:
                self._send(READY)
            return play(task.case, self._policy(spec, task.case, task.seed), task.seed)

    def _policy(self, spec: PolicySpec, case: Case, seed: int) -> Policy:
        if spec.is_agent and case.digest in self._agents:
            return self._agents[case.digest]
        policy = make_watched(spec, case, seed, self._watch)
        if spec.is_agent and not getattr(policy, "is_assisted", False) and len(self._agents) < MAX_KEPT_AGENTS:
            self._agents[case.digest] = policy
        return policy


def _cause_of(error: BaseException) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({os.path.basename(place.filename)}, line {place.lineno})"


def _listen(incoming: BinaryIO, tasks: "queue.SimpleQueue[bytes]") -> None:
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            tasks.put(pickle.load(incoming))
    os._exit(0)  # the parent is gone


def _sender(outgoing: BinaryIO) -> Send:
    lock = threading.Lock()  # a policy may read files on several threads
    own_id = os.getpid()

    def send(message: Any) -> None:
        if os.getpid() != own_id:  # a process that the policy forked
            return
        with lock:
            sys.stdout.flush()
            outgoing.write(pickle.dumps(message))
            outgoing.flush()

    return send


def serve() -> None:
    """Play the tasks that come, until the parent is gone."""
    incoming = os.fdopen(os.dup(STDIN), "rb")
    send = _sender(os.fdopen(os.dup(STDOUT), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), STDIN)
    os.dup2(STDERR, STDOUT)  # what a policy prints goes to standard error
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, tasks), daemon=True).start()

    installation = Installation()
    players: dict[str, Player] = {}
    while True:
        task: Task = pickle.loads(tasks.get())
        if not players:
            warm_up(task.case)
        if task.policy.token not in players:
            players[task.policy.token] = Player(task.policy, installation, send)
        players[task.policy.token].answer(task)

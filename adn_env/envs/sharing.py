"""How the threads of a batch share out the episodes of a call, without Python.

The caller's own thread *leads*: it opens the call, works, and waits for the rest. The others *help*. A helper stays in
the kernel for a moment after a call, since the next often comes sooner than a sleeping thread can be woken. No result
depends on a helper's being there.
"""

from typing import NamedTuple

import numpy as np

from adn_env.core.compiled import IS_COMPILING, Array, kernel
from adn_env.core.intrinsics import signal, signalled

# How far an episode has come in the present call.
FREE = 0
TAKEN = 1
DONE = 2

LEADER = 0  # its number among the threads
PATIENCE = 1_000_000 if IS_COMPILING else 1  # looks at a signal before a thread gives up: under a millisecond


class Signals(NamedTuple):
    """What the threads tell each other."""

    stages: Array  # by episode: FREE, TAKEN or DONE
    n_calls: Array  # one number: how many have been opened
    is_helping: Array  # by thread: 1 from when it is woken until it gives up
    edges: Array  # thread n's own episodes are those from entry n to entry n + 1


def new_signals(edges: list[int]) -> Signals:
    """Those for threads whose own episodes lie between these `edges`."""
    return Signals(
        stages=np.full(edges[-1], DONE, np.int64),
        n_calls=np.zeros(1, np.int64),
        is_helping=np.zeros(len(edges) - 1, np.int64),
        edges=np.array(edges, np.int64),
    )


@kernel
def open_call(signals: Signals) -> None:
    """Free all episodes in `signals`, whose tasks have been set."""
    for episode in range(len(signals.stages)):
        signal(signals.stages, episode, FREE)
    signal(signals.n_calls, 0, signals.n_calls[0] + 1)


@kernel
def episode_in_turn(signals: Signals, thread: int, turn: int) -> int:
    """The episode that a `thread` of `signals` tries for in this `turn`.

    Its own come first, and so stay in its core's cache from step to step. It takes those of others from their far end.
    """
    start = signals.edges[thread]
    n_own = signals.edges[thread + 1] - start
    return start + turn if turn < n_own else (start - 1 - (turn - n_own)) % len(signals.stages)


@kernel
def await_episodes(signals: Signals) -> bool:
    """Whether all episodes in `signals` are done, or are within a moment."""
    episode = 0
    for _ in range(len(signals.stages) + PATIENCE):
        if signalled(signals.stages, episode) == DONE:
            episode += 1
            if episode == len(signals.stages):
                return True
    return False


@kernel
def await_call(signals: Signals, thread: int, n_calls: int) -> bool:
    """Whether a call after the first `n_calls` of `signals` is opened within a moment. If not, the `thread` leaves."""
    for _ in range(PATIENCE):
        if signalled(signals.n_calls, 0) != n_calls:
            return True
    signal(signals.is_helping, thread, 0)
    return False

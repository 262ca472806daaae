"""Ctrl-C inside a solver.

Python handles a signal only while it runs Python code, and an exception cannot pass through a solver's own code. So
each solver calls back now and then, is asked to stop, and the KeyboardInterrupt is raised once it has returned.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any

import highspy
import pyscipopt
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect

SCIP_EVENTS = (
    pyscipopt.SCIP_EVENTTYPE.PRESOLVEROUND,
    pyscipopt.SCIP_EVENTTYPE.ROWADDEDLP,
    pyscipopt.SCIP_EVENTTYPE.LPEVENT,
    pyscipopt.SCIP_EVENTTYPE.NODEFOCUSED,
)


@dataclass
class HeldInterrupt:
    """What the handler of SIGINT raised during a solve, if anything."""

    error: BaseException | None = None  # usually a KeyboardInterrupt


@contextmanager
def holding_interrupt() -> Iterator[HeldInterrupt]:
    """Keep back what the handler of SIGINT raises, and raise it at the end of the block."""
    held = HeldInterrupt()
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield held
        return

    def hold(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            held.error = error

    signal.signal(signal.SIGINT, hold)
    try:
        yield held
    finally:
        signal.signal(signal.SIGINT, handler)
        if held.error is not None:
            raise held.error


def run_interruptibly(highs: highspy.Highs) -> None:
    """Solve with HiGHS, until it ends or Ctrl-C is pressed.

    Args:
        highs: Holds the model and the options.
    """
    callbacks = (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt)
    with holding_interrupt() as held:

        def stop_if_asked(event: Any) -> None:
            event.interrupt(held.error is not None)

        for callback in callbacks:
            callback.subscribe(stop_if_asked)
        try:
            highs.run()
        finally:
            for callback in callbacks:
                callback.clear()


class InterruptibleScip(ScipDirect):
    """SCIP with Ctrl-C left to Python. A signal that SCIP catches itself is lost if the solve then ends for another
    reason, and its result passes for a plan."""

    def _create_solver_model(self, model: Any, config: Any) -> Any:
        scip_model, *rest = super()._create_solver_model(model, config)
        scip_model.setParam("misc/catchctrlc", False)
        return _InterruptibleModel(scip_model), *rest


class _InterruptibleModel:
    """Stands for a SCIP model while Pyomo solves it."""

    def __init__(self, scip_model: Any) -> None:
        self.scip_model = scip_model

    def __getattr__(self, name: str) -> Any:
        return getattr(self.scip_model, name)

    def optimize(self) -> None:
        with holding_interrupt() as held:

            def stop_if_asked(scip_model: Any, event: Any) -> None:
                if held.error is not None:
                    scip_model.interruptSolve()

            self.scip_model.attachEventHandlerCallback(stop_if_asked, SCIP_EVENTS)
            self.scip_model.optimize()


def came_from_interrupt(error: BaseException) -> bool:
    """Whether an error is Ctrl-C in disguise. Compiled code, Numba's too, may turn one into an error of its own.

    Args:
        error: What was caught.
    """
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, KeyboardInterrupt):
        cause = cause.__cause__ or cause.__context__
    return cause is not None

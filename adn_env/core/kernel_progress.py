"""How far the compiler has come, on standard error: a bar on a terminal and, in a log, a line now and then."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from adn_env.core.kernel_cache import kernels_called_by

BAR_WIDTH = 30
LOG_EVERY_S = 10.0
CLEAR_LINE = "\r\x1b[K"


class Progress:
    """Counts the parts of one kernel at a time. Numba lets only one thread compile."""

    def __init__(self) -> None:
        self._name: str | None = None  # of the kernel that Python has called
        self._needed: set[Any] = set()  # functions; more join when types choose between two
        self._done: set[Any] = set()
        self._said: set[str] = set()
        self._last_line_s = 0.0

    def say_once(self, text: str) -> None:
        """Print `text`, unless this process has."""
        if text not in self._said:
            self._said.add(text)
            print(text, file=sys.stderr, flush=True)

    @contextmanager
    def compiling(self, function: Any) -> Iterator[None]:
        """Show the parts of the kernel `function` as they are compiled."""
        self.say_once("adn-env is compiling the kernels that it needs, and keeps them for later runs.")
        self._name = function.__name__
        self._needed = kernels_called_by(function)
        self._done = set()
        self._last_line_s = time.monotonic()
        try:
            yield
        finally:
            self._name = None
            if sys.stderr.isatty():
                print(CLEAR_LINE, end="", file=sys.stderr, flush=True)

    def expect(self, function: Any) -> None:
        """Count the part `function`, and all that it calls, among those to do."""
        if self._name is not None and function not in self._needed:
            self._needed |= {function, *kernels_called_by(function)}

    def finish(self, function: Any) -> None:
        """Count the part `function`, and all that it calls, as done."""
        if self._name is not None and function not in self._done:
            self._done |= {function, *kernels_called_by(function)}
            self._show(f"{len(self._done)} of {len(self._needed)} parts")

    def optimise(self) -> None:
        """The last stage begins."""
        if self._name is not None:
            self._done = self._needed
            self._show("optimising")

    def _show(self, stage: str) -> None:
        if sys.stderr.isatty():
            bar = "#" * (BAR_WIDTH * len(self._done) // (len(self._needed) + 1))
            print(f"{CLEAR_LINE}[{bar:{BAR_WIDTH}}] {self._name}: {stage}", end="", file=sys.stderr, flush=True)
        elif time.monotonic() - self._last_line_s > LOG_EVERY_S:
            self._last_line_s = time.monotonic()
            print(f"Compiling {self._name}: {stage}", file=sys.stderr, flush=True)


progress = Progress()

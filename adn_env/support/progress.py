"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")
Track = Callable[[Iterable[Any], str, int], Iterable[Any]]  # items, what they are, how many
LOG_EVERY_S = 15.0


def silently(items: Iterable[Item], description: str, total: int) -> Iterable[Item]:
    return items


def with_progress(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    """A bar on a terminal; in a log, a line now and then."""
    if sys.stderr.isatty():
        from rich import console, markup, progress

        on_stderr = console.Console(stderr=True)
        yield from progress.track(items, markup.escape(description), total, console=on_stderr, transient=True)
        return
    said = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if time.monotonic() - said > LOG_EVERY_S:
            said = time.monotonic()
            print(f"{description}: {done} of {total}", file=sys.stderr, flush=True)

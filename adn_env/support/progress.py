"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")
Track = Callable[[Iterable[Any], str, int], Iterable[Any]]  # `silently`, `with_progress` or their like
LOG_EVERY_S = 15.0


def silently(items: Iterable[Item], description: str, total: int) -> Iterable[Item]:
    """The `Track` that shows nothing.

    Args:
        items: Handed back as they are.
        description: Not used.
        total: Not used.
    """
    return items


def with_progress(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    """The `Track` that shows a bar on a terminal and, in a log, a line now and then.

    Args:
        items: Yielded one by one. Each counts as done when the next is asked for.
        description: What they are, as plain text.
        total: How many there are.
    """
    if sys.stderr.isatty():
        yield from _with_bar(items, description, total)
    else:
        yield from _with_log_lines(items, description, total)


def _with_bar(items: Iterable[Item], description: str, total: int) -> Iterable[Item]:
    from rich import console, markup, progress  # slow to import

    return progress.track(
        items,
        description=markup.escape(description),
        total=total,
        console=console.Console(stderr=True),
        transient=True,
    )


def _with_log_lines(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    last_line_s = time.monotonic()
    for n_done, item in enumerate(items, start=1):
        yield item
        if time.monotonic() - last_line_s > LOG_EVERY_S:
            last_line_s = time.monotonic()
            print(f"{description}: {n_done} of {total}", file=sys.stderr, flush=True)

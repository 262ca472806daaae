"""How hot loops are compiled, and the record arrays they work on."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from adn_env.core.kernel_cache import KernelCache

Array = np.ndarray[Any, Any]
Record = Any  # one row of an array made with `record`
Function = TypeVar("Function", bound=Callable[..., Any])

UNLIMITED = 2**30  # a count with no limit


def record(**fields: type) -> np.dtype[Any]:
    """A row type whose fields read as attributes, in kernels and in Python alike."""
    return np.dtype((np.record, list(fields.items())), align=True)


def kernel(function: Function) -> Function:
    """Compile and cache a function that allocates nothing.

    With no reference counting and no GIL, threads that share a case's arrays do not slow each other.
    """
    options: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if not self.said and module.startswith(("adn_env.", "baselines.", "agents.")):
            self.said = True
            print("adn-env is compiling its kernels. This happens once, in about a minute.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompileNotice())

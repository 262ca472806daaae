"""How hot loops are compiled, and the record arrays they work on."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from adn_env.disk import cache_folder

Array = np.ndarray[Any, Any]
Record = Any  # one row of an array made with `record`
Function = TypeVar("Function", bound=Callable[..., Any])

UNLIMITED = 2**30  # a count with no limit


def record(**fields: type) -> np.dtype[Any]:
    """A row type whose fields read as attributes, in kernels and in Python alike."""
    return np.dtype((np.record, list(fields.items())), align=True)


@cache
def _kernel_folder() -> str:
    # Numba notices a change to a kernel's own file only, not to what it calls, so key on all of them.
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"from adn_env.compiled import" in source and (b"@kernel" in source or b" = record(" in source):
            digest.update(source)
    return str(cache_folder(f"kernels/{digest.hexdigest()[:16]}"))


def kernel(function: Function) -> Function:
    """Compile and cache a function that allocates nothing.

    With no reference counting and no GIL, threads that share a case's arrays do not slow each other.
    """
    config = cast(Any, numba.config)
    previous, config.CACHE_DIR = config.CACHE_DIR, _kernel_folder()
    try:
        options: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    finally:
        config.CACHE_DIR = previous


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

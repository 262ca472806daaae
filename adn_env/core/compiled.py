"""How hot loops are compiled, and the record arrays they work on."""

import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import DTypeLike

from adn_env.core.kernel_cache import KernelCache

Array = np.ndarray[Any, Any]
Record = Any  # one row of an array made with `record`
Function = TypeVar("Function", bound=Callable[..., Any])

UNLIMITED = 2**30  # a count with no limit
IS_COMPILING = not getattr(numba.config, "DISABLE_JIT", False)  # NUMBA_DISABLE_JIT=1 runs kernels as plain Python
KERNEL_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_OWN_PACKAGES = ("adn_env.", "baselines.", "agents.")


def record(**fields: DTypeLike) -> np.dtype[Any]:
    """A row type whose fields read as attributes, in kernels and in Python alike.

    Args:
        **fields: Each field's name and type, such as `p_kw=float`.
    """
    return np.dtype((np.record, list(fields.items())), align=True)


def field_names(row_type: np.dtype[Any]) -> tuple[str, ...]:
    """The names of the fields of `row_type`, in order."""
    return row_type.names or ()


def table_of(row_type: np.dtype[Any], rows: Iterable[Mapping[str, Any]]) -> Array:
    """A record array from rows given by name.

    Args:
        row_type: Made with `record`.
        rows: The values of each row. A field that a row leaves out is 0.
    """
    zeros = dict.fromkeys(field_names(row_type), 0)
    values = []
    for row in rows:
        if unknown := row.keys() - zeros.keys():
            raise KeyError(f"the record has no field {min(unknown)!r}")
        values.append(tuple({**zeros, **row}.values()))
    return np.array(values, row_type)


def read_only(array: Array) -> Array:
    """The values of `array` in memory that cannot be made writable again."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def kernel(function: Function) -> Function:
    """Compile a function with Numba on its first call, and cache it on disk.

    With no reference counting and no GIL, threads that share a case's arrays do not slow each other.

    Args:
        function: It may call other kernels, and must allocate no array.
    """
    if not IS_COMPILING:  # as when compiled, whole numbers wrap round and a division by zero is infinite
        return cast(Function, np.errstate(all="ignore")(function))
    compiled: Any = numba.njit(**KERNEL_OPTIONS)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if not self.said and module.startswith(_OWN_PACKAGES):
            self.said = True
            print("adn-env is compiling its kernels. This happens once, in about a minute.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompileNotice())

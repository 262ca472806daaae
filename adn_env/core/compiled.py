"""How hot loops are compiled, and the record arrays they work on."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import DTypeLike

from adn_env.core.dispatcher import Kernel
from adn_env.core.kernel_parts import callable_type

Array = np.ndarray[Any, Any]
Record = Any  # one row of an array made with `record`
Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

UNLIMITED = 2**30  # a count with no limit
IS_COMPILING = not getattr(numba.config, "DISABLE_JIT", False)  # NUMBA_DISABLE_JIT=1 runs kernels as plain Python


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
        function: It may call other kernels but not itself, and must allocate no array.
    """
    if not IS_COMPILING:  # as when compiled, whole numbers wrap round and a division by zero is infinite
        return cast(Function, np.errstate(all="ignore")(function))
    return cast(Function, Kernel(function))


def kernel_by_types(plain: Function, choose: Callable[[tuple[Any, ...]], Function], model: Function) -> Function:
    """A name for one of several kernels. Compiled code chooses by its arguments' types, and compiles only that one.

    Args:
        plain: Chooses by the arguments' values, and makes the call. It serves in Python.
        choose: Gives the kernel, from Numba's types of the arguments.
        model: Any of the kernels. They all have the same parameters.
    """
    if IS_COMPILING:
        plain.__dict__["_numba_type_"] = callable_type(model, lambda types: cast(Kernel, choose(types)).parts)
    return plain


def bound(function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
    """A call of a kernel on arguments that stay the same objects, while their contents change.

    An ordinary call spends tens of microseconds on finding the types of a World's tables. This finds them once. The
    result cannot be pickled.

    Args:
        function: The kernel. It is compiled now, if it must be.
        *arguments: All of its arguments, in order.
    """
    if isinstance(function, Kernel):
        function = function.compile(tuple(numba.typeof(argument) for argument in arguments))
    return functools.partial(function, *arguments)

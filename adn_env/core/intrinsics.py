"""Operations that kernels need and Numba lacks. Each stands in Python, and then as the code that is compiled."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import lower_builtin as compiled_as
from numba.extending import type_callable

from adn_env.core.compiled import Array

SIGNAL_BYTES = 8
_LOCK = threading.Lock()  # for kernels that run as plain Python


# Threads that share work inside a kernel signal each other through a contiguous array of int64. Whoever reads a
# signal also sees all that its writer did before.


def signal(signals: Array, index: int, value: int) -> None:
    """Write `value` at `index` of `signals`, for other threads to read."""
    signals[index] = value


def signalled(signals: Array, index: int) -> int:
    """What is at `index` of `signals` now."""
    return signals[index]


def claim(signals: Array, index: int, free: int, taken: int) -> bool:
    """Turn the entry at `index` of `signals` from `free` to `taken`. Of all the threads that try, one is told True."""
    with _LOCK:
        was_free = signals[index] == free
        if was_free:
            signals[index] = taken
    return bool(was_free)


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


type_callable(signal)(lambda _: lambda signals, index, value: types.none)
type_callable(signalled)(lambda _: lambda signals, index: types.int64)
type_callable(claim)(lambda _: lambda signals, index, free, taken: types.boolean)


@compiled_as(signal, types.Array, types.int64, types.int64)
def _write_signal(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store_atomic(arguments[2], _entry(context, builder, signature, arguments), "release", SIGNAL_BYTES)
    return context.get_dummy_value()


@compiled_as(signalled, types.Array, types.int64)
def _write_signalled(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load_atomic(_entry(context, builder, signature, arguments), "acquire", SIGNAL_BYTES)


@compiled_as(claim, types.Array, types.int64, types.int64, types.int64)
def _write_claim(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    *_, free, taken = arguments
    result = builder.cmpxchg(_entry(context, builder, signature, arguments), free, taken, "acquire")
    return builder.extract_value(result, 1)


def laid_over(array: Array, row_type: Any) -> Array:
    """`array.view(row_type)` of as many whole rows as a flat, contiguous `array` holds.

    Numba takes 0.2 s to compile each use of its own.
    """
    return np.frombuffer(array, row_type, count=array.nbytes // np.dtype(row_type).itemsize)


@type_callable(laid_over)
def _type_of_laid_over(_context: Any) -> Callable[..., Any]:
    return lambda array, row_type: array.copy(dtype=row_type.dtype) if (array.ndim, array.layout) == (1, "C") else None


@compiled_as(laid_over, types.Array, types.Any)
def _write_laid_over(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    rows = context.make_array(signature.return_type)(context, builder)
    row_bytes = context.get_constant(types.intp, context.get_abi_sizeof(rows.data.type.pointee))
    context.populate_array(
        rows,
        data=builder.bitcast(array.data, rows.data.type),
        shape=[builder.udiv(builder.mul(array.nitems, array.itemsize), row_bytes)],
        strides=[row_bytes],
        itemsize=row_bytes,
        meminfo=None,
    )
    return rows._getvalue()

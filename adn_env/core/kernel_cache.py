"""Compiled kernels on disk.

Numba's own cache notices a change to a kernel's file only, not to the kernels that it calls or the constants that it
reads, and it unpickles whatever it finds. Here a kernel's file is named after all that went into it, and is checked
before use. A file that is missing or damaged is compiled again.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.extending import is_jitted

from adn_env.core.by_reference import Reference
from adn_env.support.disk import KERNELS_FOLDER, cache_folder, write_atomically

LAYOUT_VERSION = 3  # of the files, and of the way in which they are compiled
WHOLE_SUFFIX = ".bin"
CHECKSUM_BYTES = hashlib.sha256().digest_size
_PLAIN_VALUES = (int, float, complex, str, bytes, np.generic, np.dtype, type(None))


class KernelCache(NullCache):
    """The cache of a kernel that Python calls, in the form that Numba's dispatcher calls."""

    def __init__(self, function: Any) -> None:
        self.function = function

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        """The kernel for the argument types `sig` on `target_context`, or None if it must be compiled."""
        target_context.refresh()
        stored = read(path_of(self.function, sig, WHOLE_SUFFIX))
        return None if stored is None else CompileResult._rebuild(target_context, *stored)

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store `cres`, the kernel as compiled for the argument types `sig`."""
        if not cres.library.has_dynamic_globals:  # addresses of this process
            write(path_of(self.function, sig, WHOLE_SUFFIX), cres._reduce())


def path_of(function: Any, argument_types: Iterable[Any], suffix: str) -> Path:
    """The file of the kernel `function` for these `argument_types`. Its `suffix` says in which form it is."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    tools = [str(LAYOUT_VERSION), sys.version, numba.__version__, np.__version__, repr(processor)]
    arguments = [_type_text(each) for each in argument_types]
    inputs = [*tools, *arguments, *_ingredients(function, set())]
    digest = hashlib.sha256("\n".join(inputs).encode()).hexdigest()
    return cache_folder(KERNELS_FOLDER) / f"{function.__name__}-{digest[:32]}{suffix}"


def read(path: Path) -> Any:
    """What `write` put in `path`, or None if that is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum = content[:CHECKSUM_BYTES]
    payload = content[CHECKSUM_BYTES:]
    return pickle.loads(payload) if hashlib.sha256(payload).digest() == checksum else None


def write(path: Path, stored: Any) -> None:
    """Pickle `stored` into `path`, with a checksum."""
    payload = serialize.dumps(stored)
    with contextlib.suppress(OSError):  # with a full disk, the next process compiles for itself
        write_atomically(path, hashlib.sha256(payload).digest() + payload)


def kernels_called_by(function: Any) -> set[Any]:
    """The Python functions of all the kernels that `function` calls by name, directly or through each other."""
    found = set()
    waiting = [function]
    while waiting:
        for value in _outer_values(waiting.pop()):
            if is_jitted(value) and value.py_func not in found:
                found.add(value.py_func)
                waiting.append(value.py_func)
    return found


def _type_text(numba_type: Any) -> str:
    """Numba's name for a named tuple's type leaves out the names of its fields."""
    if isinstance(numba_type, Reference):
        return f"reference to {_type_text(numba_type.group)}"
    if hasattr(numba_type, "instance_class") and hasattr(numba_type, "fields"):
        members = ", ".join(_type_text(member) for member in numba_type)
        return f"{_class_text(numba_type.instance_class)}({members})"
    return str(numba_type)


def _class_text(named_tuple: Any) -> str:
    return f"{named_tuple.__module__}.{named_tuple.__qualname__}{named_tuple._fields}"


def _ingredients(value: Any, seen: set[Any]) -> Iterator[str]:
    """Texts that together change whenever what a kernel would compile from `value` does."""
    if is_jitted(value):
        yield repr(sorted(value.targetoptions.items()))
        yield from _ingredients(value.py_func, seen)
    elif hasattr(value, "__globals__"):
        yield f"{value.__module__}.{value.__qualname__}"
        if value not in seen:
            seen.add(value)
            yield from _ingredients(value.__code__, seen)
            yield from _ingredients(value.__defaults__, seen)
            yield from _ingredients(tuple(_outer_values(value)), seen)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_varnames))
        yield from _ingredients(value.co_consts, seen)
    elif isinstance(value, tuple):
        yield _class_text(type(value)) if hasattr(value, "_fields") else f"tuple of {len(value)}"
        for member in value:
            yield from _ingredients(member, seen)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.tolist()))
    elif isinstance(value, type) and hasattr(value, "_fields"):
        yield _class_text(value)
    elif isinstance(value, _PLAIN_VALUES):
        yield repr(value)
    else:  # a module, or a function or class that Numba itself implements
        yield getattr(value, "__name__", type(value).__name__)


def _outer_values(function: Any) -> Iterator[Any]:
    """What a function reads from outside itself: closed-over values, globals, and the attributes of modules."""
    for cell in function.__closure__ or ():
        yield cell.cell_contents
    names = list(_names_in(function.__code__))
    namespaces = [function.__globals__]
    for namespace in namespaces:
        for name in names:
            if name not in namespace:
                continue
            value = namespace[name]
            yield value
            is_own_module = isinstance(value, ModuleType) and value is not np
            if is_own_module and not any(vars(value) is known for known in namespaces):
                namespaces.append(vars(value))


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)

"""What `@kernel` makes of a function: Numba's dispatcher, with the package's own cache, parts and progress."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from adn_env.core import kernel_cache
from adn_env.core.kernel_parts import Parts, WholeCompiler
from adn_env.core.kernel_progress import progress

KERNEL_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
OBJECTS_PER_COLLECTION = 500_000


class Kernel(CPUDispatcher):
    """A function that is compiled for the types of its arguments, when it is first called with them.

    Args:
        function: The kernel in Python.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function, targetoptions=dict(KERNEL_OPTIONS), pipeline_class=WholeCompiler)
        self._cache = kernel_cache.KernelCache(function)
        self.parts = Parts(function, KERNEL_OPTIONS)

    @property
    def _numba_type_(self) -> Any:
        """Compiled code calls a part, and so compiles no machine code for this kernel alone."""
        return self.parts.numba_type

    @classmethod
    def _rebuild(cls, py_func: Any, **_: Any) -> "Kernel":
        return cls(py_func)

    def compile(self, sig: Any) -> Any:
        """The machine code for the argument types `sig`, as a function. One process compiles it, and others wait."""
        with global_compiler_lock, ExitStack() as stack:
            if sig not in self.overloads:
                path = kernel_cache.path_of(self.py_func, sig, kernel_cache.WHOLE_SUFFIX)
                if not path.exists():
                    stack.enter_context(_sole_compiler_of(path))
                if not path.exists():
                    stack.enter_context(progress.compiling(self.py_func))
                    stack.enter_context(_seldom_collecting())
            return super().compile(sig)


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """The compiler makes millions of objects, and Python would spend a twentieth of its time searching them."""
    thresholds = gc.get_threshold()
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _sole_compiler_of(path: Path) -> Iterator[None]:
    """Wait for any other process that is compiling into `path`. The system frees the lock of one that dies."""
    from filelock import FileLock, Timeout  # slow to import, and seldom needed

    lock = FileLock(path.with_suffix(".lock"))
    with suppress(OSError, NotImplementedError):  # on a disk without locks, each compiles for itself
        try:
            lock.acquire(timeout=0)
        except Timeout:
            progress.say_once("adn-env is waiting for another process to compile its kernels.")
            lock.acquire()
    try:
        yield
    finally:
        lock.release()

"""A digest of a Python callable with all that travels with it to a worker.

A pickle would not do: its bytes differ from one process to the next, and name the files that the code came from.
"""

import copyreg
import dis
import hashlib
import io
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from experiments.provenance.maker import DIGEST_LENGTH

PICKLE_PROTOCOL = 4
PLAIN_TYPES = (type(None), bool, int, float, complex, type(Ellipsis))
# What Python notes in a class for itself.
CLASS_BOOKKEEPING = frozenset(
    {"__dict__", "__doc__", "__firstlineno__", "__module__", "__slotnames__", "__weakref__", "_abc_impl"}
)


def _is_importable(value: FunctionType | type) -> bool:
    """Whether a worker gets it by its name, from a file that is then recorded."""
    module_name = value.__module__ or ""
    by_value = cloudpickle.list_registry_pickle_by_value()
    if module_name == "__main__" or any(f"{module_name}.".startswith(f"{name}.") for name in by_value):
        return False
    found: Any = sys.modules.get(module_name)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value or module_name == "builtins"


def _names_used(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_used(constant)


class Fingerprint:
    """Walks a callable's code, globals, closure and arguments, and the arrays and models among them.

    Args:
        factory: The callable.
        home: The folder of its code. Paths count from there, so that the folder may move.

    Attributes:
        digest: Changes when any of them does.
        modules: The names of the modules that it refers to.
    """

    def __init__(self, factory: Any, home: str) -> None:
        self.modules: set[str] = set()
        self._home = home
        self._digests: dict[int, bytes] = {}
        self._kept: list[Any] = []  # so that no other object is given the id of one that was seen
        self.digest = self._digest(factory).hex()[:DIGEST_LENGTH]

    def _digest(self, value: Any) -> bytes:
        if id(value) not in self._digests:
            self._kept.append(value)
            self._digests[id(value)] = b"itself"  # for what refers back to it
            digest = hashlib.sha256(type(value).__name__.encode())
            content = self._content(value)
            if isinstance(content, bytes):
                digest.update(content)
            else:
                for item in content:
                    digest.update(self._digest(item))
            self._digests[id(value)] = digest.digest()
        return self._digests[id(value)]

    def _content(self, value: Any) -> bytes | list[Any]:
        """The value's own bytes, or the values that it is made of."""
        if type(value) in PLAIN_TYPES:
            return repr(value).encode()
        if isinstance(value, bytes):
            return value
        if isinstance(value, str | PurePath):
            return str(value).removeprefix(self._home).encode(errors="backslashreplace")
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return b"".join(sorted(map(self._digest, value)))
        if type(value) is np.ndarray:
            return self._array(value)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, CodeType):
            self.modules.update(step.argval for step in dis.get_instructions(value) if step.opname == "IMPORT_NAME")
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, FunctionType | type):
            return self._definition(value)
        return self._instance(value)

    def _array(self, array: np.ndarray[Any, Any]) -> list[Any]:
        if array.dtype.names:  # field by field, since the padding between fields holds anything
            return [(name, array[name]) for name in array.dtype.names]
        return [str(array.dtype), array.shape, array.tolist() if array.dtype.hasobject else array.tobytes()]

    def _module(self, module: ModuleType) -> list[Any]:
        self.modules.add(module.__name__)
        by_value = module.__name__ in cloudpickle.list_registry_pickle_by_value()
        if module.__name__ in sys.modules and not by_value:
            return [module.__name__]
        return [(name, value) for name, value in vars(module).items() if not name.startswith("__")]

    def _definition(self, value: FunctionType | type) -> list[Any]:
        if _is_importable(value):
            self.modules.add(value.__module__)
            return [value.__module__, value.__qualname__]
        if isinstance(value, type):
            members = {name: member for name, member in vars(value).items() if name not in CLASS_BOOKKEEPING}
            return [value.__bases__, members]
        used = {name: value.__globals__[name] for name in _names_used(value.__code__) if name in value.__globals__}
        closed_over = []
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # the variable has no value yet
                closed_over.append(cell.cell_contents)
        return [value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), used, closed_over]

    def _instance(self, value: Any) -> bytes | list[Any]:
        torch = sys.modules.get("torch")
        if torch is not None and isinstance(value, torch.Tensor):
            self.modules.add("torch")
            return [str(value.dtype), value.detach().cpu().to_dense().to(torch.complex128).numpy()]
        if hasattr(type(value), "get_vec_normalize_env"):
            return self._model(value)
        if hasattr(type(value), "py_func") or "py_func" in getattr(value, "__dict__", ()):
            return [value.py_func]  # Numba gives each compiled function a random id
        if isinstance(value, io.IOBase) and not isinstance(value, io.BytesIO | io.StringIO):
            return b"a stream"
        return self._reduced(value)

    def _model(self, model: Any) -> list[Any]:
        """A Stable-Baselines3 model also holds clocks, buffers and an environment, which decide nothing."""
        normaliser = model.get_vec_normalize_env()
        statistics = [getattr(normaliser, name, None) for name in ("norm_obs", "obs_rms", "clip_obs", "epsilon")]
        return [type(model), type(model.policy), model.policy_kwargs, dict(model.policy.state_dict()), statistics]

    def _reduced(self, value: Any) -> bytes | list[Any]:
        """As the pickle protocol takes an object apart."""
        reducers: Mapping[type, Any] = cloudpickle.Pickler.dispatch_table
        reducer = reducers.get(type(value)) or copyreg.dispatch_table.get(type(value))
        try:
            pieces = reducer(value) if reducer else value.__reduce_ex__(PICKLE_PROTOCOL)
        except TypeError:  # what cannot be pickled does not reach a worker either
            return b"unknown"
        if isinstance(pieces, str):
            return [pieces]
        return [list(piece) if isinstance(piece, Iterator) else piece for piece in pieces]

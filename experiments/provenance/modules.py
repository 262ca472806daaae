"""Give each policy its own modules, although Python keeps one module of a name for a whole process."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType

from experiments.provenance.places import is_library


class _SourceLoader(SourceFileLoader):
    """Skips the bytecode cache, which misses an edit that keeps a file's size and second."""

    def get_code(self, fullname: str) -> CodeType:
        path = self.get_filename(fullname)
        return compile(self.get_data(path), path, "exec", dont_inherit=True)


def _is_users(spec: ModuleSpec | None) -> bool:
    if spec is None:
        return False
    if spec.has_location and spec.origin:
        return not is_library(os.path.abspath(spec.origin))
    try:
        folders = list(spec.submodule_search_locations or ())
    except KeyError:  # a folder without __init__.py asks its parent package, which may be put away
        return True
    return bool(folders) and not any(is_library(os.path.abspath(folder)) for folder in folders)


def _spec_of(module: object) -> ModuleSpec | None:
    """Without asking the module, since a lazy one would load itself."""
    if not issubclass(type(module), ModuleType):
        return None
    return object.__getattribute__(module, "__dict__").get("__spec__")


class _Finder:
    """Finds modules as Python does, but prefers the policy's folder to the user's other folders."""

    def __init__(self) -> None:
        self.folder = ""
        self.usual_path: list[str] = []  # the search path before the policy added to it

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target)
        if spec is None or not _is_users(spec):
            return None
        if path is None and self.folder:
            added = [entry for entry in sys.path if entry not in self.usual_path]
            beside = PathFinder.find_spec(name, [*added, self.folder], target)
            if beside is not None and beside.has_location:
                spec = beside
        if type(spec.loader) is not SourceFileLoader or spec.origin is None:
            return spec if spec.has_location else None
        spec.loader = _SourceLoader(name, spec.origin)
        return spec


_finder = _Finder()


def _install_finder() -> None:
    if _finder not in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _finder)


def _take_namesakes(folder: str) -> dict[str, ModuleType]:
    """Remove and return the user's loaded modules that would stand in for those in a folder."""
    names_in_folder = {entry.removesuffix(".py") for entry in os.listdir(folder)} - {"__main__"}
    names = [
        name
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] in names_in_folder and _is_users(_spec_of(module))
    ]
    return {name: sys.modules.pop(name) for name in names}


def import_from(folder: str) -> None:
    """From here on, `import helper` finds the module in this folder, unless a library has that name.

    Args:
        folder: The folder of the policy file that is about to run.
    """
    _install_finder()
    if _finder.folder != folder:
        if _finder.folder:
            _take_namesakes(folder)
        _finder.folder = folder
        _finder.usual_path = list(sys.path)
    if folder not in sys.path:
        sys.path.append(folder)


class OwnModules:
    """The modules that one policy has imported from the user's files. They are in place only while it runs.

    Args:
        folder: The folder of the policy's file, or nothing for a policy that has none.
    """

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._modules: dict[str, ModuleType] = {}
        self._path = list(sys.path)

    @contextmanager
    def in_place(self) -> Iterator[None]:
        """Afterwards, the user's modules and the search path are as they were before."""
        had_finder = _finder in sys.meta_path
        outer_folder = _finder.folder
        outer_path = list(sys.path)
        hidden = _take_namesakes(self._folder) if os.path.isdir(self._folder) else {}
        outer_names = set(sys.modules)
        _install_finder()
        _finder.folder = self._folder
        _finder.usual_path = outer_path
        sys.path[:] = self._path
        sys.modules.update(self._modules)
        try:
            yield
        finally:
            new_names = set(sys.modules) - outer_names
            own_names = [name for name in new_names if _is_users(_spec_of(sys.modules[name]))]
            self._modules = {name: sys.modules.pop(name) for name in own_names}
            self._path = list(sys.path)
            sys.modules.update(hidden)
            sys.path[:] = outer_path
            _finder.folder = outer_folder
            if not had_finder:
                sys.meta_path.remove(_finder)

"""The state of this project's code and of installed packages."""

import ast
import importlib.machinery
import sys
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from importlib import metadata

import adn_env
from experiments.provenance.maker import MISSING, SIMULATOR, VERSION, Kind, Part, digest_of
from experiments.provenance.places import PROJECT_PACKAGES, PROJECT_ROOT, is_library

# The folders and files that play an episode, seed its policy and measure it.
SCORING_PATHS = ("adn_env/", "baselines/registry.py", "experiments/episode.py", "experiments/safety/")
DECIDING_PACKAGES = ("agents", "baselines")
SIMULATOR_PACKAGES = ("numba", "numpy", "scipy")
# Packages that compute for another one, so that nobody has to import them.
BACK_ENDS = {"pyomo": ("highspy", "pyscipopt"), "stable_baselines3": ("torch",)}


@lru_cache(maxsize=1000)
def imported_names(source: bytes) -> frozenset[str]:
    """The dotted names that a module imports anywhere in it. `from a import b` gives both `a` and `a.b`.

    Args:
        source: The module's text. If it is not Python, it imports nothing.
    """
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return frozenset()
    names: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
            names.update(f"{node.module}.{alias.name}" for alias in node.names)
    return frozenset(names)


@cache
def _distributions() -> Mapping[str, list[str]]:
    return metadata.packages_distributions()


def package_version(name: str) -> str:
    """The installed version, or `MISSING`. A build's suffix, such as `+cpu`, is left out.

    Args:
        name: The name by which the package is imported or installed.
    """
    if name == VERSION.name:
        return adn_env.__version__  # an editable install keeps the metadata of the day that it was installed
    try:
        return metadata.version(name).partition("+")[0]
    except metadata.PackageNotFoundError:
        providers = sorted(set(_distributions().get(name, ())) - {name})
        return " ".join(map(package_version, providers)) or MISSING


def _is_installed(name: str) -> bool:
    if name in sys.stdlib_module_names or name in PROJECT_PACKAGES:
        return False
    spec = importlib.machinery.PathFinder.find_spec(name)
    if spec is None:
        return False
    places = [spec.origin] if spec.origin else list(spec.submodule_search_locations or ())
    return any(map(is_library, places))


class Installation:
    """This project's source as it is on disk when the object is made, and the packages beside it."""

    def __init__(self) -> None:
        self._sources: dict[str, bytes] = {}
        self._versions: dict[str, str] = {}
        for package in PROJECT_PACKAGES:
            for path in (PROJECT_ROOT / package).rglob("[!.]*.py"):
                self._sources[path.relative_to(PROJECT_ROOT).as_posix()] = path.read_bytes()

    def state(self, part: Part) -> str:
        """The digest of a part of the project's code, or the version of a package.

        Args:
            part: Of the kind `CODE` or `PACKAGE`.
        """
        if part.kind == Kind.PACKAGE:
            if part.name not in self._versions:
                self._versions[part.name] = package_version(part.name)
            return self._versions[part.name]
        if part == SIMULATOR:
            names = [name for name in sorted(self._sources) if name.startswith(SCORING_PATHS)]
            return digest_of(b"".join(self._sources[name] for name in names))
        return digest_of(self._sources[part.name]) if part.name in self._sources else MISSING

    def simulator(self) -> dict[Part, str]:
        """The parts on which every episode depends."""
        parts = [VERSION, SIMULATOR, *(Part(Kind.PACKAGE, name) for name in SIMULATOR_PACKAGES)]
        return {part: self.state(part) for part in parts}

    def behind(self, modules: Iterable[str]) -> dict[Part, str]:
        """The planners' and agents' files, and the installed packages, that importing some modules brings in.

        Imports are read from the source, so the answer does not depend on what a process has imported before.

        Args:
            modules: Dotted names. Those of other modules, or of no module, add nothing.
        """
        parts: set[Part] = set()
        top_names: set[str] = set()
        waiting = list(modules)
        while waiting:
            module = waiting.pop()
            top_names.add(module.partition(".")[0])
            file = self._deciding_file(module)
            if file and Part(Kind.CODE, file) not in parts:
                parts.add(Part(Kind.CODE, file))
                waiting += imported_names(self._sources[file])
        for name in filter(_is_installed, top_names):
            parts.update(Part(Kind.PACKAGE, package) for package in (name, *BACK_ENDS.get(name, ())))
        return {part: self.state(part) for part in parts}

    def _deciding_file(self, module: str) -> str | None:
        if module.partition(".")[0] not in DECIDING_PACKAGES:
            return None
        stem = module.replace(".", "/")
        for file in (f"{stem}.py", f"{stem}/__init__.py"):
            if file in self._sources:
                return file
        return None

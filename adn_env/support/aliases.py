"""Old module paths, which programs, stored models and pickled environments still name."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old path, and the modules that hold its names today.
MOVED: dict[str, tuple[str, ...]] = {
    "adn_env.actions": ("adn_env.envs.actions",),
    "adn_env.batch": ("adn_env.envs.batch", "adn_env.envs.stepping"),
    "adn_env.case.graphs": ("adn_env.support.graphs", "adn_env.case.zones"),
    "adn_env.case.importers": ("adn_env.formats",),
    "adn_env.case.importers.defaults": ("adn_env.formats.defaults",),
    "adn_env.case.importers.draft": ("adn_env.formats.draft",),
    "adn_env.case.importers.export": ("adn_env.formats.pandapower.export",),
    "adn_env.case.importers.layout": ("adn_env.formats.layout",),
    "adn_env.case.importers.matlab": ("adn_env.formats.matpower.matlab",),
    "adn_env.case.importers.matpower": ("adn_env.formats.matpower",),
    "adn_env.case.importers.pandapower": ("adn_env.formats.pandapower",),
    "adn_env.case.importers.series": ("adn_env.formats.series",),
    "adn_env.case.importers.tntp": ("adn_env.formats.tntp",),
    "adn_env.compiled": ("adn_env.core.compiled",),
    "adn_env.disk": ("adn_env.support.disk",),
    "adn_env.env": ("adn_env.envs.env",),
    "adn_env.errors": ("adn_env.support.errors",),
    "adn_env.grid.devices": ("adn_env.devices.units", "adn_env.devices.generators"),
    "adn_env.observations": ("adn_env.envs.observations", "adn_env.envs.features"),
    "adn_env.progress": ("adn_env.support.progress",),
    "adn_env.records": ("adn_env.core.records",),
    "adn_env.rendering": ("adn_env.drawing.picture",),
    "adn_env.sim.view": ("adn_env.sim.simulation", "adn_env.sim.outlook"),
    "adn_env.structures": ("adn_env.core.structures",),
    "adn_env.uncertainty.evidence": ("adn_env.case.evidence",),
    "adn_env.vector": ("adn_env.envs.vector",),
    "adn_env.workspace": ("adn_env.core.workspace",),
    "baselines.search.forest": ("adn_env.grid.forest",),
    "experiments.synthetic": ("adn_env.formats.synthetic",),
}


class _MovedModules(MetaPathFinder, Loader):
    """A module that moved whole is the same object under both paths. One that was split looks in each part."""

    def find_spec(self, fullname: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        homes = [import_module(path) for path in MOVED[module.__name__]]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
            return
        for home in reversed(homes):
            vars(module).update({name: value for name, value in vars(home).items() if not name.startswith("__")})


def moved_module(path: str) -> ModuleType:
    """The module at an old `path`, so that `adn_env.records` works after a bare `import adn_env`."""
    if path not in MOVED:
        package, _, name = path.rpartition(".")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(path)


# First in line: the usual finder would load a moved package's modules a second time, under their old names.
sys.meta_path.insert(0, _MovedModules())

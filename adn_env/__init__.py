"""Restoration of a power distribution network after a disaster, as a Gymnasium environment."""

from typing import TYPE_CHECKING

import gymnasium

from adn_env.support import aliases

# isort: split
from adn_env.case import Case, builtin_cases, load_case, save_case
from adn_env.case.evidence import Belief
from adn_env.core.records import Command
from adn_env.envs.env import ADNRestorationEnv
from adn_env.envs.extras import parallel_env
from adn_env.envs.features import FEATURES, JOB_FACT_NAMES
from adn_env.envs.interface import TABLES
from adn_env.envs.mixed import MixedEnv
from adn_env.envs.vector import ADNRestorationVectorEnv
from adn_env.formats import Imported, import_case
from adn_env.formats.opendss_export import to_opendss
from adn_env.formats.pandapower.export import to_pandapower
from adn_env.formats.synthetic import random_feeder
from adn_env.sim.nominal import NominalFlow, nominal_flow
from adn_env.sim.outlook import Forecast
from adn_env.sim.simulation import Policy, Simulation, View
from adn_env.support.errors import CaseError, CaseWarning, CommandError, InputError, SeedWarning

__version__ = "0.2.0"
__all__ = [
    "FEATURES",
    "JOB_FACT_NAMES",
    "TABLES",
    "ADNRestorationEnv",
    "ADNRestorationVectorEnv",
    "Belief",
    "Case",
    "CaseError",
    "CaseWarning",
    "Command",
    "CommandError",
    "Forecast",
    "Imported",
    "InputError",
    "MixedEnv",
    "NominalFlow",
    "Policy",
    "SeedWarning",
    "Simulation",
    "View",
    "builtin_cases",
    "import_case",
    "load_case",
    "nominal_flow",
    "parallel_env",
    "random_feeder",
    "save_case",
    "to_opendss",
    "to_pandapower",
]

if not TYPE_CHECKING:  # a type checker would take any name for an old module

    def __getattr__(name: str) -> object:
        return aliases.moved_module(f"adn_env.{name}")


gymnasium.register(
    "ADNRestoration-v0",
    entry_point="adn_env.envs.env:ADNRestorationEnv",
    vector_entry_point="adn_env.envs.vector:ADNRestorationVectorEnv",
)

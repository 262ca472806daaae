"""Restoration of a power distribution network after a disaster, as a Gymnasium environment."""

import gymnasium

from adn_env.case import Case, builtin_cases, load_case, save_case
from adn_env.case.importers import Imported, import_case
from adn_env.case.importers.export import to_pandapower
from adn_env.env import ADNRestorationEnv
from adn_env.errors import CaseError, CaseWarning, CommandError, InputError, SeedWarning
from adn_env.observations import FEATURES
from adn_env.records import Command
from adn_env.sim.nominal import NominalFlow, nominal_flow
from adn_env.sim.simulation import Simulation
from adn_env.sim.view import Forecast, Policy, View
from adn_env.uncertainty.evidence import Belief
from adn_env.vector import ADNRestorationVectorEnv

__version__ = "0.2.0"
__all__ = [
    "FEATURES",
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
    "NominalFlow",
    "Policy",
    "SeedWarning",
    "Simulation",
    "View",
    "builtin_cases",
    "import_case",
    "load_case",
    "nominal_flow",
    "save_case",
    "to_pandapower",
]

gymnasium.register(
    "ADNRestoration-v0",
    entry_point="adn_env.env:ADNRestorationEnv",
    vector_entry_point="adn_env.vector:ADNRestorationVectorEnv",
)

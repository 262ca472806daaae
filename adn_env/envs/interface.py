"""The form in which an agent sees a case and acts on it: the options, and their checks."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from adn_env.case.text import suggestion
from adn_env.envs.features import FEATURES
from adn_env.support.errors import InputError

FORECAST_TABLES = ("load_forecast", "renewable_forecast", "travel_forecast")
FACTS = "job_facts"
EDGE_INDEX = "edge_index"
TABLES = (*FEATURES, FACTS, *FORECAST_TABLES, EDGE_INDEX)
FORECAST_STEPS = 8
MAX_COUNT = 10_000  # of forecast steps, or of jobs on a shortlist
OPTIONS_ATTRIBUTE = "adn_options"  # of an action space: how it was made. A saved model keeps its spaces


@dataclass(frozen=True)
class Interface:
    """The options of an environment that a trained agent depends on.

    Attributes:
        observation: "flat" for one Box, or "dict" for the tables by name.
        action: "box" or "discrete".
        tables: Those to show, of `TABLES`. By default a flat observation has those in `FEATURES`, and a dict has the
            forecasts and the edge index too.
        forecast_steps: How many steps each forecast covers.
        shortlist: With the discrete action: each crew chooses a place on a list of so many jobs, and not a slot.
            `job_facts` is then shown, with a row for each place.
        room: The counts of elements that the spaces are padded to, from `room_for`.
    """

    observation: str = "flat"
    action: str = "box"
    tables: Iterable[str] | None = None
    forecast_steps: int = FORECAST_STEPS
    shortlist: int | None = None
    room: dict[str, int] | None = None

    def __post_init__(self) -> None:
        check_name("observation", self.observation, ("flat", "dict"))
        check_name("action", self.action, ("box", "discrete"))
        object.__setattr__(self, "forecast_steps", _checked_count("forecast_steps", self.forecast_steps))
        if self.shortlist is not None:
            object.__setattr__(self, "shortlist", _checked_count("shortlist", self.shortlist))
            if self.action != "discrete":
                raise InputError("shortlist: needs action='discrete'")
        if self.tables is not None:
            object.__setattr__(self, "tables", checked_names("tables", self.tables, TABLES))
        if self.observation == "flat" and EDGE_INDEX in self.shown:
            raise InputError(f"tables: {EDGE_INDEX!r} holds whole numbers, and so needs observation='dict'")

    @property
    def shown(self) -> tuple[str, ...]:
        """The names of the tables, with the default filled in."""
        names = {*FEATURES} if self.observation == "flat" else {*FEATURES, *FORECAST_TABLES, EDGE_INDEX}
        if self.tables is not None:
            names = set(self.tables)
        if self.shortlist:
            names.add(FACTS)
        return tuple(name for name in TABLES if name in names)


def _checked_count(option: str, given: Any) -> int:
    if isinstance(given, bool) or not isinstance(given, int | np.integer) or not 1 <= given <= MAX_COUNT:
        raise InputError(f"{option}: expected a whole number from 1 to {MAX_COUNT}, got {given!r}")
    return int(given)


def check_name(option: str, given: Any, known: tuple[str, ...]) -> None:
    """Raise an InputError that names the `option` unless what was `given` is among the `known` names."""
    if not isinstance(given, str) or given not in known:
        raise InputError(f"{option}: no such choice as {given!r}{suggestion(str(given), known)}")


def checked_names(option: str, given: Any, known: tuple[str, ...]) -> tuple[str, ...]:
    """The one or more names `given` for an `option`, in the order of the `known` ones, or an InputError."""
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not names:
        raise InputError(f"{option}: expected at least one of {', '.join(known)}")
    for name in names:
        check_name(option, name, known)
    return tuple(name for name in known if name in names)

"""A whole case, as its user describes it."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from adn_env.case import phase_tables, tables
from adn_env.case.connections import PHASES, usual_connection
from adn_env.case.line_codes import LineMatrices, line_matrices
from adn_env.case.readonly import ReadOnlyDict
from adn_env.case.sections import Branch, branches, sections
from adn_env.case.settings import STORM_SECTIONS, Settings, Strict
from adn_env.case.text import validated
from adn_env.support.errors import CaseError

MAX_CREWS = 1000
OPTIONAL_SECTIONS = ("storm", *STORM_SECTIONS)


@dataclass(frozen=True, repr=False)
class Case:
    """Settings and tables. Each table is the CSV file of the same name."""

    settings: Settings
    buses: tuple[tables.Bus, ...] = ()
    lines: tuple[tables.Line, ...] = ()
    substations: tuple[tables.Substation, ...] = ()
    load_classes: tuple[tables.LoadClass, ...] = ()
    loads: tuple[tables.Load, ...] = ()
    generators: tuple[tables.Generator, ...] = ()
    renewables: tuple[tables.Renewable, ...] = ()
    storage: tuple[tables.Storage, ...] = ()
    trucks: tuple[tables.Truck, ...] = ()
    stations: tuple[tables.Station, ...] = ()
    distances: tuple[tables.Distance, ...] = ()
    svcs: tuple[tables.Svc, ...] = ()
    shunts: tuple[tables.Shunt, ...] = ()
    demand_response: tuple[tables.DemandResponse, ...] = ()
    crews: tuple[tables.Crew, ...] = ()
    road_nodes: tuple[tables.RoadNode, ...] = ()
    road_classes: tuple[tables.RoadClass, ...] = ()
    roads: tuple[tables.Road, ...] = ()
    trips: tuple[tables.Trip, ...] = ()
    faults: tuple[tables.Fault, ...] = ()
    evidence: tuple[tables.Evidence, ...] = ()
    profiles: tables.Profiles = field(default_factory=tables.Profiles)
    line_codes: tuple[phase_tables.LineCode, ...] = ()
    segments: tuple[phase_tables.Segment, ...] = ()
    transformers: tuple[phase_tables.Transformer, ...] = ()
    windings: tuple[phase_tables.Winding, ...] = ()
    regulators: tuple[phase_tables.Regulator, ...] = ()
    capacitor_controls: tuple[phase_tables.CapacitorControl, ...] = ()

    def __post_init__(self) -> None:
        # Worlds and results are looked up by `digest`, so nothing that went into it may change afterwards.
        for name in TABLES:
            object.__setattr__(self, name, tuple(getattr(self, name)))
        factors = ReadOnlyDict({name: tuple(values) for name, values in self.profiles.factors.items()})
        profiles = self.profiles.model_copy(update={"hours": tuple(self.profiles.hours), "factors": factors})
        object.__setattr__(self, "profiles", profiles)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy is made from the tables alone, and works out its own digest."""
        given = {column.name: state[column.name] for column in fields(self) if column.name in state}
        Case.__init__(self, **given)

    def __repr__(self) -> str:
        return f"Case({self.name!r}, {len(self.buses)} buses, {len(self.lines)} lines)"

    @property
    def name(self) -> str:
        """As case.toml gives it."""
        return self.settings.name

    @cached_property
    def units(self) -> tuple[tables.Unit, ...]:
        """Everything that has a set-point, in the order of every per-unit array."""
        return tuple(unit for name in UNIT_TABLES for unit in getattr(self, name))

    @property
    def evidence_names(self) -> list[str]:
        """Each `name` in the evidence once, in the order of the table."""
        return list(dict.fromkeys(row.name for row in self.evidence))

    @property
    def has_trees(self) -> bool:
        """Whether a fault can lie under a tree."""
        return self.settings.trees is not None or any(fault.tree_evidence for fault in self.faults)

    @cached_property
    def mixed_work(self) -> tuple[str, ...]:
        """In words, what its crews meet beyond faults that are known and that any of them can repair."""
        has_feature = {
            "patrols": self.settings.patrol is not None,
            "trees": self.has_trees,
            "kinds of crew": any(crew.kind != "line" for crew in self.crews),
        }
        return tuple(name for name, is_there in has_feature.items() if is_there)

    @cached_property
    def branches(self) -> tuple[Branch, ...]:
        """The normally closed lines as the substations see them, each after the one that feeds it."""
        roots = [substation.bus for substation in self.substations] + [bus.id for bus in self.buses]
        return tuple(branches(self.lines, roots))

    @cached_property
    def sections(self) -> dict[str, tuple[int, ...]]:
        """By patrol section, the positions of its lines, the one nearest to the substation first."""
        if self.settings.patrol is None:
            return ReadOnlyDict({})
        return ReadOnlyDict(sections(self.lines, self.branches, self.length_km, self.settings.patrol.section_km))

    @cached_property
    def has_phases(self) -> bool:
        """Whether it is solved phase by phase. Otherwise it is balanced."""
        return any(bus.phases for bus in self.buses)

    def conductors(self, bus_id: str) -> str:
        """The phases of the bus `bus_id`, and `n` if it has a neutral."""
        return self.buses[self.position("buses", bus_id)].phases or PHASES

    def bus_connection(self, bus_id: str) -> str:
        """The legs whose voltages the bus `bus_id` is judged by."""
        return usual_connection(self.conductors(bus_id), self.buses[self.position("buses", bus_id)].line_to_line)

    def connection_of(self, device: tables.Device) -> str:
        """The legs of a load, shunt or unit `device`: its own, or else those of its bus."""
        return device.connection or self.bus_connection(device.bus)

    @cached_property
    def line_matrices(self) -> dict[str, LineMatrices]:
        """The matrices of each line code, by its name."""
        return ReadOnlyDict(line_matrices(self.line_codes))

    @cached_property
    def _windings(self) -> dict[str, tuple[phase_tables.Winding, ...]]:
        found: dict[str, tuple[phase_tables.Winding, ...]] = {}
        for winding in self.windings:
            found[winding.transformer] = (*found.get(winding.transformer, ()), winding)
        return found

    def windings_of(self, transformer_id: str) -> tuple[phase_tables.Winding, ...]:
        """The windings of the transformer `transformer_id`, in order."""
        return self._windings.get(transformer_id, ())

    def without_storm(self) -> "Case":
        """A copy with no storm, and so with none of its patrols, trees and debris."""
        no_storm = dict.fromkeys(OPTIONAL_SECTIONS)
        return replace(self, settings=self.settings.model_copy(update=no_storm))

    @cached_property
    def _positions(self) -> dict[str, dict[str, int]]:
        return {}

    def positions(self, table: str) -> dict[str, int]:
        """Each id's position in the arrays, for the `table` of that name or for "units"."""
        if table not in self._positions:
            rows = getattr(self, table)
            self._positions[table] = ReadOnlyDict({row.id: position for position, row in enumerate(rows)})
        return self._positions[table]

    def position(self, table: str, element_id: str | int) -> int:
        """The position in the arrays of one element.

        Args:
            table: Such as "lines", or "units".
            element_id: Its id there.
        """
        try:
            return self.positions(table)[str(element_id)]
        except KeyError:
            raise CaseError(f"{self.name}: no id {str(element_id)!r} among its {table}") from None

    @property
    def centre_km(self) -> tuple[float, float]:
        """The x and y of the mean place of its buses, from which a storm's track is measured."""
        x_km, y_km = np.mean([(bus.x_km, bus.y_km) for bus in self.buses], axis=0).tolist()
        return x_km, y_km

    def length_km(self, line: tables.Line) -> float:
        """The length that `line` gives, or else the distance between its buses."""
        if line.length_km is not None:
            return line.length_km
        start = self.buses[self.position("buses", line.from_bus)]
        end = self.buses[self.position("buses", line.to_bus)]
        return math.hypot(start.x_km - end.x_km, start.y_km - end.y_km)

    @cached_property
    def digest(self) -> str:
        """Equal for two cases exactly when their content is."""
        content: dict[str, Any] = {
            name: [row.model_dump(exclude_defaults=True) for row in getattr(self, name)]
            for name in TABLES
            if getattr(self, name)
        }
        content["settings"] = self.settings.model_dump(exclude_defaults=True)
        content["profiles"] = self.profiles.model_dump()
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Case":
        """A copy with some settings changed.

        Args:
            overrides: Values by dotted key, such as `{"forecast.load_error": 0.1}`. The key "crews" sets the number
                of crews; the case's own lend their depots and kinds in turn. False for "storm", "patrol", "trees" or
                "debris" takes that section out.
        """
        settings = self.settings.model_dump()
        crews = self.crews
        for key, value in overrides.items():
            section_name, _, name = key.partition(".")
            section = settings.get(section_name) or {}
            if key == "crews":
                crews = self._crews(value)
            elif key in OPTIONAL_SECTIONS and value is False:  # TOML has no None
                settings[key] = None
            elif name and isinstance(section, dict):
                settings[section_name] = {**section, name: value}
            else:
                settings[key] = value
        return replace(self, settings=validated(Settings, settings, f"{self.name}: override"), crews=crews)

    def _crews(self, count: Any) -> tuple[tables.Crew, ...]:
        if not isinstance(count, int) or not 0 <= count <= MAX_CREWS:
            raise CaseError(f"{self.name}: override crews: expected a whole number to {MAX_CREWS}, got {count!r}")
        if count and not self.crews:
            raise CaseError(f"{self.name}: override crews: the case has no crew to copy a depot from")
        models = [self.crews[number % len(self.crews)] for number in range(count)]
        return tuple(crew.model_copy(update={"id": f"crew-{number}"}) for number, crew in enumerate(models, 1))


# The row type of each table, read from the annotations `tuple[Row, ...]` above.
TABLES: dict[str, type[Strict]] = {
    column.name: get_args(column.type)[0] for column in fields(Case) if get_args(column.type)
}
UNIT_TABLES = tuple(name for name, row_type in TABLES.items() if issubclass(row_type, tables.Unit))
PHASE_TABLES = tuple(name for name, row_type in TABLES.items() if row_type.__module__ == phase_tables.__name__)

"""A suite's file, and that of its baselines' episodes."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from adn_env import InputError
from adn_env.planning import Strict, check_version, read_toml, suggestion, validated
from experiments.episode import Row
from experiments.experiment import parse_seeds
from experiments.plain_csv import Numbers, plain_csv

FORMAT_VERSION = 1
SUITES_FOLDER = Path(__file__).with_name("suites")
DEFAULT_SUITE = "small-1"
NAMES = ("case", "policy")
COUNTS = ("seed", "failed", "switch_operations", "fallbacks", "violations")
MEASURES = ("cost", "unserved_kwh", "critical_unserved_kwh", "restoration_min", "decision_ms", "lower_bound")
STORED_FIGURES = 10  # significant ones


class _Entry(Strict):
    seeds: str
    baselines: list[str]


class _File(Strict):
    format_version: int
    machine: str
    cases: dict[str, _Entry]


@dataclass(frozen=True)
class Suite:
    """What is played.

    Attributes:
        name: With its version.
        machine: Where the stored episodes were timed.
        seeds: By case.
        baselines: By case, the policies whose episodes are stored.
    """

    name: str
    machine: str
    seeds: dict[str, tuple[int, ...]]
    baselines: dict[str, list[str]]

    def chosen_cases(self, cases: Sequence[str] | None) -> list[str]:
        """These `cases`, which must be the suite's, or else all."""
        for case in cases or ():
            if case not in self.seeds:
                raise InputError(f"cases: {self.name} has {', '.join(self.seeds)}, and no {case!r}")
        return [case for case in self.seeds if not cases or case in cases]

    def stored_rows(self) -> list[Row]:
        """One for each of the baselines' episodes."""
        with (SUITES_FOLDER / f"{self.name}.csv").open(encoding="utf-8", newline="") as file:
            return [_parsed(cells) for cells in csv.DictReader(file)]


def _parsed(cells: dict[str, str]) -> Row:
    row: Row = {"variant": ""} | {name: cells[name] for name in NAMES}
    row |= {name: int(cells[name]) for name in COUNTS if cells[name]}
    return row | {name: float(cells[name]) for name in MEASURES if cells[name]}


def stored_text(rows: Iterable[Row]) -> str:
    """The file from which `Suite.stored_rows` would give these `rows`."""
    table: Numbers = [[*NAMES, *COUNTS, *MEASURES]]
    for row in rows:
        counts = [int(row[name]) if name in row else None for name in COUNTS]
        measures = [float(f"{row[name]:.{STORED_FIGURES}g}") if name in row else None for name in MEASURES]
        table.append([*(row[name] for name in NAMES), *counts, *measures])
    return plain_csv(table)


def suite_names() -> list[str]:
    """Those that ship with the package."""
    return sorted(path.stem for path in SUITES_FOLDER.glob("*.toml"))


def load_suite(name: str = DEFAULT_SUITE) -> Suite:
    """The suite of this `name`."""
    names = suite_names()
    if name not in names:
        raise InputError(f"suite: expected one of {', '.join(names)}, got {name!r}{suggestion(name, names)}")
    path = SUITES_FOLDER / f"{name}.toml"
    values = read_toml(path)
    check_version(values.get("format_version"), FORMAT_VERSION, path)
    file = validated(_File, values, path)
    return Suite(
        name=name,
        machine=file.machine,
        seeds={case: parse_seeds(entry.seeds) for case, entry in file.cases.items()},
        baselines={case: entry.baselines for case, entry in file.cases.items()},
    )

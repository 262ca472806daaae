"""Read and write case folders."""

import csv
import io
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from adn_env.case.model import TABLES, Case
from adn_env.case.settings import Settings
from adn_env.case.tables import Profiles
from adn_env.disk import write_atomically
from adn_env.errors import CaseError

BUILTIN_FOLDER = Path(__file__).with_name("builtin")
CaseLike = Case | str | os.PathLike[str]


def builtin_cases() -> list[str]:
    """The names of the built-in cases."""
    return sorted(path.parent.name for path in BUILTIN_FOLDER.glob("*/case.toml"))


def load_case(case: CaseLike, overrides: Mapping[str, Any] | None = None) -> Case:
    """A validated case from a built-in name, a folder or a `Case`, with `Case.with_overrides` applied."""
    if not isinstance(case, Case):
        case = _read(BUILTIN_FOLDER / case if case in builtin_cases() else Path(case))
    return case.with_overrides(overrides) if overrides else case


def _read(folder: Path) -> Case:
    if not (folder / "case.toml").is_file():
        raise CaseError(f"{folder}: not a case folder or one of {', '.join(builtin_cases())}")
    tables: dict[str, Any] = {}
    for name, row_type in TABLES.items():
        rows = _rows(folder / f"{name}.csv")
        tables[name] = tuple(row_type.model_validate({k: v for k, v in row.items() if v}) for row in rows)
    if rows := _rows(folder / "profiles.csv"):
        factors = {name: tuple(float(row[name]) for row in rows) for name in rows[0]}
        tables["profiles"] = Profiles(hours=factors.pop("hour"), factors=factors)
    return Case(Settings.model_validate(tomllib.loads((folder / "case.toml").read_text())), **tables)


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(path.read_text()))) if path.exists() else []


def save_case(case: Case, folder: str | os.PathLike[str]) -> None:
    """Write a case as a folder that `load_case` reads."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / "case.toml", tomli_w.dumps(case.settings.model_dump(exclude_none=True)))
    for name, row_type in TABLES.items():
        if rows := getattr(case, name):
            used = {key for row in rows for key in row.model_dump(exclude_defaults=True)}
            columns = [key for key in row_type.model_fields if key in used]
            _write(folder / f"{name}.csv", columns, [[getattr(row, key) for key in columns] for row in rows])
    if case.profiles.hours:
        values = zip(case.profiles.hours, *case.profiles.factors.values(), strict=True)
        _write(folder / "profiles.csv", ["hour", *case.profiles.factors], [list(row) for row in values])


def _write(path: Path, columns: list[str], rows: list[list[Any]]) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, bool):
            return str(value).lower()
        return repr(value).removesuffix(".0") if isinstance(value, float) else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *([cell(v) for v in row] for row in rows)])
    write_atomically(path, text.getvalue())

"""Read and write case folders."""

import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import tomli_w
from pydantic import ValidationError

from adn_env.case.checks import check_case
from adn_env.case.model import TABLES, Case
from adn_env.case.profiles import read_profiles
from adn_env.case.settings import FORMAT_VERSION, Settings, Strict
from adn_env.case.sheets import Sheet, column_key, csv_text, read_sheet
from adn_env.case.text import check_version, explain, read_toml, suggestion, validated
from adn_env.disk import write_folder_atomically
from adn_env.errors import CaseError

BUILTIN_FOLDER = Path(__file__).with_name("builtin")
CaseLike = Case | str | os.PathLike[str]
_checked_digests: set[str] = set()


def builtin_cases() -> list[str]:
    """The names of the built-in cases."""
    return sorted(path.parent.name for path in BUILTIN_FOLDER.glob("*/case.toml"))


def load_case(case: CaseLike, overrides: Mapping[str, Any] | None = None) -> Case:
    """A validated case from a built-in name, a folder or a `Case`, with `Case.with_overrides` applied.

    A built-in name wins over a folder of that name; write the folder as `./name`.
    """
    if not isinstance(case, Case | str | os.PathLike):
        raise CaseError(f"case: expected a built-in name, a folder or a Case, got {case!r:.60}")
    if not isinstance(case, Case):
        case = _read(BUILTIN_FOLDER / case if case in builtin_cases() else Path(case).expanduser())
    case = case.with_overrides(overrides) if overrides else case
    if case.digest not in _checked_digests:
        check_case(case)
        _checked_digests.add(case.digest)
    return case


def _read(folder: Path) -> Case:
    folder = folder.parent if folder.name == "case.toml" else folder
    if folder.is_file():
        raise CaseError(f"{folder}: a case is a folder; `adn import` makes one from a network file")
    if not (folder / "case.toml").is_file():
        hint = " with a case.toml" if folder.exists() else suggestion(folder.name, builtin_cases())
        raise CaseError(f"{folder}: not a built-in case or a folder{hint}")
    values = read_toml(folder / "case.toml")
    check_version(values.get("format_version"), FORMAT_VERSION, folder / "case.toml")
    settings, sheets = validated(Settings, values, folder / "case.toml"), {}
    tables: dict[str, Any] = {}
    for name, path in _table_files(folder).items():
        if name == "profiles":
            tables[name] = read_profiles(path)
        else:
            sheets[name], tables[name] = read_table(path, TABLES[name])

    def locate(table: str, position: int | None, column: str) -> str:
        if table == "settings":
            return f"{folder / 'case.toml'}: {column}"
        return str(folder / f"{table}.csv") if position is None else sheets[table].place(position, column)

    case = Case(settings, **tables)
    check_case(case, locate)
    _checked_digests.add(case.digest)
    return case


def _table_files(folder: Path) -> dict[str, Path]:
    """Other files may lie in the folder, but not one that looks like a misnamed table."""
    names, files = [*TABLES, "profiles"], dict[str, Path]()
    others = []
    for path in sorted(folder.iterdir()):
        name = column_key(path.stem)
        if path.name.startswith((".", "~")) or not path.is_file():
            continue
        if name in files and path.suffix.lower() == ".csv":
            raise CaseError(f"{path}: {files[name].name} holds the same table")
        if name in names and path.suffix.lower() == ".csv":
            files[name] = path
        elif path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods"):
            others.append(path)
    for path in others:
        meant = difflib.get_close_matches(column_key(path.name.split(".")[0]), names, 1, 0.75)
        if meant and meant[0] not in files:
            raise CaseError(f"{path}: not read as a table; save it as {meant[0]}.csv, or move it away")
    return files


def _kinds(annotation: Any) -> set[Any]:
    if get_origin(annotation) is Literal:
        return {Literal}
    inner = get_args(annotation)
    return set().union(*map(_kinds, inner)) if inner else {annotation} if isinstance(annotation, type) else set()


def read_table(path: Path, row_type: type[Strict]) -> tuple[Sheet, tuple[Any, ...]]:
    fields = row_type.model_fields
    sheet = read_sheet(path, fields)
    columns = [column_key(name) for name in sheet.header]
    for name, column in zip(sheet.header, columns, strict=True):
        if column not in fields:
            raise CaseError(f"{path}, header, column {name}: no such column{suggestion(column, fields)}")
    if missing := [name for name, field in fields.items() if field.is_required() and name not in columns]:
        raise CaseError(f"{path}, header: column {missing[0]} is missing")
    kinds = [_kinds(fields[column].annotation) for column in columns]
    marks = sheet.decimal_marks([at for at, kind in enumerate(kinds) if kind & {float, int}])

    def value(row: int, at: int) -> Any:
        if kinds[at] & {float, int}:
            number = sheet.number(row, at, marks)
            if number is None and sheet.rows[row][at] and fields[columns[at]].default is not None:
                raise CaseError(f"{sheet.place(row, columns[at])}: expected a number, got {sheet.rows[row][at]!r}")
            return number
        if bool in kinds[at]:
            return sheet.truth(row, at)
        return (sheet.rows[row][at].lower() if Literal in kinds[at] else sheet.rows[row][at]) or None

    rows = []
    for row in range(len(sheet.rows)):
        values = {column: cell for at, column in enumerate(columns) if (cell := value(row, at)) is not None}
        try:
            rows.append(row_type.model_validate(values))
        except ValidationError as error:
            column, cause = explain(error, row_type)
            raise CaseError(f"{sheet.place(row, column)}: {cause}") from None
    return sheet, tuple(rows)


def case_files(case: Case) -> dict[str, str]:
    """The text of each file of a case's folder."""
    files = {"case.toml": tomli_w.dumps(case.settings.model_dump(exclude_none=True))}
    for name, row_type in TABLES.items():
        if rows := getattr(case, name):
            used = {key for row in rows for key in row.model_dump(exclude_defaults=True)}
            columns = [key for key in row_type.model_fields if key in used]
            files[f"{name}.csv"] = csv_text(columns, ([getattr(row, key) for key in columns] for row in rows))
    if case.profiles.hours:
        values = zip(case.profiles.hours, *case.profiles.factors.values(), strict=True)
        files["profiles.csv"] = csv_text(["hour", *case.profiles.factors], values)
    return files


def save_case(case: CaseLike, folder: str | os.PathLike[str]) -> None:
    """Write a case as a new folder that `load_case` reads. A folder that holds anything is refused."""
    write_folder_atomically(Path(folder), case_files(load_case(case)))

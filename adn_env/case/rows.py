"""The rows of one table of a case, to and from CSV."""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic import ValidationError

from adn_env.case.settings import Strict
from adn_env.case.sheets import NO_VALUE, Sheet, column_key, csv_text, read_sheet
from adn_env.case.tables import Fault, Line
from adn_env.case.text import explain, listed, suggestion
from adn_env.support.errors import CaseError, CaseWarning

REPAIR_TIME = "repaired_at_min"
NEVER = "never"  # as a repair time: the fault is meant to outlast the episode
STORED_NEVER = "none"  # the same, in a word that every reader of format version 1 takes for an empty cell
_NO_SECTION = (NO_VALUE - {"na"}) | {"-", "\u2013", "\u2014"}  # with dashes; NA may well be a name
_TOTALS = re.compile(r"(grand )?totals?:?|sum|summe|gesamt", re.IGNORECASE)


class Table(NamedTuple):
    """A file's cells, and the rows that they make."""

    sheet: Sheet
    rows: tuple[Any, ...]


class _Column(NamedTuple):
    position: int
    key: str
    kind: Literal["number", "truth", "choice", "text"]
    may_be_missing: bool  # whether `n/a` and the like can stand for its default


def read_table(path: Path, row_type: type[Strict]) -> Table:
    """The validated rows of a CSV file.

    Args:
        path: The file.
        row_type: One of the classes in `adn_env.case.tables`.
    """
    sheet = read_sheet(path, row_type.model_fields)
    columns = _columns(sheet, row_type)
    marks = sheet.decimal_marks([column.position for column in columns if column.kind == "number"])
    rows = []
    for row in range(len(sheet.rows)):
        values = {column.key: _value(sheet, row, column, marks) for column in columns}
        given = {key: value for key, value in values.items() if value is not None}
        try:
            rows.append(row_type.model_validate(given))
        except ValidationError as error:
            key, cause = explain(error, row_type)
            raise CaseError(f"{sheet.place(row, key)}: {cause}") from None
        if "evidence" in given and repair_time_cell(sheet, row).casefold() == NEVER:
            raise CaseError(f"{sheet.place(row, REPAIR_TIME)}: a fault with evidence is repaired; drop one of the two")
    _warn_of_totals(sheet, rows)
    return Table(sheet, tuple(rows))


def _warn_of_totals(sheet: Sheet, rows: Sequence[Strict]) -> None:
    """A spreadsheet's last row of sums can pass for one more load or line."""
    name = getattr(rows[-1], "id", "") if len(rows) > 2 else ""
    if _TOTALS.fullmatch(name):
        message = f"{sheet.place(len(rows) - 1)}: {name!r} is read as one more element; delete it if it holds sums"
        warnings.warn(message, CaseWarning, stacklevel=2)


def _columns(sheet: Sheet, row_type: type[Strict]) -> list[_Column]:
    fields = row_type.model_fields
    columns = []
    for position, name in enumerate(sheet.header):
        key = column_key(name)
        if key not in fields:
            hint = f"{suggestion(key, fields)} (a column of remarks needs `notes` in its name)"
            raise CaseError(f"{sheet.path}, header, column {name}: no such column{hint}")
        columns.append(_Column(position, key, _kind(fields[key].annotation), fields[key].default is None))
    given = {column.key for column in columns}
    for key, field in fields.items():
        if field.is_required() and key not in given:
            raise CaseError(f"{sheet.path}, header: column {key} is missing")
    return columns


def _kind(annotation: Any) -> Literal["number", "truth", "choice", "text"]:
    """What a field holds, looking through `Annotated` and `| None`."""
    if get_origin(annotation) is Literal:
        return "choice"
    if inner := get_args(annotation):
        return _kind(inner[0])
    if annotation is bool:
        return "truth"
    return "number" if annotation in (float, int) else "text"


def _value(sheet: Sheet, row: int, column: _Column, marks: str) -> Any:
    """None takes the column's default."""
    cell = sheet.rows[row][column.position]
    if not cell or (column.key == REPAIR_TIME and cell.casefold() == NEVER):
        return None
    if column.key == "section" and cell.casefold() in _NO_SECTION:  # no other table would refuse it as a name
        return None
    if column.kind == "number":
        number = sheet.number(row, column.position, marks)
        if number is None and not column.may_be_missing:
            raise CaseError(f"{sheet.place(row, column.key)}: expected a number, got {cell!r}")
        if number is not None and column.key.endswith("_percent") and cell.endswith("%"):
            return 100 * number  # a sheet reads 2% as 0.02, and this column is in percent already
        return number
    if column.kind == "truth":
        return sheet.truth(row, column.position)
    return cell.lower() if column.kind == "choice" else cell


def repair_time_cell(sheet: Sheet, row: int) -> str:
    """What a row of faults gives as its `repaired_at_min`, as text.

    Args:
        sheet: The cells of a table of faults.
        row: The row's position.
    """
    keys = [column_key(name) for name in sheet.header]
    return sheet.rows[row][keys.index(REPAIR_TIME)] if REPAIR_TIME in keys else ""


def is_standing(fault: Fault) -> bool:
    """Whether a fault outlasts the episode.

    Args:
        fault: A row of faults.csv.
    """
    return fault.evidence is None and fault.repaired_at_min is None


def warn_of_standing_faults(sheet: Sheet, faults: Sequence[Fault]) -> None:
    """Warn of the faults that are never repaired, unless their rows say that this is meant.

    Args:
        sheet: The cells of a table of faults.
        faults: Its rows.
    """
    unexplained = []
    for row, fault in enumerate(faults):
        cell = repair_time_cell(sheet, row)
        if is_standing(fault) and cell.casefold() != NEVER and cell != STORED_NEVER:
            unexplained.append(f"row {sheet.numbers[row]} ({fault.kind} {fault.element})")
    if unexplained:
        warnings.warn(
            f"{sheet.path}, {listed(unexplained)}: with neither evidence nor {REPAIR_TIME}, a fault is never "
            f"repaired. Give it one of them, or write {NEVER} under {REPAIR_TIME} if that is meant",
            CaseWarning,
            stacklevel=2,
        )


def warn_of_like_sections(sheet: Sheet, lines: Sequence[Line]) -> None:
    """Warn of sections whose names differ only in capitals or spaces, since each is patrolled by itself.

    Args:
        sheet: The cells of a table of lines.
        lines: Its rows.
    """
    spellings = defaultdict[str, list[str]](list)
    for row, line in enumerate(lines):
        if line.section is None:
            continue
        alike = spellings["".join(line.section.casefold().split())]
        if line.section in alike:
            continue
        if alike:
            message = f"{line.section!r} is another section than {alike[0]!r}; spell them alike if they are one"
            warnings.warn(f"{sheet.place(row, 'section')}: {message}", CaseWarning, stacklevel=2)
        alike.append(line.section)


def table_text(rows: Sequence[Strict], row_type: type[Strict]) -> str:
    """A table as CSV, without the columns in which every row has the default.

    Args:
        rows: The rows.
        row_type: Their class.
    """
    used = {key for row in rows for key in row.model_dump(exclude_defaults=True)}
    records = [row.model_dump() for row in rows]
    for row, record in zip(rows, records, strict=True):
        if isinstance(row, Fault) and is_standing(row):
            record[REPAIR_TIME] = STORED_NEVER
            used.add(REPAIR_TIME)
    columns = [key for key in row_type.model_fields if key in used]
    return csv_text(columns, ([record[key] for key in columns] for record in records))

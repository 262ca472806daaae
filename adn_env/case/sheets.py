"""CSV files as spreadsheets and people write them."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adn_env.case.text import read_text
from adn_env.errors import CaseError

MAX_ROWS = 1_000_000
MAX_TITLE_ROWS = 30
_DELIMITERS = ",;\t|"
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NO_VALUE = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_GAPS = str.maketrans("\u2212\u2013", "--", " \u00a0\u202f\u2009'\u2019")
_NUMBER = {  # by decimal mark
    mark: re.compile(rf"[+-]?(\d+|[1-9]\d{{0,2}}(\{other}\d{{3}})+|(?=\{mark}\d))(\{mark}\d*)?([eE][+-]?\d+)?", re.A)
    for mark, other in (".,", ",.")
}
_TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "no", "n", "f", "0", "0.0", "falsch", "faux", "falso"), False),
}


def column_key(header: str) -> str:
    """`Base kV`, `base-kv` and `base (kV)` are all `base_kv`."""
    return re.sub(r"[\W_]+", "_", header.casefold()).strip("_")


@dataclass
class Sheet:
    """A header and its rows. `numbers` are the rows' places in the file, from 1."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    numbers: list[int]
    delimiter: str

    def place(self, row: int, column: str = "") -> str:
        return f"{self.path}, row {self.numbers[row]}" + (f", column {column}" if column else "")

    def decimal_marks(self, columns: Sequence[int]) -> str:
        """The marks that the numbers in these columns leave possible, the likelier first."""
        cells = {row[column].translate(_GAPS).removesuffix("%") for row in self.rows for column in columns}
        fits = {tuple(mark for mark in ".," if _NUMBER[mark].fullmatch(cell)) for cell in cells}
        marks = "".join(mark for mark in ".," if (mark,) in fits)
        return marks if len(marks) == 1 else ",." if self.delimiter == ";" else ".,"

    def number(self, row: int, column: int, marks: str) -> float | None:
        """None for an empty cell."""
        given = self.rows[row][column]
        if given.casefold() in _NO_VALUE:
            return None
        cell, scale = given.translate(_GAPS).removesuffix("%"), 100 if given.endswith("%") else 1
        readings = {
            mark: float(cell.replace("." if mark == "," else ",", "").replace(",", ".")) / scale
            for mark in marks
            if _NUMBER[mark].fullmatch(cell)
        }
        if not readings:
            raise CaseError(f"{self.place(row, self.header[column])}: expected a number, got {given!r:.60}")
        if len(set(readings.values())) > 1 and marks[0] not in cell:
            low, high = sorted(readings.values())
            raise CaseError(
                f"{self.place(row, self.header[column])}: {given!r} may mean {low:g} or {high:g}; write it "
                "without a thousands separator, or with a fourth decimal"
            )
        return next(iter(readings.values()))

    def truth(self, row: int, column: int) -> bool | None:
        given = self.rows[row][column]
        if given.casefold() not in _TRUTH and given.casefold() not in _NO_VALUE:
            raise CaseError(f"{self.place(row, self.header[column])}: expected true or false, got {given!r:.60}")
        return _TRUTH.get(given.casefold())


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _find_header(text: str, keys: Collection[str]) -> tuple[int, int, str]:
    """How many of `keys` the best row holds, its position, and the delimiter that shows them."""
    best = (0, 0, 0, ",")
    for delimiter in _DELIMITERS:
        filled = ((at, row) for at, row in enumerate(_reader(text[:1_000_000], delimiter)) if any(row))
        for position, row in itertools.islice(filled, MAX_TITLE_ROWS):
            score = len({column_key(cell) for cell in row} & set(keys)), sum(map(bool, row))
            if score[0] and score > best[:2]:
                best = (*score, position, delimiter)
    return best[0], best[2], best[3]


def _text(cell: str) -> str:
    cell = cell.strip().strip("\u200b")
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def read_sheet(path: Path, keys: Collection[str]) -> Sheet:
    """The header is the early row with most of `keys` in it. Titles, empty rows and `#` notes are passed over."""
    text = read_text(path)
    if text.count("\n") > MAX_ROWS:
        raise CaseError(f"{path}: more than the limit of {MAX_ROWS:,} rows")
    try:
        n_keys, position, delimiter = _find_header(text, keys)
        lines = [[_text(cell) for cell in row] for row in _reader(text, delimiter)]
    except csv.Error as error:
        raise CaseError(f"{path}: not a CSV table ({error}); is a quotation mark left open?") from None
    if not any(map(any, lines)):
        raise CaseError(f"{path}: the file is empty; give it a header row, or delete it")
    if not n_keys:
        raise CaseError(f"{path}: no header row; expected columns such as {', '.join(list(keys)[:6])}")
    header = lines[position]
    sheet = Sheet(path, header, [], [], delimiter)
    for number, row in enumerate(lines[position + 1 :], position + 2):
        if any(row) and not (row[0].startswith("# ") or (row[0].startswith("#") and len(row) < len(header))):
            sheet.rows.append(row + [""] * (len(header) - len(row)))
            sheet.numbers.append(number)
    _drop_unnamed_columns(sheet)
    names = [column_key(name) for name in sheet.header]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise CaseError(f"{path}, row {position + 1}: column {twice} appears twice")
    return sheet


def _drop_unnamed_columns(sheet: Sheet) -> None:
    """They must be empty, or be the row numbers that pandas and R write first."""
    named = [column for column, name in enumerate(sheet.header) if name]
    first = [row[0] for row in sheet.rows]
    counts = any(first == [str(start + at) for at in range(len(first))] for start in (0, 1))
    known = {*named, *([0] if counts else [])}
    for index, row in enumerate(sheet.rows):
        if stray := next((cell for column, cell in enumerate(row) if cell and column not in known), None):
            raise CaseError(
                f"{sheet.place(index)}: {stray!r:.60} stands under no header; is there a stray "
                f"{sheet.delimiter!r} in the row?"
            )
        if any("\n" in cell for cell in row):
            raise CaseError(f"{sheet.place(index)}: a cell runs over several lines; is a quotation mark left open?")
    sheet.header = [sheet.header[column] for column in named]
    sheet.rows = [[row[column] for column in named] for row in sheet.rows]


def csv_text(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_sheet` removes."""

    def cell(value: Any) -> Any:
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, float):
            return repr(float(value)).removesuffix(".0")
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in itertools.chain([header], rows))
    return text.getvalue()

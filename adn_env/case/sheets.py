"""CSV files as spreadsheets and people write them."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from adn_env.case.text import listed, read_text
from adn_env.support.errors import CaseError

MAX_ROWS = 1_000_000
MAX_EARLY_ROWS = 100  # the header is among these
MAX_EARLY_CHARACTERS = 1_000_000
DELIMITERS = ",;\t|"
NO_VALUE = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none"})

_DECIMAL_MARKS = ".,"
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_FULL_WIDTH_SHIFT = 0xFEE0  # from an ASCII sign to the form that East Asian keyboards type
_PLAIN_DIGITS = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2013", "-"),
        **dict.fromkeys(" \u00a0\u202f\u2009'\u2019", ""),  # gaps between thousands
        **{chr(ord(sign) + _FULL_WIDTH_SHIFT): sign for sign in "0123456789.+-"},
    }
)
_UNNAMED = re.compile(r"(Unnamed: \d+)?")  # as pandas names a column that had no name
_REMARK = re.compile(
    r"(note|comment|remark|description|annotation|explanation|observation|memo)s?\d*|desc|descr|info"
    r"|(bemerkung|anmerkung|beschreibung|opmerking|notiz)(en)?|kommentare?|(commentaire|remarque|comentario|nota)s?"
    r"|observaciones|descripción|uwagi|opis|poznámk[ay]|примечани[ея]|комментари[йи]|описание|备注|说明|備考"
)
_TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "1,0", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "no", "n", "f", "0", "0.0", "0,0", "falsch", "faux", "falso"), False),
}


def _number_pattern(decimal_mark: str, thousands_mark: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(\{thousands_mark}\d{{3}})+|(?=\{decimal_mark}\d)"
    return re.compile(rf"[+-]?({whole})(\{decimal_mark}\d*)?([eE][+-]?\d+)?", re.ASCII)


_NUMBER_BY_DECIMAL_MARK = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def column_key(header: str) -> str:
    """A header in one spelling: `Base kV`, `base-kv` and `base (kV)` are all `base_kv`.

    Args:
        header: A column's name as the file gives it.
    """
    return re.sub(r"[\W_]+", "_", header.casefold()).strip("_")


def is_remark(header: str) -> bool:
    """Whether a column holds remarks for people, as `Notes`, `field comment` and `# checked` do.

    Args:
        header: The column's name.
    """
    return header.startswith("#") or any(_REMARK.fullmatch(word) for word in column_key(header).split("_"))


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark.

    Args:
        cell: Its text.
    """
    return bool(_readings(cell, _DECIMAL_MARKS))


def _readings(cell: str, marks: str) -> dict[str, float]:
    """The value of a cell under each of these decimal marks that makes a number of it."""
    digits = cell.translate(_PLAIN_DIGITS).removesuffix("%")
    scale = 100 if cell.endswith("%") else 1
    readings = {}
    for mark in marks:
        if _NUMBER_BY_DECIMAL_MARK[mark].fullmatch(digits):
            thousands_mark = "." if mark == "," else ","
            readings[mark] = float(digits.replace(thousands_mark, "").replace(",", ".")) / scale
    return readings


@dataclass
class Sheet:
    """A header and its rows. Methods take a row and a column by their positions in these, from 0.

    Args:
        path: The file.
        header: The columns' names.
        rows: The cells under them.
        numbers: Each row's number in the file, from 1, as a spreadsheet shows it.
        delimiter: What separates the cells in the file.
    """

    path: Path
    header: list[str]
    rows: list[list[str]]
    numbers: list[int]
    delimiter: str

    def place(self, row: int, column: str = "") -> str:
        """The start of a message about a row, or about its cell in the column of this name."""
        place = f"{self.path}, row {self.numbers[row]}"
        return f"{place}, column {column}" if column else place

    def named(self, rows: Collection[int]) -> str:
        """Rows as a message lists them, such as "rows 4, 9"."""
        numbers = sorted(self.numbers[row] for row in rows)
        return f"{'rows' if len(numbers) > 1 else 'row'} {listed(numbers)}"

    def cells(self, column: int) -> list[str]:
        """The text of a column, row by row."""
        return [row[column] for row in self.rows]

    def keep_columns(self, columns: Sequence[int]) -> None:
        """Drop all columns but these."""
        self.header = [self.header[column] for column in columns]
        self.rows = [[row[column] for column in columns] for row in self.rows]

    def keep_rows(self, rows: Sequence[int]) -> None:
        """Drop all rows but these."""
        self.rows = [self.rows[row] for row in rows]
        self.numbers = [self.numbers[row] for row in rows]

    def decimal_marks(self, columns: Sequence[int]) -> str:
        """The marks that the numbers in these columns leave possible, the likelier first."""
        proven: set[str] = set()
        for cell in {row[column] for row in self.rows for column in columns}:
            readings = _readings(cell, _DECIMAL_MARKS)
            if len(readings) == 1:
                proven.update(readings)
        if len(proven) == 1:
            return proven.pop()
        return ",." if self.delimiter == ";" else ".,"

    def number(self, row: int, column: int, marks: str) -> float | None:
        """The number in a cell, or None if it is empty. `marks` come from `decimal_marks`."""
        cell = self.rows[row][column]
        if cell.casefold() in NO_VALUE:
            return None
        readings = _readings(cell, marks)
        if not readings:
            raise CaseError(f"{self.place(row, self.header[column])}: expected a number, got {cell!r:.60}")
        if len(set(readings.values())) > 1 and marks[0] not in cell:
            low, high = sorted(readings.values())
            raise CaseError(
                f"{self.place(row, self.header[column])}: {cell!r} may mean {low:g} or {high:g}; write it "
                "without a thousands separator, or with a fourth decimal"
            )
        return next(iter(readings.values()))

    def truth(self, row: int, column: int) -> bool | None:
        """True or false, or None for an empty cell."""
        cell = self.rows[row][column]
        if cell.casefold() in NO_VALUE:
            return None
        if cell.casefold() not in _TRUTH:
            raise CaseError(f"{self.place(row, self.header[column])}: expected true or false, got {cell!r:.60}")
        return _TRUTH[cell.casefold()]


# Given a row and the rows below it, how likely it is to be the header: higher is likelier, and () is not at all.
HeaderScore = Callable[[list[str], list[list[str]]], tuple[int, ...]]


class _HeaderPlace(NamedTuple):
    position: int
    delimiter: str


def read_sheet(path: Path, keys: Collection[str]) -> Sheet:
    """A table whose columns are known. Titles, empty rows, `#` notes and columns of remarks are passed over.

    Args:
        path: A CSV file.
        keys: The columns that it may have, as `column_key` spells them. The header is the early row with most.
    """

    def score(row: list[str], _below: list[list[str]]) -> tuple[int, ...]:
        n_keys = len({column_key(cell) for cell in row} & set(keys))
        n_filled = sum(map(bool, row))
        return (n_keys, n_filled) if n_keys else ()

    sheet = read_rows(path, score, expected=f"columns such as {', '.join(list(keys)[:6])}")
    remarks = [at for at, name in enumerate(sheet.header) if is_remark(name) and column_key(name) not in keys]
    drop_unread_columns(sheet, remarks)
    refuse_repeated_columns(path, [column_key(name) for name in sheet.header])
    return sheet


def read_rows(path: Path, score: HeaderScore, expected: str) -> Sheet:
    """The header of a CSV file and all rows below it, but for empty ones and `#` notes.

    Args:
        path: The file.
        score: Tells the header from the other early rows.
        expected: What a header holds, for the message if there is none.
    """
    text = read_text(path)
    if text.count("\n") > MAX_ROWS:
        raise CaseError(f"{path}: more than the limit of {MAX_ROWS:,} rows")
    if not text.strip(f'{DELIMITERS}" \n'):
        raise CaseError(f"{path}: the file is empty; give it a header row, or delete it")
    try:
        place = _find_header(text, score)
        if place is None:
            raise CaseError(f"{path}: no header row; expected {expected}")
        records = list(_records(text, place.delimiter))
    except csv.Error as error:
        raise CaseError(f"{path}: not a CSV table ({error}); is a quotation mark left open?") from None

    header = ["" if _UNNAMED.fullmatch(name) else name for name in records[place.position]]
    sheet = Sheet(path, header, rows=[], numbers=[], delimiter=place.delimiter)
    for position in range(place.position + 1, len(records)):
        row = records[position]
        if any("\n" in cell for cell in row):
            _refuse_open_quote(text, sheet, row, number=position + 1)
        if any(row) and not _is_note(row, len(header)):
            sheet.rows.append(row + [""] * (len(header) - len(row)))
            sheet.numbers.append(position + 1)
    return sheet


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    for record in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True):
        yield [_cell_text(cell) for cell in record]


def _cell_text(cell: str) -> str:
    cell = cell.strip().strip("\u200b")
    guarded = cell.startswith("'") and _FORMULA.match(cell)
    return cell[1:] if guarded else cell


def _is_note(row: list[str], n_columns: int) -> bool:
    """`#1` may be an id, so a `#` starts a note only before a space, or in a row too short to be data."""
    return row[0].startswith("# ") or (row[0].startswith("#") and len(row) < n_columns)


def _find_header(text: str, score: HeaderScore) -> _HeaderPlace | None:
    """The best early row under any delimiter. Of equals, the first."""
    best_place = None
    best_score: tuple[int, ...] = ()
    for delimiter in DELIMITERS:
        records = enumerate(_records(text[:MAX_EARLY_CHARACTERS], delimiter))
        filled = ((position, row) for position, row in records if any(row))
        early = dict(itertools.islice(filled, MAX_EARLY_ROWS))
        rows = list(early.values())
        for at, position in enumerate(early):
            row_score = score(rows[at], rows[at + 1 :])
            if row_score > best_score:
                best_score = row_score
                best_place = _HeaderPlace(position, delimiter)
    return best_place


def _refuse_open_quote(text: str, sheet: Sheet, row: list[str], number: int) -> None:
    """A remark may run over several lines. So does a cell whose quote is left open, and it swallows rows."""
    for cell in row:
        if "\n" not in cell:
            continue
        # A closed quote stands in the file as it does here, and is followed by the end of its cell.
        last_line = cell.rpartition("\n")[2].replace('"', '""')
        is_closed = re.search(rf'{re.escape(last_line)}\s*" *({re.escape(sheet.delimiter)}|\n|\Z)', text)
        later_lines = [line.split(sheet.delimiter) for line in cell.split("\n")[1:]]
        holds_a_row = any(
            len(cells) == len(sheet.header) > 2 and any(is_number(each) for each in cells) for cells in later_lines
        )
        if holds_a_row or not is_closed:
            raise CaseError(
                f"{sheet.path}, row {number}: a cell runs over several lines; is a quotation mark left open?"
            )


def drop_unread_columns(sheet: Sheet, remarks: Collection[int]) -> None:
    """Drop remarks and unnamed columns. Those must be empty, or be the row numbers that pandas and R write first.

    Args:
        sheet: As `read_rows` gives it. It is changed.
        remarks: The positions of the columns of remarks.
    """
    kept = [column for column, name in enumerate(sheet.header) if name and column not in remarks]
    expected = {*kept, *remarks}
    if _counts_rows(sheet.cells(0)):
        expected.add(0)
    for at, row in enumerate(sheet.rows):
        strays = [cell for column, cell in enumerate(row) if cell and column not in expected]
        if len(row) > len(sheet.header):  # a decimal comma may have pushed digits into an empty remark
            strays += [row[column] for column in remarks if row[column].isdigit()]
        if strays:
            raise CaseError(
                f"{sheet.place(at)}: {strays[0]!r:.60} stands under no header; is there a stray "
                f"{sheet.delimiter!r} in the row?"
            )
        if any("\n" in row[column] for column in kept):
            raise CaseError(f"{sheet.place(at)}: a cell runs over several lines; is a quotation mark left open?")
    sheet.keep_columns(kept)


def _counts_rows(cells: list[str]) -> bool:
    """Whether these are different whole numbers, as a data frame's index is even after sorting or filtering."""
    return all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells)


def refuse_repeated_columns(path: Path, names: list[str]) -> None:
    """Refuse a header that has a name twice.

    Args:
        path: The file.
        names: Its columns' names.
    """
    seen = set()
    for name in names:
        if name in seen:
            raise CaseError(f"{path}, header: column {name} appears twice")
        seen.add(name)


def csv_text(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """A table as CSV. Text that a spreadsheet would run as a formula gets an apostrophe, which `read_sheet` removes.

    Args:
        header: The columns' names.
        rows: Each row's values. None is an empty cell.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in itertools.chain([header], rows):
        writer.writerow([_written(value) for value in row])
    return text.getvalue()


def _written(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, str) and _FORMULA.match(value):
        return f"'{value}"
    return value

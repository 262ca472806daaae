"""The rows of TNTP's network, node and flow files."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from adn_env.case.settings import LARGEST
from adn_env.case.text import read_text
from adn_env.support.errors import CaseError

_NODE_PAIR = {
    "init_node": r"(init|initial|from|tail|start|a)( ?node)?( id)?",
    "term_node": r"(term|terminal|to|head|end)( ?node)?( id)?|b ?node",
}
# Each file's columns in their standard order, with what headers call them.
LINK_COLUMNS = {
    **_NODE_PAIR,
    "capacity": r"capacity|cap",
    "length": r"length|len|distance|dist",
    "free_flow_time": r"free ?flow( travel)? ?time|ff ?time|ftime|fftt?|(travel )?time|t0",
    "b": r"b|alpha",
    "power": r"power|beta",
}
FLOW_COLUMNS = {**_NODE_PAIR, "volume": r"volume|vol|flow"}
NODE_COLUMNS = {"node": r"node( ?id)?|id", "x": r"x( ?coord\w*)?|lon\w*|lng", "y": r"y( ?coord\w*)?|lat\w*"}
BPR_DEFAULTS = {"b": 0.15, "power": 4.0}  # of the Bureau of Public Roads, for a header that has neither

_OTHER_PHRASES = r"speed limit|link type|link id"
_TAG = re.compile(r"""[\s"']*<([^>]*)>([^~]*)""")
_COMMENT = re.compile(r"[~#]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"\+?(inf|infinity|\u221e|nan|-nan|na|n/a)", re.IGNORECASE)
_MAY_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_UNIT = r"(?:\s*[(\[](?P<unit>[^)\]]*)[)\]]| (?P<bare_unit>km|mi|miles|ft|feet|m|min|minutes|h|hours|s|sec|seconds)\b)?"
_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u200b": None, '"': None})


class Row(NamedTuple):
    """One line of numbers."""

    line: int
    values: dict[str, float]  # by column; infinite or NaN where the file says so


class TntpFile(NamedTuple):
    """What a TNTP file holds."""

    metadata: dict[str, str]  # by tag, in capitals
    rows: list[Row]
    units: dict[str, str]  # by column, where the header gives one
    defaulted: list[str]  # the columns that the header lacks


class _Heading(NamedTuple):
    column: str | None  # None if it is not one of those to read
    unit: str


def read_tntp(path: Path, columns: dict[str, str]) -> TntpFile:
    """The metadata and rows of a file. Columns are in the standard order unless a header names another.

    Args:
        path: The file.
        columns: `LINK_COLUMNS`, `FLOW_COLUMNS` or `NODE_COLUMNS`.
    """
    metadata = {}
    headings: list[_Heading] = []
    lines: dict[int, str] = {}  # of data, by their numbers
    for number, line in enumerate(read_text(path).translate(_PLAIN_SIGNS).split("\n"), start=1):
        data = _COMMENT.split(line)[0].strip().strip(",;").strip()
        if tag := _TAG.match(line):
            metadata[" ".join(tag[1].upper().split())] = tag[2].strip().strip(",;:= \t")
        elif data and (lines or data[0].isdigit()):
            lines[number] = data
        elif not lines and (found := _headings(line, columns)):
            headings = found
    if not lines:
        raise CaseError(f"{path}: no rows of {', '.join(columns)}")

    cells = {number: _cells(line) for number, line in lines.items()}
    usual_width = Counter(map(len, cells.values())).most_common(1)[0][0]
    positions = _positions(path, headings, columns, usual_width)
    decimal_commas = _has_decimal_commas(list(cells.values()))
    rows = []
    for number, row in cells.items():
        if len(row) < usual_width and re.search(r"\t *\t|; *;", lines[number]):
            raise CaseError(f"{path}, line {number}: a cell is empty; write a number in it")
        values = {column: BPR_DEFAULTS[column] for column in columns if column not in positions}
        for column, position in positions.items():
            cell = row[position] if position < len(row) else ""
            values[column] = _number(cell, decimal_commas, place=f"{path}, line {number}, column {column}")
        rows.append(Row(number, values))
    units = {heading.column: heading.unit for heading in headings if heading.column and heading.unit}
    return TntpFile(metadata, rows, units, defaulted=[column for column in columns if column not in positions])


def whole_metadata(file: TntpFile, tag: str, path: Path) -> int | None:
    """The whole number that a tag gives, if the file has it.

    Args:
        file: What `read_tntp` returned.
        tag: Its name, in capitals.
        path: The file, for a message.
    """
    given = file.metadata.get(tag)
    if not given:
        return None
    number = re.match(r"(-?\d{1,3}(?:,\d{3})+|-?\d{1,15})(?:[.,]0{1,2})?(?=$|\s)", given)
    if number is None:
        raise CaseError(f"{path}: <{tag}>: expected a whole number, got {given!r:.40}")
    return int(number[1].replace(",", ""))


def beside(path: Path, kind: str) -> Path | None:
    """The file that goes with a network file, as `Town_node.tntp` or `town_Nodes.txt` does with `Town_net.tntp`.

    Args:
        path: The network file.
        kind: "node" or "flow".
    """
    name = re.fullmatch(r"(.*?)(?:net|network|links)?((?:\.(?:tntp|txt|dat|csv))*|\.\w+)", path.name.lower())
    if name is None:
        return None
    town = re.escape(name[1].rstrip("_-. "))
    pattern = re.compile(rf"{town}[_. -]?{kind}s?({re.escape(name[2])}|(\.(tntp|txt|dat))+)")
    found = [other for other in path.parent.iterdir() if other != path and pattern.fullmatch(other.name.lower())]
    return min(found, key=lambda other: (other.suffix.lower() != path.suffix.lower(), other.name), default=None)


def _headings(line: str, columns: dict[str, str]) -> list[_Heading]:
    """What each name in a line above the data stands for. Empty unless it is a header."""
    text = line.lower().replace("_", " ").replace("-", " ").strip().lstrip("~#")
    known = "|".join(f"(?P<{column}>{pattern})" for column, pattern in reversed(columns.items()))
    # A name ends where its word does, so `b` is not found in `b node` or `beta`.
    name = re.compile(rf"(?:(?:{known})(?!\w| node\b)|{_OTHER_PHRASES}|[^\s,;:()\[\]]+){_UNIT}")
    if "\t" in text.strip():
        cells = [cell.strip(" ;:") for cell in text.split("\t")]
        matches = [name.fullmatch(cell) for cell in cells if cell]
    else:
        matches = list(name.finditer(text))
    headings = []
    for match in matches:
        column = next((column for column in columns if match and match[column]), None)
        unit = (match["unit"] or match["bare_unit"] or "") if match else ""
        headings.append(_Heading(column, unit.strip()))
    n_known = len({heading.column for heading in headings} - {None})
    is_header = n_known >= max(len(columns) - 3, 2) and 3 * n_known >= len(headings)
    return headings if is_header else []


def _positions(path: Path, headings: list[_Heading], columns: dict[str, str], width: int) -> dict[str, int]:
    """Each column's place in a row."""
    standard = {column: position for position, column in enumerate(columns)}
    named: dict[str, int] = {}
    for position, heading in enumerate(headings):
        if heading.column:
            named.setdefault(heading.column, position)
    missing = [column for column in columns if column not in named]
    fits_rows = len(headings) == width
    if headings and fits_rows and set(missing) <= BPR_DEFAULTS.keys() and len(missing) != 1:
        return named
    in_standard_order = list(named) == [column for column in columns if column in named]
    if named.items() <= standard.items() or (in_standard_order and not fits_rows):
        return standard
    if not missing and max(named.values()) < width:
        return named
    if missing and len(headings) > width + 1:  # a sentence that happens to use these words
        return standard
    raise CaseError(
        f"{path}: the header has another order than the standard one, and "
        + (f"no column {missing[0]}" if missing else "more names than the rows have numbers")
        + f"; give the columns {', '.join(columns)}"
    )


def _cells(line: str) -> list[str]:
    cells = re.sub(r"[;:]|,\s", " ", line).split()
    if len(cells) == 1:  # saved as CSV
        return [cell.strip() for cell in cells[0].split(",")]
    return cells


def _has_decimal_commas(rows: list[list[str]]) -> bool:
    cells = {cell for row in rows for cell in row}
    if any("." in cell for cell in cells):
        return False
    return any("," in cell and not _MAY_BE_THOUSANDS.fullmatch(cell) for cell in cells)


def _number(cell: str, decimal_commas: bool, place: str) -> float:
    if _NOT_FINITE.fullmatch(cell):
        return math.nan if "a" in cell.lower() else math.inf
    digits = cell.replace(",", ".") if decimal_commas else cell
    if not _NUMBER.fullmatch(digits):
        hint = "; write it with a decimal point and no commas" if "," in cell else ""
        raise CaseError(f"{place}: expected a number, got {cell!r:.40}{hint}")
    number = float(digits)
    return math.inf if number >= LARGEST else number

"""MATLAB's expressions, as far as case files use them: tables, indices, and arithmetic cell by cell."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from adn_env.core.compiled import Array
from adn_env.formats.matpower.matlab_text import NUMBER, Scanner

MAX_VALUES = 20_000_000
RANGE_SLACK = 1e-9  # so that a range includes its last value
CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
TEXT_OPENERS = ("'", '"', "{")

_PLAIN_ROW = re.compile(rf"(-?{NUMBER}(?:[ \t]++-?{NUMBER})*+)[ \t]*+(?=[;\n])", re.ASCII)
_CELL_FUNCTIONS = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_FILLS = {"zeros": 0.0, "ones": 1.0}
_FUNCTIONS = (*_CELL_FUNCTIONS, *_FILLS, "size", "length", "numel")
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


def scalar(value: float) -> Array:
    """A number as MATLAB holds it: a table of one cell.

    Args:
        value: The number.
    """
    return np.array([[float(value)]])


class Evaluator:
    """Works out the expression at a scanner's place. Each level of precedence has a method.

    Their argument `in_row` says that the expression is a cell of a table, where a space can end it.

    Args:
        scanner: The text.
        variables: What the file has defined so far, by name.
    """

    def __init__(self, scanner: Scanner, variables: dict[str, Any]) -> None:
        self.scanner = scanner
        self.variables = variables

    def value(self, in_row: bool = False) -> Any:
        """A table of numbers, a text, or a list of such for a cell array.

        Args:
            in_row: Whether it is a cell of a table.
        """
        if self.scanner.peek() not in TEXT_OPENERS:
            return self.numbers(in_row)
        if not self.scanner.take_if("{"):
            return self.scanner.take_string()
        cells = []
        while not self.scanner.take_if("}"):
            if not self.scanner.take_if(";", ",", "\n"):
                cells.append(self.value(in_row=True))
        return cells

    def numbers(self, in_row: bool = False) -> Array:
        """A table of numbers, which may be a range `first:last`.

        Args:
            in_row: Whether it is a cell of a table.
        """
        first = self._sum(in_row)
        if not self.scanner.take_if(":"):
            return first
        last = self._sum(in_row)
        if first.size != 1 or last.size != 1 or not abs(last.item() - first.item()) < MAX_VALUES:
            self.scanner.refuse("this range is not understood")
        return np.arange(first.item(), last.item() + RANGE_SLACK)[np.newaxis]

    def table_named(self, name: str) -> Array:
        """A variable that holds numbers.

        Args:
            name: Its name.
        """
        table = self.variables.get(name, scalar(CONSTANTS[name]) if name in CONSTANTS else None)
        if not isinstance(table, np.ndarray):
            self.scanner.refuse(f"{name!r} is not a number or table defined above, so this is not understood")
        return table

    def index(self, table: Array) -> tuple[Array, ...]:
        """The cells that `(rows, columns)` picks.

        Args:
            table: The table that they are picked from.
        """
        n_rows, n_columns = table.shape
        self.scanner.take("(")
        rows = self._positions(n_rows)
        self.scanner.take(",")
        columns = self._positions(n_columns)
        self.scanner.take(")")
        return np.ix_(rows, columns)

    def _positions(self, size: int) -> Array:
        """One index, counted from 0."""
        if self.scanner.take_if(":"):
            return np.arange(size)
        inner = Evaluator(self.scanner, self.variables | {"end": scalar(size)})
        numbers = inner.numbers().ravel()
        inside = (numbers >= 1) & (numbers <= size) & (numbers == numbers.round())
        if not inside.all() or len(numbers) > size:
            self.scanner.refuse("an index is outside the table")
        return numbers.astype(int) - 1

    def _sum(self, in_row: bool) -> Array:
        value = self._product()
        while self.scanner.peek() in ("+", "-"):
            if in_row and self._sign_starts_a_cell():
                break
            operator = self.scanner.take()
            value = self._combined(value, operator, self._product())
        return value

    def _sign_starts_a_cell(self) -> bool:
        """`1 -2` is two cells, whereas `1 - 2` and `1-2` are one."""
        start = self.scanner.next_start()
        return start > self.scanner.at and not self.scanner.text[start + 1].isspace()

    def _product(self) -> Array:
        value = self._signed(self._power)
        while self.scanner.peek() in ("*", "/", ".*", "./"):
            operator = self.scanner.take()
            value = self._combined(value, operator, self._signed(self._power))
        return value

    def _signed(self, read_rest: Callable[[], Array]) -> Array:
        sign = 1
        while self.scanner.peek() in ("+", "-"):
            if self.scanner.take() == "-":
                sign = -sign
        return sign * read_rest()

    def _power(self) -> Array:
        value = self._operand()
        while self.scanner.peek() in ("^", ".^"):
            operator = self.scanner.take()
            value = self._combined(value, operator, self._signed(self._operand))
        return value

    def _combined(self, left: Array, operator: str, right: Array) -> Array:
        if operator == "*":
            cell_by_cell = left.size == 1 or right.size == 1
        elif operator == "/":
            cell_by_cell = right.size == 1
        elif operator == "^":
            cell_by_cell = left.size == 1 and right.size == 1
        else:
            cell_by_cell = left.size == 1 or right.size == 1 or left.shape == right.shape
        if not cell_by_cell:
            self.scanner.refuse("matrix algebra is not understood")
        return _OPERATORS[operator.removeprefix(".")](left, right)

    def _operand(self) -> Array:
        if self.scanner.peek() == "[":
            return self._table()
        if re.fullmatch(NUMBER, self.scanner.peek(), re.ASCII):
            return scalar(float(self.scanner.take()))
        if self.scanner.take_if("("):
            value = self.numbers()
            self.scanner.take(")")
            return value
        name = self.scanner.take_name()
        if name in _FUNCTIONS and name not in self.variables:
            return self._call(name)
        table = self.table_named(name)
        if self.scanner.text[self.scanner.at] == "(":
            return table[self.index(table)]
        return table

    def _call(self, name: str) -> Array:
        self.scanner.take("(")
        arguments = [self.numbers()]
        while self.scanner.take_if(","):
            arguments.append(self.numbers())
        self.scanner.take(")")
        match arguments:
            case [table] if name in _CELL_FUNCTIONS:
                return _CELL_FUNCTIONS[name](table)
            case [table] if name == "numel":
                return scalar(table.size)
            case [table] if name == "length":
                return scalar(max(table.shape) if table.size else 0)
            case [table, axis] if name == "size" and axis.tolist() in ([[1]], [[2]]):
                return scalar(table.shape[int(axis.item()) - 1])
            case [n_rows, n_columns] if name in _FILLS:
                return np.full(self._shape(n_rows, n_columns), _FILLS[name])
        self.scanner.refuse(f"this use of {name} is not understood")

    def _shape(self, n_rows: Array, n_columns: Array) -> tuple[int, int]:
        for count in (n_rows, n_columns):
            if count.size != 1 or not 0 <= count.item() <= MAX_VALUES or not float(count.item()).is_integer():
                self.scanner.refuse("a table's size must be a whole number")
        if n_rows.item() * n_columns.item() > MAX_VALUES:
            self.scanner.refuse("this table is too large")
        return int(n_rows.item()), int(n_columns.item())

    def _table(self) -> Array:
        self.scanner.take("[")
        rows: list[Array] = []
        n_values = 0
        while not self.scanner.take_if("]"):
            if self.scanner.take_if(";", "\n"):
                continue
            row = self._row()
            if not row.size:
                continue
            if rows and row.shape[1] != rows[0].shape[1]:
                self.scanner.refuse(f"this row has {row.shape[1]} values and the first has {rows[0].shape[1]}")
            n_values += row.size
            if n_values > MAX_VALUES:
                self.scanner.refuse("this table is too large")
            rows.append(row)
        return np.vstack(rows) if rows else np.zeros((0, 0))

    def _row(self) -> Array:
        plain = _PLAIN_ROW.match(self.scanner.text, self.scanner.next_start())
        if plain:  # nearly every row is, and a large file has many
            self.scanner.at = plain.end()
            return np.array([plain[1].split()], float)
        cells: list[Array] = []
        separated = True
        while self.scanner.peek() not in (";", "\n", "]"):
            if not separated:
                self.scanner.refuse()
            cells.append(self.numbers(in_row=True))
            separated = self.scanner.take_if(",") or self.scanner.next_start() > self.scanner.at
        cells = [cell for cell in cells if cell.size]
        if len({len(cell) for cell in cells}) > 1 or sum(cell.size for cell in cells) > MAX_VALUES:
            self.scanner.refuse("the parts of this row do not fit together")
        return np.hstack(cells) if cells else np.zeros((0, 0))

"""The part of MATLAB that MATPOWER's case files use: tables, and arithmetic on their columns.

The text is parsed and nothing in it is run. Any other statement is refused.
"""

import re
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from adn_env.compiled import Array
from adn_env.errors import CaseError

_NUMBER = r"(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[A-Za-z]\w*|\.[*/^]|\S|\n", re.A)
_STRING = re.compile(r"""'(?:[^'\n]|'')*'|"[^"\n]*\"""")
_BLANK = re.compile(r"(?:[^\S\n]+|[%#][^\n]*|\.\.\.[^\n]*\n)*")
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*\n.*?^[ \t]*%\}[ \t]*$", re.M | re.S)
_PLAIN_ROW = re.compile(rf"(-?{_NUMBER}(?:[ \t]++-?{_NUMBER})*+)[ \t]*+(?=[;\n])", re.A)
_FUNCTIONS = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "abs", "exp", "log")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
MAX_VALUES = 20_000_000


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's idx_ functions return, in their order.
COLUMNS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}


def read_variables(text: str, path: Path) -> dict[str, Any]:
    """The fields of the struct that the file returns, or else its variables. Numbers are 2-D arrays."""
    parser = _Parser(_BLOCK_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text) + "\n", path)
    try:
        with np.errstate(all="ignore"):
            while parser.peek():
                parser.statement()
    except RecursionError:
        parser.refuse("brackets are nested too deeply")
    fields = {
        name.removeprefix(f"{parser.result}."): value
        for name, value in parser.values.items()
        if name.startswith(f"{parser.result}.")
    }
    return fields or parser.values


class _Parser:
    def __init__(self, text: str, path: Path) -> None:
        self.text, self.path, self.at, self.result = text, path, 0, "mpc"
        self.values: dict[str, Any] = {name: np.array([[value]]) for name, value in _CONSTANTS.items()}
        self.ended = False

    def refuse(self, cause: str) -> NoReturn:
        number = self.text.count("\n", 0, self.at)
        line = self.text.split("\n", number + 1)[number].strip()
        raise CaseError(f"{self.path}, line {number + 1}: {cause}: {line!r:.100}")

    def _next(self) -> tuple[int, str]:
        start = _BLANK.match(self.text, self.at).end()  # type: ignore[union-attr]
        token = _TOKEN.match(self.text, start)
        return start, token[0] if token else ""

    def peek(self) -> str:
        return self._next()[1]

    def take(self, *wanted: str) -> str:
        start, token = self._next()
        if not token or (wanted and token not in wanted):
            self.refuse("this statement is not understood")
        self.at = start + len(token)
        return token

    def name(self) -> str:
        if not self.peek()[:1].isalpha():
            self.refuse("this statement is not understood")
        name = self.take()
        return f"{name}{self.take()}{self.name()}" if self.peek() == "." else name

    def statement(self) -> None:
        first = self.peek()
        if first in ("\n", ";", ","):
            self.take()
            return
        if self.ended or (first == "function" and len(self.values) > len(_CONSTANTS)):
            self.at = self._next()[0]
            self.refuse("code after the case's own function is not understood")
        if first == "function":
            self.take()
            self.result = self.peek()
            self.at = self.text.index("\n", self.at)
        elif first in ("return", "end", "endfunction"):
            self.ended = bool(self.take())
        elif first == "define_constants":
            self.take()
            self.values |= {name: np.array([[float(n)]]) for group in COLUMNS.values() for name, n in group.items()}
        elif first == "[":
            self._column_names()
        else:
            self._assignment()
        if self.peek() not in ("\n", ";", ",", ""):
            self.refuse("this statement is not understood")

    def _column_names(self) -> None:
        self.take()
        names = []
        while self.peek() != "]":
            names.append(self.take() if self.peek() == "~" else self.name())
            if self.peek() == ",":
                self.take()
        self.take()
        self.take("=")
        numbers = COLUMNS[self.take(*COLUMNS)].values()
        self.values |= {name: np.array([[float(number)]]) for name, number in zip(names, numbers, strict=False)}

    def _assignment(self) -> None:
        name = self.name()
        if self.peek() == "=":
            self.take()
            self.values[name] = self._text() if self.peek() in ("'", '"', "{") else self.expression(False)
            return
        if self.peek() != "(" or name not in self.values:
            self.refuse("this statement is not understood")
        table = self._numbers(name).copy()
        index = self._index(table)
        self.take("=")
        value = self.expression(False)
        if value.shape not in ((1, 1), table[index].shape):
            self.refuse(f"a table of shape {value.shape} does not fit one of {table[index].shape}")
        table[index], self.values[name] = value, table

    def _text(self) -> str | list[Any]:
        if self.peek() != "{":
            if not (found := _STRING.match(self.text, self._next()[0])):
                self.refuse("a quotation mark is left open")
            self.at = found.end()
            return found[0][1:-1]
        self.take()
        cells: list[Any] = []
        while self.peek() != "}":
            if self.peek() in (";", ",", "\n"):
                self.take()
            else:
                cells.append(self._text() if self.peek() in ("'", '"', "{") else self.expression(True))
        self.take()
        return cells

    def _numbers(self, name: str) -> Array:
        if not isinstance(self.values.get(name), np.ndarray):
            self.refuse(f"{name!r} is not a number or table defined above, so this is not understood")
        return self.values[name]

    def _index(self, table: Array) -> tuple[Array, ...]:
        axes = []
        for opening, size in zip("(,", table.shape, strict=True):
            self.take(opening)
            self.values["end"] = np.array([[float(size)]])
            numbers = np.arange(size) + 1.0 if self.peek() == ":" and self.take() else self.expression(False).ravel()
            if not ((numbers >= 1) & (numbers <= size) & (numbers == numbers.round())).all() or len(numbers) > size:
                self.refuse("an index is outside the table")
            axes.append(numbers.astype(int) - 1)
        self.take(")")
        return np.ix_(*axes)

    def expression(self, in_row: bool) -> Array:
        value = self._binary(in_row, 0)
        if self.peek() != ":":
            return value
        self.take()
        last = self._binary(in_row, 0)
        if value.size != 1 or last.size != 1 or not abs(last.item() - value.item()) < MAX_VALUES:
            self.refuse("this range is not understood")
        return np.arange(value.item(), last.item() + 1e-9)[None]

    def _binary(self, in_row: bool, level: int) -> Array:
        """Sums, then products, then signs and powers."""
        if level >= 2 and self.peek() in ("+", "-"):
            return (-1 if self.take() == "-" else 1) * self._binary(in_row, level)
        if level == 3:
            return self._operand()
        value = self._binary(in_row, level + 1)
        while (token := self.peek()) in (("+", "-"), ("*", "/", ".*", "./"), ("^", ".^"))[level]:
            start = self._next()[0]
            if in_row and level == 0 and start > self.at and not self.text[start + 1].isspace():
                break  # `1 -2` is two cells
            self.take()
            other = self._binary(in_row, level + 1)
            scalars = value.size == 1, other.size == 1
            plain = {"*": any(scalars), "/": scalars[1], "^": all(scalars)}
            if not plain.get(token, any(scalars) or value.shape == other.shape):
                self.refuse("matrix algebra is not understood")
            value = _OPERATORS[token[-1]](value, other)
        return value

    def _operand(self) -> Array:
        token = self.peek()
        if token == "[":
            return self._table()
        if re.fullmatch(_NUMBER, token, re.A):
            return np.array([[float(self.take())]])
        name = "" if token == "(" else self.name()
        if not name or (name in _FUNCTIONS and name not in self.values):
            self.take("(")
            value = self.expression(False)
            self.take(")")
            return _FUNCTIONS[name](value) if name else value
        table = self._numbers(name)
        return table[self._index(table)] if self.text[self.at] == "(" else table

    def _table(self) -> Array:
        self.take("[")
        rows: list[Array] = []
        while self.peek() != "]":
            if self.peek() in (";", "\n"):
                self.take()
                continue
            if plain := _PLAIN_ROW.match(self.text, self._next()[0]):
                self.at, cells = plain.end(), [np.array([plain[1].split()], float)]
            else:
                cells = []
                while self.peek() not in (";", "\n", "]"):
                    if cells and self._next()[0] == self.at and self.text[self.at - 1] != ",":
                        self.refuse("this statement is not understood")
                    cells.append(self.expression(True))
                    if self.peek() == ",":
                        self.take()
            if (
                len({len(cell) for cell in cells}) > 1
                or sum(cell.size for cell in cells) * (len(rows) + 1) > MAX_VALUES
            ):
                self.refuse("the parts of this row do not fit together")
            rows.append(cells[0] if len(cells) == 1 else np.hstack(cells))
            if rows[-1].shape[1] != rows[0].shape[1]:
                self.refuse(f"this row has {rows[-1].shape[1]} values and the first has {rows[0].shape[1]}")
        self.take()
        return np.vstack(rows) if rows else np.zeros((0, 0))

"""The part of MATLAB that MATPOWER's case files use: tables, and arithmetic on their columns.

The text is parsed and nothing in it is run. A statement that is not understood is refused, unless all that it
does is to set a field that a power flow does not need.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adn_env.formats.matpower.matlab_text import STATEMENT_ENDS, Scanner
from adn_env.formats.matpower.matlab_values import Evaluator, scalar
from adn_env.support.errors import CaseError

NEEDED_FIELDS = ("baseMVA", "bus", "gen", "branch")
VERSION_1_OUTPUTS = (*NEEDED_FIELDS, "areas", "gencost")  # such a file returns these, in this order
USUAL_STRUCT = "mpc"
TIDYING_COMMANDS = ("clc", "clear", "close", "format")  # with which people begin a script


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


BUS_TYPES = _numbered("PQ PV REF NONE")
# What MATPOWER's idx_ functions return, in their order.
COLUMNS = {
    "idx_bus": BUS_TYPES
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", first=14)
    | _numbered("ANGMIN ANGMAX", first=12)
    | _numbered("MU_ANGMIN MU_ANGMAX", first=20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", first=22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", first=11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}


@dataclass(frozen=True)
class Unread:
    """Stands for a field whose statement was not understood.

    Args:
        message: The error to give if the field turns out to matter.
    """

    message: str


def read_variables(text: str, path: Path) -> dict[str, Any]:
    """The fields of the case that a file returns, or else its variables. Numbers are 2-D arrays.

    Args:
        text: The file's content.
        path: The file, as messages name it.
    """
    scanner = Scanner(text, path)
    script = _Script(scanner)
    try:
        with np.errstate(all="ignore"):
            script.read()
    except RecursionError:
        scanner.refuse("brackets are nested too deeply")
    return script.fields()


class _Script:
    """The statements of one file, and the variables that they leave."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.variables: dict[str, Any] = {}
        self.evaluator = Evaluator(scanner, self.variables)
        self.outputs: list[str] = []  # as the function's first line names them

    def fields(self) -> dict[str, Any]:
        if len(self.outputs) >= len(NEEDED_FIELDS):
            pairs = zip(VERSION_1_OUTPUTS, self.outputs, strict=False)
            return {field: self.variables[name] for field, name in pairs if name in self.variables}
        structs = [name.removesuffix(".bus") for name in self.variables if name.endswith(".bus")]
        struct = USUAL_STRUCT
        if self.outputs:
            struct = self.outputs[0]
        elif len(structs) == 1:
            struct = structs[0]
        prefix = f"{struct}."
        fields = {name.removeprefix(prefix): value for name, value in self.variables.items() if name.startswith(prefix)}
        return fields or self.variables

    def read(self) -> None:
        ended = False
        while (first := self.scanner.peek()) not in ("", "return"):  # nothing after `return` is ever run
            if self.scanner.take_if(*STATEMENT_ENDS):
                continue
            if ended or (first == "function" and (self.variables or self.outputs)):
                self.scanner.at = self.scanner.next_start()
                self.scanner.refuse("code after the case's own function is not understood")
            ended = self.scanner.take_if("end", "endfunction")
            if not ended:
                self._statement(first)
            self._expect_end()

    def _expect_end(self) -> None:
        if self.scanner.peek() not in (*STATEMENT_ENDS, ""):
            self.scanner.refuse()

    def _statement(self, first: str) -> None:
        if self.scanner.take_if("function"):
            self.outputs = self._names() if self.scanner.peek() == "[" else [self.scanner.take_name()]
            if not self.scanner.take_if("="):  # that was the function's own name
                self.outputs = []
            self.scanner.skip_statement()
        elif self.scanner.take_if("define_constants"):
            for numbers in COLUMNS.values():
                self.variables.update({name: scalar(number) for name, number in numbers.items()})
        elif first in TIDYING_COMMANDS and not self.variables:
            self.scanner.skip_statement()
        elif first == "[":
            self._column_names()
        else:
            self._assignment_or_unread()

    def _names(self) -> list[str]:
        """Those in `[a, b, ~]`."""
        self.scanner.take("[")
        names = []
        while not self.scanner.take_if("]"):
            names.append("~" if self.scanner.take_if("~") else self.scanner.take_name())
            self.scanner.take_if(",")
        return names

    def _column_names(self) -> None:
        names = self._names()
        self.scanner.take("=")
        numbers = COLUMNS[self.scanner.take(*COLUMNS)].values()
        if self.scanner.take_if("("):
            self.scanner.take(")")
        self.variables.update({name: scalar(number) for name, number in zip(names, numbers, strict=False)})

    def _assignment_or_unread(self) -> None:
        name = self.scanner.take_name()
        after_name = self.scanner.at
        try:
            self._assignment(name)
            self._expect_end()
        except CaseError as error:
            if not self._is_optional(name):
                raise
            self.scanner.at = after_name
            self.scanner.skip_statement()
            self.variables[name] = Unread(str(error))

    def _is_optional(self, name: str) -> bool:
        """Whether a variable is a part of the case that a power flow does not need."""
        _, *fields = name.split(".")
        if fields:
            return fields[0] not in NEEDED_FIELDS
        return name in self.outputs[len(NEEDED_FIELDS) :]

    def _assignment(self, name: str) -> None:
        if self.scanner.take_if("="):
            self.variables[name] = self.evaluator.value()
            return
        if self.scanner.peek() != "(" or name not in self.variables:
            self.scanner.refuse()
        table = self.evaluator.table_named(name).copy()
        cells = self.evaluator.index(table)
        self.scanner.take("=")
        value = self.evaluator.numbers()
        rows, columns = cells
        if value.shape == (0, 0) and columns.size == table.shape[1]:  # `table(rows, :) = []` removes them
            table = np.delete(table, rows.ravel(), axis=0)
        elif value.shape in ((1, 1), table[cells].shape):
            table[cells] = value
        else:
            self.scanner.refuse(f"a table of shape {value.shape} does not fit one of {table[cells].shape}")
        self.variables[name] = table

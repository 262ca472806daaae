"""The tables of a MATPOWER file, checked, with their cells by name."""

from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from adn_env.case.settings import LARGEST
from adn_env.case.text import read_text
from adn_env.core.compiled import Array
from adn_env.formats.matpower.matlab import BUS_TYPES, COLUMNS, NEEDED_FIELDS, Unread, read_variables
from adn_env.formats.notes import some
from adn_env.support.errors import CaseError

# The columns that both versions of the format have.
NAMES = {
    "bus": [name for name in COLUMNS["idx_bus"] if name not in BUS_TYPES][:13],
    "gen": list(COLUMNS["idx_gen"])[:10],
    "branch": list(COLUMNS["idx_brch"])[:11],
}
LIMITS = ("QMAX", "QMIN", "PMAX", "PMIN", "RATE_A", "VMAX", "VMIN")  # may be infinite or NaN
UNUSED = ("BUS_AREA", "VM", "VA", "ZONE", "MBASE", "RATE_B", "RATE_C")
DC_LINE_STATUS = 2  # its column, from 0
NOT_MODELLED = {
    "dcline": "DC lines",
    "branch_dc": "DC lines",
    "source_dc": "DC sources",
    "vsc": "converters",
    "svc": "FACTS devices",
    "ssc": "FACTS devices",
    "tcsc": "FACTS devices",
    "bus3p": "three-phase parts",
    "buslink": "three-phase parts",
}

# What pandapower's `to_mpc` adds: a value for each branch, and a load's ZIP shares in the bus table.
BRANCH_EXTRAS = ("branch_g", "branch_g_asym", "branch_b_asym", "branch_r_asym", "branch_x_asym")
PANDAPOWER_BUS_WIDTH = 18
ZIP_COLUMNS = {"p_current_share": 13, "p_impedance_share": 14, "q_current_share": 16, "q_impedance_share": 17}

Cells = SimpleNamespace  # a row, with MATPOWER's own names for its columns


@dataclass(frozen=True)
class Tables:
    """A MATPOWER case.

    Args:
        base_mva: The base of its per-unit values.
        buses: Rows by bus number. Each also has `zip_shares`.
        gens: Rows of generators.
        branches: Rows of branches. Each also has the `BRANCH_EXTRAS`.
        unused: The names of its other fields that hold something.
        from_pandapower: Whether pandapower's `to_mpc` wrote it.
    """

    base_mva: float
    buses: dict[float, Cells]
    gens: list[Cells]
    branches: list[Cells]
    unused: list[str]
    from_pandapower: bool


def read_tables(path: Path) -> Tables:
    """The case in a file.

    Args:
        path: A `.m` or `.mat` file.
    """
    fields = _read_mat(path) if path.suffix.lower() == ".mat" else read_variables(read_text(path), path)
    from_pandapower = isinstance(fields.get("internal"), dict) and "branch_is" in fields["internal"]
    buses = _rows(path, fields, "bus")
    gens = _rows(path, fields, "gen")
    branches = _rows(path, fields, "branch")
    _refuse_other_elements(path, fields)
    _add_zip_shares(buses, _matrix(path, fields, "bus").real, from_pandapower)
    _add_branch_extras(path, fields, branches)
    by_number = _by_number(path, buses)
    _check_references(path, "gen", gens, "GEN_BUS", by_number)
    _check_references(path, "branch", branches, "F_BUS", by_number)
    _check_references(path, "branch", branches, "T_BUS", by_number)
    return Tables(
        base_mva=_base_mva(path, fields),
        buses=by_number,
        gens=gens,
        branches=branches,
        unused=_unused(fields, from_pandapower),
        from_pandapower=from_pandapower,
    )


def _read_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        content = loadmat(path, simplify_cells=True)
    except NotImplementedError:
        raise CaseError(f"{path}: version 7.3 files are not read; save it with save(..., '-v7')") from None
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise CaseError(f"{path}: not a MATLAB file ({error})") from None
    structs = {name: value for name, value in content.items() if isinstance(value, dict) and "bus" in value}
    if len(structs) > 1:
        raise CaseError(f"{path}: holds several cases ({some(structs)}); save one alone")
    variables = {name: value for name, value in content.items() if not name.startswith("__")}
    return next(iter(structs.values()), variables)


def _matrix(path: Path, fields: dict[str, Any], name: str) -> Array:
    """Complex, as pandapower 2 wrote its branches."""
    from scipy.sparse import issparse

    if name not in fields:
        raise CaseError(f"{path}: not a MATPOWER case: it has no table {name!r}")
    value = fields[name]
    if isinstance(value, Unread):
        raise CaseError(value.message)
    try:
        return np.atleast_2d(np.asarray(value.toarray() if issparse(value) else value, complex))
    except (TypeError, ValueError):
        raise CaseError(f"{path}: {name!r} is not a table of numbers") from None


def _rows(path: Path, fields: dict[str, Any], name: str) -> list[Cells]:
    columns = NAMES[name]
    table = _matrix(path, fields, name)
    if table.ndim != 2 or table.shape[1] < len(columns):
        raise CaseError(f"{path}: table {name!r} has {table.shape[1]} columns; at least {len(columns)} are needed")
    table = table[:, : len(columns)]
    unusable = ~(np.abs(table) < LARGEST) | ((table.imag != 0) & ~np.isin(columns, "BR_B"))
    for row, column in np.argwhere(unusable & ~np.isin(columns, LIMITS + UNUSED)):
        cell = np.real_if_close(table[row, column])
        raise CaseError(f"{path}: table {name!r}, row {row + 1}, column {columns[column]}: {cell} is not usable")
    return [Cells(**dict(zip(columns, row, strict=True))) for row in table.real.tolist()]


def _base_mva(path: Path, fields: dict[str, Any]) -> float:
    base = np.ravel(fields.get("baseMVA", ()))
    if base.size != 1 or base.dtype.kind not in "fiu" or not 0 < base[0] < LARGEST:
        raise CaseError(f"{path}: baseMVA must be a number above 0")
    return float(base[0])


def _holds_something(value: Any) -> bool:
    return bool(len(value) if isinstance(value, list | dict | str) else np.size(value))


def _refuse_other_elements(path: Path, fields: dict[str, Any]) -> None:
    for name, kind in NOT_MODELLED.items():
        if not _holds_something(fields.get(name, [])):
            continue
        if name == "dcline":
            status = _matrix(path, fields, name).real[:, DC_LINE_STATUS : DC_LINE_STATUS + 1]
            if not status.any():
                continue
        raise CaseError(f"{path}: {kind} ({name}) cannot be modelled; remove them")


def _unused(fields: dict[str, Any], from_pandapower: bool) -> list[str]:
    read = {*NEEDED_FIELDS, *BRANCH_EXTRAS, "version"}
    read.update(name for numbers in COLUMNS.values() for name in numbers)  # a script's names for columns
    if from_pandapower:
        read.add("internal")
    names = [name.partition(".")[0] for name, value in fields.items() if _holds_something(value)]
    return [name for name in dict.fromkeys(names) if name not in read]


def _add_zip_shares(buses: list[Cells], table: Array, from_pandapower: bool) -> None:
    """In MATPOWER's own files these columns hold the results of an optimal power flow."""
    has_shares = from_pandapower and table.shape[1] == PANDAPOWER_BUS_WIDTH
    for bus, row in zip(buses, table.tolist(), strict=True):
        bus.zip_shares = {share: row[column] for share, column in ZIP_COLUMNS.items()} if has_shares else {}


def _add_branch_extras(path: Path, fields: dict[str, Any], branches: list[Cells]) -> None:
    for name in BRANCH_EXTRAS:
        values = _per_branch(path, fields, name, len(branches))
        for branch, value in zip(branches, values.tolist(), strict=True):
            setattr(branch, name, value)
    # The admittance to earth is j times BR_B, so an imaginary part of BR_B is a conductance.
    susceptances = _matrix(path, fields, "branch")[:, NAMES["branch"].index("BR_B")]
    for branch, susceptance in zip(branches, susceptances.tolist(), strict=True):
        branch.branch_g -= susceptance.imag


def _per_branch(path: Path, fields: dict[str, Any], name: str, n_branches: int) -> Array:
    if not _holds_something(fields.get(name, [])):
        return np.zeros(n_branches)
    values = _matrix(path, fields, name).real.ravel()
    # pandapower leaves branches out of service out of `branch`, but not out of these.
    internal = fields.get("internal")
    in_service = np.ravel(internal.get("branch_is", ()) if isinstance(internal, dict) else ()).astype(bool)
    if len(values) != n_branches and len(values) == len(in_service):
        values = values[in_service]
    if len(values) != n_branches or not np.isfinite(values).all():
        raise CaseError(f"{path}: {name!r} must have a number for each of the {n_branches} branches")
    return values


def _by_number(path: Path, buses: list[Cells]) -> dict[float, Cells]:
    by_number: dict[float, Cells] = {}
    for row, bus in enumerate(buses, 1):
        if bus.BUS_I in by_number:
            raise CaseError(f"{path}: table 'bus', row {row}: duplicate number {bus.BUS_I:.15g}")
        if bus.BUS_TYPE not in BUS_TYPES.values():
            raise CaseError(f"{path}: table 'bus', row {row}, column BUS_TYPE: expected 1 to 4, got {bus.BUS_TYPE:g}")
        by_number[bus.BUS_I] = bus
    return by_number


def _check_references(path: Path, name: str, rows: list[Cells], column: str, buses: dict[float, Cells]) -> None:
    for row, cells in enumerate(rows, 1):
        number = getattr(cells, column)
        if number not in buses:
            raise CaseError(f"{path}: table {name!r}, row {row}, column {column}: no bus {number:.15g}")

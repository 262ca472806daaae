"""pandapower's Excel workbooks: as any version wrote them, or as a person filled them in."""

import copy
import math
from pathlib import Path
from typing import Any

from adn_env.formats.pandapower.tables import COLUMNS, blank_network, is_empty, typed
from adn_env.support.errors import CaseError

# Columns that give away the format of a workbook that does not say which version wrote it.
OLD_COLUMNS = {
    "1.6.1": {"p_kw", "q_kvar", "sn_kva"},
    "2.14.0": {"const_z_percent", "const_i_percent", "tap_phase_shifter"},
}
OLD_TAP_COLUMNS = {"tap_step_percent": "tp_st_percent", "tap_step_degree": "tp_st_degree"}
TEXT_COLUMNS = ("name", "std_type", "type", "et")
# `dtypes` is left out because pandapower would use it to turn any text, and an empty cell, into TRUE.
UNREAD_SHEETS = ("dtypes", "line_geodata", "res_")
MEGAWATT_VERSION = 2  # before it, powers were in kW and generation was negative
TAP_TYPES_VERSION = 3
FIRST_DATA_ROW = 2  # as a spreadsheet counts


def read_workbook(path: Path) -> Any:
    """The network in a workbook, in today's format. Its cells are not checked yet.

    Args:
        path: An `.xlsx` file.
    """
    import pandapower as pp
    from pandapower.io_utils import from_dict_of_dfs

    sheets = _read_sheets(path)
    if "bus" not in sheets:
        raise CaseError(f"{path}: not a pandapower workbook: it has no sheet 'bus'")
    parameters = _parameters(sheets.pop("parameters", None))
    if "version" not in parameters:
        parameters |= _version_by_columns(sheets)
    net = from_dict_of_dfs(sheets, copy.deepcopy(blank_network()))
    net.update(parameters)
    major_version = int(net.version.partition(".")[0])
    if major_version < TAP_TYPES_VERSION:
        _prepare_for_update(net, path, in_kw=major_version < MEGAWATT_VERSION)
    try:
        pp.convert_format(net)
    except (KeyError, AttributeError) as error:
        column = getattr(error, "name", None) or error.args[0]
        raise CaseError(f"{path}: {_lacking(sheets, str(column))}") from None
    return net


def _prepare_for_update(net: Any, path: Path, in_kw: bool) -> None:
    """Add the optional columns on which pandapower counts as it updates an old network."""
    for name in COLUMNS:
        net[name] = typed(net[name], name, f"{path}: sheet {name!r}")
    net.sgen["type"] = net.sgen.get("type")
    for column in ("const_z_percent", "const_i_percent"):
        if "const_z_p_percent" not in net.load:
            net.load[column] = net.load.get(column, 0.0)
    for table in (net.trafo, net.trafo3w):
        for column, older_name in OLD_TAP_COLUMNS.items():
            if column not in table and older_name not in table:
                table[column] = math.nan
    if not in_kw:
        return
    for name in ("sgen", "gen"):
        if net[name].empty:
            net[name] = net[name].rename(columns={"p_mw": "p_kw", "q_mvar": "q_kvar"})
    if "q_mvar" not in net.sgen:
        net.sgen["q_kvar"] = net.sgen.get("q_kvar", 0.0)


def _read_sheets(path: Path) -> dict[str, Any]:
    import pandas as pd

    sheets = {}
    for title, frame in pd.read_excel(path, sheet_name=None, engine="openpyxl").items():
        name = title.strip().lower()
        frame = frame.dropna(how="all")
        if frame.empty or name.startswith(UNREAD_SHEETS):
            continue
        if name in COLUMNS:
            sheets[name] = _element_table(frame, name, f"{path}: sheet {title!r}")
        else:
            sheets[name] = frame.set_index(frame.columns[0]).rename_axis(None)
    return sheets


def _element_table(frame: Any, name: str, place: str) -> Any:
    """Its first column is its index, unless that is a column of data: then its rows count from 0."""
    frame = frame.rename(columns=lambda header: str(header).strip().lower())
    for column in frame.columns[frame.columns.duplicated()]:
        raise CaseError(f"{place}: two columns are named {column}")
    first = frame.columns[0]
    if first in (*COLUMNS[name].names, *TEXT_COLUMNS, *OLD_COLUMNS["1.6.1"]):
        return frame.reset_index(drop=True)
    indices = []
    for position, cell in frame[first].items():
        if not str(cell).strip().removesuffix(".0").isdecimal():
            given = "nothing" if is_empty(cell) else repr(cell)
            raise CaseError(
                f"{place}, row {position + FIRST_DATA_ROW}, first column: expected a whole number as the row's "
                f"index, got {given}"
            )
        indices.append(int(float(cell)))
    return frame.drop(columns=first).set_axis(indices)


def _parameters(sheet: Any) -> dict[str, Any]:
    """The network's name, frequency, base power and version. Old workbooks have them in a column, new in a row."""
    if sheet is None:
        return {}
    values = sheet["parameter"] if "parameter" in sheet else sheet.iloc[0]
    parameters = {key: value for key, value in values.items() if not is_empty(value)}
    for key in parameters.keys() & {"version", "format_version"}:
        parameters[key] = str(parameters[key])
    return parameters


def _version_by_columns(sheets: dict[str, Any]) -> dict[str, str]:
    headers = {column for name in sheets.keys() & COLUMNS.keys() for column in sheets[name].columns}
    for version, old_columns in OLD_COLUMNS.items():
        if headers & old_columns:
            return {"version": version, "format_version": version}
    return {}


def _lacking(sheets: dict[str, Any], column: str) -> str:
    """Which sheet lacks a column that pandapower asked for as it updated an old workbook."""
    blank = blank_network()
    todays_name = column.replace("_kw", "_mw").replace("_kva", "_mva")
    owners = [name for name in COLUMNS if name in sheets and todays_name in (*blank[name], *COLUMNS[name].names)]
    lacking = [repr(name) for name in owners if column not in sheets[name]]
    where = f"sheet {' or '.join(lacking)}" if lacking else "this old workbook"
    return f"{where}: the column {column} is missing"

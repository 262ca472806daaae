"""The columns of pandapower's tables that are read: check them, and fill what a person may leave empty."""

import copy
import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adn_env.formats.draft import Draft
from adn_env.support.errors import CaseError

TRUE_WORDS = ("true", "yes", "y", "1", "1.0")
FALSE_WORDS = ("false", "no", "n", "0", "0.0")
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}  # by a switch's `et`


@dataclass(frozen=True)
class Columns:
    """What one table must and may have.

    Args:
        buses: Columns that name a bus.
        needed: Numbers without which the element means nothing.
        optional: Numbers that may be empty.
        defaults: Numbers and flags, each with the value that pandapower gives a new element.
    """

    buses: tuple[str, ...] = ("bus",)
    needed: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    defaults: dict[str, float | bool] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        """All of them."""
        return (*self.buses, *self.needed, *self.optional, *self.defaults)


_ON: dict[str, float | bool] = {"in_service": True}
_SCALED = _ON | {"scaling": 1.0}
_SIZES = ("sn_mva", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_TAPS = ("tap_pos", "tap_neutral", "tap_step_percent", "tap_step_degree")
_NO_LOAD_LOSSES = {"pfe_kw": 0.0, "i0_percent": 0.0}
_ZIP = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")
_PHASES = ("p_a_mw", "p_b_mw", "p_c_mw", "q_a_mvar", "q_b_mvar", "q_c_mvar")
_WINDINGS = tuple(
    pattern.format(side)
    for pattern in ("sn_{}_mva", "vn_{}_kv", "vk_{}_percent", "vkr_{}_percent")
    for side in ("hv", "mv", "lv")
)
COLUMNS = {
    "bus": Columns(buses=(), needed=("vn_kv",), optional=("min_vm_pu", "max_vm_pu"), defaults=_ON),
    "ext_grid": Columns(optional=_SIZES, defaults=_ON | {"vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0}),
    "load": Columns(needed=("p_mw",), defaults=_SCALED | {"q_mvar": 0.0} | dict.fromkeys(_ZIP, 0.0)),
    "motor": Columns(
        needed=("pn_mech_mw", "cos_phi"),
        defaults=_SCALED | {"loading_percent": 100.0, "efficiency_percent": 100.0},
    ),
    "ward": Columns(defaults=_ON | dict.fromkeys(("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"), 0.0)),
    "shunt": Columns(
        needed=("q_mvar",),
        optional=("vn_kv", "id_characteristic_table"),
        defaults=_ON | {"p_mw": 0.0, "step": 1.0, "step_dependency_table": False},
    ),
    "sgen": Columns(needed=("p_mw",), optional=_SIZES, defaults=_SCALED | {"q_mvar": 0.0}),
    "gen": Columns(
        needed=("p_mw",),
        optional=_SIZES,
        defaults=_SCALED | {"vm_pu": 1.0, "slack": False, "slack_weight": 0.0},
    ),
    "storage": Columns(
        needed=("p_mw",),
        optional=(*_SIZES, "soc_percent", "min_e_mwh", "max_e_mwh"),
        defaults=_SCALED | {"q_mvar": 0.0},
    ),
    "asymmetric_load": Columns(defaults=_SCALED | dict.fromkeys(_PHASES, 0.0)),
    "asymmetric_sgen": Columns(defaults=_SCALED | dict.fromkeys(_PHASES, 0.0)),
    "line": Columns(
        buses=("from_bus", "to_bus"),
        needed=("length_km", "r_ohm_per_km", "x_ohm_per_km"),
        optional=("max_i_ka", "max_loading_percent"),
        defaults=_ON | {"c_nf_per_km": 0.0, "g_us_per_km": 0.0, "df": 1.0, "parallel": 1.0},
    ),
    "impedance": Columns(
        buses=("from_bus", "to_bus"),
        needed=("rft_pu", "xft_pu", "rtf_pu", "xtf_pu", "sn_mva"),
        defaults=_ON | dict.fromkeys(("gf_pu", "bf_pu", "gt_pu", "bt_pu"), 0.0),
    ),
    "trafo": Columns(
        buses=("hv_bus", "lv_bus"),
        needed=("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"),
        optional=(*_TAPS, "max_loading_percent"),
        defaults=_ON | _NO_LOAD_LOSSES | {"shift_degree": 0.0, "df": 1.0, "parallel": 1.0},
    ),
    "trafo3w": Columns(
        buses=("hv_bus", "mv_bus", "lv_bus"),
        needed=_WINDINGS,
        optional=(*_TAPS, "max_loading_percent"),
        defaults=_ON | _NO_LOAD_LOSSES | {"shift_mv_degree": 0.0, "shift_lv_degree": 0.0, "tap_at_star_point": False},
    ),
    "switch": Columns(needed=("element",), optional=("in_ka",), defaults={"closed": True, "z_ohm": 0.0}),
}
# Flags that change what pandapower does by being there at all, so they are tidied but never added.
_FLAGS_IF_PRESENT = ("tap_dependency_table", "reactive_capability_curve", "controllable", "tdpf")


def is_empty(cell: Any) -> bool:
    """Whether a cell holds nothing.

    Args:
        cell: Its value.
    """
    import pandas as pd

    return not cell.strip() if isinstance(cell, str) else bool(pd.isna(cell))


@functools.cache
def blank_network() -> Any:
    """A network with no elements, to be read or copied. It is kept because it is slow to make."""
    import pandapower as pp

    return pp.create_empty_network()


def typed(frame: Any, name: str, place: str) -> Any:
    """A table of an old format with its flags and powers read, which pandapower would update without a check.

    Args:
        frame: The table.
        name: Its name in the network.
        place: How messages name it.
    """
    table = _Table(frame, place)
    for column in frame.columns:
        default = COLUMNS[name].defaults.get(column)
        if isinstance(default, bool):
            table.convert(column, default)
        elif column.endswith(("_kw", "_kvar", "_kva", "_kwh")):
            table.convert(column, math.nan)
    return table.frame


def tidied(net: Any, draft: Draft) -> Any:
    """A copy of the network in which every column that is read is there, with the right type.

    Args:
        net: A pandapower network.
        draft: Gives the file's name, and takes a note of the cells that were filled.
    """
    net = copy.deepcopy(net)
    blank = blank_network()
    word = "sheet" if draft.source.lower().endswith(".xlsx") else "table"
    for key in ("f_hz", "sn_mva"):
        net[key] = _positive(net.get(key), f"{draft.source}: the network's {key}")
    filled = []
    for name, columns in COLUMNS.items():
        table = _Table(net[name] if name in net else blank[name], f"{draft.source}: {word} {name!r}")
        table.take_standard_types(net.std_types.get(name, {}), columns)
        filled += [f"{name}.{column}" for column in table.fill_defaults(columns)]
        table.read_numbers(columns)
        for column in columns.buses:
            table.check_references(column, net.bus.index, "bus")
        if name == "switch":
            _check_switches(table, net)
        table.add_unread_columns(blank[name].columns)
        net[name] = table.frame
    draft.note_about("Missing columns and empty cells take pandapower's defaults", filled)
    return net


def _positive(value: Any, place: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise CaseError(f"{place} must be a number above 0, got {value!r:.60}")
    return number


class _Table:
    """One table as it is being tidied. `place` begins each message."""

    def __init__(self, frame: Any, place: str) -> None:
        self.frame = frame.copy()
        self.place = place
        for index in frame.index[frame.index.duplicated()]:
            raise CaseError(f"{place}: two rows have the index {index}")

    def error(self, index: Any, column: str, cause: str) -> CaseError:
        return CaseError(f"{self.place}, index {index}, column {column}: {cause}")

    def require(self, column: str) -> None:
        if column not in self.frame and len(self.frame):
            raise CaseError(f"{self.place}: the column {column} is missing")

    def cells(self, column: str) -> list[Any]:
        return list(self.frame[column]) if column in self.frame else [None] * len(self.frame)

    def take_standard_types(self, types: dict[str, dict[str, Any]], columns: Columns) -> None:
        """A row that names a standard type and lacks its values takes them, as a new element would."""
        if "std_type" not in self.frame:
            return
        for index, row in self.frame.to_dict("index").items():
            lacking = [column for column in columns.needed if is_empty(row.get(column)) and column != "length_km"]
            if not lacking or is_empty(row["std_type"]):
                continue
            if row["std_type"] not in types:
                cause = f"no standard type {row['std_type']!r} to take {lacking[0]} from"
                raise self.error(index, "std_type", cause)
            for column, value in types[row["std_type"]].items():
                if is_empty(row.get(column)):
                    self.frame[column] = self.frame[column].astype(object) if column in self.frame else None
                    self.frame.at[index, column] = value

    def fill_defaults(self, columns: Columns) -> list[str]:
        """Returns the columns in which a cell was filled."""
        filled = []
        for column, default in columns.defaults.items():
            cells = self.cells(column)
            if any(map(is_empty, cells)):
                filled.append(column)
            self.convert(column, default)
        for column in _FLAGS_IF_PRESENT:
            if column in self.frame:
                self.convert(column, False)
        return filled

    def read_numbers(self, columns: Columns) -> None:
        for column in columns.optional:
            self.convert(column, math.nan)
        # A branch out of service is a tie, so it needs its values. Another such element does not.
        matters = self.cells("in_service") if len(columns.buses) == 1 else [True] * len(self.frame)
        for column in (*columns.buses, *columns.needed):
            self.require(column)
            self.convert(column, math.nan)
            for index, number, used in zip(self.frame.index, self.cells(column), matters, strict=True):
                if not math.isfinite(number) and (used is not False or column in columns.buses):
                    raise self.error(index, column, "a number is needed")
            self.frame[column] = self.frame[column].fillna(0.0)

    def convert(self, column: str, default: float | bool) -> None:
        """Give a column the type of its default, which also fills its empty cells."""
        if column in self.frame and self.frame[column].dtype == type(default) and not self.frame[column].hasnans:
            return
        read = self._flag if isinstance(default, bool) else self._number
        cells = zip(self.frame.index, self.cells(column), strict=True)
        values = [default if is_empty(cell) else read(index, column, cell) for index, cell in cells]
        self.frame[column] = np.array(values, type(default))

    def _number(self, index: Any, column: str, cell: Any) -> float:
        try:
            return float(cell)
        except (TypeError, ValueError):
            raise self.error(index, column, f"expected a number, got {cell!r:.60}") from None

    def _flag(self, index: Any, column: str, cell: Any) -> bool:
        word = str(cell).strip().lower()
        if word not in TRUE_WORDS + FALSE_WORDS:
            raise self.error(index, column, f"expected TRUE or FALSE, got {cell!r:.60}")
        return word in TRUE_WORDS

    def check_references(self, column: str, known: Any, kind: str) -> None:
        for index, number in self.frame[column][~self.frame[column].isin(known)].items():
            raise self.error(index, column, f"no {kind} {number:.15g}")
        self.frame[column] = self.frame[column].astype(int)

    def add_unread_columns(self, names: Any) -> None:
        """pandapower expects its other columns to be there, even if empty."""
        for column in names:
            if column not in self.frame and column not in _FLAGS_IF_PRESENT:
                self.frame[column] = None


def _check_switches(table: _Table, net: Any) -> None:
    table.require("et")
    table.frame["et"] = [str(cell).strip().lower() for cell in table.cells("et")]
    for index, switch in table.frame.to_dict("index").items():
        if switch["et"] not in SWITCHED_TABLES:
            raise table.error(index, "et", f"expected one of {', '.join(SWITCHED_TABLES)}, got {switch['et']!r}")
        kind = SWITCHED_TABLES[switch["et"]]
        element = int(switch["element"])
        if switch["closed"] and kind != "bus":  # it changes no flow, wherever it is
            continue
        if element not in net[kind].index:
            raise table.error(index, "element", f"no {kind} {element}")
        ends = [net[kind].at[element, column] for column in COLUMNS[kind].buses]
        if ends and switch["bus"] not in ends:
            raise table.error(index, "bus", f"bus {switch['bus']} is not an end of {kind} {element}")
    table.frame["element"] = table.frame["element"].astype(int)

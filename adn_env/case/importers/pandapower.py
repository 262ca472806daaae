"""pandapower networks: objects, JSON and Excel. pandapower itself reads them and works out their branches."""

import copy
import json
import logging
import math
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

from adn_env.case.importers.draft import Draft, Row, some
from adn_env.case.text import read_text
from adn_env.errors import CaseError, InputError

BRANCHES = {"line": ("from_bus", "to_bus"), "impedance": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}
INJECTIONS = (
    "ext_grid",
    "load",
    "motor",
    "ward",
    "shunt",
    "sgen",
    "gen",
    "storage",
    "asymmetric_load",
    "asymmetric_sgen",
)
MODELLED = {"bus", "switch", "trafo3w", *BRANCHES, *INJECTIONS}
SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}
FUELLED = ("chp", "diesel", "gas", "fuel", "bio", "hydro")


def import_pandapower() -> Any:
    try:
        import pandapower
    except ImportError:
        raise InputError("pandapower is not installed; install adn-env with its `import` extra") from None
    return pandapower


def load_network(path: Path) -> Any:
    pp, text = import_pandapower(), read_text(path) if path.suffix.lower() == ".json" else None
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            net = pp.from_excel(str(path)) if text is None else pp.from_json_string(text, convert=True)
    except Exception as error:  # pandapower passes on whatever its parsers raise
        raise CaseError(f"{path}: pandapower cannot read it ({type(error).__name__}: {error})") from None
    finally:
        logging.disable(logging.NOTSET)
    if not isinstance(net, pp.pandapowerNet):
        raise CaseError(f"{path}: not a pandapower network")
    return net


def _number(row: Row, key: str, otherwise: float = 0.0) -> float:
    """An optional column."""
    value = row.get(key)
    return float(value) if isinstance(value, int | float) and abs(value) < 1e7 else otherwise


class _Reader:
    def __init__(self, net: Any, draft: Draft) -> None:
        self.net, self.draft = net, draft
        self.base_kv = {index: float(kv) for index, kv in net.bus.vn_kv[net.bus.in_service.astype(bool)].items()}
        self.left_out = [f"bus-{index}" for index in net.bus.index if index not in self.base_kv]
        self.switches = defaultdict[tuple[str, int], list[Row]](list)
        for row in net.switch.to_dict("records"):
            self.switches[row["et"], row["element"]].append(row)

    def rows(self, table: str, *bus_keys: str) -> list[tuple[int, Row]]:
        """Those whose buses are in service. A branch out of service is kept, as a tie."""
        found, frame = [], self.net.get(table)
        for index, row in zip(frame.index.tolist(), frame.to_dict("records"), strict=True) if frame is not None else ():
            for key in (key for key in bus_keys if row[key] not in self.net.bus.index):
                raise CaseError(f"{self.draft.source}: {table} {index}, column {key}: no bus {row[key]}")
            if all(row[key] in self.base_kv for key in bus_keys) and (len(bus_keys) > 1 or row["in_service"]):
                found.append((index, row | {key: int(row[key]) for key in bus_keys}))
            else:
                self.left_out.append(f"{table}-{index}")
        return found

    def add_buses(self) -> None:
        for index, base_kv in self.base_kv.items():
            self.draft.add("buses", id=str(index), base_kv=base_kv)
        for bus, place in zip(
            self.draft.tables["buses"],
            self.net.bus.get("geo", {}).loc[list(self.base_kv)] if "geo" in self.net.bus else (),
            strict=False,
        ):
            try:
                x, y = map(float, (json.loads(place) if isinstance(place, str) else place)["coordinates"][:2])
                bus |= {"x_km": x, "y_km": y} if math.isfinite(x + y) else {}
            except (TypeError, ValueError, KeyError):
                continue  # it has no usable place, and gets one with the other defaults
        for key, column, pick in (("v_min_pu", "min_vm_pu", min), ("v_max_pu", "max_vm_pu", max)):
            if given := [v_pu for v_pu in self.net.bus.get(column, ()) if v_pu and 0.5 <= v_pu <= 1.5 and v_pu != 1]:
                self.draft.limits[key] = float(pick(given))

    def _per_unit_branches(self) -> Any:
        """pandapower's own pi models, taps included, with everything switched in."""
        from pandapower.converter.pypower import to_ppc

        whole = copy.deepcopy(self.net)
        whole.switch = whole.switch.iloc[:0]
        for table in ("bus", "trafo3w", *BRANCHES):
            whole[table]["in_service"] = True
        converted = to_ppc(whole, init="flat", check_connectivity=False, mode="pf", voltage_depend_loads=False)
        return converted, whole._pd2ppc_lookups["branch"]

    def add_branches(self) -> None:
        from pandapower.pypower import idx_brch as at

        converted, spans = self._per_unit_branches()

        def add(table: str, index: int, part: int, name: str, ends: list[Any], in_service: bool, **more: Any) -> None:
            row = spans[table][0] + part * len(self.net[table]) + self.net[table].index.get_loc(index)
            values = converted["branch"][row].real.tolist()
            extras = {
                key: float(column[row].real)
                for key, column in converted.items()
                if key == "branch_g" or key.endswith("_asym")
            }
            if any(abs(size) > 1e-12 for key, size in extras.items() if key.endswith("_asym")):
                raise CaseError(f"{self.draft.source}: {name} differs between its two ends, which cannot be modelled")
            if values[at.BR_R] < 0:
                raise CaseError(f"{self.draft.source}: {name} has a negative resistance, which cannot be modelled")
            own = [switch for switch in self.switches[SWITCH_KINDS.get(table, ""), index] if switch["bus"] in ends]
            opened = {switch["bus"] for switch in own if not switch["closed"]}
            per_unit = (complex(values[at.BR_R], values[at.BR_X]), complex(extras.get("branch_g", 0), values[at.BR_B]))
            line = self.draft.add_branch(name, per_unit, self.net.sn_mva, self.base_kv[ends[1]], **more)
            line |= {"from_bus": str(ends[0]), "to_bus": str(ends[1]), "ratio": values[at.TAP] or 1.0}
            line |= {"normally_open": bool(opened) or not in_service, "has_switch": bool(own)}
            if len(opened) == 1 and in_service and per_unit[1]:
                # It stays charged from its other end, so the open switch is a line of its own.
                side = "from_bus" if ends[0] in opened else "to_bus"
                self.draft.add("buses", id=f"{name}-end", base_kv=self.base_kv[opened.pop()])
                self._add_switch(f"{name}-switch", f"{name}-end", line[side], False)
                line |= {side: f"{name}-end", "normally_open": False}

        for table, keys in BRANCHES.items():
            for index, row in self.rows(table, *keys):
                ends, more = [row[key] for key in keys], {"length_km": _number(row, "length_km")}
                size_mva = (
                    _number(row, "sn_mva")
                    if table == "trafo"
                    else _number(row, "max_i_ka") * 3**0.5 * self.base_kv[ends[0]]
                )
                rating_kva = 1000 * size_mva * _number(row, "parallel", 1) * _number(row, "df", 1)
                name = str(index) if table == "line" else f"{table}-{index}"
                add(
                    table,
                    index,
                    0,
                    name,
                    ends,
                    row["in_service"],
                    rating_kva=rating_kva if 0 < rating_kva < 1e8 else None,
                    **more,
                )
        for index, row in self.rows("trafo3w", "hv_bus", "mv_bus", "lv_bus"):
            star = f"trafo3w-{index}-star"
            self.base_kv[star] = self.base_kv[row["hv_bus"]]
            self.draft.add("buses", id=star, base_kv=self.base_kv[star])
            for part, side in enumerate(("hv", "mv", "lv")):
                ends = [star, row[f"{side}_bus"]][:: 1 if part else -1]
                sizes = {"rating_kva": 1000 * row[f"sn_{side}_mva"], "length_km": 0.0}
                add("trafo3w", index, part, f"trafo3w-{index}-{side}", ends, row["in_service"], **sizes)
        for index, row in zip(self.net.switch.index, self.net.switch.to_dict("records"), strict=True):
            if (
                row["et"] == "b"
                and {row["bus"], row["element"]} <= self.base_kv.keys()
                and row["bus"] != row["element"]
            ):
                ends = [str(int(row[key])) for key in ("bus", "element")]
                self._add_switch(f"switch-{index}", ends[0], ends[1], row["closed"], _number(row, "z_ohm"))
            elif row["et"] == "b":
                self.left_out.append(f"switch-{index}")

    def _add_switch(self, name: str, start: str, end: str, closed: bool, z_ohm: float = 0.0) -> None:
        impedance = {"r_ohm": z_ohm * 2 / 5**0.5, "x_ohm": z_ohm / 5**0.5}  # pandapower's R/X of 2
        self.draft.add(
            "lines", id=name, from_bus=start, to_bus=end, **impedance, length_km=0.0, normally_open=not closed
        )

    def settle_switches(self, every_line: bool | None) -> None:
        lines = [line for line in self.draft.tables["lines"] if "has_switch" in line]
        listed = [line.pop("has_switch") or line["normally_open"] for line in lines]
        if every_line is None:
            every_line = 2 * sum(listed) < len(lines)
        for line, has_switch in zip(lines, listed, strict=True):
            line["switch"] = "remote" if every_line or has_switch else "none"
        self.draft.notes.append(
            f"The file has switches on {sum(listed)} of {len(lines)} branches. "
            + (
                "Every branch is given one; --switches file keeps to the file's."
                if every_line
                else "The others have none; --switches all gives each one."
            )
            + " All are remote, and branches out of service are ties. Taps stay as the file sets them."
        )

    def add_injection(self, table: str, name: str, row: Row) -> None:
        draft, bus, scale = self.draft, str(row["bus"]), 1000 * _number(row, "scaling", 1)
        sizes = {
            "p_max_kw": 1000 * max(abs(_number(row, "p_mw")), _number(row, "max_p_mw")),
            "q_max_kvar": 1000 * max(_number(row, "max_q_mvar"), -_number(row, "min_q_mvar")),
        }
        if table == "ext_grid" or (table == "gen" and row.get("slack")):
            draft.add("substations", id=name, bus=bus, v_pu=row["vm_pu"])
        elif table == "load":
            shares = {
                f"{power}_{kind}_share": _number(row, f"const_{letter}_{power}_percent") / 100
                for power in "pq"
                for letter, kind in (("z", "impedance"), ("i", "current"))
            }
            draft.add_demand(name, bus, scale * row["p_mw"], scale * row["q_mvar"], **shares)
        elif table == "motor":
            p_kw = scale * row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"]
            draft.add_demand(name, bus, p_kw, p_kw * math.tan(math.acos(row["cos_phi"])))
        elif table == "ward":
            draft.add_demand(name, bus, scale * row["ps_mw"], scale * row["qs_mvar"])
            draft.add("shunts", id=name, bus=bus, p_kw=scale * row["pz_mw"], q_kvar=-scale * row["qz_mvar"])
        elif table == "shunt":
            if row.get("step_dependency_table") is True:
                raise CaseError(f"{draft.source}: {name} takes its size from a step table, which is not read")
            scale = (
                1000 * row["step"] * (self.base_kv[row["bus"]] / _number(row, "vn_kv", self.base_kv[row["bus"]])) ** 2
            )
            draft.add("shunts", id=name, bus=bus, p_kw=scale * row["p_mw"], q_kvar=-scale * row["q_mvar"])
        elif table == "gen":
            draft.add_source("generators", name, bus, scale * row["p_mw"], 0.0, **sizes)
            draft.held_v_pu[name] = row["vm_pu"]
        elif table == "storage":
            charge = {"soc_initial": min(max(_number(row, "soc_percent", 50) / 100, 0), 1)}
            sizes["capacity_kwh"] = 1000 * _number(row, "max_e_mwh")
            draft.add_source("storage", name, bus, -scale * row["p_mw"], -scale * row["q_mvar"], **sizes, **charge)
        elif table == "sgen" and row["p_mw"] >= 0:
            kind = f"{row.get('type')} {row.get('name')}".lower()
            more = {"kind": "wind" if "wind" in kind or kind.startswith(("wt", "wp")) else "pv"}
            table, more = ("generators", {}) if any(word in kind for word in FUELLED) else ("renewables", more)
            draft.add_source(table, name, bus, scale * row["p_mw"], scale * row["q_mvar"], **sizes, **more)
        else:
            p_mw, q_mvar = (
                sum(row[key.format(phase)] for phase in ([""] if table == "sgen" else ["_a", "_b", "_c"]))
                for key in ("p{}_mw", "q{}_mvar")
            )
            scale *= -1 if table.endswith("sgen") else 1
            draft.add_demand(name, bus, scale * p_mw, scale * q_mvar)


def read_pandapower(net: Any, source: str, name: str, every_line_switched: bool | None) -> Draft:
    draft = Draft(source, name)
    draft.check_size(len(net.bus))
    for table, frame in net.items():
        columns = set(getattr(frame, "columns", ()))
        if table not in MODELLED and not table.startswith(("_", "res_")) and "in_service" in columns:
            active = frame.index[frame.in_service.astype(bool)].tolist()
            if active and any("bus" in str(column) for column in columns):
                raise CaseError(
                    f"{source}: {table} {some(active)} cannot be modelled; replace it or set it out of service"
                )
            if len(frame):
                draft.notes.append(
                    f"The table {table} is left out; pandapower's plain power flow does not use its rows either."
                )
    try:
        reader = _Reader(net, draft)
        reader.add_buses()
        for table in INJECTIONS:
            for index, row in reader.rows(table, "bus"):
                reader.add_injection(table, f"{table}-{index}", row)
        if not draft.tables["substations"]:
            raise CaseError(f"{source}: no external grid or slack generator is in service")
        with warnings.catch_warnings(action="ignore"):
            reader.add_branches()
    except CaseError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, UserWarning) as error:
        raise CaseError(
            f"{source}: its tables are incomplete or inconsistent ({type(error).__name__}: {error})"
        ) from None
    reader.settle_switches(every_line_switched)
    if reader.left_out:
        draft.notes.append(f"Out of service, or on a bus that is, and so left out: {some(reader.left_out)}.")
    if any(len(net.get(table, ())) for table in INJECTIONS[-2:]):
        draft.notes.append("Asymmetric loads and generators are summed over their phases: the network is balanced.")
    return draft

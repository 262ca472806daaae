"""The sources, loads and shunts of a pandapower network, as a draft's rows."""

import math
import re
from collections import defaultdict

from adn_env.formats.defaults import STORAGE_HOURS
from adn_env.formats.draft import KILO_PER_MEGA, Row, limit_kilo
from adn_env.formats.pandapower.network import Network
from adn_env.formats.radial import joined_by_couplers
from adn_env.support.errors import CaseError

# How words begin that tell a static generator's kind. WT and WP are pandapower's wind turbine and wind park.
KIND_WORDS = {
    "pv": re.compile(r"(?<![a-z])(pv|solar|photov)"),
    "wind": re.compile(r"(?<![a-z])(wind|wt|wp)"),
    "fuel": re.compile(r"(?<![a-z])(chp|diesel|gas|fuel|bio|hydro)"),
}
USUAL_SOC = 0.5
ZIP_COLUMNS = {
    "p_impedance_share": "const_z_p_percent",
    "p_current_share": "const_i_p_percent",
    "q_impedance_share": "const_z_q_percent",
    "q_current_share": "const_i_q_percent",
}


def add_devices(network: Network) -> None:
    """Add all that stands on one bus.

    Args:
        network: The network, whose buses are in its draft already.
    """
    reader = _DeviceReader(network)
    adders = {
        "ext_grid": reader.add_substation,
        "load": reader.add_load,
        "motor": reader.add_motor,
        "ward": reader.add_ward,
        "shunt": reader.add_shunt,
        "sgen": reader.add_static_generator,
        "gen": reader.add_generator,
        "storage": reader.add_storage,
        "asymmetric_load": reader.add_asymmetric,
        "asymmetric_sgen": reader.add_asymmetric,
    }
    for table, add in adders.items():
        for index, row in network.rows(table):
            add(f"{table}-{index}", str(row["bus"]), row | {"table": table, "index": index})
    for sentence, names in reader.remarks.items():
        network.draft.note_about(sentence, names)


def _clipped(value: float, least: float, most: float) -> float:
    """Either limit may be NaN."""
    if value < least:
        return least
    return most if value > most else value


def _kilo_scale(row: Row) -> float:
    """From a row's MW and Mvar to the kW and kvar in the flow."""
    return float(KILO_PER_MEGA * row["scaling"])


def _kind(row: Row) -> str:
    """A static generator's type counts before its name, which may be that of a street."""
    for column in ("type", "name"):
        for kind, words in KIND_WORDS.items():
            if words.search(str(row.get(column)).lower()):
                return kind
    return "pv"


class _DeviceReader:
    """Each `add_` method takes an element's id, its bus's id, and its cells with its `table` and `index`."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.draft = network.draft
        self.options = network.options
        self.remarks = defaultdict[str, list[str]](list)  # the elements that each sentence is about
        self.curve_limits = {table: self._curve_limits(table) for table in ("gen", "sgen")}

    def _curve_limits(self, table: str) -> dict[int, Row]:
        """By index, the kvar limits that a capability curve gives a unit at its output."""
        from pandapower.build_gen import _calculate_qmin_qmax_from_q_capability_characteristics as limits_of

        net = self.network.net
        if "q_capability_characteristic" not in net or "reactive_capability_curve" not in net[table]:
            return {}
        limits = limits_of(net, table)
        return {} if limits is None else dict(limits.dropna().to_dict("index"))

    def add_substation(self, name: str, bus: str, row: Row) -> None:
        self.draft.add("substations", id=name, bus=bus, v_pu=row["vm_pu"])
        if any(limit_kilo(row[key]) is not None for key in ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")):
            self.remarks["The sources' limits on power are not taken as ratings of the substations"].append(name)

    def add_load(self, name: str, bus: str, row: Row) -> None:
        shares = {}
        if self.options["voltage_depend_loads"]:
            shares = {share: row[column] / 100 for share, column in ZIP_COLUMNS.items()}
        if row.get("controllable"):
            self.remarks["Controllable loads ask for their p_mw, and their limits are not used"].append(name)
        if row["p_mw"] < 0 and any(shares.values()):
            self.remarks["Negative loads give constant power, whatever their ZIP shares"].append(name)
        scale = _kilo_scale(row)
        self.draft.add_demand(name, bus, scale * row["p_mw"], scale * row["q_mvar"], **shares)

    def add_motor(self, name: str, bus: str, row: Row) -> None:
        p_kw = _kilo_scale(row) * row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"]
        q_kvar = abs(p_kw * math.tan(math.acos(row["cos_phi"])))
        self.draft.add_demand(name, bus, p_kw, q_kvar)

    def add_ward(self, name: str, bus: str, row: Row) -> None:
        self.draft.add_demand(name, bus, KILO_PER_MEGA * row["ps_mw"], KILO_PER_MEGA * row["qs_mvar"])
        self._add_admittance(name, bus, complex(row["pz_mw"], row["qz_mvar"]))

    def add_shunt(self, name: str, bus: str, row: Row) -> None:
        if row["step_dependency_table"]:
            drawn_mva = self._step_from_table(name, row)
        else:
            drawn_mva = row["step"] * complex(row["p_mw"], row["q_mvar"])
        if not math.isnan(row["vn_kv"]):
            drawn_mva *= (self.network.base_kv[row["bus"]] / row["vn_kv"]) ** 2
        self._add_admittance(name, bus, drawn_mva)
        self.remarks["Shunts stay at the file's step, and cannot be switched"].append(name)

    def _step_from_table(self, name: str, row: Row) -> complex:
        for step in self.network.net.shunt_characteristic_table.to_dict("records"):
            if step["id_characteristic"] == row["id_characteristic_table"] and step["step"] == row["step"]:
                return complex(step["p_mw"], step["q_mvar"])
        raise CaseError(f"{self.draft.source}: shunt_characteristic_table has no step {row['step']:g} for {name}")

    def _add_admittance(self, name: str, bus: str, drawn_mva: complex) -> None:
        drawn_kva = KILO_PER_MEGA * drawn_mva
        self.draft.add("shunts", id=name, bus=bus, p_kw=drawn_kva.real, q_kvar=-drawn_kva.imag)

    def add_asymmetric(self, name: str, bus: str, row: Row) -> None:
        scale = _kilo_scale(row) if row["table"] == "asymmetric_load" else -_kilo_scale(row)
        p_mw = row["p_a_mw"] + row["p_b_mw"] + row["p_c_mw"]
        q_mvar = row["q_a_mvar"] + row["q_b_mvar"] + row["q_c_mvar"]
        self.draft.add_demand(name, bus, scale * p_mw, scale * q_mvar)
        self.remarks["The network is balanced, so asymmetric elements are summed over their phases"].append(name)

    def add_static_generator(self, name: str, bus: str, row: Row) -> None:
        row = row | self.curve_limits["sgen"].get(row["index"], {})
        q_mvar = row["q_mvar"]
        if self.options["enforce_q_lims"]:
            q_mvar = _clipped(q_mvar, row["min_q_mvar"], row["max_q_mvar"])
        p_kw = self._output_kw(row)
        q_kvar = _kilo_scale(row) * q_mvar
        if p_kw < 0:
            self.draft.add_demand(name, bus, -p_kw, -q_kvar)
            self.remarks["Static generators that draw power are loads"].append(name)
            return
        sizes = self._generator_sizes(name, row)
        kind = _kind(row)
        if kind == "fuel":
            self.draft.add_source("generators", name, bus, p_kw, q_kvar, **sizes)
            self.remarks["Static generators whose type or name says a fuel run at any hour"].append(name)
        else:
            self.draft.add_source("renewables", name, bus, p_kw, q_kvar, kind=kind, **sizes)

    def add_generator(self, name: str, bus: str, row: Row) -> None:
        if row["slack"]:
            self.add_substation(name, bus, row)
            return
        row = row | self.curve_limits["gen"].get(row["index"], {})
        p_kw = self._output_kw(row)
        first_guess_kvar = 0.0  # `hold_voltages` starts from it
        if self.draft.solved_v_pu.get(bus):
            result = self.network.solved.res_gen.loc[row["index"]]
            first_guess_kvar = KILO_PER_MEGA * float(result.q_mvar)
            if self.options["distributed_slack"]:
                p_kw = KILO_PER_MEGA * float(result.p_mw)
        unit = self.draft.add_source("generators", name, bus, p_kw, 0.0, **self._generator_sizes(name, row))
        unit["nominal_q_kvar"] = first_guess_kvar
        self.draft.held_v_pu[name] = row["vm_pu"]
        if self.options["enforce_q_lims"]:
            least_kvar = limit_kilo(row["min_q_mvar"] - self.options["delta_q"])
            most_kvar = limit_kilo(row["max_q_mvar"] + self.options["delta_q"])
            self.draft.held_range_kvar[name] = (
                -math.inf if least_kvar is None else least_kvar,
                math.inf if most_kvar is None else most_kvar,
            )

    def _output_kw(self, row: Row) -> float:
        p_mw = row["p_mw"]
        if self.options["enforce_p_lims"]:
            p_mw = _clipped(p_mw, row["min_p_mw"], row["max_p_mw"])
        return float(_kilo_scale(row) * p_mw)

    def _generator_sizes(self, name: str, row: Row) -> Row:
        """Its size is its upper limit, or else its nameplate, or else its output before scaling."""
        rating_kva = limit_kilo(row["sn_mva"]) or None
        p_max_kw = limit_kilo(row["max_p_mw"])
        if p_max_kw is None:
            p_max_kw = rating_kva or KILO_PER_MEGA * max(row["p_mw"], row["p_mw"] * row["scaling"])
        self.draft.drop_least_output(name, limit_kilo(row["min_p_mw"]))
        return {
            "p_max_kw": max(p_max_kw, 0.0),
            "q_max_kvar": self._reactive_limit_kvar(name, row),
            "rating_kva": rating_kva,
        }

    def _reactive_limit_kvar(self, name: str, row: Row) -> float | None:
        return self.draft.reactive_limit_kvar(name, limit_kilo(row["min_q_mvar"]), limit_kilo(row["max_q_mvar"]))

    def add_storage(self, name: str, bus: str, row: Row) -> None:
        """pandapower counts a store's charging as positive, and a case its discharge."""
        capacity_kwh = limit_kilo(row["max_e_mwh"]) or 0.0  # 0 leaves it to the defaults
        p_max_kw = self._discharge_limit_kw(name, row, capacity_kwh)
        unit = self.draft.add_source(
            "storage",
            name,
            bus,
            p_kw=-_kilo_scale(row) * row["p_mw"],
            q_kvar=-_kilo_scale(row) * row["q_mvar"],
            p_max_kw=p_max_kw,
            q_max_kvar=self._reactive_limit_kvar(name, row),
            rating_kva=limit_kilo(row["sn_mva"]) or None,
            capacity_kwh=capacity_kwh,
        )
        unit.update(self._charge_levels(name, row, capacity_kwh))
        charge_limit_kw = limit_kilo(row["max_p_mw"])
        if charge_limit_kw is not None and charge_limit_kw < unit["p_max_kw"]:
            self.draft.widened.append(f"{name} charging kW from {charge_limit_kw:g} to {unit['p_max_kw']:g}")
        elif charge_limit_kw is not None and charge_limit_kw > unit["p_max_kw"]:
            self.remarks["A store has one limit, so these charge no faster than they discharge"].append(name)

    def _discharge_limit_kw(self, name: str, row: Row, capacity_kwh: float) -> float:
        least_kw = limit_kilo(row["min_p_mw"])
        if least_kw is not None:
            return max(0.0, -least_kw)
        output_kw = KILO_PER_MEGA * abs(row["p_mw"]) * max(row["scaling"], 1.0)
        size_kw = limit_kilo(row["sn_mva"]) or max(limit_kilo(row["max_p_mw"]) or 0.0, output_kw)
        if size_kw or not capacity_kwh:
            return float(size_kw)
        self.remarks[f"Stores that the file gives no power can be emptied in {STORAGE_HOURS} hours"].append(name)
        return capacity_kwh / STORAGE_HOURS

    def _charge_levels(self, name: str, row: Row, capacity_kwh: float) -> Row:
        floor_kwh = max(limit_kilo(row["min_e_mwh"]) or 0.0, 0.0)
        if capacity_kwh and floor_kwh > capacity_kwh:
            raise CaseError(f"{self.draft.source}: {name} has a min_e_mwh above its max_e_mwh")
        soc_min = floor_kwh / capacity_kwh if capacity_kwh else 0.0
        if floor_kwh and not capacity_kwh:
            self.draft.widened.append(f"{name} least kWh from {floor_kwh:g} to 0, as it has no max_e_mwh")
        soc = max(USUAL_SOC, soc_min) if math.isnan(row["soc_percent"]) else row["soc_percent"] / 100
        if not 0 <= soc <= 1:
            soc = _clipped(soc, 0.0, 1.0)
            self.remarks["States of charge are brought within 0 to 100%"].append(name)
        if soc < soc_min and not math.isclose(soc, soc_min):
            self.draft.widened.append(f"{name} soc_min from {soc_min:g} to {soc:g}, its present charge")
        return {"soc_initial": soc, "soc_min": min(soc_min, soc)}


def note_pooled_zip(network: Network) -> None:
    """pandapower gives all that is on a bus the plain mean of its loads' ZIP shares. A case does not.

    Args:
        network: The network, whose draft has its devices and branches.
    """
    busbars = joined_by_couplers(network.draft)
    shares_by_bus = defaultdict(set)
    for table in ("loads", "renewables", "generators", "storage"):
        for row in network.draft.tables[table]:
            if row["id"] not in network.draft.held_v_pu:
                shares_by_bus[busbars.find(row["bus"])].add(tuple(row.get(share, 0.0) for share in ZIP_COLUMNS))
    network.draft.note_about(
        "Each load keeps its own ZIP shares, whereas pandapower applies their mean to all that is on a bus. So the "
        "flows differ a little, at these buses",
        [bus for bus, shares in shares_by_bus.items() if len(shares) > 1],
    )

"""A tidy pandapower network, with what pandapower itself makes of it under the options saved in it."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from adn_env.formats.draft import Draft, Row
from adn_env.formats.pandapower.tables import COLUMNS, is_empty
from adn_env.support.errors import CaseError

# The options that change what `runpp` finds, with its defaults. The others only choose how it gets there.
MODEL_OPTIONS = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "delta_q": 0,
    "distributed_slack": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2,
    "tdpf": False,
    "tdpf_delay_s": None,
    "tdpf_update_r_theta": True,
    "trafo3w_losses": "hv",
    "trafo_model": "t",
    "voltage_depend_loads": True,
}
NEED_A_SOLUTION = ("tdpf", "distributed_slack")  # under these, resistances or outputs follow from the flow
SOLVER_OPTIONS = {
    "algorithm": "nr",
    "check_connectivity": True,
    "init": "auto",
    "lightsim2grid": False,
    "max_iteration": 30,
    "numba": False,  # compiling would take longer than solving
    "tolerance_mva": 1e-8,
    "trafo_loading": "current",
}


@contextmanager
def quietly() -> Iterator[None]:
    """Keep pandapower's advice to its own programmers from our users."""
    disabled_before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(disabled_before)


class Network:
    """A pandapower network as it is read into a draft.

    Args:
        net: A tidied copy, which becomes this object's own.
        draft: What it is read into.

    Attributes:
        options: `MODEL_OPTIONS`, as the file sets them.
        base_kv: By index, the voltage of each bus in service.
        left_out: The elements that were passed over.
        solved: A copy after `runpp`, or None if that finds no solution.
        ppc: pandapower's own per-unit tables, taps and temperatures included.
        ppc_rows: Where each kind of element is in those tables.
    """

    def __init__(self, net: Any, draft: Draft) -> None:
        self.net = net
        self.draft = draft
        self.options = self._take_options()
        self.base_kv: dict[int, float] = net.bus.vn_kv[net.bus.in_service].to_dict()
        self.left_out: list[str] = []
        self._check_for_a_source()
        self.ppc, self.ppc_rows = self._per_unit_tables()
        self.solved = self._solve()
        if self.solved is not None:
            found_pu = self.solved.res_bus.vm_pu.fillna(0.0)  # 0 where dark
            draft.solved_v_pu = {str(index): float(found_pu[index]) for index in self.base_kv}
        if self.options["tdpf"]:
            self.ppc = self.solved._ppc
            self.ppc_rows = self.solved._pd2ppc_lookups

    def rows(self, table: str) -> list[tuple[int, Row]]:
        """The index and cells of each bus or device in service. The others are added to `left_out`.

        Args:
            table: One of pandapower's tables, but not one of branches.
        """
        found = []
        for index, row in self.net[table].to_dict("index").items():
            if row["in_service"] and all(row[column] in self.base_kv for column in COLUMNS[table].buses):
                found.append((index, row))
            else:
                self.left_out.append(f"{table}-{index}")
        return found

    def _take_options(self) -> dict[str, Any]:
        saved = self.net.get("user_pf_options") or {}
        self.net["user_pf_options"] = {}
        followed = {key: saved[key] for key in MODEL_OPTIONS if key in saved and not is_empty(saved[key])}
        self.draft.note_about(
            "The power flow options saved in the file are followed",
            [f"{key}={value}" for key, value in followed.items()],
        )
        self.draft.note_about(
            "Saved options that are no part of the network's AC model are not used",
            [key for key in saved if key not in MODEL_OPTIONS],
        )
        if followed.get("consider_line_temperature") and "temperature_degree_celsius" not in self.net.line:
            raise CaseError(
                f"{self.draft.source}: its options turn on consider_line_temperature, but its lines have no column "
                "temperature_degree_celsius"
            )
        return MODEL_OPTIONS | followed

    def _check_for_a_source(self) -> None:
        for sources in (self.net.ext_grid, self.net.gen[self.net.gen.slack]):
            if (sources.in_service & sources.bus.isin(self.base_kv)).any():
                return
        raise CaseError(f"{self.draft.source}: no external grid or slack generator is in service")

    def _per_unit_tables(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The first half of `runpp`. The public `to_ppc` would not do: it ignores most options."""
        from pandapower.auxiliary import _init_runpp_options
        from pandapower.pd2ppc import _pd2ppc

        net = copy.deepcopy(self.net)
        net.switch = net.switch.iloc[:0]
        _init_runpp_options(net, **SOLVER_OPTIONS, **self.options)
        if self.options["calculate_voltage_angles"] == "auto":  # saved in a file, `runpp` takes this as True
            net._options["calculate_voltage_angles"] = True
        ppc, _ = _pd2ppc(net)
        return ppc, net._pd2ppc_lookups

    def _solve(self) -> Any:
        import pandapower as pp

        net = copy.deepcopy(self.net)
        net["user_pf_options"] = SOLVER_OPTIONS | self.options
        try:
            pp.runpp(net, numba=False)
        except Exception as error:  # a line with no impedance stops it, for one, and is no trouble here
            cause = f"pandapower's own power flow fails on it ({type(error).__name__})"
            for key in NEED_A_SOLUTION:
                if self.options[key]:
                    raise CaseError(f"{self.draft.source}: {cause}, and the option {key} needs its result") from None
            self.draft.notes.append(f"The import could not be checked: {cause}.")
            return None
        return net

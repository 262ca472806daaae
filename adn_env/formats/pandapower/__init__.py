"""pandapower networks: objects, JSON and Excel. pandapower itself works out their branches."""

import json
import math
from pathlib import Path
from typing import Any

from adn_env.case.text import read_text
from adn_env.formats.draft import Draft
from adn_env.formats.notes import some
from adn_env.formats.pandapower.branches import add_branches
from adn_env.formats.pandapower.devices import add_devices, note_pooled_zip
from adn_env.formats.pandapower.network import Network, quietly
from adn_env.formats.pandapower.tables import COLUMNS, tidied
from adn_env.formats.pandapower.workbook import read_workbook
from adn_env.support.errors import CaseError, InputError

# What pandapower raises when tables contradict each other.
INCONSISTENT = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, NotImplementedError, UserWarning)
# Tables that hold results, or that are read through the elements that point to them.
NOT_WORTH_A_NOTE = ("_", "res_", "dtypes", "trafo_characteristic", "shunt_characteristic", "q_capability")


def import_pandapower() -> Any:
    """The pandapower module, which is an optional dependency."""
    try:
        import pandapower
    except ImportError:
        raise InputError("pandapower is not installed; install adn-env with its `import` extra") from None
    return pandapower


def load_network(path: Path) -> Any:
    """The pandapower network in a file, in today's format.

    Args:
        path: A `.json` file or an `.xlsx` workbook.
    """
    pp = import_pandapower()
    try:
        with quietly():
            if path.suffix.lower() == ".json":
                net = pp.from_json_string(read_text(path), convert=True)
            else:
                net = read_workbook(path)
    except CaseError:
        raise
    except json.JSONDecodeError as error:
        raise CaseError(f"{path}, line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}") from None
    except Exception as error:  # pandapower passes on whatever its parsers raise
        raise CaseError(f"{path}: pandapower cannot read it ({type(error).__name__}: {error})") from None
    if not isinstance(net, pp.pandapowerNet):
        raise CaseError(f"{path}: not a pandapower network")
    return net


def read_pandapower(net: Any, source: str, name: str, every_line_switched: bool | None) -> Draft:
    """A draft whose nominal flow is the network's `runpp`.

    Args:
        net: The pandapower network, which is not changed.
        source: Its file, as messages name it.
        name: The case's name.
        every_line_switched: Whether branches that have no switch in the file get one. None gives them one if
            fewer than half have one.
    """
    draft = Draft(source, name)
    draft.check_size(len(net.bus))
    try:
        with quietly():
            _check_other_tables(net, draft)
            network = Network(tidied(net, draft), draft)
            _add_buses(network)
            add_devices(network)
            add_branches(network, every_line_switched)
            note_pooled_zip(network)
    except CaseError:
        raise
    except INCONSISTENT as error:
        cause = f"{type(error).__name__}: {error}"
        raise CaseError(f"{source}: its tables are incomplete or inconsistent ({cause})") from None
    draft.note_about("Out of service, or on a bus that is, and so left out", network.left_out)
    return draft


def _check_other_tables(net: Any, draft: Draft) -> None:
    """Refuse elements that would change the flow, and name the tables that would not."""
    unused = []
    for table, frame in net.items():
        if table in COLUMNS or table.startswith(NOT_WORTH_A_NOTE) or not hasattr(frame, "columns") or frame.empty:
            continue
        if "in_service" in frame and any("bus" in str(column) for column in frame.columns):
            active = frame.index[frame.in_service.astype(bool)].tolist()
            if active:
                raise CaseError(
                    f"{draft.source}: {table} {some(active)} cannot be modelled; replace it or set it out of service"
                )
        if table == "controller":
            draft.notes.append(
                "Controllers are not run, as in pandapower's plain power flow: taps and set-points stay as the file "
                "has them. To import their result, run them before you save the network."
            )
        else:
            unused.append(table)
    draft.note_about("Tables that pandapower's plain power flow does not use either are left out", unused)


def _add_buses(network: Network) -> None:
    source_buses = set(network.net.ext_grid.bus)
    ranges_pu = []
    for index, row in network.rows("bus"):
        bus = network.draft.add("buses", id=str(index), base_kv=row["vn_kv"])
        bus.update(_place(row.get("geo")))
        if index not in source_buses:  # limits there are those of a set-point
            ranges_pu.append((row["min_vm_pu"], row["max_vm_pu"]))
    network.draft.set_voltage_limits(ranges_pu)


def _place(geo: Any) -> dict[str, float]:
    """A bus's coordinates from GeoJSON. Without usable ones it gets a place with the other defaults."""
    try:
        point = json.loads(geo) if isinstance(geo, str) else geo
        x, y = map(float, point["coordinates"][:2])
    except (TypeError, ValueError, KeyError):
        return {}
    return {"x_km": x, "y_km": y} if math.isfinite(x + y) else {}

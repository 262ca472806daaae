"""Substations: the upstream grid, which holds the voltage of whatever it reaches."""

from adn_env.case import Case, tables
from adn_env.core.records import SUBSTATION
from adn_env.devices.common import Fields, size_limit

_SIZE_COLUMNS = ("p_kw", "q_kvar", "p_max_kw", "q_max_kvar", "q_min_kvar")
_AMPLE_FACTOR = 10
_AMPLE_EXTRA_KVA = 1000


def fields(substation: tables.Substation, case: Case) -> Fields:
    """The fields of UNIT for a row of substations.csv in `case`."""
    most_kva = _ample_kva(case) if substation.rating_kva is None else substation.rating_kva
    return {
        "kind": SUBSTATION,
        "p_min_kw": -min(most_kva, size_limit(substation.max_export_kw)),
        "p_max_kw": most_kva,
        "q_min_kvar": -most_kva,
        "q_max_kvar": most_kva,
        "rating_kva": size_limit(substation.rating_kva),
        "cost_per_kwh": substation.cost_per_kwh,
        "grid_forming": True,
        "v_pu": substation.v_pu,
    }


def _ample_kva(case: Case) -> float:
    """A substation without a rating still needs a bound in the dispatch LP: one that no flow can reach."""
    devices = (*case.loads, *case.units, *case.shunts)
    devices_kva = sum(abs(getattr(device, column, 0)) for device in devices for column in _SIZE_COLUMNS)
    admittance_us = sum(abs(line.b_us) + abs(line.g_us) for line in case.lines)
    top_kv = max(bus.base_kv for bus in case.buses)
    charging_kva = admittance_us * top_kv**2 / 1000
    return _AMPLE_FACTOR * (devices_kva + charging_kva) + _AMPLE_EXTRA_KVA

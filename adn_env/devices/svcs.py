"""Static var compensators: reactive power alone, anywhere in a range."""

from adn_env.case import Case, tables
from adn_env.core.records import SVC
from adn_env.devices.common import Fields


def fields(svc: tables.Svc, case: Case) -> Fields:
    """The fields of UNIT for a row of svcs.csv in `case`."""
    return {"kind": SVC, "q_min_kvar": svc.q_min_kvar, "q_max_kvar": svc.q_max_kvar}

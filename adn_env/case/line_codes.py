"""The rows of line_codes.csv as matrices."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from adn_env.case.phase_tables import LineCode


class LineMatrices(NamedTuple):
    """One code, wire by wire. The arrays are read-only."""

    z_ohm_per_km: np.ndarray[Any, Any]  # complex, in series
    b_us_per_km: np.ndarray[Any, Any]  # to the ground, both ends together


def line_matrices(rows: Iterable[LineCode]) -> dict[str, LineMatrices]:
    """The matrices of each name among the `rows`."""
    rows_by_name = defaultdict(list)
    for row in rows:
        rows_by_name[row.name].append(row)
    return {name: _matrices(own_rows) for name, own_rows in rows_by_name.items()}


def _matrices(rows: list[LineCode]) -> LineMatrices:
    n_wires = max(max(row.wire, row.other_wire) for row in rows)
    impedance = np.zeros((n_wires, n_wires), complex)
    charging = np.zeros((n_wires, n_wires))
    for row in rows:
        one = row.wire - 1
        other = row.other_wire - 1
        impedance[one, other] = impedance[other, one] = complex(row.r_ohm_per_km, row.x_ohm_per_km)
        charging[one, other] = charging[other, one] = row.b_us_per_km
    impedance.flags.writeable = False
    charging.flags.writeable = False
    return LineMatrices(z_ohm_per_km=impedance, b_us_per_km=charging)

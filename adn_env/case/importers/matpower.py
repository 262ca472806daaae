"""MATPOWER cases, as `.m` or `.mat` files."""

import math
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from adn_env.case.importers.draft import Draft, some
from adn_env.case.importers.matlab import COLUMNS, read_variables
from adn_env.case.text import read_text
from adn_env.errors import CaseError

PV, REFERENCE, ISOLATED = 2, 3, 4
NO_LIMIT_MW = 9000  # files write 9900 or 9999 where they mean none
_TABLES = {"bus": ("idx_bus", 13), "gen": ("idx_gen", 10), "branch": ("idx_brch", 11)}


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
    return next(iter(structs.values()), content)


def _rows(path: Path, fields: dict[str, Any], name: str) -> list[Any]:
    group, width = _TABLES[name]
    try:
        table = np.atleast_2d(np.asarray(fields[name], float))
    except (KeyError, TypeError, ValueError):
        raise CaseError(f"{path}: not a MATPOWER case: it has no table {name!r}") from None
    if table.ndim != 2 or table.shape[1] < width:
        raise CaseError(f"{path}: table {name!r} has {table.shape[1]} columns; at least {width} are needed")
    names = list(COLUMNS[group])[4 * (name == "bus") :][:width]
    limits = np.isin(names, ("QMAX", "QMIN", "PMAX", "PMIN", "MBASE", "RATE_A", "RATE_B", "RATE_C"))
    for row, column in np.argwhere(~(np.abs(table[:, :width]) < 1e15) & ~limits):
        raise CaseError(
            f"{path}: table {name!r}, row {row + 1}, column {names[column]}: {table[row, column]} is not usable"
        )
    return [SimpleNamespace(**dict(zip(names, row, strict=True))) for row in table[:, :width].tolist()]


def _size_kw(*sizes_mw: float) -> float:
    return 1000 * max((abs(size) for size in sizes_mw if abs(size) < NO_LIMIT_MW), default=0.0)


def read_matpower(path: Path) -> Draft:
    fields = _read_mat(path) if path.suffix.lower() == ".mat" else read_variables(read_text(path), path)
    draft = Draft(str(path), path.stem)
    buses, gens, branches = (_rows(path, fields, name) for name in _TABLES)
    draft.check_size(len(buses))
    base = np.ravel(fields.get("baseMVA", ()))
    if base.size != 1 or base.dtype.kind not in "fiu" or not 0 < base[0] < 1e15:
        raise CaseError(f"{path}: baseMVA must be a number above 0")
    if np.size(fields.get("dcline", ())):
        raise CaseError(f"{path}: DC lines (dcline) cannot be modelled; remove them")
    by_number = {bus.BUS_I: bus for bus in buses}
    if len(by_number) < len(buses):
        raise CaseError(
            f"{path}: table 'bus': duplicate number {next(b for b in buses if by_number[b.BUS_I] is not b).BUS_I:.15g}"
        )
    for name, rows, keys in (("gen", gens, ["GEN_BUS"]), ("branch", branches, ["F_BUS", "T_BUS"])):
        for number, row in enumerate(rows, 1):
            for key in (key for key in keys if getattr(row, key) not in by_number):
                raise CaseError(f"{path}: table {name!r}, row {number}, column {key}: no bus {getattr(row, key):.15g}")
    if isolated := [f"{bus.BUS_I:.15g}" for bus in buses if bus.BUS_TYPE == ISOLATED]:
        draft.notes.append(f"Buses marked isolated are left out, with all that is on them: {some(isolated)}.")
    if any(bus.BASE_KV <= 1e-6 for bus in buses):
        draft.notes.append("Buses with no base voltage are taken at 10 kV; per-unit values do not depend on it.")
    for bus in buses:
        bus.id, bus.BASE_KV = f"{bus.BUS_I:.15g}", bus.BASE_KV if bus.BASE_KV > 1e-6 else 10.0
        if bus.BUS_TYPE != ISOLATED:
            draft.add("buses", id=bus.id, base_kv=bus.BASE_KV)
            draft.add_demand(bus.id, bus.id, 1000 * bus.PD, 1000 * bus.QD)
            if bus.GS or bus.BS:
                draft.add("shunts", id=bus.id, bus=bus.id, p_kw=1000 * bus.GS, q_kvar=1000 * bus.BS)
    if ranges := [
        (bus.VMIN, bus.VMAX) for bus in buses if bus.BUS_TYPE < REFERENCE and 0.5 <= bus.VMIN < bus.VMAX <= 1.5
    ]:
        draft.limits = {"v_min_pu": min(low for low, _ in ranges), "v_max_pu": max(high for _, high in ranges)}
    _add_generators(draft, gens, by_number)
    for number, branch in enumerate(branches, 1):
        start, end = by_number[branch.F_BUS], by_number[branch.T_BUS]
        if ISOLATED not in (start.BUS_TYPE, end.BUS_TYPE):
            transformer = branch.TAP not in (0, 1) or not math.isclose(start.BASE_KV, end.BASE_KV)
            draft.add_branch(
                str(number),
                (complex(branch.BR_R, branch.BR_X), 1j * branch.BR_B),
                float(base[0]),
                end.BASE_KV,
                from_bus=start.id,
                to_bus=end.id,
                ratio=branch.TAP or 1.0,
                rating_kva=_size_kw(branch.RATE_A) or None,
                normally_open=branch.BR_STATUS <= 0,
                length_km=0.0 if transformer else None,
            )
    draft.notes.append("Lines are numbered by their rows. Each has a remote switch, and those out of service are ties.")
    if any(branch.SHIFT for branch in branches):
        draft.notes.append("Phase shifts are left out: in a radial network they change no flow.")
    return draft


def _add_generators(draft: Draft, gens: list[Any], buses: dict[float, Any]) -> None:
    unused, regulated = [], set()
    for number, gen in enumerate(gens, 1):
        bus, name = buses[gen.GEN_BUS], f"gen-{number}"
        if gen.GEN_STATUS <= 0 or bus.BUS_TYPE == ISOLATED:
            unused.append(name)
            continue
        if bus.BUS_TYPE == REFERENCE and bus.id not in regulated:
            draft.add("substations", id=name, bus=bus.id, v_pu=gen.VG)
        else:
            sizes = {"p_max_kw": _size_kw(gen.PMAX), "q_max_kvar": _size_kw(gen.QMAX, gen.QMIN)}
            draft.add_source("generators", name, bus.id, 1000 * gen.PG, 1000 * gen.QG, **sizes)
            if bus.BUS_TYPE == PV and bus.id not in regulated:
                draft.held_v_pu[name] = gen.VG
        regulated.add(bus.id)
    if unused:
        draft.notes.append(f"Generators out of service are left out: {some(unused)}.")
    draft.notes.append("The limits of the reference generators are not taken as ratings of the substations.")

"""Which column of a user's time series drives what, and in which unit it is."""

import difflib
import re
from pathlib import Path

from adn_env.case import Case
from adn_env.case.sheets import column_key
from adn_env.case.text import listed
from adn_env.support.errors import CaseError

GROUPS = {"load": "load", "loads": "load", "demand": "load", "pv": "pv", "solar": "pv", "wind": "wind"}
POWER_UNITS = frozenset({"w", "kw", "mw", "gw", "wh", "kwh", "mwh", "gwh", "kva", "mva"})

_UNIT_AT_END = re.compile(rf"(_({'|'.join(sorted(POWER_UNITS))}|pu|p_u|percent|pct))+$")
_MISSPELT_LIKENESS = 0.75  # of a column's name to a known one, from 0 to 1
# What exports call each group, as patterns in a column's key. An earlier one wins.
_EXPORT_NAMES = {
    "load": (r"\b(load|demand|consumption|usage|verbrauch|netzlast|last|consommation|consumo|负荷)\b",),
    "pv": (
        r"\b(pv|solar|photovoltaics?|photovoltaik|光伏)\b(?!.*(radiation|irradiance))",
        r"^ac (system output|power|output)\b",  # PVWatts
        r"^g i$|\b(poa|plane of array)\b",  # irradiance on the panels
        r"^g h$|^ghi( w m ?[2²])?$|^global horizontal",  # and on the ground
    ),
    "wind": (r"\bwind onshore\b|\bonshore wind\b", r"\b(wind|风电)\b"),
}
_NO_POWER = re.compile(
    r"\b(speed|direction|dir|gust|m s|mph|price|cost|temp|temperature|zenith|azimuth|angle|elevation|capacity"
    r"|reactive|kvar|kvarh|mvar|residual|storage|pumped|flag|status|quality|source|uncert|id|number)\b"
)
_FORECAST = re.compile(r"\b(forecast|day ahead|prognose|predicted)\b")
_PVGIS_COLUMNS = {"h_sun", "t2m", "ws10m", "g_i", "gb_i"}


def choose_columns(case: Case, path: Path, names: list[str], title: str) -> dict[str, str]:
    """The column for each thing that one drives: "load", "pv", "wind", or the `column_key` of an id.

    Args:
        case: The case that the series are for.
        path: Their file.
        names: Its columns that hold numbers.
        title: Its first lines.
    """
    ids = {column_key(row.id) for row in (*case.loads, *case.renewables)}
    ids |= {column_key(load.load_class) for load in case.loads}
    chosen: dict[str, str] = {}
    others = []
    for name in names:
        key = column_key(name)
        if key not in ids:
            key = _UNIT_AT_END.sub("", key)
        target = GROUPS.get(key, key)
        if target in chosen:
            raise CaseError(f"{path}, column {name}: {chosen[target]} drives the same; keep one of the two")
        if target in ids or target in GROUPS:
            chosen[target] = name
        else:
            _refuse_misspelt(path, name, key, [*GROUPS, *sorted(ids)])
            others.append(name)

    for group in _EXPORT_NAMES:
        if group not in chosen and (name_in_export := _export_column(path, group, others, title)):
            chosen[group] = name_in_export
            others.remove(name_in_export)
    if not names:
        raise CaseError(f"{path}: expected a column of times and at least one of values")
    if not chosen:
        raise CaseError(
            f"{path}, column {listed(names)}: name the one to read load, pv, wind, or after one load class, load or "
            "renewable"
        )
    return chosen


def _refuse_misspelt(path: Path, name: str, key: str, known: list[str]) -> None:
    """Columns that drive nothing are left out, but not one that was surely meant to drive something."""
    meant = difflib.get_close_matches(key, known, n=1, cutoff=_MISSPELT_LIKENESS)
    if meant or key.isdigit():
        hint = f"; did you mean {meant[0]!r}?" if meant else ""
        raise CaseError(
            f"{path}, column {name}: name it load, pv, wind, or after one load class, load or renewable{hint}"
        )


def _export_column(path: Path, group: str, names: list[str], title: str) -> str | None:
    """The column that a known kind of export has for a group."""
    words = {name: column_key(name).replace("_", " ") for name in names}
    keys = {column_key(name): name for name in names}
    if group == "pv" and "p" in keys and (keys.keys() & _PVGIS_COLUMNS or "PV system" in title):
        return keys["p"]
    ninja = re.search(r"renewables\.ninja (?:solar )?(pv|wind)", title, re.IGNORECASE)
    if ninja and ninja[1].lower() == group and "electricity" in keys:
        return keys["electricity"]

    for pattern in _EXPORT_NAMES[group]:
        found = [name for name in names if re.search(pattern, words[name]) and not _NO_POWER.search(words[name])]
        # `Solar - Actual Consumption` is what the plants draw: neither the load nor their output.
        found = [name for name in found if not ("actual consumption" in words[name] and " - " in name)]
        measured = [name for name in found if not _FORECAST.search(words[name])] or found
        if len(measured) > 1:
            raise CaseError(f"{path}: the columns {listed(measured)} could each be {group}; name one of them {group}")
        if measured:
            return measured[0]
    return None

"""Someone's network, roads, profiles and faults as a case."""

import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from adn_env.case import Case, builtin_cases, load_case
from adn_env.case.files import SETTINGS_FILE, case_files
from adn_env.case.text import assumed_encoding, check_file
from adn_env.formats.defaults import complete
from adn_env.formats.draft import Draft
from adn_env.formats.hurricane import with_hurricane
from adn_env.formats.hurricane.draft import ready_for_hurricane
from adn_env.formats.matpower import read_matpower
from adn_env.formats.notes import Topic, without_topic
from adn_env.formats.opendss import read_opendss
from adn_env.formats.pandapower import load_network, read_pandapower
from adn_env.formats.radial import make_radial
from adn_env.formats.series import with_faults, with_profiles
from adn_env.formats.tntp import with_tntp_roads
from adn_env.formats.widening import with_offer_to_widen, with_wider_limits
from adn_env.sim.undamaged import undamaged_warnings
from adn_env.support.disk import write_folder_atomically
from adn_env.support.errors import CaseError

File = str | os.PathLike[str]
_EVERY_LINE_HAS_A_SWITCH = {"auto": None, "all": True, "file": False}


@dataclass(frozen=True)
class Imported:
    """What `import_case` returns.

    Args:
        case: The complete case.
        assumptions: What the files lack and was assumed, or have and was left out.
        warnings: What suggests a wrong result, such as load that the undamaged case sheds.
    """

    case: Case
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    def save(self, folder: File) -> None:
        """Write the case as a new folder, with its assumptions beside it.

        Args:
            folder: Where to write it. A folder that holds anything is refused.
        """
        bullets = "".join(f"- {note}\n" for note in self.assumptions)
        files = case_files(self.case) | {"ASSUMPTIONS.md": f"# Assumptions made on import\n\n{bullets}"}
        write_folder_atomically(Path(folder), files)


def import_case(
    source: Any,
    *,
    roads: File | None = None,
    profiles: File | None = None,
    faults: File | None = None,
    open_lines: Collection[str] = (),
    switches: Literal["auto", "all", "file"] = "auto",
    encoding: str | None = None,
    road_time_unit: str | None = None,
    road_length_unit: str | None = None,
    damage: Literal["storm", "hurricane"] = "storm",
    widen_limits: bool = False,
) -> Imported:
    """A complete case from a network, with what was assumed.

    Args:
        source: A pandapower network or file, a MATPOWER file, an OpenDSS script, or another case.
        roads: A TNTP network file.
        profiles: A CSV file of time series.
        faults: A CSV list of faults, which replaces the storm.
        open_lines: The lines to open, to make a meshed network radial.
        switches: Which of a pandapower or OpenDSS network's branches have one. "auto" keeps to a pandapower file if
            it gives at least half of them one, and to an OpenDSS file if it gives any.
        encoding: That of all text files that are not Unicode, such as "cp1250". A case folder that names its own
            keeps it.
        road_time_unit: That of the roads' times: "min", "h" or "s". By default the header's, or else minutes.
        road_length_unit: That of their lengths: "km", "mi", "m" or "ft". By default the header's, or else km.
        damage: "hurricane" gives the case the wind, patrols, trees, debris and kinds of crew of `ieee33-hurricane`.
            "storm" gives a network a few known faults, and leaves a case's own damage as it is.
        widen_limits: Widen the voltage limits and ratings that the undamaged case breaks, just enough.
    """
    if damage not in ("storm", "hurricane"):
        raise CaseError(f"damage: expected storm or hurricane, got {damage!r}")
    if damage == "hurricane" and faults is not None:
        raise CaseError(
            "a list of faults replaces the storm, so it cannot go with a hurricane; import with the hurricane alone, "
            "and put any faults that every episode should have in the new case's faults.csv"
        )
    if switches not in _EVERY_LINE_HAS_A_SWITCH:
        raise CaseError(f"switches: expected auto, all or file, got {switches!r}")
    if roads is None and (road_time_unit or road_length_unit):
        raise CaseError("the roads' units are those of a TNTP file, and no such file is given")
    with assumed_encoding(encoding):
        case, notes, doubts = _base_case(source, [str(line) for line in open_lines], switches, damage, encoding)
        if roads is not None:
            notes = without_topic(notes, Topic.ROADS)
            case = with_tntp_roads(
                case,
                Path(roads),
                notes,
                time_unit=road_time_unit,
                length_unit=road_length_unit,
                doubts=doubts,
            )
            case = load_case(case)
        if damage == "hurricane":  # before the profiles, whose starting hours depend on its horizon
            case = load_case(with_hurricane(case, notes, doubts))
        if profiles is not None:
            notes = without_topic(notes, Topic.PROFILES)
            case = load_case(with_profiles(case, Path(profiles), notes))
        if faults is not None:
            notes = without_topic(notes, Topic.DAMAGE)
            case = load_case(with_faults(case, Path(faults), notes))
    if widen_limits:
        case = with_wider_limits(case, notes)
    warnings = undamaged_warnings(case) if widen_limits else with_offer_to_widen(undamaged_warnings(case))
    return Imported(case, assumptions=tuple(notes), warnings=(*warnings, *doubts))


def _is_case(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return source in builtin_cases() or Path(source).is_dir() or Path(source).name == SETTINGS_FILE
    return isinstance(source, Case)


def _base_case(
    source: Any,
    open_lines: Collection[str],
    switches: str,
    damage: str,
    encoding: str | None,
) -> tuple[Case, list[str], list[str]]:
    """The case that the user's other files are laid over, what it assumes, and what is doubtful."""
    if _is_case(source):
        if open_lines:
            raise CaseError("to open lines of a case, set normally_open in its lines.csv")
        return load_case(source), [], []
    every_line = _EVERY_LINE_HAS_A_SWITCH[switches]
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".dss":
        check_file(Path(source))
        draft = read_opendss(Path(source), every_line, open_lines, encoding)
    else:
        draft = _draft(source, every_line)
        if not draft.tables["substations"]:
            raise CaseError(f"{draft.source}: no reference bus has a generator in service")
        make_radial(draft, open_lines)
    case = complete(draft)
    if damage == "hurricane":
        case = ready_for_hurricane(case, draft)
    return case, draft.notes, draft.doubts


def _draft(source: Any, every_line: bool | None) -> Draft:
    if not isinstance(source, str | os.PathLike):
        if type(source).__name__ != "pandapowerNet":
            raise CaseError(f"expected a file or a pandapower network, got {type(source).__name__}")
        name = str(source.name or "").strip() or "imported"
        return read_pandapower(source, "pandapower network", name, every_line)
    path = Path(source)
    check_file(path)
    if path.suffix.lower() in (".m", ".mat"):
        return read_matpower(path)
    if path.suffix.lower() in (".json", ".xlsx"):
        return read_pandapower(load_network(path), str(path), path.stem, every_line)
    raise CaseError(f"{path}: expected pandapower's .json or .xlsx, MATPOWER's .m or .mat, or OpenDSS's .dss")

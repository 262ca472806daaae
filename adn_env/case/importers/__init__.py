"""Someone's network, roads, profiles and faults as a case."""

import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from adn_env.case import Case, builtin_cases, load_case
from adn_env.case.files import case_files
from adn_env.case.importers.defaults import complete
from adn_env.case.importers.draft import Draft
from adn_env.case.importers.matpower import read_matpower
from adn_env.case.importers.pandapower import load_network, read_pandapower
from adn_env.case.importers.series import with_faults, with_profiles
from adn_env.case.importers.tntp import with_tntp_roads
from adn_env.case.text import check_file
from adn_env.disk import write_folder_atomically
from adn_env.errors import CaseError
from adn_env.sim.nominal import nominal_flow

File = str | os.PathLike[str]


@dataclass(frozen=True)
class Imported:
    case: Case
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]  # limits that the undamaged network breaks

    def save(self, folder: File) -> None:
        """Write the case as a new folder, with its assumptions beside it."""
        listed = "# Assumptions made on import\n\n" + "".join(f"- {note}\n" for note in self.assumptions)
        write_folder_atomically(Path(folder), case_files(self.case) | {"ASSUMPTIONS.md": listed})


def _draft(source: Any, every_line: bool | None) -> Draft:
    if not isinstance(source, str | os.PathLike):
        if type(source).__name__ != "pandapowerNet":
            raise CaseError(f"expected a file or a pandapower network, got {type(source).__name__}")
        return read_pandapower(source, "pandapower network", str(source.name or "").strip() or "imported", every_line)
    path = Path(source)
    check_file(path)
    if path.suffix.lower() in (".m", ".mat"):
        return read_matpower(path)
    if path.suffix.lower() in (".json", ".xlsx"):
        return read_pandapower(load_network(path), str(path), path.stem, every_line)
    raise CaseError(f"{path}: expected pandapower's .json or .xlsx, or MATPOWER's .m or .mat")


def import_case(
    source: Any,
    *,
    roads: File | None = None,
    profiles: File | None = None,
    faults: File | None = None,
    open_lines: Collection[str] = (),
    switches: Literal["auto", "all", "file"] = "auto",
) -> Imported:
    """A complete case from a pandapower network or file, a MATPOWER file, or another case.

    `roads` is a TNTP network file, `profiles` a CSV file with timestamps, and `faults` a CSV list that replaces
    the storm. `open_lines` makes a meshed network radial. `switches` says which of a pandapower network's
    branches have one: "auto" keeps to the file if it gives at least half of them one.
    """
    if switches not in ("auto", "all", "file"):
        raise CaseError(f"switches: expected auto, all or file, got {switches!r}")
    is_path = isinstance(source, str | os.PathLike)
    if isinstance(source, Case) or (is_path and (source in builtin_cases() or Path(source).is_dir())):
        if open_lines:
            raise CaseError("to open lines of a case, set normally_open in its lines.csv")
        case, notes = load_case(source), []
    else:
        draft = _draft(source, {"all": True, "file": False}.get(switches))
        if not draft.tables["substations"]:
            raise CaseError(f"{draft.source}: no reference bus has a generator in service")
        draft.make_radial([str(line) for line in open_lines])
        case, notes = complete(draft), draft.notes
    for file, lay_over, outdated in (
        (roads, with_tntp_roads, "Roads"),
        (profiles, with_profiles, "\0"),
        (faults, with_faults, "Damage"),
    ):
        if file is not None:
            notes = [note for note in notes if not note.startswith(outdated)]
            case = load_case(lay_over(case, Path(file), notes))
    return Imported(case, tuple(notes), nominal_flow(case).warnings)

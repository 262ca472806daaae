"""The folder of a run: what was asked, and the file of each episode."""

import copy
import io
import json
import math
import os
import platform
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from adn_env import Case, InputError, __version__, load_case
from adn_env.planning import Array, Snapshot, case_files, write_atomically
from experiments.episode import Episode, Row, replayed, served_share
from experiments.experiment import Experiment
from experiments.manifest import FORMAT_VERSION, MARKER, Manifest
from experiments.plain_csv import plain_csv
from experiments.provenance.maker import Maker
from experiments.run_rows import (
    Key,
    Stored,
    add_oracle_gaps,
    cheapest_plays,
    check_bounds,
    compared_positions,
    labelled_rows,
)

__all__ = ["FORMAT_VERSION", "MARKER", "Key", "Run", "Stored", "first_files", "identity", "versions", "write_table"]

PACKAGES = (
    "gymnasium",
    "highspy",
    "numba",
    "numpy",
    "pyomo",
    "pyscipopt",
    "scipy",
    "stable-baselines3",
    "torch",
)
VERSIONS_FILE = "versions.json"
REPLAY_TOLERANCE = 1e-6
DAMAGE = (FileNotFoundError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error)


KeyLike = Key | tuple[int, int, int]  # a plain tuple has the same order


def versions() -> dict[str, str]:
    """Of the packages, the solvers and Python."""
    import highspy
    import pyscipopt

    scip = pyscipopt.Model()
    return {
        "adn-env": __version__,
        **{package: metadata.version(package) for package in PACKAGES},
        "HiGHS": highspy.Highs().version(),
        "SCIP": f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}",
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
    }


def identity(experiment: Experiment) -> dict[str, Any]:
    """What the `run.json` of a new folder says.

    Args:
        experiment: What is asked for.
    """
    return Manifest.of(experiment, [spec.identity() for spec in experiment.policies]).as_json()


def first_files(experiment: Experiment) -> dict[str, str]:
    """What else a new folder holds, by relative path.

    Args:
        experiment: What is asked for.
    """
    files = {VERSIONS_FILE: json.dumps(versions(), indent=1)}
    for slot, variant in enumerate(experiment.variants):
        for name, text in case_files(variant.case).items():
            files[f"cases/{slot}/{name}"] = text
    return files


def write_table(path: Path, rows: list[Row]) -> None:
    """Write rows as a CSV file, with every column that any of them has.

    Args:
        path: The file.
        rows: A cell is empty where a row lacks the column.
    """
    columns = list(dict.fromkeys(column for row in rows for column in row))
    write_atomically(path, plain_csv([columns, *([row.get(column) for column in columns] for row in rows)]))


class Run:
    """A run folder, finished or not.

    Args:
        folder: Its path.

    Attributes:
        cases: Each case's name and sweep point.
        policies: Their labels.
        seeds: All that were ever asked for.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self._whole = self
        self._makers: dict[str, Maker] = {}  # by their text, since most episodes share one
        self._show(Manifest.read(self.folder))

    def _show(self, manifest: Manifest) -> None:
        self.manifest = manifest
        self.cases = [(entry.name, entry.variant) for entry in manifest.cases]
        self.policies = [entry.label for entry in manifest.policies]
        self.seeds = list(manifest.seeds)

    def asked(self) -> "Run":
        """The same folder, with only the cases, policies and seeds of the last experiment, in its order."""
        part = copy.copy(self)
        part._show(self.manifest.only_asked())
        return part

    def keys(self) -> Iterator[Key]:
        """Seed by seed, so that an unfinished run is already paired."""
        for seed in self.seeds:
            for case in range(len(self.cases)):
                for policy in range(len(self.policies)):
                    yield Key(case=case, policy=policy, seed=seed)

    def case(self, position: int = 0) -> Case:
        """A case as it was played.

        Args:
            position: In `cases`.
        """
        if not 0 <= position < len(self.cases):
            raise InputError(f"{self.folder}: holds no case {position}")
        slot = self.manifest.cases[position].slot
        # The stored copy is not the user's to mend, and format 1 could not say that a standing fault is meant.
        return load_case(self.folder / "cases" / str(slot), warn_unrepaired=False)

    def label(self, policy: str) -> str:
        """A policy's name as it stands in `policies`, or the name given if there is no such policy.

        Args:
            policy: Its label. That of a built-in policy may be in any case.
        """
        if policy not in self.policies:
            for entry in self.manifest.policies:
                if entry.built_in and entry.label.lower() == policy.lower():
                    return entry.label
        return policy

    def path(self, key: KeyLike) -> Path:
        """The file of an episode.

        Args:
            key: Which episode.
        """
        key = Key._make(key)
        case_slot = self.manifest.cases[key.case].slot
        policy_slot = self.manifest.policies[key.policy].slot
        return self.folder / "episodes" / f"case{case_slot}-policy{policy_slot}-seed{key.seed}.npz"

    def store(self, key: KeyLike, episode: Episode, maker: Maker | None = None) -> None:
        """Write an episode's file.

        Args:
            key: Which episode.
            episode: Its row and trace.
            maker: What made it.
        """
        members: dict[str, Any] = {"row": json.dumps(episode.row), **episode.trace}
        if maker is not None:
            members["maker"] = json.dumps(maker.as_json())
        content = io.BytesIO()
        np.savez_compressed(content, **members)
        self.path(key).parent.mkdir(exist_ok=True)
        write_atomically(self.path(key), content.getvalue())

    def episode(self, key: KeyLike, *parts: str) -> Episode | None:
        """An episode as it was measured. None if it is still to be played, or its file is damaged.

        Args:
            key: Which episode.
            parts: The parts of its trace to read; by default, all.
        """
        try:
            with np.load(self.path(key)) as file:
                names = [name for name in file.files if name not in ("row", "maker")]
                trace = {name: file[name] for name in names if not parts or name in parts}
                return Episode(json.loads(str(file["row"])), trace)
        except (*DAMAGE, IndexError):
            return None

    def stored(self) -> dict[Key, Stored]:
        """The row and the maker of each episode that has been played, by case, policy and seed."""
        found = {}
        for key in sorted(self.keys()):
            try:
                found[key] = self._read(key)
            except DAMAGE:
                continue
        return found

    def _read(self, key: Key) -> Stored:
        checked = self.manifest.policies[key.policy].checked
        with np.load(self.path(key)) as file:
            row = json.loads(str(file["row"]))
            if "maker" in file.files:
                text = str(file["maker"])
            elif checked:
                text = json.dumps(checked)
            else:
                return Stored(row, None)
        if text not in self._makers:
            self._makers[text] = Maker.from_json(json.loads(text))
        return Stored(row, self._makers[text])

    def rows(self) -> list[Row]:
        """One for each episode played, by case, policy and seed."""
        return list(self._rows(self.stored()).values())

    def compared_rows(self) -> list[Row]:
        """The rows behind `summary.csv`, `pairs.csv` and the report.

        They leave out a policy that other code played than the last experiment's, and one that the last experiment
        did not ask for and that lacks some of its seeds.
        """
        stored = self.stored()
        compared = compared_positions(self.manifest, stored)
        rows = self._rows(stored)
        return [row for key, row in rows.items() if (key.case, key.policy) in compared]

    def _rows(self, stored: dict[Key, Stored]) -> dict[Key, Row]:
        rows = labelled_rows(self.manifest, stored, self.folder)
        if any("lower_bound" in row for row in rows.values()):
            # A bound must hold against every play in the folder, asked for or not.
            whole = self._whole
            all_stored = stored if whole is self else whole.stored()
            check_bounds(rows, self.manifest, stored, cheapest_plays(whole.manifest, all_stored))
        add_oracle_gaps(rows, self.manifest, stored)
        return rows

    def served_shares(self, policy: str, case: int = 0, seeds: Iterable[int] | None = None) -> Array:
        """Episode by step: the share of demand served, in the episodes that were finished.

        Args:
            policy: Its label.
            case: A position in `cases`.
            seeds: By default, all.
        """
        position = self.policies.index(self.label(policy))
        shares = []
        for seed in self.seeds if seeds is None else seeds:
            episode = self.episode(Key(case=case, policy=position, seed=seed), "reports")
            if episode and episode.trace:
                shares.append(served_share(episode.trace["reports"]))
        return np.array(shares)

    def replay(self, policy: str, seed: int, case: int = 0) -> list[Snapshot]:
        """An episode's snapshots, from the reset on, by simulating its stored commands again.

        Args:
            policy: Its label.
            seed: The episode's seed.
            case: A position in `cases`.
        """
        policy = self.label(policy)
        episode = None
        if policy in self.policies:
            episode = self.episode(Key(case=case, policy=self.policies.index(policy), seed=seed))
        if episode is None or not episode.trace:
            raise InputError(f"{self.folder}: holds no finished episode of {policy!r} on seed {seed}")
        steps = list(replayed(self.case(case), seed, episode.trace))
        cost = sum(report.get("cost", 0) for _, report in steps)
        if not math.isclose(cost, episode.row["cost"], rel_tol=REPLAY_TOLERANCE, abs_tol=REPLAY_TOLERANCE):
            raise InputError(
                f"{self.folder}: {policy} on seed {seed} cost {episode.row['cost']:.6g} and replays at {cost:.6g}; "
                "its case was edited, or it needs the versions in versions.json"
            )
        return [snapshot for snapshot, _ in steps]

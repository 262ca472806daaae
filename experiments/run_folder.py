"""The folder of a run: what was asked, each episode, and the tables."""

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
from typing import Any, NamedTuple

import numpy as np

from adn_env import Case, InputError, __version__, load_case
from adn_env.planning import Array, Snapshot, case_files, write_atomically
from experiments.episode import Episode, Row, replayed, served_share, with_own_names
from experiments.experiment import Experiment
from experiments.manifest import FORMAT_VERSION, MARKER, Manifest
from experiments.oracle_columns import ORACLE_COLUMNS, check_bound
from experiments.plain_csv import plain_csv
from experiments.provenance.maker import SIMULATOR, Kind, Maker, combined, listed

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
UNRECORDED = "unrecorded"  # stands for the simulator of an episode from format 1
DAMAGE = (FileNotFoundError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error)


class Key(NamedTuple):
    """Which episode of a run."""

    case: int  # a position in `Run.cases`
    policy: int  # a position in `Run.policies`
    seed: int  # the episode's seed


KeyLike = Key | tuple[int, int, int]  # a plain tuple has the same order


class _Disaster(NamedTuple):
    """Episodes that agree on these differ only in their policy, so their costs can be compared."""

    case_slot: int
    seed: int
    simulator: str


class _Play(NamedTuple):
    """What a policy cost in a disaster. The cheapest sorts first."""

    cost: float
    policy: str


class Stored(NamedTuple):
    """An episode's row as it was measured, and what made it, if that is known."""

    row: Row
    maker: Maker | None

    @property
    def simulator(self) -> str:
        """Equal for episodes that the same code scored."""
        return self.maker.parts.get(SIMULATOR, UNRECORDED) if self.maker else UNRECORDED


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
        asked = self.manifest.asked
        is_asked = [entry.slot in asked.policies for entry in self.manifest.policies]
        same_code = _played_by_the_same_code(stored, first=is_asked)
        compared = set()
        for case, entry in enumerate(self.manifest.cases):
            for policy in same_code:
                has_the_seeds = all(Key(case=case, policy=policy, seed=seed) in stored for seed in asked.seeds)
                if is_asked[policy] or has_the_seeds or entry.slot not in asked.cases:
                    compared.add((case, policy))
        rows = self._rows(stored)
        return [row for key, row in rows.items() if (key.case, key.policy) in compared]

    def _rows(self, stored: dict[Key, Stored]) -> dict[Key, Row]:
        made_by = self._made_by(stored)
        rows = {}
        for key, episode in stored.items():
            entry = self.manifest.cases[key.case]
            measured = episode.row
            if self.manifest.policies[key.policy].built_in != "oracle":
                measured = with_own_names(measured, ORACLE_COLUMNS)
            row = {"case": entry.name, "variant": entry.variant, "policy": self.policies[key.policy], "seed": key.seed}
            row |= {column: value for column, value in entry.point.items() if column not in row}
            row |= {column: value for column, value in measured.items() if column not in row}
            if episode.maker is not None:
                row["made_by"] = made_by[key.policy]
            rows[key] = row
        self._check_bounds(rows, stored)
        self._add_oracle_gaps(rows, stored)
        return rows

    def _made_by(self, stored: dict[Key, Stored]) -> dict[int, str]:
        """One text for all of a policy's rows, although an episode may load files that others do not."""
        made_by = {}
        for policy, maker in makers_by_policy(stored).items():
            mixed = maker.unsteady()
            if mixed:
                raise InputError(
                    f"{self.folder}: the episodes of {self.policies[policy]} differ in {listed(mixed)}; "
                    "run its experiment again to bring them up to date"
                )
            made_by[policy] = maker.short()
        return made_by

    def _disaster(self, key: Key, episode: Stored) -> _Disaster:
        return _Disaster(case_slot=self.manifest.cases[key.case].slot, seed=key.seed, simulator=episode.simulator)

    def _check_bounds(self, rows: dict[Key, Row], stored: dict[Key, Stored]) -> None:
        """Against every play in the folder, asked for or not."""
        with_bounds = [key for key, row in rows.items() if "lower_bound" in row]
        if not with_bounds:
            return
        whole = self._whole
        all_stored = stored if whole is self else whole.stored()
        plays: dict[_Disaster, list[_Play]] = {}
        for key, episode in all_stored.items():
            play = _Play(cost=episode.row["cost"], policy=whole.policies[key.policy])
            plays.setdefault(whole._disaster(key, episode), []).append(play)
        for key in with_bounds:
            cheapest = min(plays[self._disaster(key, stored[key])])
            check_bound(rows[key], cheapest.cost, cheapest.policy)

    def _add_oracle_gaps(self, rows: dict[Key, Row], stored: dict[Key, Stored]) -> None:
        oracle_costs: dict[_Disaster, list[float]] = {}
        for key, episode in stored.items():
            if self.manifest.policies[key.policy].built_in == "oracle" and not episode.row["failed"]:
                oracle_costs.setdefault(self._disaster(key, episode), []).append(episode.row["cost"])
        for key, row in rows.items():
            costs = oracle_costs.get(self._disaster(key, stored[key]))
            if costs:
                row["oracle_gap"] = row["cost"] - min(costs)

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


def makers_by_policy(stored: dict[Key, Stored]) -> dict[int, Maker]:
    """All that made each policy's episodes, by the policy's position.

    Args:
        stored: From `Run.stored`.
    """
    distinct: dict[int, dict[int, Maker]] = {}
    for key, episode in stored.items():
        if episode.maker is not None:
            distinct.setdefault(key.policy, {})[id(episode.maker)] = episode.maker
    return {policy: combined(makers.values()) for policy, makers in distinct.items()}


def _played_by_the_same_code(stored: dict[Key, Stored], first: list[bool]) -> list[int]:
    """The positions of policies that agree on the project's code, starting from those that `first` marks."""
    makers = makers_by_policy(stored)
    played = {key.policy for key in stored}
    agreed = Maker()
    agreeing = []
    for policy in sorted(played, key=lambda position: (not first[position], position)):
        parts = makers[policy].parts if policy in makers else {SIMULATOR: UNRECORDED}
        code = Maker(parts={part: state for part, state in parts.items() if part.kind == Kind.CODE})
        if not combined([agreed, code]).unsteady():
            agreed.add(code)
            agreeing.append(policy)
    return agreeing

"""The folder of a run: what was asked, each episode, and the tables."""

import io
import json
import math
import os
import platform
import zipfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from adn_env import Case, InputError, load_case
from adn_env.case.files import case_files
from adn_env.case.sheets import csv_text
from adn_env.case.text import check_version
from adn_env.compiled import Array
from adn_env.disk import read_json, write_atomically
from experiments.episode import Episode, Row, replayed, served_share
from experiments.experiment import Experiment
from experiments.safety import Snapshot

FORMAT_VERSION = 1
MARKER = "run.json"
PACKAGES = (
    "adn-env",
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
Key = tuple[int, int, int]  # positions of the variant and the policy, and the seed


def versions() -> dict[str, str]:
    import highspy
    import pyscipopt

    scip = pyscipopt.Model()
    return {
        **{package: metadata.version(package) for package in PACKAGES},
        "HiGHS": highspy.Highs().version(),
        "SCIP": f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}",
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
    }


def identity(experiment: Experiment) -> dict[str, Any]:
    cases = [
        {"name": each.case.name, "variant": each.label, "point": each.point, "sha256": each.case.digest}
        for each in experiment.variants
    ]
    policies = [spec.identity() for spec in experiment.policies]
    return json.loads(
        json.dumps({"format_version": FORMAT_VERSION, "cases": cases, "policies": policies, "seeds": experiment.seeds})
    )


def first_files(experiment: Experiment) -> dict[str, str]:
    cases = {
        f"cases/{at}/{name}": text
        for at, each in enumerate(experiment.variants)
        for name, text in case_files(each.case).items()
    }
    return cases | {"versions.json": json.dumps(versions(), indent=1)}


def write_table(path: Path, rows: list[Row]) -> None:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    write_atomically(path, csv_text(columns, ([row.get(column) for column in columns] for row in rows)))


class Run:
    """A run folder, finished or not."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        if not (self.folder / MARKER).is_file():
            raise InputError(f"{folder}: not a run folder: it has no {MARKER}")
        about = read_json(self.folder / MARKER)
        check_version(about.get("format_version"), FORMAT_VERSION, self.folder / MARKER)
        try:
            self._variants, self.seeds = list(about["cases"]), list(about["seeds"])
            self.cases = [(each["name"], each["variant"]) for each in self._variants]
            self.policies = [each["label"] for each in about["policies"]]
        except (KeyError, TypeError) as error:
            raise InputError(f"{self.folder / MARKER}: damaged: {error!r}") from None

    def keys(self) -> Iterator[Key]:
        """Seed by seed, so that an unfinished run is already paired."""
        return (
            (case, policy, seed)
            for seed in self.seeds
            for case in range(len(self.cases))
            for policy in range(len(self.policies))
        )

    def case(self, position: int = 0) -> Case:
        return load_case(self.folder / "cases" / str(position))

    def _path(self, key: Key) -> Path:
        return self.folder / "episodes" / "case{}-policy{}-seed{}.npz".format(*key)

    def store(self, key: Key, episode: Episode) -> None:
        content, arrays = io.BytesIO(), dict[str, Any](episode.trace)
        np.savez_compressed(content, row=json.dumps(episode.row), **arrays)
        self._path(key).parent.mkdir(exist_ok=True)
        write_atomically(self._path(key), content.getvalue())

    def episode(self, key: Key, *parts: str) -> Episode | None:
        """With all of its trace, or the parts named. None if it is still to be played, or its file is damaged."""
        try:
            with np.load(self._path(key)) as file:
                trace = {name: file[name] for name in file.files if name != "row" and (not parts or name in parts)}
                return Episode(json.loads(str(file["row"])), trace)
        except (FileNotFoundError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
            return None

    def rows(self) -> list[Row]:
        """One for each episode played, by case, policy and seed."""
        rows = {}
        for key in sorted(self.keys()):
            if episode := self.episode(key, "row"):
                (case, variant), point = self.cases[key[0]], self._variants[key[0]]["point"]
                names = {"case": case, "variant": variant, "policy": self.policies[key[1]], "seed": key[2]}
                rows[key] = names | point | episode.row | names
        oracles = {(key[0], key[2]): row["cost"] for key, row in rows.items() if "bound_gap" in row}
        for (case, _, seed), row in rows.items():
            if (case, seed) in oracles:
                row["oracle_gap"] = row["cost"] - oracles[case, seed]
        return list(rows.values())

    def served_shares(self, policy: str, case: int = 0) -> Array:
        """Episode by step: the share of demand served, in the episodes that were finished."""
        episodes = (self.episode((case, self.policies.index(policy), seed), "reports") for seed in self.seeds)
        return np.array([served_share(each.trace["reports"]) for each in episodes if each and each.trace])

    def replay(self, policy: str, seed: int, case: int = 0) -> list[Snapshot]:
        """An episode's snapshots, from the reset on, by simulating its stored commands again. `case` is a
        position in `cases`."""
        episode = self.episode((case, self.policies.index(policy), seed)) if policy in self.policies else None
        if episode is None or not episode.trace:
            raise InputError(f"{self.folder}: holds no finished episode of {policy!r} on seed {seed}")
        steps = list(replayed(self.case(case), seed, episode.trace))
        cost = sum(report.get("cost", 0) for _, report in steps)
        if not math.isclose(cost, episode.row["cost"], rel_tol=1e-6, abs_tol=1e-6):
            raise InputError(
                f"{self.folder}: {policy} on seed {seed} cost {episode.row['cost']:.6g} and replays at {cost:.6g}; "
                "its case was edited, or it needs the versions in versions.json"
            )
        return [snapshot for snapshot, _ in steps]

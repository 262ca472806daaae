"""What the studies share."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from adn_env.case.sheets import csv_text
from adn_env.disk import claimed_folder, write_atomically
from adn_env.progress import Track
from experiments.episode import Row
from experiments.evaluation import evaluate
from experiments.experiment import Experiment
from experiments.report.figures import encoded
from experiments.report.tables import Table, as_latex, number
from experiments.run_folder import Run
from experiments.statistics import Interval, mean_interval


class Finding(NamedTuple):
    claim: str
    paper: str
    ours: str
    holds: bool


def as_table(findings: Sequence[Finding]) -> Table:
    return [["finding", "paper", "here", "holds"], *([*each[:3], "yes" if each.holds else "no"] for each in findings)]


def column(rows: Sequence[Row], key: str, **match: Any) -> list[Any]:
    return [row[key] for row in rows if all(row[name] == wanted for name, wanted in match.items())]


def paired(rows: Sequence[Row], key: str, policy: str, other: str) -> Interval:
    pairs = zip(column(rows, key, policy=policy), column(rows, key, policy=other), strict=True)
    return mean_interval([own - others for own, others in pairs])


def spelt(interval: Interval) -> str:
    return "{} [{}, {}]".format(*map(number, interval))


@dataclass(frozen=True)
class Study:
    folder: Path
    seeds: tuple[int, ...]
    workers: int | None
    track: Track

    def claimed(self, name: str) -> AbstractContextManager[None]:
        return claimed_folder(
            self.folder, "study.json", {"format_version": 1, "study": name, "seeds": list(self.seeds)}, {}
        )

    def play(self, name: str, case: str, policies: Sequence[str], **more: Any) -> Run:
        """An ordinary run folder inside the study's, so `adn report` works on it."""
        rows = evaluate(
            Experiment.of(case, policies, self.seeds, **more), self.folder / name, self.workers, track=self.track
        )
        for row in (row for row in rows if row["failed"]):
            raise RuntimeError(f"{row['policy']} failed on seed {row['seed']}: {row['error']}")
        return Run(self.folder / name)

    def save_table(self, name: str, table: Table) -> None:
        write_atomically(self.folder / f"{name}.csv", csv_text(table[0], table[1:]))
        write_atomically(self.folder / f"{name}.tex", as_latex(table, name))

    def save_figure(self, name: str, figure: Figure) -> None:
        write_atomically(self.folder / f"{name}.svg", encoded(figure, "svg"))

"""What the studies share."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from adn_env import Case, InputError, load_case
from adn_env.planning import CaseLike, Track, check_version, locked_folder, write_atomically
from experiments.episode import Row
from experiments.evaluation import evaluate
from experiments.experiment import Experiment
from experiments.plain_csv import Numbers, plain_csv
from experiments.report.figures import encoded
from experiments.report.tables import Table, as_latex, number
from experiments.run_folder import Run
from experiments.statistics import Interval, mean_interval

FORMAT_VERSION = 1
MARKER = "study.json"


class Finding(NamedTuple):
    """A paper's claim, with what it and we found, in words."""

    claim: str
    paper: str
    ours: str
    holds: bool


class Measure(NamedTuple):
    """The number behind a finding.

    Attributes:
        name: What is measured, with its unit.
        paper: The paper's value, if it gives one.
        here: Our value.
        low: The lower end of our 95% interval, if there is one.
        high: Its upper end.
    """

    name: str
    paper: float | None
    here: float
    low: float | None = None
    high: float | None = None


def as_table(findings: Sequence[Finding]) -> Table:
    """Findings for a reader.

    Args:
        findings: From `reproduce`.
    """
    table = [["finding", "paper", "here", "holds"]]
    for finding in findings:
        table.append([finding.claim, finding.paper, finding.ours, "yes" if finding.holds else "no"])
    return table


def column(rows: Sequence[Row], key: str, **match: Any) -> list[Any]:
    """One column of some rows.

    Args:
        rows: A run's rows.
        key: The column.
        match: Only rows with these values count.
    """
    return [row[key] for row in rows if all(row[name] == wanted for name, wanted in match.items())]


def paired(rows: Sequence[Row], key: str, policy: str, other: str) -> Interval:
    """The mean difference between two policies, seed by seed.

    Args:
        rows: A run's rows, for one case.
        key: The column to compare.
        policy: Whose values are taken.
        other: Whose values are subtracted.
    """
    pairs = zip(column(rows, key, policy=policy), column(rows, key, policy=other), strict=True)
    return mean_interval([own - others for own, others in pairs])


def spelt(interval: Interval) -> str:
    """A mean with its interval in brackets.

    Args:
        interval: What to spell.
    """
    return f"{number(interval.mean)} [{number(interval.low)}, {number(interval.high)}]"


@dataclass(frozen=True)
class Study:
    """A study that is being run into a folder.

    Attributes:
        folder: Where its runs, tables and figures go.
        seeds: Those asked for. The folder's runs may hold others too.
        workers: How many processes play.
        track: Shows progress.
        measures: The number behind each finding so far, by its claim.
        small: Whether episodes are cut short and sweeps try one value, which only shows that the study runs.
    """

    folder: Path
    seeds: tuple[int, ...]
    workers: int | None
    track: Track
    measures: dict[str, Measure] = field(default_factory=dict)
    small: bool = False

    @contextmanager
    def claimed(self, name: str) -> Iterator[None]:
        """Work in a new folder, or in one that holds this study on any seeds.

        Args:
            name: The study's name.
        """
        about = {"format_version": FORMAT_VERSION, "study": name, "seeds": list(self.seeds), "small": self.small}
        with locked_folder(self.folder, MARKER, about, {}) as stored:
            check_version(stored.get("format_version"), FORMAT_VERSION, self.folder / MARKER)
            held = {"small": False, **stored}  # a folder that does not say is a full study's
            for key in ("study", "small"):
                if held.get(key) != about[key]:
                    raise InputError(
                        f"{self.folder}: holds other work, which differs in {key} (see its {MARKER}); "
                        "choose another folder"
                    )
            yield
            # Last, since it names the seeds of the tables that are there.
            write_atomically(self.folder / MARKER, json.dumps(about, indent=1))

    def case(self, name: str, small_horizon_min: float) -> Case:
        """A released case.

        Args:
            name: A built-in case.
            small_horizon_min: The length of its episodes in a small study.
        """
        return load_case(name, {"time.horizon_min": small_horizon_min} if self.small else None)

    def play(self, name: str, case: CaseLike, policies: Sequence[str], **more: Any) -> Run:
        """Fill an ordinary run folder inside the study's, so that `adn report` works on it.

        Args:
            name: That folder's name.
            case: A built-in case, or a Case.
            policies: Built-in policies.
            more: Other arguments of `Experiment.of`.
        """
        experiment = Experiment.of(case, policies, self.seeds, **more)
        for row in evaluate(experiment, self.folder / name, self.workers, track=self.track):
            if row["failed"]:
                raise RuntimeError(f"{row['policy']} failed on seed {row['seed']}: {row['error']}")
        return Run(self.folder / name).asked()

    def finding(self, claim: str, paper: str, ours: str, holds: bool, measure: Measure) -> Finding:
        """Make a finding, and keep its number for `save_findings`.

        Args:
            claim: What the paper claims.
            paper: What it found, in words.
            ours: What we find, in words.
            holds: Whether the claim holds here.
            measure: The same as a number.
        """
        self.measures[claim] = measure
        return Finding(claim=claim, paper=paper, ours=ours, holds=bool(holds))

    def save_findings(self, findings: Sequence[Finding]) -> None:
        """Write `findings.csv` and `findings.tex`.

        Args:
            findings: Each made by `finding`.
        """
        numbers: Numbers = [["finding", "measure", "paper", "here", "here low", "here high", "holds"]]
        for finding in findings:
            measure = self.measures[finding.claim]
            values = [measure.paper, measure.here, measure.low, measure.high]
            numbers.append([finding.claim, measure.name, *values, "yes" if finding.holds else "no"])
        self.save_table("findings", as_table(findings), numbers)

    def save_table(self, name: str, table: Table, numbers: Numbers | None = None) -> None:
        """Write a table as LaTeX and as CSV.

        Args:
            name: The stem of both files.
            table: As a reader sees it.
            numbers: As a program reads it, if that differs.
        """
        write_atomically(self.folder / f"{name}.csv", plain_csv(numbers or table))
        write_atomically(self.folder / f"{name}.tex", as_latex(table, name))

    def save_figure(self, name: str, figure: Figure) -> None:
        """Write a figure as SVG.

        Args:
            name: The file's stem.
            figure: What to write.
        """
        write_atomically(self.folder / f"{name}.svg", encoded(figure, "svg"))

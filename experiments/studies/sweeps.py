"""Findings tested again while an input that a paper leaves out, and that the case assumes, is varied."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from adn_env import Case, load_case
from experiments.plain_csv import Numbers
from experiments.studies.study import Finding, Measure, Study

SWEEP_SEEDS = 5  # of a study's own, the first so many


class Sweep(NamedTuple):
    """An input, and the values at which to try it.

    Attributes:
        name: Of the input, in a few words. It starts the names of the sweep's folders.
        values: In the order in which they are shown. A small study tries only the last.
        shown_as: The format of a value, such as "{:.0%}".
        variant: Makes a case with the input at a value, from the released one.
        n_seeds: How many of the study's seeds are played.
    """

    name: str
    values: tuple[float, ...]
    shown_as: str
    variant: Callable[[Case, float], Case]
    n_seeds: int = SWEEP_SEEDS


class _Result(NamedTuple):
    """A finding at one value of a sweep."""

    sweep: Sweep
    value: float
    finding: Finding
    measure: Measure

    @property
    def shown_value(self) -> str:
        return self.sweep.shown_as.format(self.value)


def scaled(row: Any, factor: float, *fields: str) -> Any:
    """A row of a case's table with some of its numbers multiplied.

    Args:
        row: Such as one of `case.lines`.
        factor: By what.
        fields: Which.
    """
    return row.model_copy(update={name: factor * getattr(row, name) for name in fields})


def with_ties_rated(case: Case, share: float) -> Case:
    """`case` with its normally open lines at a `share` of their ratings. At 0 they are taken out."""
    lines = []
    for line in case.lines:
        if not line.normally_open:
            lines.append(line)
        elif share > 0:
            lines.append(scaled(line, share, "rating_kva"))
    return replace(case, lines=tuple(lines))


def with_sweeps(
    study: Study,
    findings: Sequence[Finding],
    case: Case,
    sweeps: Sequence[Sweep],
    find: Callable[[Study, Case], list[Finding]],
) -> list[Finding]:
    """Run some sweeps, write the table `sweeps`, and return `findings` with the values at which each holds.

    Whether a finding holds stays its verdict on the released case.

    Args:
        study: Each value of each sweep gets a folder in this study's.
        findings: On the released case.
        case: That case.
        sweeps: What to vary.
        find: Plays one variant, and returns some of the same findings for it.
    """
    results = []
    for sweep in sweeps:
        for value in sweep.values[-1:] if study.small else sweep.values:
            folder_name = f"{sweep.name.replace(' ', '-')}-{value:g}"
            part = replace(
                study,
                folder=study.folder / "sweeps" / folder_name,
                seeds=study.seeds[: sweep.n_seeds],
                measures={},
            )
            for finding in find(part, load_case(sweep.variant(case, value))):
                results.append(_Result(sweep=sweep, value=value, finding=finding, measure=part.measures[finding.claim]))
    _save_table(study, results)
    return [_with_verdicts(finding, sweeps, results) for finding in findings]


def _with_verdicts(finding: Finding, sweeps: Sequence[Sweep], results: list[_Result]) -> Finding:
    verdicts = [finding.ours]
    for sweep in sweeps:
        tried = [result for result in results if result.sweep is sweep and result.finding.claim == finding.claim]
        holding = [result for result in tried if result.finding.holds]
        if holding:
            verdicts.append(f"holds with {sweep.name} at {_shown_values(holding)}")
        elif tried:
            verdicts.append(f"fails with {sweep.name} at {_shown_values(tried)}")
    return finding._replace(ours="; ".join(verdicts))


def _shown_values(results: list[_Result]) -> str:
    return ", ".join(result.shown_value for result in results)


def _save_table(study: Study, results: list[_Result]) -> None:
    table = [["input", "value", "finding", "here", "holds"]]
    numbers: Numbers = [["input", "value", "finding", "measure", "here", "here low", "here high", "holds"]]
    for result in results:
        finding = result.finding
        measure = result.measure
        holds = "yes" if finding.holds else "no"
        table.append([result.sweep.name, result.shown_value, finding.claim, finding.ours, holds])
        values = [measure.here, measure.low, measure.high]
        numbers.append([result.sweep.name, result.value, finding.claim, measure.name, *values, holds])
    study.save_table("sweeps", table, numbers)

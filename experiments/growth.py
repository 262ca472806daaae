"""Make a run folder ready for an experiment: refuse slips, set outdated episodes aside, and make room for more.

Episodes are moved before `run.json` is written, and that before anything is played. So wherever this is cut short,
each policy's episodes are of one version.
"""

import itertools
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adn_env import Case, InputError
from adn_env.planning import case_files, write_folder_atomically
from experiments.episode import replayed_reports
from experiments.experiment import Experiment
from experiments.manifest import MARKER, Manifest
from experiments.notices import warn
from experiments.policies import SHIPPED
from experiments.preparation import STATISTICS, PreparedPolicy, try_making
from experiments.provenance.changes import changed_parts, relocated
from experiments.provenance.code import Installation
from experiments.provenance.maker import MISSING, Kind, Maker, combined, listed
from experiments.provenance.watch import Watch
from experiments.run_folder import REPLAY_TOLERANCE, VERSIONS_FILE, Key, Run, Stored
from experiments.worker import had_less_time

OUTDATED_FOLDER = "outdated"
TABLES = ("episodes.csv", "summary.csv", "pairs.csv", "report.html", "report", "*ranking.png")
# These play as they did in format 1.
STEADY_POLICIES = ("hold", "random")


class Verdict(NamedTuple):
    """What becomes of one policy's stored episodes.

    Attributes:
        outdated: Those to set aside.
        reason: Why, for the user.
        maker: What made the others. New episodes must agree with it.
    """

    outdated: list[Key]
    reason: str
    maker: Maker


def make_room(
    folder: Path,
    experiment: Experiment,
    policies: Sequence[PreparedPolicy],
    installation: Installation,
    replacing: bool,
) -> list[Maker]:
    """Afterwards the folder lists the experiment, and holds no outdated episode of its policies.

    Args:
        folder: A run folder, which the caller has locked.
        experiment: What is asked for.
        policies: The experiment's policies, prepared.
        installation: Today's code and packages.
        replacing: Whether a policy may take the place of another one with its label.

    Returns:
        For each policy, what is known to make its episodes.
    """
    run = Run(folder)
    grown = run.manifest.grown(Manifest.of(experiment, [policy.identity for policy in policies]))
    _refuse_other_cases(run, grown)

    stored = run.stored()
    positions = {entry.slot: position for position, entry in enumerate(run.manifest.policies)}
    verdicts = []
    checked: dict[int, dict[str, Any] | None] = {}  # by slot, the new values of `PolicyEntry.checked`
    for policy, entry in zip(policies, grown.only_asked().policies, strict=True):
        position = positions.get(entry.slot)
        own = {key: episode for key, episode in stored.items() if key.policy == position}
        if position is not None and run.manifest.policies[position].identity != entry.identity:
            verdict = _on_another_policy(run, policy, own, replacing)
        else:
            verdict = _on_the_same_policy(run, policy, own, installation)
        if len(verdict.outdated) == len(own):
            checked[entry.slot] = None
        elif any(episode.maker is None for episode in own.values()):
            checked[entry.slot] = policy.maker.as_json()
        if not verdict.outdated:
            timed_out = _with_too_little_time(own, grown, run, experiment.timeout_s)
            verdict = Verdict(outdated=timed_out, reason="they failed by a shorter timeout", maker=verdict.maker)
        verdicts.append(verdict)

    _set_aside(run, {policy.spec.label: verdict for policy, verdict in zip(policies, verdicts, strict=True)})
    _add_cases(run, grown, experiment)
    entries = [replace(entry, checked=checked.get(entry.slot, entry.checked)) for entry in grown.policies]
    grown = replace(grown, policies=entries)
    if grown != run.manifest:
        grown.write(folder)
    return [verdict.maker for verdict in verdicts]


def _refuse_other_cases(run: Run, grown: Manifest) -> None:
    digests = {entry.slot: entry.sha256 for entry in run.manifest.cases}
    for entry in grown.cases:
        if digests.get(entry.slot, entry.sha256) != entry.sha256:
            raise InputError(
                f"{run.folder}: holds other work, which differs in cases: its {entry.name!r}, kept in "
                f"{Path('cases', str(entry.slot))}, has other settings or tables; choose another folder, or give this "
                "case another name (the setting `name`)"
            )


def _on_another_policy(run: Run, policy: PreparedPolicy, own: dict[Key, Stored], replacing: bool) -> Verdict:
    """The label stood for another file, code or options. That may be a slip, unless there is no result to protect."""
    source = policy.spec.source
    what = f"{source} or its options" if isinstance(source, Path) else "its code or options"
    if not replacing and any(not episode.row["failed"] for episode in own.values()):
        raise InputError(
            f"{run.folder}: holds other work, which differs in policies: {policy.spec.label!r} is not the policy that "
            f"was played under that label, as {what} changed; choose another folder or label, or pass --replace "
            "(`replace=True` in Python) to set the old episodes aside and play it again"
        )
    return Verdict(outdated=list(own), reason=f"{what} changed", maker=policy.maker)


def _on_the_same_policy(
    run: Run,
    policy: PreparedPolicy,
    own: dict[Key, Stored],
    installation: Installation,
) -> Verdict:
    unrecorded = [key for key, episode in own.items() if episode.maker is None]
    if unrecorded:
        doubt = _doubt_about_unrecorded(run, policy, unrecorded)
        if doubt:
            return Verdict(outdated=list(own), reason=doubt, maker=policy.maker)

    distinct = {id(episode.maker): episode.maker for episode in own.values() if episode.maker is not None}
    maker = combined(relocated(each, policy.maker.home) for each in distinct.values())
    if distinct:
        today = _loaded_today(run, policy, own, installation)
        changed = changed_parts(maker, today, installation)
        if changed:
            return Verdict(outdated=list(own), reason=f"{listed(changed)} changed", maker=policy.maker)

    maker.add(policy.maker)
    # Format 1 kept no commands of a failed episode, so there is nothing to check it by.
    unchecked = [key for key in unrecorded if own[key].row["failed"]]
    return Verdict(outdated=unchecked, reason="they failed under an earlier adn-env", maker=maker)


def _loaded_today(run: Run, policy: PreparedPolicy, own: dict[Key, Stored], installation: Installation) -> Maker:
    """What the factory loads for an episode that is stored. For a new seed or case it may rightly load more."""
    if isinstance(policy.spec.source, str) or policy.spec.is_agent:
        return policy.maker
    example = min(own, key=lambda key: own[key].row["failed"])  # one that did not fail, if there is one
    watch = Watch(policy.packed.surroundings, installation)
    with suppress(InputError):  # it may no longer fit a case that the experiment does not ask for
        try_making(policy.spec, [run.case(example.case)], example.seed, watch)
    watch.note({part: state for part, state in policy.maker.parts.items() if part.kind == Kind.POLICY})
    watch.maker.written |= policy.maker.written
    return watch.maker


def _doubt_about_unrecorded(run: Run, policy: PreparedPolicy, keys: list[Key]) -> str | None:
    """Why episodes from format 1, which has no record of their maker, may not be what today's code gives."""
    spec = policy.spec
    if spec.source not in STEADY_POLICIES and not spec.is_agent:
        return "an earlier adn-env played them, and kept no record of the code and files that decided them"
    if spec.source == SHIPPED:
        return "its weights changed"
    if policy.maker.parts.get(STATISTICS, MISSING) != MISSING:
        return f"they were played on raw observations, without the statistics in {spec.statistics_file()}"
    cases = {case: run.case(case) for case in {key.case for key in keys}}
    for key in keys:
        if not _replays_alike(run, key, cases[key.case]):
            return f"the stored commands of seed {key.seed} give another result in today's simulator"
    return None


def _replays_alike(run: Run, key: Key, case: Case) -> bool:
    episode = run.episode(key)
    if episode is None:
        return False
    if episode.row["failed"]:
        return True
    then = episode.trace["reports"]
    today = replayed_reports(case, key.seed, episode.trace)
    return then.shape == today.shape and np.allclose(then, today, rtol=REPLAY_TOLERANCE, atol=REPLAY_TOLERANCE)


def _with_too_little_time(own: dict[Key, Stored], grown: Manifest, run: Run, timeout_s: float) -> list[Key]:
    """Of the episodes asked for, those that failed by a shorter timeout."""
    asked_seeds = set(grown.asked.seeds)
    keys = []
    for key, episode in own.items():
        is_asked = key.seed in asked_seeds and run.manifest.cases[key.case].slot in grown.asked.cases
        if is_asked and had_less_time(episode.row, timeout_s):
            keys.append(key)
    return keys


def _set_aside(run: Run, verdicts: dict[str, Verdict]) -> None:
    """Move episodes, and the tables that show them, to a new run folder inside this one."""
    if not any(verdict.outdated for verdict in verdicts.values()):
        return
    numbered = (run.folder / OUTDATED_FOLDER / str(number) for number in itertools.count(1))
    aside = next(folder for folder in numbered if not folder.exists())
    copied = [run.folder / MARKER, run.folder / VERSIONS_FILE, *run.folder.glob("cases/*/*")]
    files = {path.relative_to(run.folder).as_posix(): path.read_bytes() for path in copied if path.is_file()}
    write_folder_atomically(aside, files)
    (aside / "episodes").mkdir()
    for pattern in TABLES:
        for path in list(run.folder.glob(pattern)):
            path.rename(aside / path.name)
    for label, verdict in verdicts.items():
        if verdict.outdated:
            warn(f"{label}: playing episodes again, as {verdict.reason}; {len(verdict.outdated)} set aside in {aside}")
        for path in map(run.path, verdict.outdated):
            path.rename(aside / "episodes" / path.name)


def _add_cases(run: Run, grown: Manifest, experiment: Experiment) -> None:
    held_slots = {entry.slot for entry in run.manifest.cases}
    for slot, variant in zip(grown.asked.cases, experiment.variants, strict=True):
        if slot not in held_slots:
            folder = run.folder / "cases" / str(slot)
            if folder.exists():  # from a run that was cut short before it had listed the case
                shutil.rmtree(folder)
            write_folder_atomically(folder, case_files(variant.case))

"""The four papers' studies. Their inputs are partly unpublished, so findings are compared, not figures."""

import os
from pathlib import Path

from adn_env import InputError
from adn_env.planning import Track, silently, suggestion
from experiments.experiment import parse_seeds
from experiments.studies import crew_mpc, mobile_storage, multi_step, rolling_horizon
from experiments.studies.study import Finding, Study, as_table

__all__ = ["STUDIES", "Finding", "as_table", "reproduce"]

STUDIES = {
    "rolling-horizon": rolling_horizon,
    "mobile-storage": mobile_storage,
    "multi-step": multi_step,
    "crew-mpc": crew_mpc,
}


def reproduce(
    name: str,
    out: str | os.PathLike[str],
    seeds: str | None = None,
    workers: int | None = None,
    track: Track = silently,
    small: bool = False,
) -> list[Finding]:
    """Run a study, playing only what its folder lacks, and return its findings.

    Args:
        name: One of `STUDIES`.
        out: A new folder, or one that holds this study.
        seeds: Such as `0-19`; by default, the study's own.
        workers: How many processes play; by default, one for each core.
        track: Shows progress.
        small: Cut episodes short, and try one value of each sweep. That shows that a study runs, and tests no finding.
    """
    if name not in STUDIES:
        raise InputError(f"no study {name!r}{suggestion(name, STUDIES)}")
    study = Study(Path(out), parse_seeds(seeds or STUDIES[name].SEEDS), workers, track, small=small)
    with study.claimed(name):
        findings: list[Finding] = STUDIES[name].run(study)
        study.save_findings(findings)
    return findings

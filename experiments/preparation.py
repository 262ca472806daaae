"""Check a policy before a run, note what it is made of, and pack it for the workers."""

import os
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from adn_env import Case, InputError, Policy
from baselines.registry import PLANNERS
from experiments.episode import make_policy
from experiments.policies import GUIDED, SHIPPED, PolicySpec
from experiments.provenance.code import Installation
from experiments.provenance.fingerprint import Fingerprint
from experiments.provenance.maker import MISSING, Kind, Maker, Part
from experiments.provenance.places import file_state
from experiments.provenance.watch import Surroundings, Watch

CALLABLE = Part(Kind.POLICY, "code, or a value that the code uses")
SHIPPED_WEIGHTS = Part(Kind.POLICY, "weights")
STATISTICS = Part(Kind.POLICY, "VecNormalize statistics")


class PackedPolicy(NamedTuple):
    """A policy on its way to the workers. It is pickled once, so every episode gets the same.

    Attributes:
        token: Tells a worker whether it has met this policy before.
        pickled: The `PolicySpec`. Unpickling may import the user's modules, so a worker watches that too.
        surroundings: Where it runs.
    """

    token: str
    pickled: bytes
    surroundings: Surroundings


@dataclass(frozen=True)
class PreparedPolicy:
    """A policy whose options are good.

    Attributes:
        spec: How to make it.
        identity: What a run folder knows it by.
        maker: What it is known to depend on before any episode is played.
        packed: What the workers are sent.
    """

    spec: PolicySpec
    identity: dict[str, Any]
    maker: Maker
    packed: PackedPolicy


def make_watched(spec: PolicySpec, case: Case, seed: int, watch: Watch) -> Policy:
    """`make_policy`, and a note of what the policy depends on although no file may be seen to open.

    Args:
        spec: How to make it.
        case: The case to play.
        seed: The episode's seed.
        watch: It must be watching.
    """
    watch.note_files(spec.named_files())
    if isinstance(spec.source, Path):
        watch.note({Part(Kind.FILE, str(spec.source)): file_state(spec.source)})
    policy = make_policy(spec, case, seed)
    watch.note_modules([type(policy).__module__])
    if isinstance(spec.source, str) and spec.source in PLANNERS:
        watch.note_modules([PLANNERS[spec.source].__module__])
    if spec.source == SHIPPED or (spec.source == GUIDED and "agent" not in spec.options):
        from agents.agent import SHIPPED_FILE

        watch.note({SHIPPED_WEIGHTS: file_state(SHIPPED_FILE)})
    if spec.is_zip:
        statistics = spec.statistics_file() if getattr(policy, "statistics", None) else None
        watch.note({STATISTICS: file_state(statistics) if statistics else MISSING})
    return policy


def try_making(spec: PolicySpec, cases: Sequence[Case], seed: int, watch: Watch) -> None:
    """Make the policy in this process, to refuse wrong options and to see what it loads.

    Args:
        spec: How to make it.
        cases: It is made for each.
        seed: An episode's seed.
        watch: Takes the record.
    """
    for case in cases:
        try:
            # A callable's modules are the calling program's own, and must stay loaded.
            with watch.watching(own_modules=not callable(spec.source), all_threads=False):
                make_watched(spec, case, seed, watch)
        except InputError:
            raise
        except Exception:  # a user's factory that raises fails its own episodes
            continue


def prepare(
    spec: PolicySpec,
    cases: Sequence[Case],
    seed: int,
    run_folder: Path,
    installation: Installation,
) -> PreparedPolicy:
    """Get a policy ready for a run. Nothing is written.

    Args:
        spec: How to make it.
        cases: It is tried on each.
        seed: The seed to try it on.
        run_folder: Where its episodes will be stored.
        installation: Today's code and packages.
    """
    surroundings = Surroundings(
        home=spec.home(),
        module_folder=spec.home() if isinstance(spec.source, Path) else "",
        working_folder=os.getcwd(),
        run_folder=os.path.abspath(run_folder),
    )
    watch = Watch(surroundings, installation)
    try_making(spec, cases, seed, watch)
    try:
        pickled = cloudpickle.dumps(spec)
    except Exception as error:  # pickling runs the user's code
        raise InputError(f"policy {spec.label}: cannot be sent to a worker: {type(error).__name__}: {error}") from None
    if callable(spec.source):
        fingerprint = Fingerprint(spec.source, surroundings.home)
        watch.note({CALLABLE: fingerprint.digest})
        watch.note_modules(fingerprint.modules)
    return PreparedPolicy(
        spec=spec,
        identity=spec.identity(),
        maker=watch.maker,
        packed=PackedPolicy(token=uuid.uuid4().hex, pickled=pickled, surroundings=surroundings),
    )

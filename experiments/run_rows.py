"""From a run's stored episodes to the rows of its tables, and which of those may be compared.

Throughout, `stored` is what `Run.stored` gives, and its keys are positions in `manifest`.
"""

from pathlib import Path
from typing import NamedTuple

from adn_env import InputError
from experiments.episode import Row, with_own_names
from experiments.manifest import Manifest
from experiments.oracle_columns import ORACLE_COLUMNS, check_bound
from experiments.provenance.maker import SIMULATOR, Kind, Maker, combined, listed

UNRECORDED = "unrecorded"  # stands for the simulator of an episode from format 1


class Key(NamedTuple):
    """Which episode of a run."""

    case: int  # a position in `Run.cases`
    policy: int  # a position in `Run.policies`
    seed: int  # the episode's seed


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


def labelled_rows(manifest: Manifest, stored: dict[Key, Stored], folder: Path) -> dict[Key, Row]:
    """Each episode's row, with its case, policy, seed, sweep point and maker.

    Args:
        manifest: Gives the names.
        stored: The episodes.
        folder: The run's, for an error to name.
    """
    made_by = _made_by(manifest, stored, folder)
    rows = {}
    for key, episode in stored.items():
        case = manifest.cases[key.case]
        policy = manifest.policies[key.policy]
        measured = episode.row
        if policy.built_in != "oracle":
            measured = with_own_names(measured, ORACLE_COLUMNS)
        row = {"case": case.name, "variant": case.variant, "policy": policy.label, "seed": key.seed}
        row |= {column: value for column, value in case.point.items() if column not in row}
        row |= {column: value for column, value in measured.items() if column not in row}
        if episode.maker is not None:
            row["made_by"] = made_by[key.policy]
        rows[key] = row
    return rows


def _made_by(manifest: Manifest, stored: dict[Key, Stored], folder: Path) -> dict[int, str]:
    """One text for all of a policy's rows, although an episode may load files that others do not."""
    made_by = {}
    for policy, maker in makers_by_policy(stored).items():
        mixed = maker.unsteady()
        if mixed:
            raise InputError(
                f"{folder}: the episodes of {manifest.policies[policy].label} differ in {listed(mixed)}; "
                "run its experiment again to bring them up to date"
            )
        made_by[policy] = maker.short()
    return made_by


def _disaster(manifest: Manifest, key: Key, episode: Stored) -> _Disaster:
    return _Disaster(case_slot=manifest.cases[key.case].slot, seed=key.seed, simulator=episode.simulator)


def cheapest_plays(manifest: Manifest, stored: dict[Key, Stored]) -> dict[_Disaster, _Play]:
    """The play of least cost in each disaster.

    Args:
        manifest: Gives the cases and policies.
        stored: The episodes.
    """
    plays: dict[_Disaster, list[_Play]] = {}
    for key, episode in stored.items():
        play = _Play(cost=episode.row["cost"], policy=manifest.policies[key.policy].label)
        plays.setdefault(_disaster(manifest, key, episode), []).append(play)
    return {disaster: min(own) for disaster, own in plays.items()}


def check_bounds(
    rows: dict[Key, Row],
    manifest: Manifest,
    stored: dict[Key, Stored],
    cheapest: dict[_Disaster, _Play],
) -> None:
    """Take out each lower bound that a play has beaten.

    Args:
        rows: From `labelled_rows`. They are changed in place.
        manifest: Gives the cases.
        stored: The rows' episodes.
        cheapest: From `cheapest_plays`, on these episodes or more.
    """
    for key, row in rows.items():
        if "lower_bound" in row:
            play = cheapest[_disaster(manifest, key, stored[key])]
            check_bound(row, play.cost, play.policy)


def add_oracle_gaps(rows: dict[Key, Row], manifest: Manifest, stored: dict[Key, Stored]) -> None:
    """Give `oracle_gap` to each row whose disaster an oracle has finished.

    Args:
        rows: From `labelled_rows`. They are changed in place.
        manifest: Gives the cases and policies.
        stored: The rows' episodes.
    """
    by_oracles = {}
    for key, episode in stored.items():
        if manifest.policies[key.policy].built_in == "oracle" and not episode.row["failed"]:
            by_oracles[key] = episode
    cheapest = cheapest_plays(manifest, by_oracles)
    for key, row in rows.items():
        play = cheapest.get(_disaster(manifest, key, stored[key]))
        if play is not None:
            row["oracle_gap"] = row["cost"] - play.cost


def compared_positions(manifest: Manifest, stored: dict[Key, Stored]) -> set[tuple[int, int]]:
    """The pairs of a case and a policy that `Run.compared_rows` keeps.

    Args:
        manifest: Says what was last asked for.
        stored: The episodes.
    """
    asked = manifest.asked
    is_asked = [entry.slot in asked.policies for entry in manifest.policies]
    same_code = _played_by_the_same_code(stored, first=is_asked)
    compared = set()
    for case, entry in enumerate(manifest.cases):
        for policy in same_code:
            has_the_seeds = all(Key(case=case, policy=policy, seed=seed) in stored for seed in asked.seeds)
            if is_asked[policy] or has_the_seeds or entry.slot not in asked.cases:
                compared.add((case, policy))
    return compared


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

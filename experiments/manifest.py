"""A run's `run.json`: the cases, policies and seeds that its folder holds, and those last asked for."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from adn_env import InputError
from adn_env.planning import check_version, read_json, write_atomically
from experiments.experiment import Experiment

FORMAT_VERSION = 2
MARKER = "run.json"
Item = TypeVar("Item")


@dataclass(frozen=True)
class CaseEntry:
    """A case at one point of the sweep.

    Attributes:
        slot: The number in the names of its files, which stays when the run grows.
        name: The case's name.
        variant: The point as text.
        point: The swept settings.
        sha256: The case's digest.
    """

    slot: int
    name: str
    variant: str
    point: dict[str, Any]
    sha256: str


@dataclass(frozen=True)
class PolicyEntry:
    """A policy.

    Attributes:
        slot: The number in the names of its files, which stays when the run grows.
        label: Its name in the tables.
        identity: What `PolicySpec.identity` gave, without the label.
        checked: Stands for the maker of its episodes from format 1, once they are known to be what that gives.
    """

    slot: int
    label: str
    identity: dict[str, Any]
    checked: dict[str, Any] | None = None

    @property
    def built_in(self) -> str | None:
        """Its name, if it is a built-in policy."""
        return self.identity.get("policy")


@dataclass(frozen=True)
class Selection:
    """Cases and policies by their slots, and seeds, each in the order of the tables."""

    cases: list[int]
    policies: list[int]
    seeds: list[int]


@dataclass(frozen=True)
class Manifest:
    """All that a folder was ever asked for, and in `asked` the last experiment's share of it."""

    cases: list[CaseEntry]
    policies: list[PolicyEntry]
    seeds: list[int]
    asked: Selection

    @classmethod
    def of(cls, experiment: Experiment, identities: Sequence[dict[str, Any]]) -> "Manifest":
        """For a new folder.

        Args:
            experiment: What is asked for.
            identities: Those of its policies.
        """
        cases = [
            {"name": each.case.name, "variant": each.label, "point": each.point, "sha256": each.case.digest}
            for each in experiment.variants
        ]
        listed = {"cases": cases, "policies": list(identities), "seeds": experiment.seeds}
        return cls._from_json(_with_slots(json.loads(json.dumps(listed))))

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        """From a run folder of any format. Nothing is written.

        Args:
            folder: The run folder.
        """
        path = folder / MARKER
        if not path.is_file():
            raise InputError(f"{folder}: not a run folder: it has no {MARKER}")
        stored = read_json(path)
        check_version(stored.get("format_version"), FORMAT_VERSION, path)
        try:
            manifest = cls._from_json(_with_slots(stored) if stored["format_version"] == 1 else stored)
            manifest.only_asked()  # every slot that was asked for must be there
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path}: damaged: {error!r}") from None
        return manifest

    @classmethod
    def _from_json(cls, stored: dict[str, Any]) -> "Manifest":
        policies = []
        for entry in stored["policies"]:
            identity = dict(entry)
            slot = identity.pop("slot")
            label = identity.pop("label")
            checked = identity.pop("checked", None)
            policies.append(PolicyEntry(slot=slot, label=label, identity=identity, checked=checked))
        return cls(
            cases=[CaseEntry(**entry) for entry in stored["cases"]],
            policies=policies,
            seeds=list(stored["seeds"]),
            asked=Selection(**stored["asked"]),
        )

    def as_json(self) -> dict[str, Any]:
        """As it is stored."""
        policies = []
        for entry in self.policies:
            checked = {"checked": entry.checked} if entry.checked else {}
            policies.append({"slot": entry.slot, "label": entry.label, **entry.identity, **checked})
        return {
            "format_version": FORMAT_VERSION,
            "cases": [asdict(entry) for entry in self.cases],
            "policies": policies,
            "seeds": self.seeds,
            "asked": asdict(self.asked),
        }

    def write(self, folder: Path) -> None:
        """Replace a folder's `run.json`.

        Args:
            folder: The run folder.
        """
        write_atomically(folder / MARKER, json.dumps(self.as_json(), indent=1))

    def only_asked(self) -> "Manifest":
        """Without what the last experiment did not ask for."""
        cases = {entry.slot: entry for entry in self.cases}
        policies = {entry.slot: entry for entry in self.policies}
        return Manifest(
            cases=[cases[slot] for slot in self.asked.cases],
            policies=[policies[slot] for slot in self.asked.policies],
            seeds=self.asked.seeds,
            asked=self.asked,
        )

    def grown(self, wanted: "Manifest") -> "Manifest":
        """With what an experiment adds. An entry of the same name keeps its slot, whatever it stands for today.

        Args:
            wanted: The manifest that the experiment would give a new folder.
        """
        cases = _in_slots(wanted.cases, self.cases, [_same_case_label, _same_point])
        policies = _in_slots(wanted.policies, self.policies, [_same_policy_label, _same_built_in])
        checked = {entry.slot: entry.checked for entry in self.policies}
        policies = [replace(entry, checked=checked.get(entry.slot)) for entry in policies]
        return Manifest(
            cases=_merged(self.cases, cases, key=lambda entry: entry.slot),
            policies=_merged(self.policies, policies, key=lambda entry: entry.slot),
            seeds=_merged(self.seeds, wanted.seeds, key=lambda seed: seed),
            asked=Selection(
                cases=[entry.slot for entry in cases],
                policies=[entry.slot for entry in policies],
                seeds=wanted.seeds,
            ),
        )


def _with_slots(listed: dict[str, Any]) -> dict[str, Any]:
    """Format 1 named files by position, and held exactly what was asked for."""
    cases = [{"slot": slot, **entry} for slot, entry in enumerate(listed["cases"])]
    policies = [{"slot": slot, **entry} for slot, entry in enumerate(listed["policies"])]
    asked = {"cases": list(range(len(cases))), "policies": list(range(len(policies))), "seeds": listed["seeds"]}
    return {"cases": cases, "policies": policies, "seeds": listed["seeds"], "asked": asked}


def _same_case_label(one: CaseEntry, other: CaseEntry) -> bool:
    return one.name == other.name and one.variant == other.variant


def _same_point(one: CaseEntry, other: CaseEntry) -> bool:
    """The sweep's keys may come in another order, and `1` may be written `1.0`."""
    return one.name == other.name and one.point == other.point


def _same_policy_label(one: PolicyEntry, other: PolicyEntry) -> bool:
    return one.label == other.label


def _same_built_in(one: PolicyEntry, other: PolicyEntry) -> bool:
    return bool(one.built_in) and one.identity == other.identity and one.label.lower() == other.label.lower()


Entry = TypeVar("Entry", CaseEntry, PolicyEntry)


def _in_slots(wanted: list[Entry], held: list[Entry], tests: list[Callable[[Entry, Entry], bool]]) -> list[Entry]:
    """Each wanted entry in the slot of the held one that it matches, by the first test that finds one, or a new one."""
    slots: dict[int, int] = {}  # by position in `wanted`
    free = list(held)
    for matches in tests:
        for position, entry in enumerate(wanted):
            if position in slots:
                continue
            match = next((other for other in free if matches(entry, other)), None)
            if match is not None:
                free.remove(match)
                slots[position] = match.slot
    next_slot = max((entry.slot for entry in held), default=-1) + 1
    for position in range(len(wanted)):
        if position not in slots:
            slots[position] = next_slot
            next_slot += 1
    return [replace(entry, slot=slots[position]) for position, entry in enumerate(wanted)]


def _merged(held: list[Item], wanted: list[Item], key: Callable[[Item], int]) -> list[Item]:
    """In the wanted order, as in a new folder, if all that is held is wanted. Otherwise new items go last."""
    wanted_by_key = {key(item): item for item in wanted}
    held_by_key = {key(item): item for item in held}
    if held_by_key.keys() <= wanted_by_key.keys():
        return list(wanted)
    held_by_key.update(wanted_by_key)  # an item that is held keeps its place
    return list(held_by_key.values())

"""The record, stored with each episode, of what made it."""

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from adn_env import planning

MISSING = "missing"  # the state of a file or package that was looked for and not found
UNSTEADY = "unsteady"  # the state of a file that was seen with two contents
DIGEST_LENGTH = 16
SHORT_LENGTH = 8


class Kind(StrEnum):
    """The kinds of thing that can decide an episode."""

    CODE = "code"  # of this project
    PACKAGE = "package"
    FILE = "file"  # a user's module or data
    POLICY = "policy"  # what the experiment itself names: a file, a callable, a model's statistics


class Part(NamedTuple):
    """One thing that decided an episode."""

    kind: Kind
    name: str

    def __str__(self) -> str:
        if self.kind == Kind.CODE:
            return f"adn-env's code in {self.name}"
        if self.kind == Kind.PACKAGE:
            return f"the version of {self.name}"
        if self.kind == Kind.POLICY:
            return f"its {self.name}"
        return self.name


VERSION = Part(Kind.PACKAGE, "adn-env")
SIMULATOR = Part(Kind.CODE, "the simulator")


def digest_of(content: bytes) -> str:
    """A digest that is long enough to tell versions apart.

    Args:
        content: What to digest.
    """
    return hashlib.sha256(content).hexdigest()[:DIGEST_LENGTH]


@dataclass
class Maker:
    """What made one episode, or several.

    Attributes:
        parts: The state of each part: a digest, a version, `MISSING` or `UNSTEADY`.
        written: Files that the policy wrote. They are its output, so their changes do not count.
        home: Where the policy's file was, so that its other files are found after their folder has moved.
    """

    parts: dict[Part, str] = field(default_factory=dict)
    written: set[str] = field(default_factory=set)
    home: str = ""

    def add(self, other: "Maker") -> None:
        """Take in another record. A part on which the two disagree becomes `UNSTEADY`.

        Args:
            other: More that was seen of the same policy.
        """
        for part, state in other.parts.items():
            if self.parts.setdefault(part, state) != state:
                self.parts[part] = UNSTEADY
        self.written |= other.written
        self.home = self.home or other.home

    def inputs(self) -> dict[Part, str]:
        """The parts, without the files that the policy wrote."""
        return {
            part: state for part, state in self.parts.items() if part.kind != Kind.FILE or part.name not in self.written
        }

    def unsteady(self) -> list[Part]:
        """The inputs that were seen in two versions."""
        return [part for part, state in self.inputs().items() if state == UNSTEADY]

    def short(self) -> str:
        """Such as `0.2.0+3fa4b2c1`: adn-env's version, and a digest that does not depend on where the files are."""
        contents = {
            (part.kind, os.path.basename(part.name), state) for part, state in self.inputs().items() if state != MISSING
        }
        digest = digest_of(json.dumps(sorted(contents)).encode())
        return f"{self.parts[VERSION]}+{digest[:SHORT_LENGTH]}"

    def as_json(self) -> dict[str, Any]:
        """As it is stored."""
        parts: dict[str, dict[str, str]] = {}
        for part, state in sorted(self.parts.items()):
            parts.setdefault(part.kind.value, {})[part.name] = state
        return {"parts": parts, "written": sorted(self.written), "home": self.home}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Maker":
        """The inverse of `as_json`.

        Args:
            stored: What `as_json` returned.
        """
        parts = {}
        for kind, states in stored["parts"].items():
            for name, state in states.items():
                parts[Part(Kind(kind), name)] = state
        return cls(parts=parts, written=set(stored["written"]), home=stored["home"])


def combined(makers: Iterable[Maker]) -> Maker:
    """One record of all that several records hold.

    Args:
        makers: Records of the same policy.
    """
    whole = Maker()
    for maker in makers:
        whole.add(maker)
    return whole


def listed(parts: Iterable[Part], at_most: int = 5) -> str:
    """Parts by name, for a message.

    Args:
        parts: What to name.
        at_most: The rest are counted.
    """
    return planning.listed(sorted(map(str, parts)), at_most)

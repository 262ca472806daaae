"""What to evaluate: cases, policies, seeds and sweeps."""

import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from adn_env import Case, InputError, builtin_cases, load_case
from adn_env.case import CaseLike
from adn_env.case.settings import Positive, Strict
from adn_env.case.text import check_version, read_toml, validated
from adn_env.sim.simulation import checked_seed
from experiments.notices import warn
from experiments.policies import Factory, PolicySpec

FORMAT_VERSION = 1
MAX_EPISODES = 1_000_000
TIMEOUT_S = 1800.0


def parse_seeds(seeds: str | int | Iterable[int]) -> tuple[int, ...]:
    """`0-9,20` is 0 to 9, then 20."""
    is_bare = re.fullmatch(r"\s*\d+\s*", seeds) if isinstance(seeds, str) else not isinstance(seeds, Iterable)
    if isinstance(seeds, str):
        spans = [re.fullmatch(r"\s*(\d{1,18})\s*(?:[-\u2013]\s*(\d{1,18})\s*)?", part) for part in seeds.split(",")]
        ranges = [range(int(span[1]), int(span[2] or span[1]) + 1) if span else range(0) for span in spans]
        if not all(ranges):
            raise InputError(f"seeds: expected numbers and rising ranges such as 0-19,25, got {seeds!r}")
        seeds = itertools.chain(*ranges)
    chosen = tuple(
        map(checked_seed, itertools.islice(seeds, MAX_EPISODES + 1) if isinstance(seeds, Iterable) else [seeds])
    )
    if not 0 < len(set(chosen)) == len(chosen) <= MAX_EPISODES:
        raise InputError(f"seeds: expected 1 to {MAX_EPISODES:,} seeds, none of them twice")
    if is_bare and chosen[0] > 1:
        seed = chosen[0]
        warn(
            f'seeds: {seed} means the one seed {seed}; for {seed} seeds write "0-{seed - 1}", and for that one '
            f'on purpose "{seed}-{seed}"'
        )
    return chosen


def dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """TOML reads `forecast.load_error = 1` as a table in a table."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            {f"{key}.{inner}": each for inner, each in dotted(value).items()}
            if isinstance(value, Mapping)
            else {key: value}
        )
    return flat


class Variant(NamedTuple):
    """A case at one point of the sweep."""

    case: Case
    point: dict[str, Any]

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.point.items())


@dataclass(frozen=True)
class Experiment:
    """Every policy on every variant and seed. Make one with `Experiment.of` or `Experiment.load`."""

    variants: tuple[Variant, ...]
    policies: tuple[PolicySpec, ...]
    seeds: tuple[int, ...]
    timeout_s: float

    @classmethod
    def of(
        cls,
        cases: CaseLike | Sequence[CaseLike],
        policies: Sequence[str | Path | Factory] | Mapping[str, str | Path | Factory],
        seeds: str | int | Iterable[int] = "0-99",
        sweep: Mapping[str, Sequence[Any]] | None = None,
        overrides: Mapping[str, Any] | None = None,
        timeout_s: float = TIMEOUT_S,
        folder: Path = Path(),
    ) -> "Experiment":
        """`policies` may map labels to policies. `sweep` gives each override the values to take, in every
        combination. An episode that takes longer than `timeout_s` has failed. Paths start at `folder`."""
        axes, chosen_seeds = dotted(sweep or {}), parse_seeds(seeds)
        for key, values in axes.items():
            if (
                isinstance(values, str)
                or not isinstance(values, Sequence)
                or not 0 < len(set(map(repr, values))) == len(values)
            ):
                raise InputError(f"sweep.{key}: expected a list of different values, got {values!r}")
        given = [cases] if isinstance(cases, Case | str | os.PathLike) else cases
        loaded = [
            load_case(case if isinstance(case, Case) or case in builtin_cases() else folder / Path(case).expanduser())
            for case in given
        ]
        if not isinstance(policies, Mapping):
            listed = [policies] if isinstance(policies, str) else policies
            labels = [getattr(policy, "__name__", "policy") if callable(policy) else str(policy) for policy in listed]
            _refuse_repeats("policies", labels)
            _refuse_repeats(
                "policies", [_plain_name(label, each, folder) for label, each in zip(labels, listed, strict=True)]
            )
            policies = dict(zip(labels, listed, strict=True))
        _refuse_repeats("cases", [case.name for case in loaded])
        points = [
            dict(zip(axes, values, strict=True))
            for values in itertools.islice(itertools.product(*axes.values()), 10_001)
        ]
        if (
            not 0 < len(loaded) * len(points) * len(policies) * len(chosen_seeds) <= MAX_EPISODES
            or len(points) > 10_000
        ):
            raise InputError(
                f"expected a case and a policy, and at most {MAX_EPISODES:,} episodes and 10,000 sweep points"
            )
        if not 0 < timeout_s <= 1e6:
            raise InputError(f"timeout_s: expected more than 0 and at most 1e6, got {timeout_s}")
        variants = [
            Variant(load_case(case, dotted(overrides or {}) | point), point) for case in loaded for point in points
        ]
        specs = [PolicySpec.of(label, policy, folder) for label, policy in policies.items()]
        return cls(tuple(variants), tuple(specs), chosen_seeds, timeout_s)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Experiment":
        """From a TOML file whose keys are the arguments of `of`."""
        values = read_toml(Path(path))
        check_version(values.get("format_version", 1), FORMAT_VERSION, path)
        file = validated(_File, values, path)
        try:
            return cls.of(**file.model_dump(exclude={"format_version"}), folder=Path(path).parent)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _plain_name(label: str, policy: str | Path | Factory, folder: Path) -> str:
    """`MPC` and `mpc` are one policy."""
    spec = PolicySpec.of(label, policy, folder)
    return spec.source + label.strip()[len(spec.source) :] if isinstance(spec.source, str) else label


def _refuse_repeats(what: str, names: list[str]) -> None:
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"{what}: two are named {name!r}")


class _File(Strict):
    format_version: int = FORMAT_VERSION
    cases: Annotated[list[str], Field(min_length=1)]
    policies: list[str] | dict[str, str]
    seeds: Any = "0-99"
    sweep: dict[str, Any] = Field(default_factory=dict)
    overrides: dict[str, Any] = Field(default_factory=dict)
    timeout_s: Positive = TIMEOUT_S

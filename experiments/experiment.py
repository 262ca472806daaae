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
from adn_env.planning import CaseLike, Positive, Strict, check_version, checked_seed, read_toml, validated
from experiments.notices import warn
from experiments.policies import Factory, PolicySpec

FORMAT_VERSION = 1
MAX_EPISODES = 1_000_000
MAX_SWEEP_POINTS = 10_000
TIMEOUT_S = 1800.0
MAX_TIMEOUT_S = 1e6
SEED_RANGE = re.compile(r"\s*(?P<first>\d{1,18})\s*(?:[-\u2013]\s*(?P<last>\d{1,18})\s*)?")
GivenPolicy = str | Path | Factory


def parse_seeds(seeds: str | int | Iterable[int]) -> tuple[int, ...]:
    """Check seeds as a user gives them. A bare number is one seed, with a warning if it could be meant as a count.

    Args:
        seeds: Numbers, or a text such as `0-9,20`, which is 0 to 9 and then 20.
    """
    if isinstance(seeds, str):
        is_bare = seeds.strip().isdecimal()
        listed: Iterable[int] = itertools.chain(*_seed_ranges(seeds))
    else:
        is_bare = not isinstance(seeds, Iterable)
        listed = seeds if isinstance(seeds, Iterable) else [seeds]
    chosen = tuple(map(checked_seed, itertools.islice(listed, MAX_EPISODES + 1)))
    if not 0 < len(chosen) <= MAX_EPISODES or len(set(chosen)) < len(chosen):
        raise InputError(f"seeds: expected 1 to {MAX_EPISODES:,} seeds, none of them twice")
    if is_bare and chosen[0] > 1:
        seed = chosen[0]
        warn(
            f'seeds: {seed} means the one seed {seed}; for {seed} seeds write "0-{seed - 1}", and for that one '
            f'on purpose "{seed}-{seed}"'
        )
    return chosen


def _seed_ranges(text: str) -> list[range]:
    ranges = []
    for part in text.split(","):
        span = SEED_RANGE.fullmatch(part)
        seeds = range(int(span["first"]), int(span["last"] or span["first"]) + 1) if span else None
        if not seeds:
            raise InputError(f"seeds: expected numbers and rising ranges such as 0-19,25, got {text!r}")
        ranges.append(seeds)
    return ranges


def dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten tables in a table, which is how TOML reads `forecast.load_error = 1`.

    Args:
        table: Settings, nested or not.
    """
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            for inner_key, inner_value in dotted(value).items():
                flat[f"{key}.{inner_key}"] = inner_value
        else:
            flat[key] = value
    return flat


class Variant(NamedTuple):
    """A case at one point of the sweep."""

    case: Case
    point: dict[str, Any]

    @property
    def label(self) -> str:
        """The point as text, or nothing if there is no sweep."""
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
        policies: Sequence[GivenPolicy] | Mapping[str, GivenPolicy],
        seeds: str | int | Iterable[int] = "0-99",
        sweep: Mapping[str, Sequence[Any]] | None = None,
        overrides: Mapping[str, Any] | None = None,
        timeout_s: float = TIMEOUT_S,
        folder: Path = Path(),
    ) -> "Experiment":
        """Load the cases, and check what can be checked without running a policy.

        Args:
            cases: One or several: built-in names, folders or Cases.
            policies: Built-in names, paths or factories. A mapping gives them labels.
            seeds: Numbers, or a text such as `0-9,20`.
            sweep: For each swept setting, the values to take, in every combination.
            overrides: Settings that are changed in every case.
            timeout_s: An episode that takes longer has failed.
            folder: Where relative paths start.
        """
        chosen_seeds = parse_seeds(seeds)
        points = _sweep_points(dotted(sweep or {}))
        loaded = _load_cases(cases, folder)
        labelled = policies if isinstance(policies, Mapping) else _labelled(policies, folder)
        n_episodes = len(loaded) * len(points) * len(labelled) * len(chosen_seeds)
        if not 0 < n_episodes <= MAX_EPISODES or len(points) > MAX_SWEEP_POINTS:
            raise InputError(
                f"expected a case and a policy, and at most {MAX_EPISODES:,} episodes and "
                f"{MAX_SWEEP_POINTS:,} sweep points"
            )
        if not 0 < timeout_s <= MAX_TIMEOUT_S:
            raise InputError(f"timeout_s: expected more than 0 and at most 1e6, got {timeout_s}")

        fixed = dotted(overrides or {})
        return cls(
            variants=tuple(Variant(load_case(case, fixed | point), point) for case in loaded for point in points),
            policies=tuple(PolicySpec.of(label, policy, folder) for label, policy in labelled.items()),
            seeds=chosen_seeds,
            timeout_s=timeout_s,
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Experiment":
        """Read an experiment file.

        Args:
            path: A TOML file whose keys are the arguments of `of`. Relative paths start at its folder.
        """
        values = read_toml(Path(path))
        check_version(values.get("format_version", 1), FORMAT_VERSION, path)
        file = validated(_File, values, path)
        try:
            return cls.of(**file.model_dump(exclude={"format_version"}), folder=Path(path).parent)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _sweep_points(axes: dict[str, Any]) -> list[dict[str, Any]]:
    """Every combination, or just enough of them to show that there are too many."""
    for key, values in axes.items():
        is_list = isinstance(values, Sequence) and not isinstance(values, str)
        if not is_list or not values or len(set(map(repr, values))) < len(values):
            raise InputError(f"sweep.{key}: expected a list of different values, got {values!r}")
    combinations = itertools.islice(itertools.product(*axes.values()), MAX_SWEEP_POINTS + 1)
    return [dict(zip(axes, values, strict=True)) for values in combinations]


def _load_cases(cases: CaseLike | Sequence[CaseLike], folder: Path) -> list[Case]:
    listed = [cases] if isinstance(cases, Case | str | os.PathLike) else cases
    loaded = []
    for case in listed:
        if isinstance(case, Case) or case in builtin_cases():
            loaded.append(load_case(case))
        else:
            loaded.append(load_case(folder / Path(case).expanduser()))
    _refuse_repeats("cases", [case.name for case in loaded])
    return loaded


def _labelled(policies: Sequence[GivenPolicy], folder: Path) -> dict[str, GivenPolicy]:
    """Each under the text that names it, or its function's name."""
    listed: Sequence[GivenPolicy] = [policies] if isinstance(policies, str) else policies
    labels = [getattr(policy, "__name__", "policy") if callable(policy) else str(policy) for policy in listed]
    _refuse_repeats("policies", labels)
    labelled = dict(zip(labels, listed, strict=True))
    _refuse_repeats("policies", [_plain_name(label, policy, folder) for label, policy in labelled.items()])
    return labelled


def _plain_name(label: str, policy: GivenPolicy, folder: Path) -> str:
    """`MPC` and `mpc` are one policy."""
    source = PolicySpec.of(label, policy, folder).source
    if not isinstance(source, str):
        return label
    options = label.strip()[len(source) :]
    return source + options


def _refuse_repeats(what: str, names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{what}: two are named {name!r}")


class _File(Strict):
    format_version: int = FORMAT_VERSION
    cases: Annotated[list[str], Field(min_length=1)]
    policies: list[str] | dict[str, str]
    seeds: Any = "0-99"
    sweep: dict[str, Any] = Field(default_factory=dict)
    overrides: dict[str, Any] = Field(default_factory=dict)
    timeout_s: Positive = TIMEOUT_S

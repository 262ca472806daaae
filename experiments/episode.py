"""Play one episode and measure it."""

import math
import random
import sys
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from adn_env import Case, Policy, Simulation
from adn_env.planning import (
    Array,
    Snapshot,
    Track,
    charge_unrepaired,
    play_steps,
    silently,
    stack_commands,
    unstack_commands,
)
from adn_env.planning import records as r
from adn_env.planning import served_share as share_of
from baselines import Oracle
from baselines.registry import policy_seed
from experiments.oracle_columns import ORACLE_COLUMNS, check_bound
from experiments.policies import PolicySpec
from experiments.safety import SafetyCheck

RESTORED_SHARE = 0.999
MAX_ERROR_LENGTH = 1000
Row = dict[str, Any]


class Episode(NamedTuple):
    """`trace` has a row a step: each field of the Commands, and the `reports`. It is empty if the policy failed."""

    row: Row
    trace: dict[str, Array]


def _seed_global_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


def make_policy(spec: PolicySpec, case: Case, seed: int) -> Policy:
    """A new policy, with the global generators seeded, so that a user's policy that draws from them repeats.

    Args:
        spec: How to make it.
        case: The case to play.
        seed: The episode's seed.
    """
    had_torch = "torch" in sys.modules
    _seed_global_generators(policy_seed(seed))
    policy = spec.make(case, seed)
    if not had_torch and "torch" in sys.modules and not spec.is_agent:
        return make_policy(spec, case, seed)  # the factory imported PyTorch, and drew from it unseeded
    _seed_global_generators(policy_seed(seed))
    return policy


def play(case: Case, policy: Policy, seed: int, track: Track = silently) -> Episode:
    """Play an episode to its end, with the safety check on each step.

    Args:
        case: The case to play.
        policy: Made for this episode.
        seed: The episode's seed.
        track: Shows progress.
    """
    simulation = Simulation(case, seed)
    check = SafetyCheck(case, simulation.snapshot())
    n_steps = case.settings.time.n_steps
    commands = []
    reports = []
    deciding_s = 0.0
    violations = []
    for step in track(play_steps(simulation, policy), "Steps", n_steps):
        commands.append(step.command)
        reports.append(list(step.report.values()))
        deciding_s += step.decision_s
        violations += check.violations(simulation.snapshot())

    trace = stack_commands(commands)
    trace["reports"] = np.array(reports)
    row = metrics(case, trace["reports"])
    row["violations"] = len(violations)
    if violations:
        row["first_violation"] = violations[0]
    row["decision_ms"] = 1000 * deciding_s / n_steps
    _add_facts(row, policy)
    return Episode(row, trace)


def _add_facts(row: Row, policy: Policy) -> None:
    """A policy adds columns and counts its own fallbacks. It cannot change what was measured."""
    facts = {}
    for name, value in getattr(policy, "facts", dict)().items():
        plain = value.item() if isinstance(value, np.generic) else value
        if isinstance(plain, str | int | float):
            facts[str(name)] = plain

    fallbacks = facts.get("fallbacks")
    if isinstance(fallbacks, int | float) and 0 <= fallbacks < math.inf:
        row["fallbacks"] = int(fallbacks)
    if type(policy) is Oracle and "facts" not in vars(policy):
        row["decision_ms"] = facts["decision_ms"]  # its plan may come from the cache
    else:
        facts = with_own_names(facts, (*ORACLE_COLUMNS, "error", "made_by"))
    row |= {name: value for name, value in facts.items() if name not in row}
    check_bound(row, row["cost"], "the oracle")


def with_own_names(row: Row, reserved: Collection[str]) -> Row:
    """The row with `own_` before the names that a policy may not use.

    Args:
        row: A policy's facts, or a row with them.
        reserved: Names of columns that only the run fills.
    """
    return {f"own_{name}" if name in reserved else name: value for name, value in row.items()}


def served_share(reports: Array) -> Array:
    """The share of demand that was served in each step.

    Args:
        reports: A row a step, and a column for each of `REPORT_FIELDS`.
    """
    return share_of(dict(zip(r.REPORT_FIELDS, reports.T, strict=True)))


def metrics(case: Case, reports: Array) -> Row:
    """The columns that an episode's reports give.

    Args:
        case: The case played.
        reports: A row a step, and a column for each of `REPORT_FIELDS`.
    """
    totals = dict(zip(r.REPORT_FIELDS, reports.sum(axis=0).tolist(), strict=True))
    served = served_share(reports)
    short_steps = np.flatnonzero(served < RESTORED_SHARE)
    steps_until_restored = short_steps[-1] + 1 if len(short_steps) else 0
    return {
        "failed": False,
        "cost": totals["cost"],
        **{f"cost_{part}": totals[part] for part in r.COST_PARTS},
        **{name: totals[name] for name in ("unserved_kwh", "critical_unserved_kwh", "loss_kwh")},
        "restored": bool(served[-1] >= RESTORED_SHARE),
        "restoration_min": float(steps_until_restored * case.settings.time.step_min),
        "resilience_area": float(served.mean()),
        "switch_operations": round(totals["switch_operations"]),
        "corrections": round(sum(totals[reason] for reason in r.REASONS)),
        "fallbacks": 0,
    }


def failed(case: Case, seed: int, error: str) -> Episode:
    """An episode that is charged at least what any play could cost, so that failing never pays.

    In every step all load is dark and dropped, every switch is operated, and every source and vehicle is at its
    dearest. Nothing is repaired.

    Args:
        case: The case played.
        seed: The episode's seed.
        error: Why it failed.
    """
    simulation = Simulation(case, seed)
    world = simulation.world
    rules = world.rules[0]
    demand_kwh = simulation.view().forecast(simulation.scenario).demand_kw * rules.step_h
    reports = np.zeros(len(demand_kwh), r.REPORT)
    reports["demand_kwh"] = demand_kwh.sum(axis=1)
    reports["unserved_kwh"] = reports["demand_kwh"]
    reports["critical_unserved_kwh"] = demand_kwh @ world.loads["critical"]
    reports["unserved"] = demand_kwh @ world.loads["cost_per_kwh"]
    reports["dropped"] = reports["demand_kwh"] / rules.step_h * rules.drop_cost_per_kw
    reports["energy"] = world.units["p_max_kw"] @ world.units["cost_per_kwh"] * rules.step_h
    reports["response"] = world.responses["p_kw"] @ world.responses["cost_per_kwh"] * rules.step_h
    reports["switch_operations"] = world.lines["switchable"].sum()
    reports["switching"] = reports["switch_operations"] * rules.switch_cost
    reports["travel"] = (len(case.crews) + 2 * len(case.trucks)) * rules.travel_cost_per_h * rules.step_h
    reports["unrepaired"][-1] = charge_unrepaired(rules, simulation.state.faults, simulation.scenario.repair_min)
    reports["cost"] = sum(reports[part] for part in r.COST_PARTS)
    row = metrics(case, np.array(reports.tolist()))
    row["failed"] = True
    row["error"] = error[:MAX_ERROR_LENGTH]
    return Episode(row, trace={})


def replayed(case: Case, seed: int, trace: dict[str, Array]) -> Iterator[tuple[Snapshot, dict[str, float]]]:
    """The snapshot after the reset, then each step's with its report.

    Args:
        case: The episode's case.
        seed: Its seed.
        trace: Its trace.
    """
    simulation = Simulation(case, seed)
    yield simulation.snapshot(), {}
    for command in unstack_commands(trace):
        report = simulation.step(command)
        yield simulation.snapshot(), report


def replayed_reports(case: Case, seed: int, trace: dict[str, Array]) -> Array:
    """What `trace["reports"]` would be if its commands were given today.

    Args:
        case: The episode's case.
        seed: Its seed.
        trace: Its trace.
    """
    simulation = Simulation(case, seed)
    return np.array([list(simulation.step(command).values()) for command in unstack_commands(trace)])

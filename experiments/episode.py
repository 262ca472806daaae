"""Play one episode and measure it."""

import math
import random
import sys
import time
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from adn_env import Case, Command, Policy, Simulation
from adn_env import records as r
from adn_env.compiled import Array
from adn_env.progress import Track, silently
from adn_env.sim.commands import checked
from adn_env.sim.costs import charge_unrepaired
from baselines import Oracle
from baselines.registry import policy_seed
from experiments.oracle_columns import ORACLE_COLUMNS, check_bound
from experiments.policies import PolicySpec
from experiments.safety import SafetyCheck, Snapshot

RESTORED_SHARE = 0.999
Row = dict[str, Any]


class Episode(NamedTuple):
    """`trace` has a row a step: each field of the Commands, and the `reports`. It is empty if the policy failed."""

    row: Row
    trace: dict[str, Array]


def make_policy(spec: PolicySpec, case: Case, seed: int) -> Policy:
    """With the global generators seeded, so that a user's policy that draws from them repeats."""

    def seed_all() -> None:
        random.seed(policy_seed(seed))
        np.random.seed(policy_seed(seed))
        if "torch" in sys.modules:
            sys.modules["torch"].manual_seed(policy_seed(seed))

    seed_all()
    policy = spec.make(case, seed)
    seed_all()
    return policy


def play(case: Case, policy: Policy, seed: int, track: Track = silently) -> Episode:
    simulation = Simulation(case, seed)
    check, commands, reports = SafetyCheck(case, simulation.snapshot()), [], []
    deciding_s, n_violations = 0.0, 0
    n_steps = case.settings.time.n_steps
    for _ in track(range(n_steps), "Steps", n_steps):
        view, started = simulation.view(), time.perf_counter()
        command = policy(view)
        deciding_s += time.perf_counter() - started
        commands.append(checked(simulation.world, simulation.state, command))
        reports.append(list(simulation.step_unchecked(commands[-1]).values()))
        n_violations += len(check.violations(simulation.snapshot()))
    trace = {name: np.array(column) for name, column in zip(Command._fields, zip(*commands, strict=True), strict=True)}
    row = metrics(case, np.array(reports)) | {
        "violations": n_violations,
        "decision_ms": 1000 * deciding_s / len(reports),
    }
    _add_facts(row, policy)
    return Episode(row, trace | {"reports": np.array(reports)})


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
    demand_kwh, unserved_kwh = (reports[:, r.REPORT_FIELDS.index(name)] for name in ("demand_kwh", "unserved_kwh"))
    return 1 - unserved_kwh / np.maximum(demand_kwh, 1e-12)


def metrics(case: Case, reports: Array) -> Row:
    totals, served = (dict(zip(r.REPORT_FIELDS, reports.sum(axis=0).tolist(), strict=True)), served_share(reports))
    short = np.flatnonzero(served < RESTORED_SHARE)
    return {
        "failed": False,
        "cost": totals["cost"],
        **{f"cost_{part}": totals[part] for part in r.COST_PARTS},
        **{name: totals[name] for name in ("unserved_kwh", "critical_unserved_kwh", "loss_kwh")},
        "restored": bool(served[-1] >= RESTORED_SHARE),
        "restoration_min": float((short.max(initial=-1) + 1) * case.settings.time.step_min),
        "resilience_area": float(served.mean()),
        "switch_operations": round(totals["switch_operations"]),
        "corrections": round(sum(totals[reason] for reason in r.REASONS)),
        "fallbacks": 0,
    }


def failed(case: Case, seed: int, error: str) -> Episode:
    """Charged at least what any play could cost: all load dark and dropped in every step, every switch operated
    and every source and vehicle at its dearest, and nothing repaired. So failing never pays."""
    simulation = Simulation(case, seed)
    world, rules = simulation.world, simulation.world.rules[0]
    demand_kwh = simulation.view().forecast(simulation.scenario).demand_kw * rules.step_h
    reports = np.zeros(len(demand_kwh), r.REPORT)
    reports["demand_kwh"] = reports["unserved_kwh"] = demand_kwh.sum(axis=1)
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
    return Episode(metrics(case, np.array(reports.tolist())) | {"failed": True, "error": error[:1000]}, {})


def replayed(case: Case, seed: int, trace: dict[str, Array]) -> Iterator[tuple[Snapshot, dict[str, float]]]:
    """The snapshot after the reset, then each step's with its report."""
    simulation = Simulation(case, seed)
    yield simulation.snapshot(), {}
    for fields in zip(*(trace[name] for name in Command._fields), strict=True):
        report = simulation.step(Command(*fields))
        yield simulation.snapshot(), report


def replayed_reports(case: Case, seed: int, trace: dict[str, Array]) -> Array:
    """What `trace["reports"]` would be if its commands were given today.

    Args:
        case: The episode's case.
        seed: Its seed.
        trace: Its trace.
    """
    simulation = Simulation(case, seed)
    reports = []
    for fields in zip(*(trace[name] for name in Command._fields), strict=True):
        reports.append(list(simulation.step(Command(*fields)).values()))
    return np.array(reports)

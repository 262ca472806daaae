"""The least-loss radial configuration, by the restoration model with every load served."""

from dataclasses import dataclass

from adn_env import InputError, load_case, nominal_flow
from adn_env.planning import CaseLike, nominal_view
from baselines.model.build import build
from baselines.model.core import value
from baselines.model.frame import Flow, Frame, unrestricted
from baselines.model.solve import NoPlanError, Session, Solver


@dataclass(frozen=True)
class Reconfiguration:
    open_lines: tuple[str, ...]
    loss_kw: float  # by the AC flow
    v_min_pu: float
    model_loss_kw: float
    status: str
    gap: float


def reconfigure(
    case: CaseLike, flow: Flow = "cone", solver: str | None = None, time_limit_s: float | None = None
) -> Reconfiguration:
    """At nominal load, with the flow that `nominal_flow` solves."""
    if flow not in ("cone", "polyhedral"):
        raise InputError(f"flow: expected cone or polyhedral, got {flow!r}")
    case, edges = load_case(case), [0, 1]
    view = nominal_view(case)
    model = build(Frame(view, view.forecast(), edges, unrestricted(view, edges), [True], [], flow=flow, all_live=True))
    try:
        session = Session(model, Solver.for_flow(flow, solver, gap=1e-4, time_limit_s=time_limit_s))
        outcome = session.minimise(sum(model.losses_kwh))
    except NoPlanError as error:
        advice = (
            "allow more time" if "time limit" in str(error) else "no radial network serves all load within the limits"
        )
        raise InputError(f"{case.name}: {error}: {advice}") from None
    opened = tuple(
        line.id for line, closed in zip(case.lines, model.periods[0].closed, strict=True) if value(closed) < 0.5
    )
    exact = nominal_flow(case, opened)
    return Reconfiguration(opened, exact.loss_kw, exact.v_min_pu, outcome.objective, outcome.status, outcome.gap)

"""Averaged residuals and misfits. They explain an error, and check what the estimate does not see."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ..estimation.evaluator import Evaluator
from ..estimation.members import MemberEvaluator
from ..geometry.member import Member, corners_of
from ..geometry.region import SMALL_SHARE
from ..problem.point_data import VOLUME

# Each limit, what exceeding it means, and what to do.
LIMITS = {
    "residual": (0.1, "the equation is not met", "Train longer (iterations=) or raise the viscosity."),
    "conservation": (0.02, "fronts may be misplaced", "Train longer, and write pde in conservation form."),
    "initial": (0.02, "the initial data are not met", "Train longer, or raise initial_weight in the settings."),
    "boundary": (0.02, "a boundary condition is not met", "Check that it agrees with the initial data and the flow."),
    "change": (0.2, "the last stage changed the solution", "Use more stages, or train longer."),
    # Far above any noise that leaves readings worth fitting.
    "observations": (0.3, "the observations are not met", "Check their units and the equation, or raise data_weight."),
}
_NAMES = {"equation": "residual", "data": "observations"}
_MISFIT = 10.0  # times the tolerance, as a mean over a condition's own points


def averaged_figures(evaluator: Evaluator, stages: list[dict[str, Any]]) -> dict[str, Any]:
    """A value for each name in `LIMITS`, or None if the problem has no such thing."""
    figures: dict[str, Any] = dict.fromkeys(LIMITS)
    mesh = evaluator.resolving_mesh()
    for term in evaluator.problem.terms:  # also those that training drew no points for
        x, point_data, errors = evaluator.errors(term, mesh)
        shares = errors / evaluator.scales.of(term)[:, None] * point_data[: errors.shape[1], VOLUME]
        name = _NAMES.get(term.kind, term.kind)
        figures[name] = float(np.maximum(np.abs(shares).sum(axis=1).max(), figures[name] or 0))
        if term.kind == "equation" and evaluator.domain.steady:
            figures["conservation"] = float(np.abs(shares.sum(axis=1)).max())
        elif term.kind == "equation":
            totals = np.cumsum(shares[:, np.argsort(evaluator.domain.times(x))], axis=1)
            figures["conservation"] = float(np.abs(totals).max() * evaluator.scales.rate * evaluator.domain.duration)
    return figures | {"change": stages[-1]["change"] if stages else None}


def unmet_conditions(evaluator: Evaluator, tolerance: float, member: Member | None = None) -> list[str]:
    """In a family, the mean over all members may hide one at a corner."""
    if member is not None:
        return _unmet(MemberEvaluator(evaluator, replace(member, family=evaluator.domain)), tolerance)
    if (problems := _unmet(evaluator, tolerance)) or not evaluator.domain.parameters:
        return problems
    faults = (
        f"for {own}, {fault}"
        for own in corners_of(evaluator.domain)
        for fault in unmet_conditions(evaluator, tolerance, own)
    )
    return list(islice(faults, 1))


def _unmet(evaluator: Evaluator, tolerance: float) -> list[str]:
    """The estimate sees conditions only at the start and on the sides, and may miss a narrow slot there.

    On an outline, its mean hides a layer that is missed at a wall.
    """
    problems = []
    for term in (c for c in evaluator.problem.conditions if c.points_per_row == 1):
        seen = [r for r in term.regions if r.on_a_side or r.initial or (r.on_traced_boundary and term.on_slopes)]
        seen = [region for region in seen if region.share > SMALL_SHARE]
        if len(seen) == len(term.regions):
            continue
        x, _, errors = evaluator.errors(term, evaluator.mesh)
        unit, unseen = evaluator.domain.to_unit(x), np.ones(len(x), bool)
        for region in seen:
            unseen &= ~region.holds(unit)
        misfit = np.abs(errors[:, unseen] / (2 * evaluator.scales.of(term)[:, None])).mean() if unseen.any() else 0.0
        if not misfit <= _MISFIT * tolerance:
            place = x[unseen][0].astype(float).round(3).tolist()
            problems.append(
                f"{term.name} is missed by {misfit:.1g} of the range, around {place}. "
                "Check that its filter selects only what you mean, and that the other conditions allow its values."
            )
    return problems

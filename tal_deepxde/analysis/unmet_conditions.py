"""A direct check of the conditions in those places where the error estimate does not see them.

The estimate sees conditions only at the start and on the sides of the bounding box, and may miss a narrow slot there.
On a traced boundary, its mean hides a layer that is missed at a wall.
"""

from dataclasses import replace

import numpy as np

from ..estimation.evaluator import Evaluator
from ..estimation.members import MemberEvaluator
from ..geometry.member import Member, corner_members
from ..geometry.region import SMALL_SHARE, Region
from ..problem.conditions import Condition

_LARGEST_MISFIT = 10.0  # times the tolerance, as a mean over a condition's own points


def unmet_conditions(evaluator: Evaluator, tolerance: float, member: Member | None = None) -> list[str]:
    """A message for each condition that is badly missed where the estimate does not see it.

    Args:
        member: Of a family, the one member to check. By default all are checked together, and then those at the
            corners of the parameters' ranges, as the mean over all members may hide one of these.
    """
    if member is not None:
        return _messages_for_member(evaluator, tolerance, member)
    messages = _messages(evaluator, tolerance)
    if messages or not evaluator.domain.parameters:
        return messages
    for corner in corner_members(evaluator.domain):
        messages = _messages_for_member(evaluator, tolerance, corner)
        if messages:
            return [f"for {corner}, {messages[0]}"]
    return []


def _messages_for_member(evaluator: Evaluator, tolerance: float, member: Member) -> list[str]:
    member_in_slab = replace(member, family=evaluator.domain)
    return _messages(MemberEvaluator(evaluator, member_in_slab), tolerance)


def _estimate_sees(condition: Condition, region: Region) -> bool:
    """Whether the error estimate accounts for a condition's misfit in one of its regions."""
    is_covered = region.on_a_side or region.initial or (region.on_traced_boundary and condition.on_slopes)
    return bool(is_covered and region.share > SMALL_SHARE)


def _messages(evaluator: Evaluator, tolerance: float) -> list[str]:
    """Check each pointwise condition on those of its points that lie in no region that the estimate sees."""
    messages = []
    for condition in evaluator.problem.conditions:
        if condition.points_per_row != 1:
            continue
        seen_regions = [region for region in condition.regions if _estimate_sees(condition, region)]
        if len(seen_regions) == len(condition.regions):
            continue

        x, _, errors = evaluator.errors(condition, evaluator.mesh)
        unit_points = evaluator.domain.to_unit(x)
        unseen = np.ones(len(x), bool)
        for region in seen_regions:
            unseen &= ~region.holds(unit_points)
        if not unseen.any():
            continue

        ranges = 2 * evaluator.size_of(condition)
        misfit = np.abs(errors[:, unseen] / ranges[:, None]).mean()
        if not misfit <= _LARGEST_MISFIT * tolerance:  # A misfit of NaN counts too.
            place = x[unseen][0].astype(float).round(3).tolist()
            messages.append(
                f"{condition.name} is missed by {misfit:.1g} of the range, around {place}. "
                "Check that its filter selects only what you mean, and that the other conditions allow its values."
            )
    return messages

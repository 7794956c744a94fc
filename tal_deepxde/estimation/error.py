"""The estimate, in the measure that `tolerance` speaks of."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..geometry.member import Member
from .evaluator import Evaluator
from .family import Family
from .maps import CAUSES, Estimate
from .slabs import SlabEstimate, estimate_one_problem, ranges_of


def estimate_error(
    evaluator: Evaluator, before: SlabEstimate | None = None, member: Member | None = None
) -> SlabEstimate:
    """Raises `NoEstimate` where the method does not apply, and `FloatingPointError` if the solution is not finite.

    Of a family it is the worst member's, unless one is given.
    """
    return (
        Family(evaluator, before).worst(member)
        if evaluator.domain.parameters
        else estimate_one_problem(evaluator, before)
    )


def joined(slabs: Sequence[SlabEstimate]) -> Estimate:
    ranges, members = ranges_of(slabs).astype(np.float32), {}
    if (family := slabs[-1].family) is not None:
        members = {
            replace(member, family=family.evaluator.problem.whole.domain): family.errors(member)
            for member in family.tried
        }
        slabs = family.slabs(max(members, key=lambda member: members[member].max()))
    times, sizes = (
        np.concatenate([slab.axes[-1] for slab in slabs]),
        np.concatenate([slab.map for slab in slabs], axis=-2),
    )
    worst = np.concatenate([slab.over_time for slab in slabs]).argmax(axis=0), np.arange(len(ranges))
    shares = (cause[worst] / ranges for cause in np.concatenate([slab.causes for slab in slabs], axis=1))
    axes = [*slabs[0].axes[:-1], times]
    return Estimate(
        axes,
        sizes / ranges,
        dict(zip(CAUSES, shares, strict=True)),
        slabs[0].completed,
        members,
        cells=slabs[0].cells,
        inside=slabs[0].inside,
    )


def estimate_all_slabs(evaluators: Sequence[Evaluator], member: Member | None = None) -> Estimate:
    """Of consecutive windows of time, each of which hands its error on. It raises what `estimate_error` does."""
    slabs: list[SlabEstimate] = []
    for evaluator in evaluators:
        with evaluator.as_judged():
            slabs.append(estimate_error(evaluator, slabs[-1] if slabs else None, member))
    return joined(slabs)

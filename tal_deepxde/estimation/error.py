"""The estimate, in the measure that `tolerance` speaks of."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..geometry.member import Member
from .checks import Demand
from .choice import estimate_one_problem
from .evaluator import Evaluator
from .family import Family
from .maps import CAUSES, Estimate
from .narrow import Feature
from .slabs import SlabEstimate, ranges_of


def estimate_error(
    evaluator: Evaluator, demand: Demand, before: SlabEstimate | None = None, member: Member | None = None
) -> SlabEstimate:
    """The error of a solution on one time slab. Of a family it is the worst member's, unless one is given.

    Args:
        before: The estimate of the slab before, whose error this one inherits.

    Raises:
        NoEstimate: If the method does not apply, or the problem has many solutions.
        FloatingPointError: If the solution is not finite.
    """
    if evaluator.domain.parameters:
        found = Family(evaluator, before, demand).worst(member)
    else:
        found = estimate_one_problem(evaluator, before, demand)
    feature = _to_blame(evaluator, found)
    if feature is None:
        return found
    # Beside a feature that the network has missed, what is left over may be the mesh's, and no contradiction.
    return replace(found, unresolved=feature, contradictions=())


def _to_blame(evaluator: Evaluator, found: SlabEstimate) -> Feature | None:
    """The narrowest feature, if the features cause most of the error; or one that holds the worst member."""
    output = (found.error / ranges_of([found])).argmax()
    cause_the_most = found.caused_by("narrow")[:, output].max() > found.error[output] / 2
    if not cause_the_most and found.family is None:
        return None
    pulses = sorted((feature for feature in evaluator.features if feature.is_pulse), key=lambda feature: feature.width)
    if pulses and cause_the_most:
        return pulses[0]
    if found.family is None:
        return None
    domain = evaluator.domain
    in_the_member = domain.to_unit(found.family.worst_member.among(np.array(domain.lower)))
    across_members = (feature for feature in pulses if set(feature.thin_axes) <= set(domain.parameters))
    return next((feature for feature in across_members if feature.holds(in_the_member)), None)


def joined(slabs: Sequence[SlabEstimate]) -> Estimate:
    """The estimate over consecutive time slabs."""
    ranges = ranges_of(slabs)
    family = slabs[-1].family
    members = {}
    every_slab = list(slabs)
    unresolved = next((str(slab.unresolved) for slab in slabs if slab.unresolved is not None), None)
    if family is not None:
        whole_domain = family.evaluator.problem.whole.domain
        members = {replace(member, family=whole_domain): family.errors(member) for member in family.tried}
        every_slab = [slab for member in members for slab in family.slabs(member)]
        slabs = family.slabs(max(members, key=lambda member: members[member].max()))

    over_time = np.concatenate([slab.over_time for slab in slabs])
    worst = over_time.argmax(axis=0), np.arange(len(ranges))
    shares = {cause: np.concatenate([slab.caused_by(cause) for slab in slabs])[worst] / ranges for cause in CAUSES}
    last = slabs[-1]
    return Estimate(
        axes=[*last.axes[:-1], np.concatenate([slab.axes[-1] for slab in slabs])],
        map=np.concatenate([slab.map_on(last) for slab in slabs], axis=-2) / ranges.astype(np.float32),
        over_time=over_time / ranges,
        cells=last.cells,
        inside=last.inside,
        shares=shares,
        bound=np.max([slab.bound for slab in every_slab], axis=0) / ranges,
        settled=all(slab.settled for slab in every_slab),
        completed=slabs[0].completed,
        floating=last.floating,
        contradictions=tuple(dict.fromkeys(name for slab in every_slab for name in slab.contradictions)),
        on_thin_fronts=any(slab.on_thin_fronts for slab in slabs),
        unresolved=unresolved,
        members=members,
    )


def last_accurate_time(slabs: Sequence[SlabEstimate], tolerance: float) -> float | None:
    """The time up to which the error is within the tolerance, with its uncertainty. None if that is only the start.

    A slab is judged by the ranges up to its end, as a wrong solution may later have wider ones than the true one.
    A family has none, as its worst member may be another one at an earlier time.
    """
    reached = None
    for count, slab in enumerate(slabs, start=1):
        if slab.family is not None or slab.contradictions:
            break
        is_within = np.all(slab.over_time + slab.uncertainty <= tolerance * ranges_of(slabs[:count]), axis=1)
        if not is_within.all():
            accurate = int(is_within.argmin())
            return float(slab.axes[-1][accurate - 1]) if accurate > 1 else reached
        reached = float(slab.axes[-1][-1])
    return reached


def estimate_slabs(evaluators: Sequence[Evaluator], demand: Demand, member: Member | None = None) -> list[SlabEstimate]:
    """The estimates of consecutive time slabs, each of which hands its error on. It raises as `estimate_error` does."""
    slabs: list[SlabEstimate] = []
    for evaluator in evaluators:
        with evaluator.as_judged():
            slabs.append(estimate_error(evaluator, demand, slabs[-1] if slabs else None, member))
    return slabs

"""The estimate, in the measure that `tolerance` speaks of."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..domain.member import Member
from .family import Family
from .legs import Leg, leg_of_one, ranges_of
from .maps import CAUSES, Estimate
from .probe import Probe


def leg(probe: Probe, before: Leg | None = None, member: Member | None = None) -> Leg:
    """Raises `NoEstimate` where the method does not apply, and `FloatingPointError` if the solution is not finite.

    Of a family it is the worst member's, unless one is given.
    """
    return Family(probe, before).worst(member) if probe.domain.parameters else leg_of_one(probe, before)


def joined(legs: Sequence[Leg]) -> Estimate:
    ranges, members = ranges_of(legs).astype(np.float32), {}
    if (family := legs[-1].family) is not None:
        members = {
            replace(member, family=family.probe.problem.whole.domain): family.errors(member) for member in family.tried
        }
        legs = family.legs(max(members, key=lambda member: members[member].max()))
    times, sizes = np.concatenate([leg.axes[-1] for leg in legs]), np.concatenate([leg.map for leg in legs], axis=-2)
    worst = np.concatenate([leg.over_time for leg in legs]).argmax(axis=0), np.arange(len(ranges))
    shares = (cause[worst] / ranges for cause in np.concatenate([leg.causes for leg in legs], axis=1))
    axes = [*legs[0].axes[:-1], times]
    return Estimate(
        axes,
        sizes / ranges,
        dict(zip(CAUSES, shares, strict=True)),
        legs[0].completed,
        members,
        cells=legs[0].cells,
        inside=legs[0].inside,
    )


def estimate(probes: Sequence[Probe], member: Member | None = None) -> Estimate:
    """Of consecutive windows of time, each of which hands its error on. It raises what `leg` does."""
    legs: list[Leg] = []
    for probe in probes:
        with probe.as_judged():
            legs.append(leg(probe, legs[-1] if legs else None, member))
    return joined(legs)

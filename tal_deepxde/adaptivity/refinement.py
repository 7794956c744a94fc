"""The settings with which a training run is continued."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..geometry.member import Member
from ..nn.lifted import LiftedFNN
from ..sampling.emphasis import shifted
from ..settings import Settings

REFINING_STEPS = 30


class Transfer(NamedTuple):
    """How a run goes on with a new network.

    Attributes:
        set_weights: Given the trained network and the new one, it sets the weights of the new one.
        damping: That with which the optimizer begins. The nearer those weights are to a solution, the smaller it is.
    """

    set_weights: Callable[[LiftedFNN, LiftedFNN], None]
    damping: float


def with_further_stage(settings: Settings, steps: int) -> Settings:
    """The settings with one more stage, which goes on from the last on newly adapted points."""
    further = replace(settings.stages[-1], iterations=steps, refit=False, warm=False)
    settings = replace(settings, stages=(*settings.stages, further))
    if settings.by_noise:  # What keeps a fit from being a solution is mostly the pull of the noise.
        settings = replace(settings, data_weight=settings.data_weight / 2)
    return settings


def with_more_points(settings: Settings) -> Settings:
    """The settings with twice as many points for the equation."""
    return replace(settings, sampling=replace(settings.sampling, interior=2 * settings.sampling.interior))


def with_wider_network(settings: Settings) -> Settings:
    """The settings with about twice the weights, and half as many points again."""
    network = settings.network
    hidden = tuple(round(1.4 * width) for width in network.hidden)
    network = replace(network, fourier=round(1.5 * network.fourier), hidden=hidden)
    sampling = replace(
        settings.sampling,
        interior=settings.sampling.interior * 3 // 2,
        initial=settings.sampling.initial * 3 // 2,
        boundary=settings.sampling.boundary * 3 // 2,
    )
    return replace(settings, network=network, sampling=sampling)


def with_emphasis(settings: Settings, errors: Mapping[Member, float]) -> Settings:
    """The settings with more points for those members of a family whose errors are largest."""
    members = np.array([member.unit for member in errors])
    emphasis = shifted(settings.sampling.emphasis, members, np.array(list(errors.values())) + 1e-12)
    return replace(settings, sampling=replace(settings.sampling, emphasis=emphasis))

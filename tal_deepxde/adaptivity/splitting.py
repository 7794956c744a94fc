"""How a training run goes on with more subdomains: its settings, and the weights with which it starts.

A single network is too large to be copied into many subdomains, so it first gives way to small ones. From then on a
subdomain is split into two that copy it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..geometry.partition import MAX_SUBDOMAINS, ancestors
from ..nn.architecture import NETWORK, Architecture
from ..nn.dividing import copy_parents
from ..nn.stack import Stack
from ..problem.problem import Problem
from ..sampling.subdomains import SubdomainPoints
from ..settings import Settings
from ..training.imitation import imitate
from ..training.marching import assign_segments, march, splits_between
from .marking import Indicators, with_further_splits, without_fronts
from .refinement import Transfer
from .training_run import TrainingRun

# These were set on the flow round a cylinder, Allen and Cahn's equation, and two orbits.
_FIRST_SUBDOMAINS = 12
_GROWTH = 0.6  # the share by which their number grows in each later round
_HIDDEN = (14, 14)
_ALONG_A_TRAJECTORY = replace(NETWORK, fourier=8, hidden=(12,), frequency=0.4)
_DAMPING = 1e-6
_DAMPING_AFTER_A_MARCH = 1e-12  # What is left is a drift over many subdomains, which hardly shows in the residual.
_ROWS_PER_WEIGHT = 2.0
_POINTS_ALONG_A_SIDE = 40  # of a subdomain
_UNIFORM_POINTS = 256  # in each subdomain, at which the single network is imitated
_BATCHES = 4  # whose points are taken for that too


@dataclass(frozen=True)
class Division:
    """The settings with which a run goes on, and what gives its new network the starting weights."""

    settings: Settings
    transfer: Transfer


def with_points_for(network: Architecture, settings: Settings, problem: Problem) -> Settings:
    """The settings with a divided network, and points in proportion to its weights. Half at most follow the slopes."""
    columns = problem.domain.columns
    outputs = problem.outputs
    sampling = settings.sampling
    count = network.subdomain_count
    needed = round(_ROWS_PER_WEIGHT * count * Stack(network, columns, outputs).size / outputs)
    adapted = min(sampling.interior - sampling.topping_up, needed // 2)
    on_a_side = round(_POINTS_ALONG_A_SIDE * count ** (1 - 1 / columns))
    sampling = replace(
        sampling,
        interior=needed,
        topping_up=needed - adapted,
        boundary=max(sampling.boundary, on_a_side),
        initial=max(sampling.initial, on_a_side),
    )
    return replace(settings, network=network, sampling=sampling)


def _with_layers(network: Architecture, layers: Architecture) -> Architecture:
    """The same inputs, with other layers."""
    return replace(network, fourier=layers.fourier, hidden=layers.hidden, frequency=layers.frequency, branch=())


def by_marching(run: TrainingRun, tolerance: float) -> Division | None:
    """For an initial value problem of ODEs. None if the march does not get to the end."""
    network = _with_layers(run.settings.network, _ALONG_A_TRAJECTORY)
    segments = march(run.data, network, tolerance)
    if segments is None:
        return None
    network = replace(network, splits=splits_between(segments), plain=tuple(range(len(segments))))
    return Division(
        with_points_for(network, run.settings, run.problem),
        Transfer(partial(assign_segments, segments), _DAMPING_AFTER_A_MARCH),
    )


def of_a_single_network(run: TrainingRun, indicators: Indicators, has_thin_fronts: bool) -> Division | None:
    """None if most subdomains would hold a thin front. Small networks then lose more sharpness than they regain."""
    splits = with_further_splits((), indicators, _FIRST_SUBDOMAINS - 1)
    plain = without_fronts(splits, indicators)
    if has_thin_fronts and 2 * len(plain) < _FIRST_SUBDOMAINS:
        return None
    network = _with_layers(run.settings.network, Architecture(hidden=_HIDDEN))
    network = replace(network, splits=splits, plain=plain)
    domain = run.problem.domain
    uniform = SubdomainPoints(domain, splits).in_each(np.random.default_rng([run.data.seed, 4]), _UNIFORM_POINTS)
    batches = [run.data.draw(k, 4).x for k in range(_BATCHES)]
    x = np.vstack([domain.from_unit(uniform).astype(run.net.dtype), *batches])
    return Division(with_points_for(network, run.settings, run.problem), Transfer(partial(imitate, x), _DAMPING))


def of_subdomains(run: TrainingRun, indicators: Indicators) -> Division | None:
    """Children are lifted if their parent is, as they are the same function. None if there would be too many."""
    network = run.settings.network
    count = max(round(_GROWTH * network.subdomain_count), 1)
    if len(network.splits) + count >= MAX_SUBDOMAINS:
        return None
    splits = with_further_splits(network.splits, indicators, count)
    parents = ancestors(splits, len(network.splits))
    plain = tuple(index for index, parent in enumerate(parents) if parent in network.plain)
    network = replace(network, splits=splits, plain=plain)
    return Division(with_points_for(network, run.settings, run.problem), Transfer(copy_parents, _DAMPING))

"""The grid of subdomains, and the layers and points that each of them gets."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..adaptivity.budget import MAX_WEIGHTS_IN_A_FIT
from ..errors import SetupError, require_count
from ..geometry.domain import Domain
from ..geometry.partition import MAX_SUBDOMAINS, grid_splits
from ..nn.architecture import NETWORK, Architecture
from ..nn.stack import Stack
from ..problem.scales import Scales
from ..settings import Sampling, Settings
from ..training.schedule import rounded

_MANY_WAVES = 5.0  # across the domain. A single network solves four, and does not start on eight.
_WAVES_IN_A_SUBDOMAIN = 1.35
_MOST_BY_DEFAULT = 400  # subdomains
# With so many waves in the domain, and so many in each subdomain, a network is one layer of sines.
_WAVY_DOMAIN = 2.0
_WAVY_SUBDOMAIN = 0.5
_SINES = 16  # in that layer, for each column and each output
_FREQUENCY = 0.6  # The spread of their first frequencies, for one wave in a subdomain. That wave's own is 0.5.
_POINTS_PER_WEIGHT = 2.0  # for one output
_POINTS_ALONG_A_SIDE = 32  # of a subdomain


def _counts_asked_for(subdomains: int | Sequence[int], domain: Domain) -> list[int]:
    """The number along each column."""
    entries = np.asarray(subdomains, object)
    given = list(entries if entries.ndim else np.repeat(entries, domain.dim))
    if len(given) not in (domain.dim, domain.columns):
        raise SetupError(
            f"subdomains is {subdomains!r}. Give one number, or one for each of the {domain.dim} axes of space, or one "
            f"for each of the {domain.columns} columns."
        )
    for count in given:
        require_count("An entry of subdomains", count, most=MAX_SUBDOMAINS)
    require_count("The number of subdomains", math.prod(given), most=MAX_SUBDOMAINS)
    by_column = dict(zip(domain.space if len(given) == domain.dim else range(domain.columns), given, strict=True))
    return [int(by_column.get(column, 1)) for column in range(domain.columns)]


def _default_counts(settings: Settings, scales: Scales) -> list[int]:
    """About one subdomain to a wave, if one steady field on an interval or a plane has many waves and no layer."""
    problem = scales.problem
    domain = problem.domain
    is_one_field = domain.columns == domain.dim <= 2 and problem.outputs == 1
    is_plain = is_one_field and len(settings.stages) == 1 and not problem.is_fit
    network = settings.network
    has_special_inputs = problem.transforms.feature is not None or network.pulses or network.interfaces
    if not is_plain or has_special_inputs or scales.shortest_waves.max() < _MANY_WAVES:
        return [1] * domain.columns
    counts = np.ceil(scales.shortest_waves / _WAVES_IN_A_SUBDOMAIN).clip(min=1)
    excess = max(counts.prod() / _MOST_BY_DEFAULT, 1) ** (1 / np.count_nonzero(counts > 1))
    return [max(int(count / excess), 1) for count in counts]


def _local_network(settings: Settings, scales: Scales, counts: list[int]) -> Architecture:
    """One layer of sines suits waves. Anything else is better served by further layers."""
    problem = scales.problem
    waves = np.max(scales.shortest_waves / np.array(counts)[problem.domain.space])
    network = replace(settings.network, splits=grid_splits(counts))
    if waves < _WAVY_SUBDOMAIN or scales.shortest_waves.max() < _WAVY_DOMAIN or len(settings.stages) > 1:
        return replace(network, fourier=8, hidden=(12, 12), frequency=NETWORK.frequency)
    sines = _SINES * problem.domain.columns * problem.outputs
    return replace(network, fourier=sines, hidden=(), frequency=rounded(_FREQUENCY * waves))


def _sampling(settings: Settings, weights: int, scales: Scales, counts: list[int]) -> Sampling:
    """Points in proportion to the weights."""
    problem = scales.problem
    domain = problem.domain
    sampling = settings.sampling
    on_a_side = (_POINTS_ALONG_A_SIDE if domain.columns > 1 else 0) * math.prod(counts) // min(counts)
    return replace(
        sampling,
        interior=max(sampling.interior, round(_POINTS_PER_WEIGHT * weights / problem.outputs)),
        boundary=max(sampling.boundary, on_a_side),
        initial=max(sampling.initial, on_a_side),
    )


def with_subdomains(settings: Settings, scales: Scales, subdomains: int | Sequence[int] | None) -> Settings:
    """The settings for a single network, changed for the grid that is asked for, or else for the default one."""
    domain = scales.problem.domain
    counts = _default_counts(settings, scales) if subdomains is None else _counts_asked_for(subdomains, domain)
    if math.prod(counts) == 1:
        return settings
    network = _local_network(settings, scales, counts)
    weights = math.prod(counts) * Stack(network, domain.columns, scales.problem.outputs).size
    if scales.problem.is_fit and weights > MAX_WEIGHTS_IN_A_FIT:
        raise SetupError(
            f"subdomains is {subdomains!r}, which gives about {weights:,} weights. A fit takes at most "
            f"{MAX_WEIGHTS_IN_A_FIT:,}. Give fewer subdomains."
        )
    sampling = _sampling(settings, weights, scales, counts)
    return replace(settings, network=network, sampling=sampling)

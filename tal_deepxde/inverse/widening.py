"""By how much error bars must widen, where misfits are no independent noise of one size.

An unknown's error is a weighted sum of the readings' noise. Its `influence` holds the weights, (readings, unknowns),
for misfits that are divided by their noise level.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.stats import chi2, norm, t

from ..geometry.domain import Domain

_BLOCK = 256  # readings that are near each other. Correlation between two blocks is left out of the likelihood.
_LARGEST = 4096  # readings in a block of the sum
_LENGTHS = np.geomspace(0.003, 0.5, 7)  # over which noise is alike, in the unit box
_SHARES = np.array([0.2, 0.5, 0.75, 0.9, 0.97, 0.995])  # of its variance
_APART = 1e4  # Along an axis that is stretched so, no noise is alike.
_CHANCE = 0.005  # that independent noise passes one of the tests
_SERIES = 8  # readings at one place that make a sensor


class Sample(NamedTuple):
    """All sets of readings together."""

    places: np.ndarray  # in the unit box, and then the number of the set
    misfits: np.ndarray
    influence: np.ndarray


def _blocks(places: np.ndarray, size: int) -> list[np.ndarray]:
    return np.array_split(KDTree(places).indices, -(-len(places) // size))


def _kernel(places: np.ndarray) -> np.ndarray:
    return np.exp(-cdist(places, places))


def _likelihoods(sample: Sample, places: np.ndarray) -> np.ndarray:
    """For each of `_SHARES`, the logarithm of the restricted likelihood (Patterson and Thompson, 1971).

    It allows for the part of the noise that the fit has absorbed, which is the very part that matters.
    """
    columns, parts, sizes = np.column_stack([np.linalg.qr(sample.influence)[0], sample.misfits]), [], []
    for block in _blocks(places, _BLOCK):
        values, vectors = np.linalg.eigh(_kernel(places[block]))
        parts.append(vectors.T @ columns[block])
        sizes.append(values)
    turned, variances = np.vstack(parts), 1 + _SHARES[:, None] * (np.concatenate(sizes) - 1)
    pivots = np.diagonal(np.linalg.cholesky(np.einsum("sn,ni,nj->sij", 1 / variances, turned, turned)), 0, 1, 2)
    freedom = len(turned) - sample.influence.shape[1]
    logs = -np.log(variances).sum(axis=1) / 2 - np.log(pivots[:, :-1]).sum(axis=1) - freedom * np.log(pivots[:, -1])
    return np.array([logs, pivots[:, -1] ** 2 / freedom])


def _stretches(domain: Domain) -> Iterator[np.ndarray]:
    """Noise may be alike in all directions, only at one place, or only at one time."""
    in_time = np.arange(domain.columns) == domain.time
    for apart in [np.zeros(domain.columns, bool)] if domain.steady else [in_time & ~in_time, ~in_time, in_time]:
        yield from (np.r_[np.where(apart, _APART, 1 / length), _APART] for length in _LENGTHS)


def for_correlation(sample: Sample, domain: Domain) -> np.ndarray:
    """The mean over some models of the noise, each weighted by its likelihood."""
    models = [(stretch, *_likelihoods(sample, sample.places * stretch)) for stretch in _stretches(domain)]
    best, influence = max(logs.max() for _, logs, _ in models), sample.influence
    total, weight = 0.0, 0.0
    for stretch, logs, variances in (model for model in models if model[1].max() > best - 7):
        places, odds = sample.places * stretch, np.exp(logs - best)
        alike = sum(np.sum(influence[b] * (_kernel(places[b]) @ influence[b]), 0) for b in _blocks(places, _LARGEST))
        total += odds * variances @ (1 + _SHARES[:, None] * (alike / np.sum(influence**2, axis=0) - 1))
        weight += odds.sum()
    return np.sqrt(total / weight)


def for_sensors(sample: Sample, domain: Domain) -> np.ndarray:
    """Birge's ratio (1932): how far the sensors pull each unknown apart, against what their noise would."""
    keys = sample.places if domain.steady else np.delete(sample.places, domain.require_time(), axis=1)
    sensor = np.unique(keys.round(5), axis=0, return_inverse=True)[1].ravel()
    by_sensor = np.split(np.argsort(sensor, kind="stable"), np.cumsum(np.bincount(sensor))[:-1])
    groups = [rows for rows in by_sensor if len(rows) >= _SERIES]
    if len(groups) < 2:
        return np.ones(sample.influence.shape[1])
    influence, basis = sample.influence, np.linalg.qr(sample.influence)[0]
    pulls = sum((sample.misfits[own] @ influence[own]) ** 2 for own in groups)
    # What the fit absorbs of a sensor's noise does not pull.
    usual = sum(np.sum(influence[own] ** 2, 0) - np.sum((basis[own].T @ influence[own]) ** 2, 0) for own in groups)
    ratio, freedom = pulls / np.maximum(usual, 1e-3 * np.sum(influence**2, axis=0)), len(groups) - 1
    few = t.ppf(0.975, len(groups)) / norm.ppf(0.975)
    return np.where(ratio * freedom > chi2.isf(_CHANCE, freedom), few * np.sqrt(ratio), 1)


def for_unevenness(sample: Sample) -> np.ndarray:
    """White's ratio (1980), for noise that is largest where the readings count most."""
    shares = sample.influence**2 / np.sum(sample.influence**2, axis=0)
    ratio, freedom = sample.misfits**2 @ shares, 1 / np.sum(shares**2, axis=0)
    return np.where(ratio * freedom > chi2.isf(_CHANCE, freedom), np.sqrt(ratio), 1)


def widening(sample: Sample, domain: Domain, correlated: bool) -> np.ndarray:
    """The factor on each unknown's error bar."""
    found = np.ones(sample.influence.shape[1])
    counted = np.any(sample.influence != 0, axis=0)
    if counted.any() and len(sample.misfits) >= _SERIES + len(found) and sample.misfits.any():
        own = sample._replace(influence=sample.influence[:, counted] / np.abs(sample.influence[:, counted]).max(axis=0))
        factors = [
            for_sensors(own, domain),
            for_unevenness(own),
            *([for_correlation(own, domain)] if correlated else []),
        ]
        found[counted] = np.max(factors, axis=0)
    return found

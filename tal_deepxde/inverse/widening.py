"""The factors by which error bars must widen, where the misfits are not independent noise of one size.

To first order, the error of a fitted unknown is a weighted sum of the observations' noise, aᵀε. The vector a is the
observations' *influence* on that unknown. Plain error bars take ε to be independent with variance one, so that the
error's variance is aᵀa. Three tests look for noise of another kind: correlated, biased by sensor, or uneven in size.
Each gives a factor on the error bar, and the largest is used.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.stats import chi2, norm, t

from ..geometry.domain import Domain

_LIKELIHOOD_BLOCK = 256  # observations near each other. Correlation between two blocks is left out of the likelihood.
_VARIANCE_BLOCK = 4096  # the same, for the sum that gives an unknown's variance
_CORRELATION_LENGTHS = np.geomspace(0.003, 0.5, 7)  # those that are tried, in the unit box
_CORRELATED_FRACTIONS = np.array([0.2, 0.5, 0.75, 0.9, 0.97, 0.995])  # of the noise's variance, those that are tried
_UNCORRELATED = 1e4  # Along an axis that is stretched by this factor, no noise is correlated.
_NEGLIGIBLE_LOG_LIKELIHOOD = 7  # A noise model that is so far below the best is left out of the mean.
_SIGNIFICANCE = 0.005  # the probability that independent noise is taken for another kind by one of the tests
_SENSOR_OBSERVATIONS = 8  # So many observations at one place make a sensor.
_FEWEST_DEGREES_OF_FREEDOM = 8  # With fewer, nothing is tested.


class Sample(NamedTuple):
    """All sets of observations together, with each misfit divided by its noise level."""

    places: np.ndarray  # (observations, columns + 1): the point in the unit box, and then the number of its set
    misfits: np.ndarray  # (observations,)
    influence: np.ndarray  # (observations, unknowns)


class _NoiseModels(NamedTuple):
    """The noise models with covariance σ²·((1 − f)·I + f·K), for one kernel K and each f in `_CORRELATED_FRACTIONS`."""

    stretched_places: np.ndarray  # the places from which `_kernel` gives K
    log_likelihoods: np.ndarray  # for each f, up to a constant
    variances: np.ndarray  # the estimate of σ² for each f


def _nearby_blocks(places: np.ndarray, size: int) -> list[np.ndarray]:
    """Split the rows into blocks of at most `size` places that are near each other."""
    block_count = -(-len(places) // size)
    return np.array_split(KDTree(places).indices, block_count)


def _kernel(places: np.ndarray) -> np.ndarray:
    """The exponential correlation matrix, Kᵢⱼ = exp(−|xᵢ − xⱼ|)."""
    correlations: np.ndarray = np.exp(-cdist(places, places))
    return correlations


def _fit_noise_models(sample: Sample, stretched_places: np.ndarray) -> _NoiseModels:
    """Fit σ² for each correlated fraction, by restricted maximum likelihood (Patterson and Thompson, 1971).

    That allows for the part of the noise that the fit has absorbed, which is the very part that matters.
    With the correlation matrix C, a basis Q of the influence, and n − p degrees of freedom,

        log L = −½·log det C − ½·log det(QᵀC⁻¹Q) − ½·(n − p)·log S,  and σ² = S/(n − p),

    where S is the generalised sum of squares of the misfits m after regression on Q. The Cholesky factor of
    [Q, m]ᵀ·C⁻¹·[Q, m] gives both: its last pivot is √S, and the product of the others is √det(QᵀC⁻¹Q).
    """
    basis = np.linalg.qr(sample.influence)[0]
    columns = np.column_stack([basis, sample.misfits])

    # In the eigenvectors of K, the matrix C is diagonal for every fraction at once.
    rotated_blocks = []
    eigenvalue_blocks = []
    for block in _nearby_blocks(stretched_places, _LIKELIHOOD_BLOCK):
        eigenvalues, eigenvectors = np.linalg.eigh(_kernel(stretched_places[block]))
        rotated_blocks.append(eigenvectors.T @ columns[block])
        eigenvalue_blocks.append(eigenvalues)
    rotated = np.vstack(rotated_blocks)
    diagonals = 1 + _CORRELATED_FRACTIONS[:, None] * (np.concatenate(eigenvalue_blocks) - 1)  # (fractions, n)

    gram_matrices = np.einsum("sn,ni,nj->sij", 1 / diagonals, rotated, rotated)
    pivots = np.diagonal(np.linalg.cholesky(gram_matrices), axis1=1, axis2=2)
    degrees_of_freedom = len(rotated) - sample.influence.shape[1]
    log_likelihoods = (
        -np.log(diagonals).sum(axis=1) / 2
        - np.log(pivots[:, :-1]).sum(axis=1)
        - degrees_of_freedom * np.log(pivots[:, -1])
    )
    return _NoiseModels(stretched_places, log_likelihoods, pivots[:, -1] ** 2 / degrees_of_freedom)


def _stretches(domain: Domain) -> Iterator[np.ndarray]:
    """Yield, for each kernel that is tried, the inverse correlation length along each column of `Sample.places`.

    Noise may be correlated in all directions, only at one place, or only at one time. It never is between two sets.
    """
    uncorrelated_axes: list[np.ndarray] = [np.zeros(domain.columns, bool)]
    if not domain.steady:
        is_time = np.arange(domain.columns) == domain.time
        uncorrelated_axes += [~is_time, is_time]
    for uncorrelated in uncorrelated_axes:
        for length in _CORRELATION_LENGTHS:
            stretch = np.where(uncorrelated, _UNCORRELATED, 1 / length)
            yield np.r_[stretch, _UNCORRELATED]


def _correlated_variance(influence: np.ndarray, stretched_places: np.ndarray) -> np.ndarray:
    """aᵀKa for each unknown's influence a: its variance if all noise were correlated by the kernel K."""
    variance = np.zeros(influence.shape[1])
    for block in _nearby_blocks(stretched_places, _VARIANCE_BLOCK):
        correlated = _kernel(stretched_places[block]) @ influence[block]
        variance += np.sum(influence[block] * correlated, axis=0)
    return variance


def for_correlation(sample: Sample, domain: Domain) -> np.ndarray:
    """The factor on each unknown's error bar for noise that is correlated in space or in time.

    One model of the noise multiplies the variance by σ²·(1 + f·(aᵀKa/aᵀa − 1)). The factor is the root of the mean of
    that over all models, each weighted by its likelihood.
    """
    candidates = [_fit_noise_models(sample, sample.places * stretch) for stretch in _stretches(domain)]
    best = max(models.log_likelihoods.max() for models in candidates)
    plausible = [models for models in candidates if models.log_likelihoods.max() > best - _NEGLIGIBLE_LOG_LIKELIHOOD]

    independent_variance = np.sum(sample.influence**2, axis=0)
    weighted_sum = np.zeros(sample.influence.shape[1])
    total_likelihood = 0.0
    for models in plausible:
        likelihoods = np.exp(models.log_likelihoods - best)
        ratio = _correlated_variance(sample.influence, models.stretched_places) / independent_variance
        inflation = 1 + _CORRELATED_FRACTIONS[:, None] * (ratio - 1)  # (fractions, unknowns)
        weighted_sum += (likelihoods * models.variances) @ inflation
        total_likelihood += likelihoods.sum()
    return np.sqrt(weighted_sum / total_likelihood)


def _sensors(sample: Sample, domain: Domain) -> list[np.ndarray]:
    """The rows of each sensor, which is a place in space where one set has many observations."""
    positions = domain.at(sample.places, time=0.0)
    position_of_row = np.unique(positions.round(5), axis=0, return_inverse=True)[1].ravel()
    ends = np.cumsum(np.bincount(position_of_row))
    rows_by_position = np.split(np.argsort(position_of_row, kind="stable"), ends[:-1])
    return [rows for rows in rows_by_position if len(rows) >= _SENSOR_OBSERVATIONS]


def for_sensors(sample: Sample, domain: Domain) -> np.ndarray:
    """The factor on each unknown's error bar for sensors that disagree: Birge's ratio (1932).

    A sensor with misfits mₛ and influence aₛ pulls an unknown by mₛᵀaₛ. The ratio compares the sum of the squared pulls
    with what independent noise would give. It is used only where a χ² test finds it significant.
    """
    sensors = _sensors(sample, domain)
    if len(sensors) < 2:
        return np.ones(sample.influence.shape[1])

    basis = np.linalg.qr(sample.influence)[0]
    squared_pulls = []
    expected_squared_pulls = []
    for rows in sensors:
        squared_pulls.append((sample.misfits[rows] @ sample.influence[rows]) ** 2)
        # What the fit absorbs of a sensor's noise does not pull.
        absorbed = np.sum((basis[rows].T @ sample.influence[rows]) ** 2, axis=0)
        expected_squared_pulls.append(np.sum(sample.influence[rows] ** 2, axis=0) - absorbed)
    floor = 1e-3 * np.sum(sample.influence**2, axis=0)  # for a fit that absorbs nearly everything
    ratio = sum(squared_pulls) / np.maximum(sum(expected_squared_pulls), floor)

    degrees_of_freedom = len(sensors) - 1
    significant = ratio * degrees_of_freedom > chi2.isf(_SIGNIFICANCE, degrees_of_freedom)
    # A ratio from few sensors is itself uncertain, so a 95% interval takes Student's quantile for the normal one.
    student_factor = t.ppf(0.975, len(sensors)) / norm.ppf(0.975)
    return np.where(significant, student_factor * np.sqrt(ratio), 1)


def for_unevenness(sample: Sample) -> np.ndarray:
    """The factor on each unknown's error bar for noise that is largest where the observations count most.

    It is the root of Σ aᵢ²mᵢ² / Σ aᵢ², the ratio of White's (1980) variance to the plain one, with the misfits m.
    It is used only where a χ² test finds it significant.
    """
    weights = sample.influence**2 / np.sum(sample.influence**2, axis=0)
    ratio = sample.misfits**2 @ weights
    degrees_of_freedom = 1 / np.sum(weights**2, axis=0)  # the effective number of observations
    significant = ratio * degrees_of_freedom > chi2.isf(_SIGNIFICANCE, degrees_of_freedom)
    return np.where(significant, np.sqrt(ratio), 1)


def widening(sample: Sample, domain: Domain, correlated: bool) -> np.ndarray:
    """The factor on each unknown's error bar, which is at least one.

    Args:
        correlated: Whether neighbouring misfits were found to be alike. Only then are models of correlated noise
            fitted, which is slow.
    """
    unknown_count = sample.influence.shape[1]
    factors = np.ones(unknown_count)
    influenced = np.any(sample.influence != 0, axis=0)
    too_few = len(sample.misfits) < _FEWEST_DEGREES_OF_FREEDOM + unknown_count
    if too_few or not influenced.any() or not sample.misfits.any():
        return factors

    influence = sample.influence[:, influenced]
    normalized = Sample(sample.places, sample.misfits, influence / np.abs(influence).max(axis=0))
    candidates = [for_sensors(normalized, domain), for_unevenness(normalized)]
    if correlated:
        candidates.append(for_correlation(normalized, domain))
    factors[influenced] = np.max(candidates, axis=0)
    return factors

"""`tal.uncertainty`: the error bars of a fit, by Laplace's approximation with the Gauss-Newton matrix for the Hessian.

The loss is a multiple of χ², plus the residuals of the equation and the conditions, which hold the network to
solutions. So the covariance of the weights and the unknowns is that multiple of (JᵀJ)⁻¹. In time slabs the weights
follow the unknowns, and the fit is ordinary least squares in those.

Below, the *cost* of a set of observations is what a misfit of one standard deviation of its noise adds to the loss.
If all sets have the same cost, then that is the multiple of χ².
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky

from .. import parallel
from ..backend import dde, variables
from ..errors import SetupError
from ..optimizers.gauss_newton import MAX_PARAMETERS
from ..problem.observations import Observations, PointObservations
from ..training.batches import Batches
from ..training.lifted_pde import LiftedPDE
from ..training.model import loss_weights_of
from ..training.multi_slab_pde import MultiSlabPDE
from ..training.noise import QUIETEST
from .covariance import Covariance, FittedObservations
from .fitted_unknowns import fitted_unknowns
from .linearized_fit import JointFit, LinearizedFit, ReducedSpaceFit
from .misfits import Misfit, summarize_misfit
from .normal_matrix import ROUNDING, inverse_root
from .sensitivities import gram_matrix
from .widening import Sample, widening

_LEAST_PRECISION = 1e-2  # of the prior on each of the network's weights, in units of the mean cost
_TOLERANCE = 5e-3  # the solution's error, as a fraction of the range, that makes no observation an outlier
_LEAST_FREE_FRACTION = 0.1  # However closely a fit follows a set, it is taken to leave this much of its freedom.
# The factor on the equation's part of JᵀJ that undoes locking. With it, the linearisation best foretold how fits to
# traffic counts answered their noise.
_RELAXATION = 0.1
_LOCKED = 1.2  # An unknown is locked if an equation that is as much firmer lowers its response to noise by this factor.


class _Projection(NamedTuple):
    """One set's weighted Jacobian J in the coordinates where the normal matrix is the identity: P = J·R."""

    gram: np.ndarray  # PᵀP, (columns, columns). Its trace is the number of degrees of freedom that the set determines.
    influence: np.ndarray  # of each weighted misfit on each unknown, (observations, unknowns)


def _noise_level(observations: Observations, summary: Misfit) -> float:
    """The noise level that the user has stated, unless there is none or the misfit is clearly above it."""
    # A standard deviation that is estimated from n values has a relative standard error of 1/√(2n).
    margin = 1 + 3 / np.sqrt(2 * observations.shares.sum())
    if observations.given_noise and summary.noise < margin * observations.given_noise:
        return observations.given_noise
    return summary.noise


def _weighted_rows(blocks: Iterable[np.ndarray], weights: np.ndarray) -> Iterator[np.ndarray]:
    """Yield consecutive blocks of a matrix, with each row multiplied by the root of its weight."""
    start = 0
    for block in blocks:
        stop = start + len(block)
        yield block * np.sqrt(weights[start:stop, None])
        start = stop


def _normal_matrix(fit: LinearizedFit, of_observations: np.ndarray, mean_cost: float, firmness: float) -> np.ndarray:
    """JᵀJ of the whole loss. A weak prior on the network's weights makes their block positive definite.

    Args:
        of_observations: Their part of it.
        firmness: A factor on the part of the equation and the conditions.
    """
    largest_entry = np.diag(fit.constraint_matrix)[: fit.weight_columns].max(initial=0)
    prior_precision = max(fit.ridge, _LEAST_PRECISION * mean_cost, ROUNDING * firmness * largest_entry)
    is_weight = np.arange(len(fit.constraint_matrix)) < fit.weight_columns
    prior = np.diag(np.where(is_weight, prior_precision, 0))
    matrix: np.ndarray = firmness * fit.constraint_matrix + of_observations + prior
    return matrix


def _for_locking(fit: LinearizedFit, of_observations: np.ndarray, mean_cost: float) -> np.ndarray:
    """The factor on each unknown's error bar for locking, which is at least one.

    To first order a network can move a thin front only by leaving a residual, while training moves it freely, along
    with the mesh's coordinate. So the linearised equation may hold an unknown more firmly than training does. The
    factor is that by which the noise moves the unknown further if the equation is relaxed. It counts only if a
    firmer equation holds the unknown back further still, which one that does not lock fails to do.
    """

    def response(firmness: float) -> np.ndarray:
        root, _ = inverse_root(_normal_matrix(fit, of_observations, mean_cost, firmness), fit.weight_columns)
        rows_of_inverse = root[fit.weight_columns :] @ root.T
        variances = np.sum(rows_of_inverse @ of_observations * rows_of_inverse, axis=1)
        return np.asarray(np.sqrt(np.maximum(variances, 1e-300)))

    if len(fit.constraint_matrix) == fit.weight_columns:  # There are no unknowns.
        return np.ones(0)
    relaxed, as_trained, firmer = (response(firmness) for firmness in (_RELAXATION, 1, 1 / _RELAXATION))
    return np.where(as_trained > _LOCKED * firmer, np.maximum(relaxed / as_trained, 1), 1)


def _project(jacobian: Iterable[np.ndarray], root: np.ndarray, weight_columns: int) -> _Projection:
    """Transform a weighted Jacobian, given in blocks of rows, by the root R of the inverse normal matrix."""
    gram = np.zeros(root.shape)
    influence = []
    for block in jacobian:
        whitened = block @ root
        gram += whitened.T @ whitened
        influence.append(whitened @ root[weight_columns:].T)
    return _Projection(gram, np.vstack(influence))


def _unbiased_noise(sets: Sequence[Observations], noise: np.ndarray, projections: list[_Projection]) -> np.ndarray:
    """Correct each estimated noise level for the degrees of freedom that the fit has used.

    A fit follows its observations in part, so their misfit is below their noise. A stated level stays as it is.
    """
    corrected = noise.copy()
    for k, observations in enumerate(sets):
        if noise[k] != observations.given_noise:
            free_fraction = 1 - np.trace(projections[k].gram) / observations.shares.sum()
            corrected[k] /= np.sqrt(max(free_fraction, _LEAST_FREE_FRACTION))
    return corrected


def _sandwich_root(root: np.ndarray, costs: np.ndarray, projections: list[_Projection]) -> np.ndarray:
    """A factor of the covariance R·M·Rᵀ, where M = c̄·I + Σ (cₖ − c̄)·PₖᵀPₖ for the sets' costs cₖ with mean c̄.

    The sum corrects for a set that was not weighted exactly by its noise, and so adds more or less than its share.
    """
    column_count = len(root)
    mean_cost = costs.mean()
    correction = sum((cost - mean_cost) * projection.gram for cost, projection in zip(costs, projections, strict=True))
    middle = mean_cost * np.eye(column_count) + correction
    jitter = 1e-9 * (costs.max() + 1e-300)  # keeps the matrix positive definite
    covariance_root: np.ndarray = root @ cholesky(middle + jitter * np.eye(column_count), lower=True)
    return covariance_root


def _widening_sample(
    sets: Sequence[Observations], misfits: list[np.ndarray], influence: list[np.ndarray], summaries: list[Misfit]
) -> Sample:
    """Gather all sets into one sample, without the outliers and the copied rows."""
    kept_places = []
    kept_misfits = []
    kept_influence = []
    for k, observations in enumerate(sets):
        rows = np.setdiff1d(observations.originals, summaries[k].wild)
        unit_points = observations.domain.to_unit(observations.points[rows])
        kept_places.append(np.column_stack([unit_points, np.full(len(rows), k)]))
        kept_misfits.append(misfits[k][rows])
        kept_influence.append(influence[k][rows] / np.sqrt(observations.shares[rows, None]))
    return Sample(np.concatenate(kept_places), np.concatenate(kept_misfits), np.concatenate(kept_influence))


def _fitted_observations(observations: Observations, misfit: np.ndarray, summary: Misfit) -> FittedObservations:
    return {
        "points": observations.points,
        "values": np.array(observations.values),
        "fitted": observations.values + misfit,
        "wild": list(summary.wild),
        "output": int(observations.component) if isinstance(observations, PointObservations) else None,
    }


def _linearize(model: dde.Model) -> LinearizedFit:
    unknowns = list(model.external_trainable_variables)
    if isinstance(model.data, MultiSlabPDE):
        return ReducedSpaceFit(model.data, loss_weights_of(model), unknowns)
    return JointFit(model.data, loss_weights_of(model), unknowns)


def _covariance(model: dde.Model) -> Covariance:
    """Compute the covariance of a trained fit, as this module's docstring describes."""
    data: LiftedPDE | MultiSlabPDE = model.data
    sets = data.problem.observations
    fit = _linearize(model)

    # A first estimate of each set's noise, from its misfit.
    output_amplitudes = np.max([slab.scales.amplitude for slab in data.slabs], axis=0)
    amplitudes = np.array([observations.amplitude(output_amplitudes) for observations in sets])
    summaries = [
        summarize_misfit(observations, fit.misfits[k], amplitudes[k], _TOLERANCE) for k, observations in enumerate(sets)
    ]
    noise = np.array([_noise_level(observations, summaries[k]) for k, observations in enumerate(sets)])
    noise_floor = QUIETEST * amplitudes  # However clean the observations are, training's own error remains.
    floored_noise = np.maximum(noise, noise_floor)

    # The inverse of the normal matrix, and each set's part in it.
    loss_factors = fit.loss_factors(floored_noise)
    row_weights = [loss_factors[k] * data.observation_weights[observations] for k, observations in enumerate(sets)]
    mean_cost = float(np.mean(loss_factors * floored_noise**2))
    grams = (gram_matrix(_weighted_rows(fit.jacobian(k), weights)) for k, weights in enumerate(row_weights))
    of_observations = np.asarray(sum(grams))
    root, inseparable = inverse_root(_normal_matrix(fit, of_observations, mean_cost, 1.0), fit.weight_columns)
    projections = []
    for k, weights in enumerate(row_weights):
        projections.append(_project(_weighted_rows(fit.jacobian(k), weights), root, fit.weight_columns))

    # The final estimate of the noise, and the covariance that it causes if it is independent.
    noise = _unbiased_noise(sets, noise, projections)
    floored_noise = np.maximum(noise, noise_floor)
    costs = loss_factors * floored_noise**2
    covariance_root = _sandwich_root(root, costs, projections)

    # The factors for noise that is not independent and of one size.
    standardized_misfits = [misfit / level for misfit, level in zip(fit.misfits, floored_noise, strict=True)]
    influence = [projection.influence * np.sqrt(cost) for projection, cost in zip(projections, costs, strict=True)]
    sample = _widening_sample(sets, standardized_misfits, influence, summaries)
    widened = widening(sample, data.domain, correlated=any(summary.shared for summary in summaries))
    weights_root = fit.weight_changes(covariance_root) * widened.max(initial=1)
    factors = widened * _for_locking(fit, of_observations, mean_cost)
    unknowns_root = covariance_root[fit.weight_columns :] * factors[:, None]

    unknowns = list(model.external_trainable_variables)
    fitted = fitted_unknowns(data, unknowns, unknowns_root, inseparable)
    return Covariance(
        names=fitted.names,
        values=fitted.values,
        errors=fitted.errors,
        correlation=fitted.correlation,
        inseparable=fitted.inseparable,
        noise=noise.tolist(),
        root=weights_root.astype(data.net.dtype),
        readings=[_fitted_observations(sets[k], fit.misfits[k], summaries[k]) for k in range(len(sets))],
        net=data.net,
        variables=unknowns,
        widened=widened,
        rival=fitted.rival,
        fields=data.problem.unknown_fields,
    )


def has_covariance(model: dde.Model) -> bool:
    """Whether `uncertainty` can give error bars for this model."""
    data = getattr(model, "data", None)
    if not isinstance(data, Batches):  # A loaded model may have been saved with them.
        return getattr(data, "covariance", None) is not None
    if not data.problem.is_fit:
        return False
    if isinstance(data, MultiSlabPDE):
        reached_the_end = data.domain == data.problem.domain
        return bool(model.external_trainable_variables) and reached_the_end
    is_trained = bool(model.train_state.step)
    return is_trained and not data.problem.coupled and data.net.stack.size <= MAX_PARAMETERS


def uncertainty(model: dde.Model) -> Covariance:
    """Compute the error bars of a fit to observations.

    They come from the observations' noise, and are widened where misfits are correlated or differ between sensors.
    For a loaded model they are those that were saved with it.

    Args:
        model: From `tal.solve` or `tal.Model`, trained on a problem with a `dde.icbc.PointSetBC`; or from `tal.load`.

    Returns:
        The error bars. Print them, or ask for `.of(unknown)`, `.band(X)` or `.table()`.

    Raises:
        SetupError: If the model is no such fit, or has too many weights.

    Example:
        Fit the rate in u′ = −rate·u to noisy observations of exp(−2t).

        >>> rate = dde.Variable(1.5)
        >>> span = dde.geometry.TimeDomain(0, 1)
        >>> t = np.linspace(0.1, 1, 20)[:, None]
        >>> observed = np.exp(-2 * t) + np.random.default_rng(0).normal(0, 0.01, t.shape)
        >>> conditions = [dde.icbc.IC(span, lambda t: 1.0, lambda t, on: on), dde.icbc.PointSetBC(t, observed)]
        >>> decay = dde.data.PDE(span, lambda t, u: dde.grad.jacobian(u, t) + rate * u, conditions, 32, 2)
        >>> error_bars = tal.uncertainty(tal.solve(decay, iterations=20, verbose=False))
        >>> error_bars.names
        ['rate']
        >>> bool(abs(error_bars.values[0] - 2) < 3 * error_bars.of(rate))
        True
    """
    if not has_covariance(model):
        raise SetupError(
            "This model has no error bars. They need a model from tal.solve or tal.Model that was trained on a "
            f"dde.icbc.PointSetBC, with at most {MAX_PARAMETERS:,} weights and no term that couples points."
        )
    if not isinstance(model.data, Batches):
        stored: Covariance = model.data.covariance
        return stored

    with parallel.shared_cores(), variables.cached_reads():
        fitted_values = [variables.read(unknown) for unknown in model.external_trainable_variables]
        try:
            return _covariance(model)
        finally:  # Evaluating the Jacobian assigns the unknowns, rounded to the float type of the weights.
            for unknown, value in zip(model.external_trainable_variables, fitted_values, strict=True):
                variables.assign(unknown, value)

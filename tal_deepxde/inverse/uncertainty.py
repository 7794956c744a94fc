"""`tal.uncertainty`: Laplace's approximation, with Gauss-Newton's matrix for the Hessian.

The loss is a multiple of χ², plus the equation's and the conditions' misfits, which hold the network to solutions.
So the covariance of the weights and the unknowns is that multiple of (JᵀJ)⁻¹. In windows of time the weights follow
the unknowns, and it is ordinary least squares on those.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse.csgraph import connected_components

from .. import parallel
from ..backend import variables
from ..errors import SetupError
from ..optimizers.gauss_newton import MAX_PARAMETERS
from ..problem.observations import Observations, PointObservations
from ..problem.viscosity import Viscosity
from ..training.batches import Batches
from ..training.least_squares import batch_errors
from ..training.lifted_pde import LiftedPDE
from ..training.model import loss_weights_of
from ..training.multi_slab_pde import MultiSlabPDE
from ..training.noise import QUIETEST
from .covariance import Covariance
from .misfits import Misfit, judge
from .sensitivities import gram, plain_blocks, response, rows_of
from .widening import Sample, widening

_BATCHES = 2  # of the equation's points
_VAGUE = 1e-2  # the least precision of a weight
_ROUNDING = 1e-12  # of JᵀJ's largest entry
_INSEPARABLE = 1e-6  # an eigenvalue of the unknowns' precision, scaled to a diagonal of ones


class _Linear(NamedTuple):
    """A fit about its optimum. Its columns are the weights that are free, and then the unknowns."""

    held: np.ndarray  # JᵀJ of all that holds the network to solutions
    misfits: list[np.ndarray]  # of each set of readings
    slopes: list[Callable[[], Iterable[np.ndarray]]]  # each set's Jacobian, in blocks of rows that are made on demand
    factors: np.ndarray | None  # on a set's squared misfits, in the loss. With none, that is χ².
    ridge: float
    weights: np.ndarray | None  # how all weights follow the columns, unless they are the first of those


def _names(data: Batches, unknowns: list[Any]) -> list[str]:
    """As the user's `pde` calls them, where that can be seen."""
    seen: dict[str, Any] = {}
    with suppress(TypeError, ValueError):
        scope = inspect.getclosurevars(data.pde)
        seen = {**scope.globals, **scope.nonlocals}
    called = {id(v.log_factor if isinstance(v, Viscosity) else v): name for name, v in seen.items()}
    names = []
    for k, unknown in enumerate(unknowns):
        name = called.get(id(unknown), f"unknown {k}")
        names += [f"{name}{list(index)}" if index else name for index in np.ndindex(*unknown.shape)]
    return names


def _free_directions(precision: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A generalised inverse of the unknowns' precision, and which pairs of them share a direction that nothing fixes.

    `reference` is its diagonal before the network was allowed to make up for them.
    """
    size = np.sqrt(np.maximum(np.diag(precision), 0))
    fixed = size**2 > _ROUNDING * reference
    scale = np.divide(1, size, np.zeros_like(size), where=fixed)
    values, vectors = np.linalg.eigh(precision * np.outer(scale, scale))
    free = values < _INSEPARABLE
    inverse = (vectors[:, ~free] / values[~free]) @ vectors[:, ~free].T
    return inverse * np.outer(scale, scale), np.abs(vectors[:, free] @ vectors[:, free].T) > 1e-3


def _covariance_root(normal: np.ndarray, weights: int) -> tuple[np.ndarray, np.ndarray]:
    """R with R·Rᵀ = normal⁻¹ as far as that exists, and the pairs of unknowns for which it does not."""
    inverse_factor = np.eye(weights)
    if weights:
        inverse_factor = solve_triangular(cholesky(normal[:weights, :weights]), inverse_factor)
    coupling = inverse_factor.T @ normal[:weights, weights:]
    own = normal[weights:, weights:]
    covariance, free = _free_directions(own - coupling.T @ coupling, np.diag(own))
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(values.clip(min=0))
    return np.block([[inverse_factor, -inverse_factor @ coupling @ root], [0 * coupling.T, root]]), free


def _jointly(model: Any, data: LiftedPDE) -> _Linear:
    unknowns, sets = list(model.external_trainable_variables), data.problem.observations
    problems = [batch_errors(data, data.draw(k, 5), loss_weights_of(model), unknowns) for k in range(_BATCHES)]
    place = {part.term: k for k, part in enumerate(data.parts)}
    rest = [k for term, k in place.items() if term not in sets]
    held = np.mean([gram(rows_of(p, data, [p.groups[k] for k in rest]))[:-1, :-1] for p in problems], axis=0)
    factors = np.array([float(problems[0].groups[place[r]].factor[0]) ** 2 / r.trust.sum() for r in sets])
    if not factors.all():
        raise SetupError("A PointSetBC has a loss weight of zero, so it was not fitted. Give it a weight.")

    def columns(readings: Observations, chosen: int | slice) -> Iterator[np.ndarray]:
        for rows in plain_blocks(data, readings, *data.problem.samples[readings], unknowns):
            yield rows[:, chosen].copy()

    misfits = [np.concatenate(list(columns(readings, -1))) for readings in sets]
    return _Linear(held, misfits, [partial(columns, r, slice(-1)) for r in sets], factors, problems[0].ridge, None)


def _in_windows(model: Any, data: MultiSlabPDE) -> _Linear:
    found = response(data.slabs, loss_weights_of(model), model.external_trainable_variables)
    slopes = [partial(np.array_split, own, 1) for own in found.slopes]
    return _Linear(np.zeros((found.weights.shape[1],) * 2), found.misfits, [*slopes], None, 0.0, found.weights)


def _weighted(blocks: Iterable[np.ndarray], weights: np.ndarray) -> Iterator[np.ndarray]:
    """Consecutive blocks of rows, each row times the root of its weight."""
    start = 0
    for block in blocks:
        yield block * np.sqrt(weights[start : start + len(block), None])
        start += len(block)


def _in_whitened_columns(blocks: Iterable[np.ndarray], root: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """For P = J·root: PᵀP, and each row's influence on the unknowns, which are the columns from `size` on."""
    product = np.zeros(root.shape)
    influence = []
    for block in blocks:
        whitened = block @ root
        product += whitened.T @ whitened
        influence.append(whitened @ root[size:].T)
    return product, np.vstack(influence)


def _spread(model: Any, data: LiftedPDE | MultiSlabPDE) -> Covariance:
    sets, windows = data.problem.observations, [window for window, _ in data.pieces(data.batch)]
    fit = _jointly(model, data) if isinstance(data, LiftedPDE) else _in_windows(model, data)
    size, count = data.net.stack.size if fit.weights is None else 0, len(fit.held)
    amplitudes = np.array([r.amplitude(np.max([w.scales.amplitude for w in windows], axis=0)) for r in sets])
    judged = [judge(*own, 5e-3) for own in zip(sets, fit.misfits, amplitudes, strict=True)]
    noise = np.array([_stated_or_seen(readings, own) for readings, own in zip(sets, judged, strict=True)])
    least = QUIETEST * amplitudes  # However clean the readings are, training's own error remains.
    factors = np.maximum(noise, least) ** -2 if fit.factors is None else fit.factors
    cost = float(np.mean(factors * np.maximum(noise, least) ** 2))
    prior = max(fit.ridge, _VAGUE * cost, _ROUNDING * np.diag(fit.held)[:size].max(initial=0))

    def weighted(k: int) -> Iterator[np.ndarray]:
        return _weighted(fit.slopes[k](), factors[k] * sets[k].trust)

    normal = fit.held + np.diag(np.where(np.arange(count) < size, prior, 0))
    normal += sum(gram(weighted(k)) for k in range(len(sets)))
    root, free = _covariance_root(normal, size)
    products, pulls = zip(*(_in_whitened_columns(weighted(k), root, size) for k in range(len(sets))), strict=True)
    for k, readings in enumerate(sets):
        # A fit follows its readings in part, so their misfit is below their noise.
        if noise[k] != readings.given_noise:
            noise[k] /= np.sqrt(max(1 - np.trace(products[k]) / readings.shares.sum(), 0.1))
    levels = np.maximum(noise, least)
    costs = factors * levels**2
    influence = [pull * np.sqrt(own) for pull, own in zip(pulls, costs, strict=True)]
    sample = _sample(sets, [own / level for own, level in zip(fit.misfits, levels, strict=True)], influence, judged)
    wider = widening(sample, data.domain, any(own.shared for own in judged))
    # A set that was not weighted exactly by its noise adds more or less than its share.
    middle = costs.mean() * np.eye(count) + sum((c - costs.mean()) * p for c, p in zip(costs, products, strict=True))
    root = root @ cholesky(middle + 1e-9 * (costs.max() + 1e-300) * np.eye(count), lower=True)
    weights = (root[:size] if fit.weights is None else fit.weights @ root) * wider.max(initial=1)
    shown = [
        {"points": r.places, "values": np.array(r.values), "fitted": r.values + misfit, "wild": list(own.wild)}
        | {"output": int(r.component) if isinstance(r, PointObservations) else None}
        for r, misfit, own in zip(sets, fit.misfits, judged, strict=True)
    ]
    known = {"noise": noise.tolist(), "root": weights.astype(data.net.dtype), "readings": shown, "widened": wider}
    return Covariance(**_in_users_units(model, root[size:] * wider[:, None], free), **known, net=data.net)


def _stated_or_seen(readings: Observations, found: Misfit) -> float:
    """A stated level holds, unless the misfit is clearly above it."""
    chance = 1 + 3 / np.sqrt(2 * readings.shares.sum())
    return readings.given_noise if readings.given_noise and found.noise < chance * readings.given_noise else found.noise


def _sample(
    sets: list[Observations], misfits: list[np.ndarray], influence: list[np.ndarray], judged: list[Misfit]
) -> Sample:
    """Without the wild readings and the copies."""
    parts = []
    for k, readings in enumerate(sets):
        rows = np.setdiff1d(readings.originals, judged[k].wild)
        places = np.column_stack([readings.domain.to_unit(readings.places[rows]), np.full(len(rows), k)])
        parts.append((places, misfits[k][rows], influence[k][rows] / np.sqrt(readings.shares[rows, None])))
    return Sample(*map(np.concatenate, zip(*parts, strict=True)))


def _in_users_units(model: Any, root: np.ndarray, free: np.ndarray) -> dict[str, Any]:
    """`Covariance`'s entries on the unknowns, from a factor of their covariance."""
    data, unknowns = model.data, list(model.external_trainable_variables)
    names, values = _names(data, unknowns), variables.flatten(unknowns).astype(float) if unknowns else np.zeros(0)
    rival = None if data.rival is None else np.array(data.rival)
    for start, unknown in zip(np.cumsum([0, *map(variables.size, unknowns)]), unknowns, strict=False):
        if unknown is getattr(data.viscosity, "log_factor", None):
            if rival is not None:
                rival[start] = float(data.viscosity) * np.exp(rival[start] - values[start])
            values[start] = float(data.viscosity)
            root[start] *= values[start]
    errors, loose = np.linalg.norm(root, axis=1), np.diag(free)
    with np.errstate(all="ignore"):
        correlation = np.where(loose | loose[:, None], np.nan, root @ root.T / np.outer(errors, errors))
    labels = connected_components(free)[1]
    return {
        "names": names,
        "values": values,
        "errors": np.where(loose, np.inf, errors),
        "correlation": correlation,
        "inseparable": [[names[k] for k in np.flatnonzero(labels == label)] for label in np.unique(labels[loose])],
        "variables": unknowns,
        "rival": rival,
    }


def has_covariance(model: Any) -> bool:
    data = getattr(model, "data", None)
    if not isinstance(data, Batches):
        return getattr(data, "spread", None) is not None
    if isinstance(data, MultiSlabPDE):
        return bool(data.problem.is_fit and model.external_trainable_variables and data.domain == data.problem.domain)
    fitted = model.train_state.step and not data.problem.coupled and data.net.stack.size <= MAX_PARAMETERS
    return bool(data.problem.is_fit and fitted)


def uncertainty(model: Any) -> Covariance:
    """Error bars of a fit to readings: print it, or ask for `.of(unknown)` and `.band(X)`.

    They come from the readings' noise, and are widened where misfits are correlated or differ between sensors. For a
    loaded model they are those that were saved with it.
    """
    if not has_covariance(model):
        raise SetupError(
            "This model has no error bars. They need a model from tal.solve or tal.Model that was trained on a "
            f"dde.icbc.PointSetBC, with at most {MAX_PARAMETERS:,} weights and no term that couples points."
        )
    if not isinstance(model.data, LiftedPDE | MultiSlabPDE):
        return model.data.spread
    with parallel.shared_cores(), variables.remembered():
        before = [variables.read(v) for v in model.external_trainable_variables]
        try:
            return _spread(model, model.data)
        finally:  # Evaluating at θ assigns the unknowns, rounded as θ is.
            for variable, value in zip(model.external_trainable_variables, before, strict=True):
                variables.assign(variable, value)

"""`tal.uncertainty`: Laplace's approximation, with Gauss-Newton's matrix for the Hessian.

The loss is a multiple of χ², plus the equation's and the conditions' misfits, which hold the network to solutions.
So the covariance of the weights and the unknowns is that multiple of (JᵀJ)⁻¹.
"""

import inspect
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse.csgraph import connected_components

from .. import parallel
from ..backend import variables
from ..errors import SetupError
from ..optimizers.gauss_newton import MAX_PARAMETERS
from ..problem.viscosity import Viscosity
from ..training.least_squares import NetworkErrors, batch_errors
from ..training.lifted_pde import LiftedPDE
from ..training.model import loss_weights_of
from ..training.noise import QUIETEST, misfits, noise_level
from .readings import judge
from .spread import Spread

_BATCHES = 2  # of the equation's points
_VAGUE = 1e-2  # the least precision of a weight
_ROUNDING = 1e-12  # of JᵀJ's largest entry
_INSEPARABLE = 1e-6  # an eigenvalue of the unknowns' precision, scaled to a diagonal of ones


def _normal(problem: NetworkErrors, theta: np.ndarray, groups: list[Any]) -> np.ndarray:
    """JᵀJ of some of a problem's groups."""
    part = NetworkErrors(problem.stack, groups, problem.unknowns)
    part.units = problem.units

    def product(block: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        jacobian = block[0].astype(float)
        return jacobian.T @ jacobian

    return sum(parallel.ordered(product, part.blocks(theta)), np.zeros((len(theta),) * 2))


def _names(data: LiftedPDE, unknowns: list[Any]) -> list[str]:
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
    inverse_factor = solve_triangular(cholesky(normal[:weights, :weights]), np.eye(weights))
    coupling = inverse_factor.T @ normal[:weights, weights:]
    own = normal[weights:, weights:]
    covariance, free = _free_directions(own - coupling.T @ coupling, np.diag(own))
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(values.clip(min=0))
    return np.block([[inverse_factor, -inverse_factor @ coupling @ root], [0 * coupling.T, root]]), free


def _spread(model: Any, data: LiftedPDE) -> Spread:
    net, unknowns, sets = data.net, list(model.external_trainable_variables), data.problem.observations
    errors, weights = [misfits(net.evaluate, readings) for readings in sets], loss_weights_of(model)
    problems = [batch_errors(data, data.draw(k, 5), weights, unknowns) for k in range(_BATCHES)]
    theta = [problem.pack(net.trained_weights) for problem in problems][0]
    place = {part.term: k for k, part in enumerate(data.parts)}
    rest = [k for term, k in place.items() if term not in sets]
    physics = sum(_normal(p, theta, [p.groups[k] for k in rest]) for p in problems) / _BATCHES
    own = [_normal(problems[0], theta, [problems[0].groups[place[readings]]]) for readings in sets]
    # In the loss, a reading's squared misfit has this factor.
    factors = np.array([float(problems[0].groups[place[r]].factor[0]) ** 2 / r.trust.sum() for r in sets])
    if not factors.all():
        raise SetupError("A PointSetBC has a loss weight of zero, so it was not fitted. Give it a weight.")
    noise = np.array([r.given_noise or noise_level(misfit) for r, misfit in zip(sets, errors, strict=True)])
    # However clean the readings are, training's own error remains.
    least = QUIETEST * data.scales.amplitude[[readings.component for readings in sets]]
    cost = float(np.mean(factors * np.maximum(noise, least) ** 2))
    prior = max(problems[0].ridge, _VAGUE * cost, _ROUNDING * np.diag(physics)[: net.stack.size].max())
    normal = physics + sum(own) + np.diag(prior * (np.arange(len(theta)) < net.stack.size))
    root, free = _covariance_root(normal, net.stack.size)
    pulled = [root.T @ part @ root for part in own]
    for k, (readings, part) in enumerate(zip(sets, pulled, strict=True)):
        if readings.given_noise is None:  # A fit follows its readings in part, so their misfit is below their noise.
            noise[k] /= np.sqrt(max(1 - np.trace(part) / readings.shares.sum(), 0.1))
    # A set that was not weighted exactly by its noise adds more or less than its share.
    costs = factors * np.maximum(noise, least) ** 2
    middle = costs.mean() * np.eye(len(theta)) + sum((c - costs.mean()) * p for c, p in zip(costs, pulled, strict=True))
    if len(sets) > 1:
        root = root @ cholesky(middle + 1e-9 * (costs.max() + 1e-300) * np.eye(len(theta)), lower=True)
    else:
        root = root * np.sqrt(costs[0])
    return _in_users_units(data, unknowns, problems[0].units, root, free, noise, errors)


def _in_users_units(
    data: LiftedPDE,
    unknowns: list[Any],
    units: np.ndarray,
    root: np.ndarray,
    free: np.ndarray,
    noise: np.ndarray,
    misfit: list[np.ndarray],
) -> Spread:
    size, names = data.net.stack.size, _names(data, unknowns)
    values, units = variables.flatten(unknowns).astype(float) if unknowns else np.zeros(0), units.copy()
    for start, unknown in zip(np.cumsum([0, *map(variables.size, unknowns)]), unknowns, strict=False):
        if unknown is getattr(data.viscosity, "log_factor", None):
            values[start] = float(data.viscosity)
            units[start] *= values[start]
    own = root[size:] * units[:, None]
    errors, loose = np.linalg.norm(own, axis=1), np.diag(free)
    with np.errstate(all="ignore"):
        correlation = np.where(loose | loose[:, None], np.nan, own @ own.T / np.outer(errors, errors))
    labels = connected_components(free)[1]
    groups = [[names[k] for k in np.flatnonzero(labels == label)] for label in np.unique(labels[loose])]
    readings = [
        {"points": r.places, "values": np.array(r.values), "output": int(r.component)}
        | {"wild": list(judge(r, own, 1e-2 * data.scales.amplitude[r.component]).wild)}
        for r, own in zip(data.problem.observations, misfit, strict=True)
    ]
    weights = root[:size].astype(data.net.dtype)
    errors = np.where(loose, np.inf, errors)
    return Spread(names, values, errors, correlation, groups, noise.tolist(), weights, readings, data.net, unknowns)


def has_spread(model: Any) -> bool:
    data = getattr(model, "data", None)
    if not isinstance(data, LiftedPDE):
        return getattr(data, "spread", None) is not None
    fitted = model.train_state.step and not data.problem.coupled and data.net.stack.size <= MAX_PARAMETERS
    return bool(data.problem.is_fit and fitted)


def uncertainty(model: Any) -> Spread:
    """Error bars of a fit to `PointSetBC`s: print it, or ask for `.of(unknown)` and `.band(X)`.

    They come from the readings' noise, taken to be independent, and hold only if the equation is right. For a
    loaded model they are those that were saved with it.
    """
    if not has_spread(model):
        raise SetupError(
            "This model has no error bars. They need a model from tal.solve or tal.Model that was trained on a "
            f"dde.icbc.PointSetBC, with at most {MAX_PARAMETERS:,} weights and no term that couples points."
        )
    if not isinstance(model.data, LiftedPDE):
        return model.data.spread
    with parallel.shared_cores(), variables.remembered():
        before = [variables.read(v) for v in model.external_trainable_variables]
        try:
            return _spread(model, model.data)
        finally:  # Evaluating at θ assigns the unknowns, rounded as θ is.
            for variable, value in zip(model.external_trainable_variables, before, strict=True):
                variables.assign(variable, value)

"""The error as a sum of sines, found by least squares, with a bound on what that sum leaves out.

With ê that sum and F the equation and its conditions, the rest of the error is at most C·‖F(u − ê)‖, to first order.
The norm is taken on a second sample, but for a condition with fixed points. The stability constant C is the largest
‖v‖/‖F′·v‖ among the sums of sines, with ‖v‖ over space at the worst time.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from ...problem.conditions import SlabInitialTerm
from ..checks import Demand
from ..equation import ErrorEquation
from ..maps import map_axes
from ..slabs import SlabEstimate, levels_of, ranges_of
from .sampled_terms import SampledTerm, sampled_terms
from .scope import beyond_three_dimensions, require_in_scope
from .sines import Sines, SineSum

_SINES = 1024, 2048
_POINTS_PER_SINE = 3
_PLACES = 2048  # over which a mean in space is taken
_TIMES = 9
_MOST_AMPLIFICATION = 1e3  # the stability constant over the solution's size. The ridge would hide a far larger one.
_RIDGE = 1e-13  # of the normal matrix's trace. Random sines are nearly dependent.

Cholesky = tuple[np.ndarray, bool]


def _least_squares(terms: Sequence[SampledTerm], sines: Sines) -> tuple[Cholesky, dict[str, np.ndarray]]:
    """The factored normal matrix, and the weights of the sines for the residuals of each kind of term alone."""
    count = len(sines.phases)
    normal = np.zeros((count, count))
    loads: dict[str, np.ndarray] = {}
    for sampled in terms:
        matrix, residuals = sampled.rows(sines)
        normal += matrix.T @ matrix
        cause = "earlier" if isinstance(sampled.term, SlabInitialTerm) else sampled.term.kind
        loads[cause] = loads.get(cause, 0) + residuals @ matrix
    normal[np.diag_indices(count)] += _RIDGE * np.trace(normal)
    factor = linalg.cho_factor(normal)
    return factor, {cause: linalg.cho_solve(factor, load) for cause, load in loads.items()}


def _stability_constant(factor: Cholesky, values: np.ndarray) -> float:
    """The largest root mean square of a sum whose residuals have the norm one, from the sines' values (n, count)."""
    count = len(values)

    def product(vector: np.ndarray) -> np.ndarray:
        return np.asarray(values @ linalg.cho_solve(factor, vector @ values, check_finite=False))

    operator = LinearOperator((count, count), product, dtype=float)
    (largest,) = eigsh(operator, 1, v0=np.ones(count), ncv=6, tol=0.02, return_eigenvectors=False)
    return float(np.sqrt(largest / count))


def _orthant_means(places: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The mean of sizes (times, n) over the places (n, dim) in each orthant of the unit box: (2, …, 2, times, 1)."""
    shape = (2,) * places.shape[1]
    orthants = np.ravel_multi_index(tuple((places > 0.5).T.astype(int)), shape)
    counts = np.bincount(orthants, minlength=2 ** len(shape)).clip(1)
    means = [np.bincount(orthants, at_a_time, len(counts)) / counts for at_a_time in sizes]
    return np.transpose(means).reshape(*shape, -1, 1).astype(np.float32)


def _by_sines(equation: ErrorEquation, before: SlabEstimate | None, count: int) -> SlabEstimate:
    domain = equation.domain
    sines = Sines.drawn(domain, count)
    fitted, unseen = (sampled_terms(equation.evaluator, before, _POINTS_PER_SINE * count, seed) for seed in (0, 1))
    for sampled in fitted:
        if sampled.term.kind == "boundary":
            sampled.require_no_feedback()
    factor, by_cause = _least_squares(fitted, sines)
    error = SineSum(sines, np.sum(list(by_cause.values()), axis=0))

    leftover = float(np.linalg.norm([sampled.leftover(error) for sampled in unseen]))
    for sampled in unseen:
        if before is not None and isinstance(sampled.term, SlabInitialTerm):
            leftover += float(np.max(before.uncertainty / equation.evaluator.size_of(sampled.term)))

    places = domain.spatial.even_points(_PLACES)
    times = np.ones(1) if domain.steady else np.linspace(0, 1, _TIMES)
    points = domain.from_unit(equation.at_times(places, times))
    constant = 0.0
    parts = []
    for at_a_time in points:
        values = sines.values(at_a_time)
        constant = max(constant, _stability_constant(factor, values))
        parts.append([values @ weights for weights in by_cause.values()])
    if not constant <= _MOST_AMPLIFICATION * equation.size[0]:
        raise beyond_three_dimensions("the conditions must fix the solution, and these leave a constant or a mode free")
    errors = np.sum(parts, axis=1)
    solution = equation.evaluator.values(points).reshape(-1, 1)
    return SlabEstimate(
        axes=map_axes(domain, [2] * domain.dim, times),
        map=_orthant_means(places, np.abs(errors)),
        over_time=np.abs(errors).mean(axis=1, keepdims=True),
        causes=dict(zip(by_cause, np.abs(parts).mean(axis=2, keepdims=True).swapaxes(0, 1), strict=True)),
        levels=levels_of(equation, solution, solution - errors.reshape(-1, 1)),
        completed=(),
        signed=(error,),
        uncertainty=np.array([constant * leftover]),
    )


def estimate_without_a_mesh(equation: ErrorEquation, before: SlabEstimate | None, demand: Demand) -> SlabEstimate:
    """The estimate, with more sines if only its uncertainty stands between it and the tolerance.

    Raises:
        NoEstimate: If the problem is not one for which the bound holds.
    """
    require_in_scope(equation)
    for count in _SINES:
        found = _by_sines(equation, before, count)
        allowed = demand.tolerance * ranges_of([found] if before is None else [before, found])
        if not np.all((found.error < allowed) & (found.bound > allowed)):
            break
    return found

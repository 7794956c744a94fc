"""The error as the difference e = u − v from a richer solution v: a hierarchical estimate (Bank and Smith, 1993).

On each time slab v starts from its own end on the slab before. So e holds all that is inherited, however it has grown.
The error of v itself is the uncertainty. If v leaves the share q of the residuals' norm, and the error follows that
norm, it is about q/√(1 − q²) times what this slab adds to e.
"""

import numpy as np
from scipy.spatial import KDTree

from ...geometry.domain import Domain
from ...geometry.partition import leaves, owners
from ...jets import VALUE, layout_for
from ...sampling.subdomains import SubdomainPoints
from ..equation import ErrorEquation
from ..evaluator import Evaluator
from ..grid import Grid
from ..maps import LARGEST_LINEAR, MAP_CELLS, map_axes
from ..slabs import Origins, SlabEstimate, levels_of, ranges_of
from .field import FeatureError
from .richer import RicherProblem, UnseenResiduals
from .scope import require_one_solution

_PLACES = {1: 2048, 2: 4096, 3: 16_384}  # over which a mean in space is taken, by the dimension
_TIMES = 6  # intervals, for each subdomain along time
_MOST_TIMES = 64
_IN_A_SUBDOMAIN = 32  # points at which the error's size and curvature there are measured
_LARGE = 0.05  # of an output's range: an error at one place that a nonlinear equation may turn into any other
_LEAST_IN_A_QUANTITY = 0.5  # of its error, as its uncertainty. It may depend on a small part of the domain.
# From this q on, v has gained too little to tell how far it is itself from the solution. Its residuals, in units of
# their typical sizes, then count as error.
_STAGNANT = 0.85
_MOST_Q = 0.95
_SURELY_LINEAR = 3e-3  # of an output's scale. If the steps to so small an error do not converge, rounding is the cause.


def _unit_times(evaluator: Evaluator) -> np.ndarray:
    """Those at which the error is measured. Both ends are among them, as it is largest there."""
    domain = evaluator.domain
    if domain.time is None:
        return np.zeros(1)
    boxes = leaves(evaluator.net.architecture.splits, domain.columns)
    shortest = min(box.sides[domain.time] for box in boxes)
    return np.linspace(0, 1, min(round(_TIMES / shortest), _MOST_TIMES) + 1)


def _origins(
    evaluator: Evaluator, error: FeatureError, residuals: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `shares` and the `directions` of `Origins`.

    A subdomain's share goes with the product of its residuals' norm and its error's, which stands for an adjoint.

    The directions go with the squares of the solution's curvatures over the subdomain's reach. The error's own would
    not do: a slab's first moments smooth what is rough in its initial values, however short it is.
    """
    domain = evaluator.domain
    stack = evaluator.net.stack
    splits = evaluator.net.architecture.splits
    unit = SubdomainPoints(domain, splits).in_each(np.random.default_rng(0), _IN_A_SUBDOMAIN)
    x = domain.from_unit(unit)
    layout = layout_for((axis, axis) for axis in range(domain.columns))
    jets = np.concatenate([error.jet(x, VALUE), evaluator.jet(x, layout)[-domain.columns :]])
    indices = owners(splits, unit)
    errors, *curvatures = (
        np.bincount(indices, row, len(residuals)) for row in np.linalg.norm(jets / scale[:, None], axis=1)
    )

    shares = errors * residuals + 1e-300
    directions = (np.transpose(curvatures) * (stack.bumps.radii.T * domain.size) ** 2) ** 2 + 1e-300
    return shares / shares.sum(), directions / directions.sum(axis=1, keepdims=True)


def _map(domain: Domain, places: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, Grid]:
    """Sizes (times, places, outputs) on a grid, as (*cells, times, outputs), from the place nearest to each cell."""
    grid = Grid(domain, MAP_CELLS[domain.dim])
    _, nearest = KDTree(places).query(grid.centres)
    return sizes.swapaxes(0, 1)[nearest].astype(np.float32), grid


def _is_lost(before: SlabEstimate) -> bool:
    """Whether the two solutions have parted for good, so that one tells nothing of the other."""
    return bool(np.max(before.over_time[-1] / ranges_of([before])) > LARGEST_LINEAR)


def _open_to_any_outcome(errors: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The mean error if each output were off by its whole range wherever its error (times, places, outputs) is large.

    There a nonlinear equation may take both solutions the same wrong way, as when a thin front dies out in each.
    """
    is_large = np.minimum(np.abs(errors) / (2 * _LARGE * scale), 1) ** 4  # a smooth step
    return np.asarray(2 * scale * is_large.mean(axis=1).max(axis=0))


def _share_left(unseen: UnseenResiduals) -> tuple[float, bool]:
    """The error of v over that of u − v, and whether v has gained enough for that to hold."""
    q = unseen.richer.sum() / (unseen.judged.sum() + 1e-300)
    capped = min(q, _MOST_Q)
    return float(capped / np.sqrt(1 - capped**2)), bool(q < _STAGNANT)


def _inherited_uncertainty(before: SlabEstimate, inherited: np.ndarray) -> np.ndarray:
    """What a slab inherits is, for its size, as uncertain as it was."""
    relative = (before.uncertainty - before.nonlinearity) / (before.error + 1e-300)
    return np.asarray(np.minimum(relative, 1 / np.sqrt(1 - _MOST_Q**2)) * inherited.max(axis=0))


def estimate_by_enrichment(equation: ErrorEquation, before: SlabEstimate | None) -> SlabEstimate:
    """The estimate for a network of random features.

    Raises:
        NoEstimate: If the problem is not one for which it holds.
        FloatingPointError: If the solution is not finite.
    """
    evaluator = equation.evaluator
    domain = equation.domain
    richer = RicherProblem(evaluator)
    scale = richer.data.scales.amplitude
    own = richer.from_the_same_start()
    unseen = richer.unseen_residuals(own.theta)
    is_followed = before is not None and not _is_lost(before)
    whole = richer.from_a_corrected_start(own, before.signed[0]) if before is not None and is_followed else own
    own_error = richer.error_to(own.theta)
    error = richer.error_to(whole.theta)

    places = domain.spatial.even_points(_PLACES[domain.dim])
    times = _unit_times(evaluator)
    points = domain.from_unit(equation.at_times(places, times))
    floating = evaluator.problem.floating_outputs(evaluator.problem.terms)
    own_values = own_error.values(points)
    values = error.values(points) if is_followed else own_values
    own_values, values = (found - floating * found.mean(axis=1, keepdims=True) for found in (own_values, values))
    own_means = np.abs(own_values).mean(axis=1)
    inherited = np.abs(values - own_values).mean(axis=1)
    over_time = np.abs(values).mean(axis=1)
    if before is not None and not is_followed:
        inherited = np.tile(before.over_time[-1], (len(times), 1))
        over_time = np.maximum(own_means, inherited)

    share_left, has_gained = _share_left(unseen)
    uncertainty = share_left * own_means.max(axis=0)
    if not has_gained:
        uncertainty = np.maximum(uncertainty, scale * unseen.plain)
    own_bound = own_means.max(axis=0) + uncertainty
    if np.max(own_bound / scale) > 2 * LARGEST_LINEAR:  # Then v is no solution either, and may agree with u.
        over_time = np.maximum(over_time, own_bound)
    is_nearly_linear = own.converged or bool(np.max(own_bound / scale) < _SURELY_LINEAR)
    nonlinearity = np.zeros(len(scale))
    equation.linearize_equation(domain.even_points(64)[None])
    if not equation.is_linear:
        own_bound += _open_to_any_outcome(own_values, scale)
        nonlinearity = _open_to_any_outcome(values, scale)
    if before is not None:
        uncertainty = np.hypot(uncertainty, _inherited_uncertainty(before, inherited))
        nonlinearity = np.maximum(nonlinearity, before.nonlinearity)

    solution = evaluator.values(points).reshape(-1, equation.outputs)
    sizes, grid = _map(domain, places, np.abs(values))
    found = SlabEstimate(
        axes=map_axes(domain, grid.counts, times),
        map=sizes,
        over_time=over_time,
        inside=grid.inside,
        causes={"equation": own_means, "earlier": inherited},
        levels=levels_of(equation, solution, solution - values.reshape(solution.shape)),
        completed=(),
        signed=(error, error.times(1 + max(share_left, _LEAST_IN_A_QUANTITY))),
        floating=tuple(np.flatnonzero(floating).tolist()),
        nonlinearity=nonlinearity,
        uncertainty=uncertainty + nonlinearity,
        origins=Origins(own_bound, is_nearly_linear, *_origins(evaluator, own_error, unseen.judged, scale)),
    )
    if before is None and np.max(found.error / ranges_of([found])) < LARGEST_LINEAR:
        require_one_solution(evaluator)
    return found

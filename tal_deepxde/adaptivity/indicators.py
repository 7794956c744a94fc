"""Where the error arises: the residuals, weighted by the adjoint of the error (Becker and Rannacher, 2001).

The residuals alone would mark singular corners for ever, whose errors reach nowhere. The adjoint is that of the
least-squares problem, and so costs one Gauss-Newton step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..backend import variables
from ..errors import NoEstimate
from ..estimation.evaluator import Evaluator
from ..estimation.slabs import SlabEstimate, ranges_of
from ..jets import VALUE, layout_for
from ..nn.lifted import LiftedFNN
from ..optimizers.blocks import transposed_product
from ..optimizers.normal_equations import adjoints
from ..quantities.functional import Functional
from ..quantities.tolerances import judgements
from ..training.batch_residuals import batch_residuals
from ..training.least_squares import Block, Group, NetworkResiduals
from ..training.loss_terms import ThroughHead
from ..training.misfit import misfit_group
from ..training.sparse_least_squares import residuals_of
from .marking import Indicators
from .strategy import Goal
from .training_run import TrainingRun

_POINTS = 4096  # at which the error is integrated


class _Goal(NamedTuple):
    """A number that must be accurate: its gradient by the weights, and its error over its tolerance."""

    gradient: np.ndarray
    error_ratio: float


def _error_signs(run: TrainingRun, estimate: SlabEstimate | None, x: np.ndarray) -> np.ndarray:
    """The weights (outputs, points) with which a sum of the error is its mean size. A family has its worst member's."""
    unsigned = np.ones((run.problem.outputs, len(x)))
    if estimate is None:
        return unsigned
    try:
        (errors,) = estimate.signed[0].jet(np.delete(x, run.problem.domain.parameters, axis=1), VALUE)
    except NoEstimate:
        return unsigned
    relative = estimate.error / ranges_of([estimate])
    signs: np.ndarray = np.sign(np.nan_to_num(errors)) * (relative / relative.max())[:, None]
    return signs


def _error_gradient(run: TrainingRun, estimate: SlabEstimate | None, theta: np.ndarray) -> np.ndarray:
    """The gradient of the mean error by the weights, up to a factor."""
    net = run.net
    domain = run.problem.domain
    x = domain.from_unit(domain.even_points(_POINTS)).astype(net.dtype)
    signs = _error_signs(run, estimate, x)
    values = misfit_group(x, net.inputs(x, VALUE), np.zeros_like(signs.T, x.dtype), np.ones(len(x)))
    return transposed_product(residuals_of(net, [values]).blocks(theta), signs.ravel())


def _quantity_gradient(net: LiftedFNN, functional: Functional, entry: int, theta: np.ndarray) -> np.ndarray:
    """The gradient of one entry of a quantity by the weights."""
    x = functional.x.astype(net.dtype)
    weights = functional.weights_of(entry)
    operator = ThroughHead(functional.operator, net)
    block = Block(x, x, net.inputs(x, operator.layout), np.ones(len(x), x.dtype))
    group = Group(operator, np.ones(len(weights), x.dtype), [block])
    return transposed_product(residuals_of(net, [group]).blocks(theta), weights.ravel())


def _by_point(residuals: NetworkResiduals, by_row: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each block's points, and the sums at them of a number for each row. Integrals have no point, and are left out."""
    start = 0
    for group in residuals.groups:
        for block in group.blocks:
            rows = len(block.factor)
            end = start + len(group.factor) * rows
            yield block.x, np.tile(by_row[start:end].reshape(-1, rows).sum(axis=0), len(block.x) // rows)
            start = end
        start += group.zero_integrals().size


def _goals(run: TrainingRun, estimate: SlabEstimate | None, goal: Goal, theta: np.ndarray) -> list[_Goal]:
    """The mean error, and each quantity that has a tolerance, if this one network determines it directly."""
    gradient = _error_gradient(run, estimate, theta)
    if estimate is None:
        return [_Goal(gradient, 1.0)]
    goals = [_Goal(gradient, float(np.max(estimate.bound / ranges_of([estimate]))) / goal.tolerance)]
    if run.problem.is_slab or run.problem.domain.parameters or run.net._output_transform is not None:
        return goals
    slabs = [Evaluator(run.net, run.data)]
    for judgement in judgements(goal.quantities, slabs, [estimate]):
        if judgement.evaluation.error is not None:
            functional = Functional(goal.quantities[judgement.number], slabs, None, None)
            worst = int(judgement.evaluation.error.argmax())
            goals.append(_Goal(_quantity_gradient(run.net, functional, worst, theta), judgement.ratio))
    return goals


def indicators_of(run: TrainingRun, loss_weights: np.ndarray, estimate: SlabEstimate | None, goal: Goal) -> Indicators:
    """Those of a run that has ended, on points that it has not been trained on."""
    net = run.net
    domain = run.problem.domain
    theta = variables.flatten(net.trained_weights)
    gradients, error_ratios = zip(*_goals(run, estimate, goal, theta), strict=True)
    residuals = batch_residuals(run.data, run.data.draw(0, 3), loss_weights, ())
    by_goal = np.abs(adjoints(residuals, theta, residuals.grouping.widths, gradients) * residuals.residuals(theta))
    by_row = (error_ratios / (by_goal.sum(axis=1) + 1e-300)) @ by_goal
    places, shares = zip(*_by_point(residuals, by_row), strict=True)
    x = np.vstack(places)
    _, *by_column = net.raw(x, layout_for((k,) for k in range(domain.columns)))
    slopes = np.linalg.norm(by_column, axis=1).T * domain.size
    return Indicators(domain.to_unit(x), np.concatenate(shares), slopes)

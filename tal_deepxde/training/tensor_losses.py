"""A batch's losses as tensors, for the framework's optimizers. Gauss-Newton has them from `batch_residuals.py`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..backend import ops
from ..backend.gradient import Sums, chunked_gradient
from ..backend.types import Tensor, UserFunction, Variable
from ..errors import SetupError
from ..problem.point_data import VOLUME, WEIGHT
from ..sampling.weights import control_volumes, coordinate_measure, total_weight
from .loss_terms import LossTerm

if TYPE_CHECKING:
    from .lifted_pde import LiftedPDE


def _residuals_and_weights(data: "LiftedPDE", part: LossTerm, x: Tensor, point_data: Tensor) -> tuple[Tensor, Tensor]:
    """A term's scaled residuals (columns, rows), and the rows' weights up to a common factor."""
    net = data.net
    layout = part.operator.layout
    fixed_x = ops.frozen(x)
    coordinate = None if net.coordinate is None else net.coordinate.jet(fixed_x, layout, quick=True)
    inputs = [ops.frozen(entry) for entry in net.inputs(fixed_x, layout, coordinate)]
    jet = net.stack.forward([ops.tensor(weight) for weight in net.trained_weights], layout, inputs, quick=True)
    residuals = part.operator.on_tensors(x, ops.fusion_barrier(jet), point_data) / ops.constant(x, part.scale[:, None])
    weights = point_data[: x.shape[0] // part.term.points_per_row, WEIGHT]
    by_coordinate = part.term.kind == "equation" and data.sampling.measure == "coordinate"
    if by_coordinate and net.coordinate is not None and coordinate is not None:
        measure = coordinate_measure(net.coordinate.determinant(layout, coordinate), data.domain.dim, data.sampling)
        weights = ops.library(weights).sign(weights) * ops.frozen(measure)  # Rows that only pad a chunk keep zero.
    return residuals, weights


def losses_at(data: "LiftedPDE", inputs: Tensor, point_data: Tensor, loss_fn: UserFunction) -> list[Tensor]:
    """DeepXDE's list of losses on a batch, under its loss function or a list of them.

    The equation's loss includes the squared integrals of its residuals over the control volumes.
    """
    functions = loss_fn if isinstance(loss_fn, list | tuple) else [loss_fn] * data.loss_count
    if len(functions) != data.loss_count:
        raise SetupError(f"There are {data.loss_count} errors but {len(functions)} losses. Give one for each.")
    library = ops.library(inputs)
    losses = [ops.tensor(0.0, data.net.dtype)] * data.loss_count
    for part in data.loss_terms:
        x = inputs[part.rows]
        terms_data = point_data[part.rows]
        data.net.auxiliary_vars = part.term.auxiliary_values(terms_data)
        residuals, weights = _residuals_and_weights(data, part, x, terms_data)
        total = total_weight(weights, part.term.kind, data.sampling)
        weighted = residuals * library.sqrt(weights * weights.shape[0] / total)
        for index in np.flatnonzero(part.losses.any(axis=1)):
            columns = np.flatnonzero(part.losses[index])
            misfit = library.transpose(ops.rows(weighted, columns))
            losses[index] = losses[index] + functions[index](library.zeros_like(misfit), misfit)
            if part.term.kind == "equation" and data.sampling.conservation:
                quadrature = control_volumes(x, terms_data[:, VOLUME], data.domain, data.sampling)
                integrals = quadrature @ library.transpose(ops.rows(residuals, columns))
                losses[index] = losses[index] + ops.sum_over(integrals**2) / len(columns)
    return losses


def loss_gradient(
    data: "LiftedPDE",
    variables: Sequence[Variable],
    loss_weights: np.ndarray,
    share: Tensor,
    x: Tensor,
    point_data: Tensor,
) -> list[Sums]:
    """For each term, the gradient of its mean squared loss on one core's `share` of the points.

    It leaves out the control volumes, whose integrals couple the shares.
    """

    def gradient_of(part: LossTerm) -> Sums:
        factors = (loss_weights @ part.losses)[:, None].astype(data.net.dtype)

        def sums(x: Tensor, point_data: Tensor) -> tuple[Tensor, Tensor]:
            residuals, weights = _residuals_and_weights(data, part, x, point_data)
            return ops.sum_over(factors * weights * residuals**2), total_weight(weights, part.term.kind, data.sampling)

        derivatives = len(part.operator.layout)
        arrays = x[part.rows], point_data[part.rows]
        return chunked_gradient(
            sums, share, variables, *arrays, WEIGHT, derivatives, part.term.points_per_row, part.term.divisible
        )

    return [gradient_of(part) for part in data.loss_terms]

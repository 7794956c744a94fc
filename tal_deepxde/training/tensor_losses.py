"""A batch's losses as tensors, for first-order optimizers. Gauss-Newton has them from `least_squares.py`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backend import ops
from ..backend.gradient import Sums, chunked_gradient
from ..errors import SetupError
from ..problem.point_data import VOLUME, WEIGHT
from ..sampling.weights import control_volumes, coordinate_measure
from .parts import Part

if TYPE_CHECKING:
    from .lifted_pde import LiftedPDE


def _weighted_errors(data: "LiftedPDE", part: Part, x: Any, point_data: Any) -> tuple[Any, Any]:
    """A part's scaled errors (columns, rows) and the rows' weights, not yet normalised."""
    net, layout, fixed = data.net, part.operator.layout, ops.frozen(x)
    z = None if net.coordinate is None else net.coordinate.jet(fixed, layout, quick=True)
    inputs = [ops.frozen(a) for a in net.inputs(fixed, layout, z)]
    jet = net.stack.forward([ops.tensor(w) for w in net.trained_weights], layout, inputs, quick=True)
    errors = part.operator.on_tensors(x, ops.fusion_barrier(jet), point_data) / ops.constant(x, part.scale[:, None])
    weight = point_data[: x.shape[0] // part.term.points_per_row, WEIGHT]
    if z is not None and part.term.kind == "equation" and data.sampling.measure == "coordinate":
        measure = coordinate_measure(net.coordinate.determinant(layout, z), data.domain.dim, data.sampling)
        weight = ops.library(weight).sign(weight) * ops.frozen(measure)
    return errors, weight


def losses_at(data: "LiftedPDE", inputs: Any, point_data: Any, loss_fn: Any) -> list[Any]:
    functions = loss_fn if isinstance(loss_fn, list | tuple) else [loss_fn] * data.loss_count
    if len(functions) != data.loss_count:
        raise SetupError(f"There are {data.loss_count} errors but {len(functions)} losses. Give one for each.")
    losses, xp = [ops.tensor(0.0, data.net.dtype)] * data.loss_count, ops.library(inputs)
    for part in data.parts:
        x, own = inputs[part.rows], point_data[part.rows]
        data.net.auxiliary_vars = part.term.auxiliary_values(own)
        errors, weight = _weighted_errors(data, part, x, own)
        weighted = errors * xp.sqrt(weight * weight.shape[0] / ops.sum_over(weight))
        for index in np.flatnonzero(part.losses.any(axis=1)):
            columns = np.flatnonzero(part.losses[index])
            error = xp.transpose(ops.rows(weighted, columns))
            losses[index] = functions[index](xp.zeros_like(error), error)
            if part.term.kind == "equation" and data.sampling.conservation:
                volumes = control_volumes(x, own[:, VOLUME], data.domain, data.sampling)
                means = volumes @ xp.transpose(ops.rows(errors, columns))
                losses[index] = losses[index] + ops.sum_over(means**2) / len(columns)
    return losses


def loss_gradient(
    data: "LiftedPDE", variables: Sequence[Any], loss_weights: Any, share: Any, x: Any, point_data: Any
) -> list[Sums]:
    """One share of the gradient of each part's mean squared loss, when it has no conservation penalty."""

    def of(part: Part) -> Sums:
        factors = (loss_weights @ part.losses)[:, None].astype(data.net.dtype)

        def loss(x: Any, point_data: Any) -> tuple[Any, Any]:
            errors, weight = _weighted_errors(data, part, x, point_data)
            return ops.sum_over(factors * weight * errors**2), ops.sum_over(weight)

        layout = len(part.operator.layout), part.term.points_per_row, part.term.divisible
        return chunked_gradient(loss, share, variables, x[part.rows], point_data[part.rows], WEIGHT, *layout)

    return [of(part) for part in data.parts]

"""The gradient of a `LiftedPDE`'s loss, for first-order optimizers."""

from collections.abc import Sequence
from typing import Any

from ..backend import ops
from ..backend.gradient import Sums, chunked_gradient
from ..problem.extras import WEIGHT
from .lifted_pde import LiftedPDE, Part


def loss_gradient(
    data: LiftedPDE, variables: Sequence[Any], loss_weights: Any, share: Any, x: Any, extras: Any
) -> list[Sums]:
    """One share of the gradient of each part's mean squared loss, when it has no conservation penalty."""

    def of(part: Part) -> Sums:
        factors = (loss_weights @ part.losses)[:, None].astype(data.net.dtype)

        def loss(x: Any, extras: Any) -> tuple[Any, Any]:
            errors, weight = data.weighted_errors(part, x, extras)
            return ops.sum_over(factors * weight * errors**2), ops.sum_over(weight)

        layout = len(part.operator.streams), part.term.points_per_row, part.term.divisible
        return chunked_gradient(loss, share, variables, x[part.rows], extras[part.rows], WEIGHT, *layout)

    return [of(part) for part in data.parts]

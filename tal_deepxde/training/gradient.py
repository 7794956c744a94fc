"""The gradient of a squared loss, in chunks that stay in the processor's cache."""

from collections.abc import Sequence
from typing import Any

from ..backend import tf
from ..backend.gradient import chunked_gradient
from ..problem.extras import WEIGHT
from .lifted_pde import LiftedPDE, Part


def loss_gradient(data: LiftedPDE, variables: Sequence[Any], x: Any, extras: Any, loss_weights: Any) -> list[Any]:
    """The gradient of `data`'s total mean squared loss, when it has no conservation penalty."""

    def of(part: Part) -> list[Any]:
        factors = (loss_weights @ part.losses)[:, None].astype(data.net.dtype)

        def loss(x: Any, extras: Any) -> tuple[Any, Any]:
            errors, weight = data.weighted_errors(part, x, extras)
            return tf.reduce_sum(factors * weight * errors**2), tf.reduce_sum(weight)

        layout = len(part.operator.streams), part.term.points_per_row, part.term.divisible
        return chunked_gradient(loss, variables, x[part.rows], extras[part.rows], WEIGHT, *layout)

    return [tf.add_n(list(parts)) for parts in zip(*map(of, data.parts), strict=True)]

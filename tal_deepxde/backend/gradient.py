"""The step of a first-order optimizer, compiled by XLA. This is TensorFlow's alone.

The loss is a sum of terms, each a weighted mean Σ wℓ / Σ w over its points. A term's points are cut into *chunks* that
stay in the processor's cache, and a loop adds up ∇Σ wℓ and Σ w over those. XLA runs a loop on one core, so the chunks
are dealt into *shares*, whose loops run side by side.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from . import tf
from .types import ArrayOrTensor, FrameworkOptimizer, Tensor, TensorFunction, Variable

_CHUNK = 1024  # the least size of a chunk, in points times entries of the jet
_SHARES = 2  # the number of loops that each step runs side by side


class Sums(NamedTuple):
    """What one share adds to the gradient of one term."""

    gradients: list[Tensor]  # ∇Σ wℓ, by each variable
    weight: Tensor  # Σ w


def _add_by_variable(gradients: Sequence[Sequence[Tensor]]) -> list[Tensor]:
    """The sum of several gradients, each of which has one tensor for each variable."""
    return [tf.add_n(list(summands)) for summands in zip(*gradients, strict=True)]


def mean_gradient(shares: Sequence[Sequence[Sums]]) -> list[Tensor]:
    """The gradient of the total loss by each variable, from the sums of each share for each term."""
    term_gradients = []
    for sums_of_term in zip(*shares, strict=True):
        weight = tf.add_n([sums.weight for sums in sums_of_term])
        totals = _add_by_variable([sums.gradients for sums in sums_of_term])
        term_gradients.append([total / tf.cast(weight, total.dtype) for total in totals])
    return _add_by_variable(term_gradients)


def _divide_rounding_up(numerator: ArrayOrTensor, denominator: int) -> ArrayOrTensor:
    return -(-numerator // denominator)


def _rows_per_chunk(jet_size: int) -> int:
    """The least power of two that is no smaller than `_CHUNK // jet_size`."""
    least = _CHUNK // jet_size
    return 1 << (least - 1).bit_length()


def _chunk_indices(rows: int, rows_per_chunk: int, points_per_row: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut the points into chunks of equal size, keeping the points of one row of errors together.

    Point k of row r has the index r + k·rows, and each chunk is laid out in that way too. The last chunk is padded
    with copies of the last row.

    Returns:
        The indices of the points, and whether each is padding. Both are (chunks, points of a chunk).
    """
    chunks = _divide_rounding_up(rows, rows_per_chunk)
    row = np.arange(chunks * rows_per_chunk).reshape(chunks, 1, rows_per_chunk)
    offset = rows * np.arange(points_per_row)[:, None]
    indices = np.minimum(row, rows - 1) + offset
    is_padding = np.tile(row >= rows, (1, points_per_row, 1))
    return indices.reshape(chunks, -1), is_padding.reshape(chunks, -1)


def chunked_gradient(
    loss: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]],
    share: Tensor,
    variables: Sequence[Variable],
    x: Tensor,
    point_data: Tensor,
    weight_column: int,
    layout: int,
    points_per_row: int = 1,
    divisible: bool = True,
) -> Sums:
    """The sums ∇Σ wℓ and Σ w of one term, over one share of its chunks.

    Args:
        loss: `loss(x, point_data)` gives (Σ wℓ, Σ w) of one chunk.
        share: Which share, counted from zero.
        variables: What to differentiate by.
        x: All points of the term, (points, inputs).
        point_data: Their point data, (points, columns).
        weight_column: The column of the point data that holds w. Padding gets the weight zero.
        layout: The number of entries of the jet that the loss carries, which sets the size of a chunk.
        points_per_row: How many points make one row of errors.
        divisible: Whether the loss can be given only some of the rows. If not, there is one chunk.
    """
    rows = x.shape[0] // points_per_row
    rows_per_chunk = min(rows, _rows_per_chunk(layout)) if divisible else rows
    indices, is_padding = _chunk_indices(rows, rows_per_chunk, points_per_row)
    is_weight = np.arange(point_data.shape[1]) == weight_column
    is_kept = ~(is_padding[:, :, None] & is_weight)
    x_by_chunk = tf.gather(x, indices)
    point_data_by_chunk = tf.gather(point_data, indices) * is_kept.astype(x.dtype.name)

    def add_chunk(chunk: Tensor, weight: Tensor, totals: list[Tensor]) -> tuple[Tensor, Tensor, list[Tensor]]:
        with tf.GradientTape() as tape:
            tape.watch(variables)
            chunk_loss, chunk_weight = loss(x_by_chunk[chunk], point_data_by_chunk[chunk])
        gradients = tape.gradient(chunk_loss, variables)
        new_totals = []
        for total, gradient in zip(totals, gradients, strict=True):
            if gradient is None:  # This term does not depend on that variable.
                new_totals.append(total)
            else:
                new_totals.append(total + tf.convert_to_tensor(gradient))
        return chunk + 1, weight + chunk_weight, new_totals

    zero_weight = tf.zeros((), x.dtype)
    zero_totals = [tf.zeros(variable.shape, variable.dtype) for variable in variables]
    first_chunk = _divide_rounding_up(len(indices) * share, _SHARES)
    stop_chunk = _divide_rounding_up(len(indices) * (share + 1), _SHARES)

    def is_in_share(chunk: Tensor, weight: Tensor, totals: list[Tensor]) -> Tensor:
        return chunk < stop_chunk

    _, weight, totals = tf.while_loop(is_in_share, add_chunk, (first_chunk, zero_weight, zero_totals))
    return Sums(totals, weight)


def _step_function(
    traced_gradient: TensorFunction, optimizer: FrameworkOptimizer, variables: Sequence[Variable], jit_compile: bool
) -> TensorFunction:
    """A TensorFlow function of a batch that takes one step. `jit_compile` says whether XLA compiles the gradient.

    The optimizer stays outside XLA, which is slow to compile SOAP's matrix factorizations.
    """

    def share_gradient(*share_and_batch: Tensor) -> list[Sums]:
        sums: list[Sums] = traced_gradient(*share_and_batch)
        return sums

    compiled_gradient = tf.function(share_gradient, jit_compile=jit_compile, autograph=False)

    def step(*batch: Tensor) -> None:
        shares = [compiled_gradient(tf.constant(share), *batch) for share in range(_SHARES)]
        optimizer.apply(mean_gradient(shares), variables)

    traced_step: TensorFunction = tf.function(step, autograph=False)
    return traced_step


def compiled_step(
    gradient: Callable[..., list[Sums]], optimizer: FrameworkOptimizer, variables: Sequence[Variable]
) -> Callable[..., None]:
    """A function of a batch that takes one optimizer step, with the gradient under XLA if XLA can compile it.

    It compiles once for each set of shapes that a batch's arrays have.

    Args:
        gradient: `gradient(share, *batch)` gives the sums of each term.
        optimizer: A Keras optimizer.
        variables: Those that it trains, in the order of the gradients.
    """
    if not optimizer.built:
        optimizer.build(list(variables))
    step_for_shapes: dict[tuple[tuple[int, ...], ...], TensorFunction] = {}

    def take_step(*batch: np.ndarray) -> None:
        shapes = tuple(array.shape for array in batch)
        if shapes in step_for_shapes:
            step_for_shapes[shapes](*batch)
            return
        # The gradient is traced beforehand: in an XLA trace, TensorFlow cannot differentiate tf.concat three times.
        traced_gradient = tf.function(gradient, autograph=False).get_concrete_function(tf.constant(0), *batch)
        # Only the first call shows whether XLA can compile it.
        try:
            step = _step_function(traced_gradient, optimizer, variables, jit_compile=True)
            step(*batch)
        except (tf.errors.InvalidArgumentError, tf.errors.UnimplementedError):
            step = _step_function(traced_gradient, optimizer, variables, jit_compile=False)
            step(*batch)
        step_for_shapes[shapes] = step

    return take_step

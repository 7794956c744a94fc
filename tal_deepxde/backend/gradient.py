"""First-order steps: the gradient of a squared loss under XLA, in chunks that stay in the processor's cache."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import tf

_CHUNK = 1024  # points times derivatives, at least
_SHARES = 2  # XLA runs a loop on one core, so each step runs this many loops side by side


class Sums(NamedTuple):
    """One term's gradient is the first divided by the second, once each is added up over the shares."""

    gradients: list[Any]
    weight: Any


def mean_gradient(shares: Sequence[Sequence[Sums]]) -> list[Any]:
    """The gradient of the total loss, from each share's sums for each term."""
    terms = []
    for term in zip(*shares, strict=True):
        weight = tf.add_n([sums.weight for sums in term])
        totals = (tf.add_n(list(parts)) for parts in zip(*(sums.gradients for sums in term), strict=True))
        terms.append([total / tf.cast(weight, total.dtype) for total in totals])
    return [tf.add_n(list(parts)) for parts in zip(*terms, strict=True)]


def chunked_gradient(
    loss: Callable[[Any, Any], tuple[Any, Any]],
    share: Any,
    variables: Sequence[Any],
    x: Any,
    point_data: Any,
    weight_column: int,
    layout: int,
    points_per_row: int = 1,
    divisible: bool = True,
) -> Sums:
    """∇Σ wℓ and Σ w over one share of the chunks, where `loss(x, point_data)` gives (Σ wℓ, Σ w) of one.

    The last chunk is filled up with points of weight zero.
    """
    rows = x.shape[0] // points_per_row
    size = min(rows, 2 ** (_CHUNK // layout - 1).bit_length()) if divisible else rows
    count = -(-rows // size)
    row = np.arange(count * size).reshape(count, 1, -1)
    index = (np.minimum(row, rows - 1) + rows * np.arange(points_per_row)[:, None]).reshape(count, -1)
    padding = np.tile(row >= rows, (1, points_per_row, 1)).reshape(count, -1, 1)
    keep = 1 - padding * (np.arange(point_data.shape[1]) == weight_column)
    xs, all_extras = tf.gather(x, index), tf.gather(point_data, index) * keep.astype(x.dtype.name)

    def add_chunk(i: Any, weight: Any, sums: list[Any]) -> tuple[Any, Any, list[Any]]:
        with tf.GradientTape() as tape:
            tape.watch(variables)
            value, own_weight = loss(xs[i], all_extras[i])
        gradients = tape.gradient(value, variables)
        sums = [a if b is None else a + tf.convert_to_tensor(b) for a, b in zip(sums, gradients, strict=True)]
        return i + 1, weight + own_weight, sums

    start = tf.zeros((), x.dtype), [tf.zeros(v.shape, v.dtype) for v in variables]
    first, stop = (-(-count * k // _SHARES) for k in (share, share + 1))
    _, weight, sums = tf.while_loop(lambda i, *_: i < stop, add_chunk, (first, *start))
    return Sums(sums, weight)


def compiled_step(gradient: Callable[..., list[Sums]], optimizer: Any, variables: Sequence[Any]) -> Callable[..., None]:
    """One optimizer step, with the gradient under XLA if XLA can compile it.

    `gradient(share, *batch)` gives each term's sums.
    The optimizer stays outside, because XLA is slow to compile SOAP's matrix factorizations.
    """

    if not optimizer.built:
        optimizer.build(list(variables))
    steps: dict[tuple[Any, ...], Any] = {}

    def build(traced: Any, xla: bool) -> Any:
        inner = tf.function(lambda *batch: traced(*batch), jit_compile=xla, autograph=False)

        def step(*batch: Any) -> None:
            shares = [inner(tf.constant(share), *batch) for share in range(_SHARES)]
            optimizer.apply(mean_gradient(shares), variables)

        return tf.function(step, autograph=False)

    def run(*batch: Any) -> None:
        shapes = tuple(array.shape for array in batch)
        if shapes in steps:
            return steps[shapes](*batch)
        # Traced apart: in an XLA trace, TensorFlow cannot differentiate tf.concat three times.
        traced = tf.function(gradient, autograph=False).get_concrete_function(tf.constant(0), *batch)
        try:
            (step := build(traced, xla=True))(*batch)
        except (tf.errors.InvalidArgumentError, tf.errors.UnimplementedError):
            (step := build(traced, xla=False))(*batch)
        steps[shapes] = step

    return run

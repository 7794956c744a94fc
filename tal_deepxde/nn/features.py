"""The jets that enter a network: scaled inputs, periodic inputs, or a user's features."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from ..backend import tf
from ..jets import Derivative, Jet, Streams, order, total
from ..problem.box import Box
from . import activations
from .stack import join


def affine_jet(x: Any, streams: Streams, axis: int, origin: float, slope: float) -> Jet:
    """The jet of (x[:, axis] − origin)·slope."""
    value = (x[None, :, axis] - origin) * slope
    zero = activations.library(x).zeros_like(value)
    return [value] + [zero + slope if stream == ((axis,),) else zero for stream in streams[1:]]


def input_jet(x: Any, streams: Streams, box: Box, normalize: bool, periodic: Sequence[int]) -> Jet:
    """Each column as it is or scaled to [−1, 1]; a periodic one as a sine and a cosine."""
    jets = []
    for axis, (lower, size) in enumerate(zip(box.lower, box.size.tolist(), strict=True)):
        if axis in periodic:
            for phase in (0.0, 0.25):
                value, *_ = affine_jet(x, streams[:1], axis, lower, 1 / size)
                slopes = activations.fourier(value + phase, order(streams))
                along = [sum(set(d) <= {axis} for d in stream) for stream in streams]
                orders = [len(stream[0]) for stream in streams]
                jets.append([slopes[k] * (n / size**k) for k, n in zip(orders, along, strict=True)])
        else:
            origin, slope = (lower + size / 2, 2 / size) if normalize else (0.0, 1.0)
            jets.append(affine_jet(x, streams, axis, origin, slope))
    return [join(parts) for parts in zip(*jets, strict=True)]


def autodiff_jet(function: Callable[[Any], Any], x: Any, streams: Streams) -> Jet:
    """The jet of any pointwise function of x, by plain reverse mode. Needs a TensorFlow graph."""
    x = tf.identity(x)
    values = function(x)

    @cache
    def partial(column: int, derivative: Derivative) -> Any:
        if not derivative:
            return values[:, column]
        (gradient,) = tf.gradients(partial(column, derivative[:-1]), x)
        return tf.zeros_like(x[:, 0]) if gradient is None else gradient[:, derivative[-1]]

    columns = range(values.shape[1])
    return [tf.stack([total(partial(j, d) for d in stream) for j in columns]) for stream in streams]

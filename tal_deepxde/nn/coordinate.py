"""The coordinate network ξ(x, t): a smooth inverse of the mesh."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend import tf
from ..jets import Jet, Streams
from ..problem.box import Box
from .architecture import Architecture
from .features import affine_jet, input_jet
from .stack import Stack, join


def add_weights(owner: Any, values: Sequence[np.ndarray], trainable: bool) -> list[Any]:
    """Give a Keras layer weights with these values.

    The values come from our own generator: `dde.config.set_random_seed` does not reach Keras'.
    """
    weights = [owner.add_weight(shape=v.shape, initializer="zeros", trainable=trainable) for v in values]
    for weight, value in zip(weights, values, strict=True):
        weight.assign(value.astype(weight.dtype))
    return weights


class CoordinateNetwork(tf.keras.layers.Layer):
    """Maps (x, t) to the unit box. It is the affine map until it has been fitted.

    Along a periodic axis it gives ξ minus that affine map, which is periodic where ξ is not.
    Its weights are not trainable, so the solution's optimizer leaves them alone.
    """

    def __init__(
        self, box: Box, architecture: Architecture, periodic: Sequence[int], rng: np.random.Generator, dtype: str
    ) -> None:
        super().__init__(dtype=dtype)
        self.box, self.architecture, self.periodic = box, architecture, frozenset(periodic)
        self.stack = Stack(architecture, box.dim + 1 + len(periodic), box.dim)
        self.parameters = add_weights(self, self.stack.initial_weights(rng), trainable=False)
        (self.fitted,) = add_weights(self, [np.zeros(())], trainable=False)
        self.built = True

    def inputs(self, x: Any, streams: Streams) -> Jet:
        return input_jet(x, streams, self.box, self.architecture.normalize, sorted(self.periodic))

    def jet(self, x: Any, streams: Streams, quick: bool = False) -> Jet:
        """The lifting input and its derivatives, each (space dimensions, points)."""
        numpy = isinstance(x, np.ndarray)

        def fitted() -> Jet:
            weights = [w.numpy() if numpy else tf.convert_to_tensor(w) for w in self.parameters]
            return self.stack.forward(weights, streams, self.inputs(x, streams), quick=quick)

        def affine() -> Jet:
            slopes = [(a not in self.periodic) / float(self.box.size[a]) for a in range(self.box.dim)]
            jets = [affine_jet(x, streams, a, self.box.lower[a], s) for a, s in enumerate(slopes)]
            return [join(parts) for parts in zip(*jets, strict=True)]

        if numpy:
            return fitted() if self.fitted.numpy() else affine()
        if quick:
            return tf.cond(self.fitted > 0, fitted, affine)
        # A blend, unlike a branch, can be differentiated any number of times.
        on = tf.convert_to_tensor(self.fitted)
        return [on * a + (1 - on) * b for a, b in zip(fitted(), affine(), strict=True)]

    def determinant(self, streams: Streams, jet: Jet) -> Any:
        """det ∇ₓξ at each point, from the lifting input's jet."""

        def entry(i: int, j: int) -> Any:
            value = jet[streams.index(((j,),))][i]
            return value + 1 / float(self.box.size[i]) if i == j and i in self.periodic else value

        if self.box.dim == 1:
            return entry(0, 0)
        return entry(0, 0) * entry(1, 1) - entry(0, 1) * entry(1, 0)

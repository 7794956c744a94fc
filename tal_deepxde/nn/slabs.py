"""A solution made of one network for each window of time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..backend import ops
from ..backend.classes import Network
from ..errors import SetupError
from ..jets import total
from .lifted import LiftedFNN


def slab_index(nets: Sequence[LiftedFNN], x: np.ndarray) -> np.ndarray:
    """The index for each point. A cut belongs to the earlier window."""
    cuts = np.array([net.domain.end for net in nets[:-1]], nets[0].dtype)
    return np.searchsorted(cuts, nets[0].domain.times(x).astype(cuts.dtype))


def by_slab(nets: Sequence[LiftedFNN], x: np.ndarray, function: Callable[..., np.ndarray]) -> np.ndarray:
    """`function(net, its points)`, which has the points on its last axis."""
    if len(nets) == 1:
        return function(nets[0], x)
    owner = slab_index(nets, x)
    parts = [function(nets[k], x[owner == k]) for k in (np.unique(owner) if len(x) else [0])]
    return np.concatenate(parts, axis=-1)[..., np.argsort(np.argsort(owner, kind="stable"))]


def evaluate(nets: Sequence[LiftedFNN], x: np.ndarray) -> np.ndarray:
    """The solution at points of shape (..., columns), as (..., outputs)."""
    values = by_slab(nets, x.reshape(-1, x.shape[-1]), lambda net, own: net.evaluate(own).T).T
    return values.reshape(*x.shape[:-1], values.shape[1])


class MultiSlabFNN(Network):
    """`windows` are networks on consecutive spans of time. The first and the last also answer beyond them."""

    def __init__(self, windows: Sequence[LiftedFNN]) -> None:
        first, last = windows[0], windows[-1]
        super().__init__(first.dtype)
        self.windows = self.holding(list(windows))
        self.domain = self.box = first.domain.on_slab(first.domain.start, last.domain.end)
        self.width, self.built = first.width, True
        self._input_transform, self._output_transform = first._input_transform, first._output_transform

    def build(self, input_shape: Any = None) -> None:
        """The windows have their weights."""

    def apply_feature_transform(self, transform: Any) -> None:
        raise SetupError("This model has windows of time, which take no further transform. Give it in solve(net=...).")

    apply_output_transform = apply_feature_transform

    @property
    def trained_weights(self) -> list[Any]:
        return [weight for net in self.windows for weight in net.trained_weights]

    def num_trainable_parameters(self) -> int:
        return sum(net.num_trainable_parameters() for net in self.windows)

    def call(self, inputs: Any, training: bool = False) -> Any:
        times = self.domain.times(inputs)[:, None]
        later = [ops.tensor(times > net.domain.end, self.dtype) for net in self.windows[:-1]]
        shares = (a - b for a, b in zip([1.0, *later], [*later, 0.0], strict=True))
        return total(share * net(inputs) for share, net in zip(shares, self.windows, strict=True))

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        return evaluate(self.windows, x)


OurNetwork = LiftedFNN | MultiSlabFNN


def networks_of(net: OurNetwork) -> list[LiftedFNN]:
    return list(net.windows) if isinstance(net, MultiSlabFNN) else [net]

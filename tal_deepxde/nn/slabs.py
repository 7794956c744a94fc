"""A solution that is made of one network for each time slab."""

from collections.abc import Callable, Sequence

import numpy as np

from ..backend import ops
from ..backend.classes import Network
from ..backend.types import Tensor, UserFunction, Variable
from ..errors import SetupError
from ..jets import total
from .lifted import LiftedFNN


def slab_index(nets: Sequence[LiftedFNN], x: np.ndarray) -> np.ndarray:
    """For each point, the index of the network whose slab holds it. The end of a slab belongs to that slab."""
    ends = np.array([net.domain.end for net in nets[:-1]], nets[0].dtype)
    indices: np.ndarray = np.searchsorted(ends, nets[0].domain.times(x).astype(ends.dtype))
    return indices


def by_slab(
    nets: Sequence[LiftedFNN], x: np.ndarray, function: Callable[[LiftedFNN, np.ndarray], np.ndarray]
) -> np.ndarray:
    """Call `function(net, points)` for each slab, and join the results in the order of x along their last axis."""
    if len(nets) == 1 or not len(x):
        return function(nets[0], x)
    indices = slab_index(nets, x)
    results = [function(nets[k], x[indices == k]) for k in np.unique(indices)]
    original_order = np.argsort(np.argsort(indices, kind="stable"))
    joined: np.ndarray = np.concatenate(results, axis=-1)[..., original_order]
    return joined


def evaluate(nets: Sequence[LiftedFNN], x: np.ndarray) -> np.ndarray:
    """The solution at points of shape (..., columns), as (..., outputs)."""
    values = by_slab(nets, x.reshape(-1, x.shape[-1]), lambda net, points: net.evaluate(points).T).T
    return values.reshape(*x.shape[:-1], values.shape[1])


class MultiSlabFNN(Network):
    """One DeepXDE network that stands for a row of networks on consecutive time slabs.

    Attributes:
        windows: Those networks. The first and the last also answer before and after their slabs.
    """

    def __init__(self, nets: Sequence[LiftedFNN]) -> None:
        first = nets[0]
        super().__init__(first.dtype)
        self.windows = self.holding(list(nets))
        self.domain = first.domain.on_slab(first.domain.start, nets[-1].domain.end)
        self.output_count = first.output_count
        self.built = True
        self._input_transform = first._input_transform
        self._output_transform = first._output_transform

    def build(self, input_shape: object = None) -> None:
        """The slabs' networks have their weights already."""

    def apply_feature_transform(self, transform: UserFunction) -> None:
        raise SetupError("This model has time slabs, which take no further transform. Give it in solve(net=...).")

    apply_output_transform = apply_feature_transform

    @property
    def trained_weights(self) -> list[Variable]:
        return [weight for net in self.windows for weight in net.trained_weights]

    def num_trainable_parameters(self) -> int:
        return sum(net.num_trainable_parameters() for net in self.windows)

    def call(self, inputs: Tensor, training: bool = False) -> Tensor:
        """The sum of the networks, each times the indicator function of its slab."""
        times = self.domain.times(inputs)[:, None]
        after_end = [ops.tensor(times > net.domain.end, self.dtype) for net in self.windows[:-1]]
        indicators = [begun - ended for begun, ended in zip([1.0, *after_end], [*after_end, 0.0], strict=True)]
        return total(indicator * net(inputs) for indicator, net in zip(indicators, self.windows, strict=True))

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        return evaluate(self.windows, x)


OurNetwork = LiftedFNN | MultiSlabFNN


def networks_of(net: OurNetwork) -> list[LiftedFNN]:
    """The network of each time slab. A single network is one slab."""
    return list(net.windows) if isinstance(net, MultiSlabFNN) else [net]

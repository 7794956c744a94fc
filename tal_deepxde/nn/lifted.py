"""The solution network u(x, t) = U(x, t, z(x, t))."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import parallel
from ..backend import dde, ops
from ..backend.autodiff import autodiff_jet, on_arrays, outside_any_trace
from ..backend.classes import Network
from ..backend.variables import add_weights, read, remembered
from ..errors import MAX_OUTPUTS, SetupError, require_count
from ..geometry.domain import Domain
from ..jets import VALUE, Jet, JetLayout, compose, compose_transpose, order
from .activations import softplus
from .architecture import COORDINATE, NETWORK, Architecture
from .coordinate import CoordinateNetwork
from .features import input_jet, onset_jet
from .stack import Stack
from .walls_and_corners import WallsAndCorners

_BLOCK = 16_384  # points times derivatives evaluated at once, so that the layers stay in cache
_POSITIVE_FLOOR = 1e-5


def chosen_seed(seed: int | None) -> int:
    seed = (dde.config.random_seed or 0) if seed is None else seed
    require_count("seed", seed, 0, 2**63)
    return int(seed)


class LiftedFNN(Network):
    """A network whose extra input z is a frozen coordinate network, which it owns.

    Args:
        geometry: The problem's. Only an interval or a rectangle in time has a coordinate network.
        outputs: The number of outputs.
        positive: The outputs that softplus keeps positive.
        seed: Fixes the initial weights. By default that of `dde.config.set_random_seed`, or else 0.
        architecture: The layers. By default those of `solve`.
        coordinate: The coordinate network's layers; `None` leaves out lifting.
        periodic: The space axes along which the network is periodic by construction.
        dtype: By default DeepXDE's float type.

    A feature transform replaces (x, t) among the inputs; z is appended to its result.
    """

    built: bool

    def __init__(
        self,
        geometry: Any,
        outputs: int = 1,
        *,
        positive: Sequence[int] = (),
        seed: int | None = None,
        architecture: Architecture = NETWORK,
        coordinate: Architecture | None = COORDINATE,
        periodic: Sequence[int] = (),
        dtype: str | None = None,
    ) -> None:
        super().__init__(dtype or dde.config.default_float())
        if self.dtype not in ("float32", "float64"):
            raise SetupError(f"The float type is {self.dtype}. Use float32 or float64.")
        require_count("outputs", outputs, most=MAX_OUTPUTS)
        seed = chosen_seed(seed)
        self.domain = self.box = Domain.of(geometry).supported()  # `box` is its name in released programs.
        for index in positive:
            require_count(f"With outputs={outputs}, an entry of positive", index, 0, outputs - 1)
        for axis in periodic:
            require_count("An entry of periodic", axis, 0, self.domain.space[-1])
        if len(architecture.shrink) not in (0, self.domain.dim):
            raise SetupError(f"shrink is {architecture.shrink}. Give one factor for each space axis, or none.")
        self.width, self.seed, self.architecture = int(outputs), int(seed), architecture
        self.positive, self.periodic = frozenset(map(int, positive)), frozenset(map(int, periodic))
        self.coordinate: CoordinateNetwork | None = None
        self.landmarks: WallsAndCorners | None = None
        if architecture.walls or architecture.corners:
            self.landmarks = WallsAndCorners(self.domain, architecture, self.dtype)
        if coordinate is not None and self.domain.supports_moving_mesh:
            rng = np.random.default_rng([seed, 1])
            self.coordinate = CoordinateNetwork(self.domain, coordinate, sorted(self.periodic), rng, self.dtype)
        self.offset, self.scale = add_weights(self, [np.zeros(outputs), np.ones(outputs)], trainable=False)
        self._features: Any = None
        self._feature_range: np.ndarray | None = None  # each one's middle, and half its extent

    def apply_feature_transform(self, transform: Any) -> None:
        if self.built:
            raise SetupError("The network already has weights. Apply the feature transform first.")
        super().apply_feature_transform(transform)
        self._features = on_arrays(lambda x, layout: autodiff_jet(transform, x, layout))

    def build(self, input_shape: Any = None) -> None:
        """Create the weights. This waits for first use: a feature transform changes their shape."""
        if self.built:
            return
        with outside_any_trace():
            if self._input_transform is not None and self.architecture.scale_features:
                (seen,) = self._features(self.domain.from_unit(self.domain.even_points(1024)).astype(self.dtype), VALUE)
                low, high = seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True)
                self._feature_range = np.array([(low + high) / 2, np.where(high > low, (high - low) / 2, 1)])
            inputs = len(self.inputs(np.array([self.domain.upper], self.dtype), VALUE)[0])
            self.stack = Stack(self.architecture, inputs, self.width)
            values = self.stack.initial_weights(np.random.default_rng([self.seed, 0]))
            if self.landmarks is not None:  # The network takes up only those that help.
                values[0][-self.landmarks.count :] = 0
            self.trained_weights = add_weights(self, values, trainable=True)
        self.built = True

    def ready(self) -> "LiftedFNN":
        """The network, with its weights created."""
        self.build()
        return self

    @property
    def all_weights(self) -> list[Any]:
        """In the order in which checkpoints store them."""
        return [*self.ready().trained_weights, self.offset, self.scale, *self.lifting_weights]

    @property
    def lifting_weights(self) -> list[Any]:
        """What the extra inputs depend on."""
        coordinate = [] if self.coordinate is None else self.coordinate.all_weights
        return coordinate if self.landmarks is None else [*coordinate, self.landmarks.widths]

    def num_trainable_parameters(self) -> int:
        # DeepXDE's own version raises under Keras 3.
        return self.ready().stack.size

    def inputs(self, x: Any, layout: JetLayout, z: Jet | None = None) -> Jet:
        """The jet of (x, t, z), which does not depend on the trainable weights."""
        if self._input_transform is None:
            jet = input_jet(x, layout, self.domain, self.architecture.normalize, sorted(self.periodic))
        elif isinstance(x, np.ndarray):
            jet = self._features(x, layout)
        else:
            jet = autodiff_jet(self._input_transform, x, layout)
        if self._feature_range is not None:
            middle, extent = (ops.constant(x, part) for part in self._feature_range)
            jet = [part / extent for part in [jet[0] - middle, *jet[1:]]]
        shrink = self.architecture.shrink
        if shrink and self._input_transform is None:
            by_axis, columns = dict(zip(self.domain.space, shrink, strict=True)), range(self.domain.columns)
            factors = [by_axis.get(axis, 1) for axis in columns for _ in range(2 if axis in self.periodic else 1)]
            jet = [part * ops.constant(x, factors)[:, None] for part in jet]
        if self.architecture.onset:
            onset = onset_jet(x, layout, self.domain, self.architecture.onset)
            jet = [ops.join(pair) for pair in zip(jet, onset, strict=True)]
        if self.landmarks is not None:
            jet = [ops.join(pair) for pair in zip(jet, self.landmarks.jet(x, layout), strict=True)]
        if self.coordinate is None:
            return jet
        z = z or self.coordinate.jet(x, layout)
        if self.architecture.normalize:
            centre = ops.constant(x, [[0 if a in self.periodic else 1] for a in self.domain.space])
            z = [2 * z[0] - centre] + [2 * part for part in z[1:]]
        if shrink:
            z = [part * ops.constant(x, shrink)[:, None] for part in z]
        return [ops.join(pair) for pair in zip(jet, z, strict=True)]

    def head(self, x: Any, raw: Any) -> Any:
        """Scales, positivity and the user's output transform, on (points, outputs). A transform needs tensors."""
        transpose = ops.library(raw).transpose
        y = transpose(self.head_jet(VALUE, [transpose(raw)])[0])
        return y if self._output_transform is None else self._output_transform(x, y)

    def call(self, inputs: Any, training: bool = False) -> Any:
        weights = [ops.tensor(w) for w in self.trained_weights]
        (raw,) = self.stack.forward(weights, VALUE, self.inputs(inputs, VALUE))
        return self.head(inputs, ops.library(raw).transpose(raw))

    def raw(self, x: np.ndarray, layout: JetLayout = VALUE) -> np.ndarray:
        """The last layer's jet in NumPy, (derivatives, outputs, points)."""
        weights = [read(w) for w in self.ready().trained_weights]

        def forward(block: np.ndarray) -> Jet:
            return self.stack.forward(weights, layout, self.inputs(block, layout))

        blocks = np.array_split(x.astype(self.dtype), len(x) * len(layout) // _BLOCK + 1)
        with parallel.shared_cores(), remembered():
            return np.concatenate(list(parallel.ordered(forward, blocks)), 2)

    def head_jet(self, layout: JetLayout, raw: Jet) -> Jet:
        """The solution's jet from the last layer's, up to any output transform. Both are lists of (outputs, points)."""
        offset, scale = (ops.like(raw[0], v)[:, None] for v in (self.offset, self.scale))
        jet = [raw[0] + offset / scale, *raw[1:]]
        if self.positive:
            rows = [[part[j : j + 1] for part in jet] for j in range(self.width)]
            for j in self.positive:
                rows[j] = compose(layout, softplus(rows[j][0], order(layout)), rows[j])
                rows[j][0] = rows[j][0] + _POSITIVE_FLOOR
            jet = [ops.join(parts) for parts in zip(*rows, strict=True)]
        return [part * scale for part in jet]

    def head_transpose(self, layout: JetLayout, raw: np.ndarray, cotangent: np.ndarray) -> np.ndarray:
        """The reverse pass of `head_jet`, for cotangents (..., derivatives, outputs, points)."""
        offset, scale = read(self.offset), read(self.scale)
        cotangent = cotangent * scale[:, None]
        for j in self.positive:
            own = [raw[0, j] + offset[j] / scale[j], *raw[1:, j]]
            outer = list(np.moveaxis(cotangent[..., j, :], -2, 0))
            pulled = compose_transpose(layout, softplus(own[0], order(layout) + 1), own, outer)
            cotangent[..., j, :] = np.stack(pulled, axis=-2)
        return cotangent

    def jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        """The solution's jet up to any output transform, (derivatives, outputs, points)."""
        return np.array(self.head_jet(layout, list(self.raw(x, layout))))

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        """The solution at points of shape (..., columns), as (..., outputs)."""
        flat = x.reshape(-1, x.shape[-1]).astype(self.dtype)
        y = self.from_raw(flat, self.raw(flat)[0].T)
        return y.reshape(*x.shape[:-1], y.shape[1])

    def from_raw(self, x: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """`head` on arrays."""
        if self._output_transform is None:
            return self.head(x, raw)
        return ops.to_numpy(self.head(ops.tensor(x, self.dtype), ops.tensor(raw)))

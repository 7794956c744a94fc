"""The solution network u(x, t) = U(x, t, z(x, t)), whose extra inputs z come from feature maps."""

from collections.abc import Callable, Sequence

import numpy as np

from .. import parallel
from ..backend import dde, ops
from ..backend.autodiff import autodiff_jet, on_arrays, outside_any_trace
from ..backend.classes import Network
from ..backend.types import ArrayOrTensor, Tensor, UserFunction, Variable
from ..backend.variables import add_weights, cached_reads, read
from ..errors import MAX_OUTPUTS, SetupError, require_count
from ..geometry.domain import Domain
from ..geometry.partition import leaves
from ..jets import VALUE, Jet, JetLayout, compose, compose_transpose, order
from .activations import softplus
from .architecture import COORDINATE, NETWORK, Architecture
from .columns import Column, PeriodicColumn, ScaledColumn
from .coordinate import CoordinateNetwork
from .feature_maps import FeatureMap, FormulaInputs, LogarithmicTime, MeshCoordinate
from .features import input_jet
from .partitioned import PartitionedStack
from .pulses import PulseInputs
from .random_features import RandomFeatureStack
from .stack import Stack
from .walls_and_corners import WallsAndCorners

_BLOCK = 16_384  # points times derivatives that are evaluated at once, so that the layers stay in the cache
_POSITIVE_FLOOR = 1e-5  # the least value of an output that must stay positive, in units of its scale
_RANGE_POINTS = 1024  # at which the range of a feature transform is measured


def chosen_seed(seed: int | None) -> int:
    """The given seed, or else that of `dde.config.set_random_seed`, or else 0."""
    if seed is None:
        seed = dde.config.random_seed or 0
    require_count("seed", seed, 0, 2**63)
    return int(seed)


class LiftedFNN(Network):
    """A fully connected network with extra inputs that are steep where the solution is. It is a `dde.nn.NN`.

    On an interval or a rectangle in time, the extra input is a coordinate network, which this one owns and does not
    train. A feature transform replaces (x, t) among the inputs, and the extra inputs are appended to its result.

    Args:
        geometry: The problem's.
        outputs: The number of outputs.
        positive: The outputs that softplus keeps positive.
        seed: Fixes the initial weights. By default that of `dde.config.set_random_seed`, or else 0.
        architecture: The layers, and the walls, corners and narrow sources that give further inputs.
        coordinate: The coordinate network's layers. `None` leaves it out.
        periodic: The space axes along which the network is periodic by construction.
        dtype: By default DeepXDE's float type.

    Example:
        >>> net = tal.LiftedFNN(data.geom, seed=0)
        >>> tal.Model(data, net).predict([[0.0, 0.5]]).shape
        (1, 1)
    """

    built: bool

    def __init__(
        self,
        geometry: dde.geometry.Geometry | Domain,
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
        self.seed = chosen_seed(seed)
        self.domain = Domain.of(geometry).supported()
        for index in positive:
            require_count(f"With outputs={outputs}, an entry of positive", index, 0, outputs - 1)
        for axis in periodic:
            require_count("An entry of periodic", axis, 0, self.domain.space[-1])
        if len(architecture.shrink) not in (0, self.domain.dim):
            raise SetupError(f"shrink is {architecture.shrink}. Give one factor for each space axis, or none.")
        self.output_count = int(outputs)
        self.architecture = architecture
        self.positive = frozenset(int(index) for index in positive)
        self.periodic = frozenset(int(axis) for axis in periodic)

        # The framework stores the weights of these two under their attributes' names, in users' files too.
        self.coordinate: CoordinateNetwork | None = None
        self.landmarks: WallsAndCorners | None = None
        if architecture.walls or architecture.corners:
            self.landmarks = WallsAndCorners(self.domain, architecture, self.dtype)
        if coordinate is not None and self.domain.supports_moving_mesh:
            rng = np.random.default_rng([self.seed, 1])
            self.coordinate = CoordinateNetwork(self.domain, coordinate, sorted(self.periodic), rng, self.dtype)

        # An output is offset + scale·(the last layer's value).
        self.offset, self.scale = add_weights(self, [np.zeros(outputs), np.ones(outputs)], trainable=False)
        self._transform_on_arrays: Callable[[np.ndarray, JetLayout], Jet] | None = None
        self._transform_range: np.ndarray | None = None  # the middle of each of its results, and half its extent

    def apply_feature_transform(self, transform: UserFunction) -> None:
        if self.built:
            raise SetupError("The network already has weights. Apply the feature transform first.")
        super().apply_feature_transform(transform)
        self._transform_on_arrays = on_arrays(lambda x, layout: autodiff_jet(transform, x, layout))

    def build(self, input_shape: object = None) -> None:
        """Create the weights. This waits for the first use, as a feature transform changes their shape."""
        if self.built:
            return
        with outside_any_trace():
            if self._transform_on_arrays is not None and self.architecture.scale_features:
                x = self.domain.from_unit(self.domain.even_points(_RANGE_POINTS)).astype(self.dtype)
                (features,) = self._transform_on_arrays(x, VALUE)
                low = features.min(axis=1, keepdims=True)
                high = features.max(axis=1, keepdims=True)
                self._transform_range = np.array([(low + high) / 2, np.where(high > low, (high - low) / 2, 1)])
            (at_one_point,) = self.inputs(np.array([self.domain.upper], self.dtype), VALUE)
            self.stack = self._stack_for(len(at_one_point))
            values = self.stack.initial_weights(np.random.default_rng([self.seed, 0]))
            if self.landmarks is not None:  # With no weight at first, the network takes up only those that help.
                for first_kernel, *_ in self.stack.by_network(values):
                    first_kernel[len(at_one_point) - self.landmarks.count :] = 0
            self.trained_weights = add_weights(self, values, trainable=True)
        self.built = True

    def _stack_for(self, inputs: int) -> Stack | PartitionedStack | RandomFeatureStack:
        architecture = self.architecture
        stack = Stack(architecture, inputs, self.output_count)
        if not architecture.splits:
            return stack
        subdomains = leaves(architecture.splits, self.domain.columns, self.periodic)
        divided = sorted({split.axis for split in architecture.splits})
        if not self.can_be_divided:
            raise SetupError(
                f"The network has subdomains along the columns {divided}, which must be among its inputs, and scaled. "
                "With a feature transform they are not. Leave out either that or the subdomains."
            )
        if architecture.random_features:
            if self.domain.columns not in (2, 3) or self.feature_maps or not self.periodic <= set(divided):
                raise SetupError(
                    "random_features takes two or three columns, no further inputs, and splits along each periodic "
                    "axis. Give coordinate=None and onset=0, or leave it out."
                )
            count = architecture.random_features
            return RandomFeatureStack(count, self.output_count, subdomains, self.periodic, self.domain.size)
        plain = Stack(architecture, self.domain.columns + len(self.periodic), self.output_count)
        stacks = [plain if index in architecture.plain else stack for index in range(len(subdomains))]
        return PartitionedStack(stacks, subdomains, {axis: self._column(axis) for axis in divided})

    def _column(self, axis: int) -> Column:
        row = axis + sum(earlier < axis for earlier in self.periodic)  # A periodic column gives two inputs.
        extent = dict(zip(self.domain.space, self.architecture.shrink, strict=False)).get(axis, 1.0)
        return PeriodicColumn(row, extent) if axis in self.periodic else ScaledColumn(row, extent)

    @property
    def can_be_divided(self) -> bool:
        """Whether its first inputs are the scaled columns, of which the subdomains' windows are functions."""
        return self._input_transform is None and self.architecture.normalize

    @property
    def subdomains(self) -> np.ndarray:
        """The lower and the upper corner of each subdomain, without its overlaps, as (count, 2, columns)."""
        boxes = leaves(self.architecture.splits, self.domain.columns)
        return self.domain.from_unit(np.array([[box.lower, box.upper] for box in boxes]))

    def ready(self) -> "LiftedFNN":
        """The network, with its weights created."""
        self.build()
        return self

    @property
    def feature_maps(self) -> list[FeatureMap]:
        """Those that give its extra inputs, in the order of the inputs."""
        maps: list[FeatureMap] = []
        if self.architecture.interfaces:
            maps.append(FormulaInputs(self.architecture.interfaces))
        if self.architecture.pulses:
            maps.append(PulseInputs(self.domain, self.architecture.pulses))
        if self.architecture.onset:
            maps.append(LogarithmicTime(self.domain, self.architecture.onset))
        if self.landmarks is not None:
            maps.append(self.landmarks)
        if self.coordinate is not None:
            maps.append(MeshCoordinate(self.coordinate, self.architecture))
        return maps

    @property
    def lifting_weights(self) -> list[Variable]:
        """The state of the feature maps. Stored files list the last map's first."""
        return [variable for feature_map in reversed(self.feature_maps) for variable in feature_map.state]

    @property
    def all_weights(self) -> list[Variable]:
        """All that its values depend on, in the order in which checkpoints store them."""
        return [*self.ready().trained_weights, self.offset, self.scale, *self.lifting_weights]

    def num_trainable_parameters(self) -> int:
        # DeepXDE's own version raises under Keras 3.
        return self.ready().stack.size

    def _plain_inputs(self, x: ArrayOrTensor, layout: JetLayout) -> Jet:
        """The jet of the scaled (x, t)."""
        as_waves = [] if self.architecture.random_features else sorted(self.periodic)  # Its bumps go round instead.
        jet = input_jet(x, layout, self.domain, self.architecture.normalize, as_waves)
        if not self.architecture.shrink:
            return jet
        by_axis = dict(zip(self.domain.space, self.architecture.shrink, strict=True))
        factors = []
        for axis in range(self.domain.columns):
            factors += [by_axis.get(axis, 1)] * (2 if axis in self.periodic else 1)  # a sine and a cosine
        return [part * ops.constant(x, factors)[:, None] for part in jet]

    def _transformed_inputs(self, x: ArrayOrTensor, layout: JetLayout) -> Jet:
        """The jet of the user's feature transform, scaled to [−1, 1] if its range has been measured."""
        if self._transform_on_arrays is not None and isinstance(x, np.ndarray):
            jet = self._transform_on_arrays(x, layout)
        else:
            jet = autodiff_jet(self._input_transform, x, layout)
        if self._transform_range is None:
            return jet
        middle, extent = (ops.constant(x, part) for part in self._transform_range)
        return [part / extent for part in [jet[0] - middle, *jet[1:]]]

    def inputs(self, x: ArrayOrTensor, layout: JetLayout, coordinate: Jet | None = None) -> Jet:
        """The jet of all inputs at the points x, each entry (inputs, points). No trained weight enters it.

        Args:
            coordinate: The coordinate network's jet at those points, if the caller has it already.
        """
        jet = self._plain_inputs(x, layout) if self._input_transform is None else self._transformed_inputs(x, layout)
        for feature_map in self.feature_maps:
            if coordinate is not None and isinstance(feature_map, MeshCoordinate):
                features = feature_map.scaled(x, coordinate)
            else:
                features = feature_map.features(x, layout)
            jet = [ops.join(pair) for pair in zip(jet, features, strict=True)]
        return jet

    def raw(
        self, x: np.ndarray, layout: JetLayout = VALUE, dtype: str | None = None, weights: Sequence[np.ndarray] = ()
    ) -> np.ndarray:
        """The last layer's jet, as an array (derivatives, outputs, points), by default for its own weights and type."""
        dtype = dtype or self.dtype
        weights = weights or [read(weight).astype(dtype, copy=False) for weight in self.ready().trained_weights]

        def forward(block: np.ndarray) -> Jet:
            return self.stack.forward(weights, layout, self.inputs(block, layout))

        blocks = np.array_split(x.astype(dtype), len(x) * len(layout) // _BLOCK + 1)
        with parallel.shared_cores(), cached_reads():
            jet: np.ndarray = np.concatenate(list(parallel.ordered(forward, blocks)), 2)
        return jet

    def head_jet(self, layout: JetLayout, raw: Jet) -> Jet:
        """The solution's jet before any output transform, from the last layer's. Each entry is (outputs, points).

        An output is scale·a with a = raw + offset/scale, or scale·(softplus(a) + 1e-5) if it must stay positive.
        """
        offset = ops.like(raw[0], self.offset)[:, None]
        scale = ops.like(raw[0], self.scale)[:, None]
        jet = [raw[0] + offset / scale, *raw[1:]]
        if self.positive:
            by_output = [[part[j : j + 1] for part in jet] for j in range(self.output_count)]
            for j in self.positive:
                value, *derivatives = compose(layout, softplus(by_output[j][0], order(layout)), by_output[j])
                by_output[j] = [value + _POSITIVE_FLOOR, *derivatives]
            jet = [ops.join(parts) for parts in zip(*by_output, strict=True)]
        return [part * scale for part in jet]

    def head_transpose(self, layout: JetLayout, raw: np.ndarray, cotangent: np.ndarray) -> np.ndarray:
        """The vector-Jacobian product of `head_jet`, for cotangents (..., derivatives, outputs, points)."""
        offset = read(self.offset)
        scale = read(self.scale)
        scaled: np.ndarray = cotangent * scale[:, None]
        for j in self.positive:
            jet = [raw[0, j] + offset[j] / scale[j], *raw[1:, j]]
            outer = list(np.moveaxis(scaled[..., j, :], -2, 0))
            inner = compose_transpose(layout, softplus(jet[0], order(layout) + 1), jet, outer)
            scaled[..., j, :] = np.stack(inner, axis=-2)
        return scaled

    def head(self, x: ArrayOrTensor, raw: ArrayOrTensor) -> ArrayOrTensor:
        """The solution from the last layer's values, both (points, outputs). An output transform needs tensors."""
        transpose = ops.library(raw).transpose
        y = transpose(self.head_jet(VALUE, [transpose(raw)])[0])
        return y if self._output_transform is None else self._output_transform(x, y)

    def from_raw(self, x: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """`head` on arrays, with or without a transform."""
        if self._output_transform is None:
            values: np.ndarray = self.head(x, raw)
        else:
            values = ops.to_numpy(self.head(ops.tensor(x, self.dtype), ops.tensor(raw)))
        return values

    def jet(self, x: np.ndarray, layout: JetLayout, dtype: str | None = None) -> np.ndarray:
        """The solution's jet before any output transform, as an array (derivatives, outputs, points)."""
        return np.array(self.head_jet(layout, list(self.raw(x, layout, dtype))))

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        """The solution at points of shape (..., columns), as (..., outputs)."""
        rows = x.reshape(-1, x.shape[-1]).astype(self.dtype)
        values = self.from_raw(rows, self.raw(rows)[0].T)
        return values.reshape(*x.shape[:-1], values.shape[1])

    def call(self, inputs: Tensor, training: bool = False) -> Tensor:
        """The solution as the framework computes it, which its automatic differentiation can follow."""
        weights = [ops.tensor(weight) for weight in self.trained_weights]
        (raw,) = self.stack.forward(weights, VALUE, self.inputs(inputs, VALUE))
        return self.head(inputs, ops.library(raw).transpose(raw))

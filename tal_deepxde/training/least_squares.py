"""A network's residuals as a least-squares problem for Gauss-Newton, in NumPy.

The parameters θ are the network's weights, and then any unknowns. The Jacobian is made in blocks of rows, so that it is
never held whole.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Protocol

import numpy as np

from ..backend import variables
from ..backend.pointwise import Linearized
from ..backend.types import Variable
from ..jets import Jet, JetLayout
from ..nn.partitioned import PartitionedStack
from ..nn.random_features import RandomFeatureStack
from ..nn.stack import Stack
from ..optimizers.blocks import Rows, join_small_blocks
from ..optimizers.residuals import Grouping

_BLOCK = 800  # rows: few enough to give each of two cores several blocks
_NEGLIGIBLE = 1e-6  # the factor on a single term of a sum, against its weight there


class Operator(Protocol):
    """Residuals (columns, rows) at the points x, from the jet (derivatives, outputs, points) of a last layer."""

    @property
    def layout(self) -> JetLayout:
        """The derivatives in that jet."""

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        """The residuals."""

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Variable]
    ) -> Linearized:
        """The residuals, and their derivatives by the jet and by the unknowns."""


@dataclass(frozen=True, eq=False)
class Block:
    """Some points of one operator.

    Attributes:
        inputs: The jet of the network's inputs there.
        factor: The square root of the weight of each row of residuals.
        integrals: If the residuals' integrals over control volumes are further rows, the points' weights in those
            volumes that hold any of them, as (volumes, points).
        volumes: Which of all control volumes those are, as a mask.
    """

    x: np.ndarray
    point_data: np.ndarray
    inputs: Jet
    factor: np.ndarray
    integrals: np.ndarray | None = None
    volumes: np.ndarray | None = None

    @classmethod
    def of_sums(cls, x: np.ndarray, point_data: np.ndarray, inputs: Jet, sums: np.ndarray) -> "Block":
        """A block whose residuals count only through some weighted sums of them, (sums, rows)."""
        negligible = np.full(sums.shape[1], _NEGLIGIBLE * np.abs(sums).max(), x.dtype)
        return cls(x, point_data, inputs, negligible, sums, np.ones(len(sums), bool))


@dataclass(frozen=True)
class Group:
    """One operator on all its blocks, with a `factor` for each column of its residuals."""

    operator: Operator
    factor: np.ndarray
    blocks: list[Block] = field(default_factory=list)

    def zero_integrals(self, *inner: int) -> np.ndarray:
        """Zeros of shape (columns, control volumes, *inner), in which the blocks' integrals are summed."""
        volumes = self.blocks[0].volumes
        return np.zeros((len(self.factor), 0 if volumes is None else len(volumes), *inner), self.factor.dtype)


def block_indices(points: int, points_per_row: int = 1, divisible: bool = True, rows: int = _BLOCK) -> list[np.ndarray]:
    """The indices of each block's points. The points of one row stay together, as do all if it is not `divisible`."""
    by_row = np.arange(points).reshape(points_per_row, -1)
    count = -(-by_row.shape[1] // rows) if divisible else 1
    return [part.ravel() for part in np.array_split(by_row, count, axis=1)]


class NetworkResiduals:
    """The weighted residuals r(θ) of some groups, and their Jacobian. It is the optimizer's `LeastSquares`.

    Attributes:
        ridge: If it is above zero, the network's weights times its root are the last rows.
        units: What each entry of the unknowns is divided by in θ.
    """

    def __init__(
        self,
        stack: Stack | PartitionedStack | RandomFeatureStack,
        groups: list[Group],
        unknowns: Sequence[Variable] = (),
        ridge: float = 0.0,
    ) -> None:
        self.stack = stack
        self.groups = groups
        self.unknowns = unknowns
        self.ridge = ridge
        self.units = np.ones(0)

    def pack(self, parameters: Sequence[Variable]) -> np.ndarray:
        """θ from the present values of the network's `parameters` and of the unknowns.

        A large unknown is measured in the next power of ten. A small one is not, as it could then never grow.
        """
        weights = variables.flatten(parameters)
        values = variables.flatten(self.unknowns) if self.unknowns else np.zeros(0)
        self.units = 10.0 ** np.ceil(np.log10(np.maximum(np.abs(values, dtype=float), 1)))
        return np.concatenate([weights, (values / self.units).astype(weights.dtype)])

    def unpack(self, theta: np.ndarray, parameters: Sequence[Variable] = ()) -> list[np.ndarray]:
        """The network's weights from θ. This assigns the unknowns, which `pde` reads itself, and any `parameters`."""
        variables.assign_flat(self.unknowns, theta[self.stack.size :] * self.units)
        weights = self.stack.split(theta)
        for parameter, weight in zip(parameters, weights, strict=False):
            variables.assign(parameter, weight)
        return weights

    @property
    def grouping(self) -> Grouping:
        """That of the Jacobian's columns. Here all are in one group."""
        return Grouping([self.stack.size + len(self.units)])

    def _owners_in(self, block: Block) -> np.ndarray:
        return np.zeros(len(block.factor), int)

    @property
    def owners(self) -> np.ndarray:
        """For each residual, the network on which it depends most. An integral has −1."""
        parts = []
        for group in self.groups:
            parts += [np.tile(self._owners_in(block), len(group.factor)) for block in group.blocks]
            parts.append(np.full(group.zero_integrals().size, -1))
        if self.ridge:
            parts.append(np.repeat(np.arange(len(self.stack.widths)), self.stack.widths))
        return np.concatenate(parts)

    def _last_layer(self, weights: list[np.ndarray], layout: JetLayout, block: Block) -> np.ndarray:
        return np.array(self.stack.forward(weights, layout, block.inputs))

    def of_group(self, group: Group, weights: list[np.ndarray]) -> Iterator[np.ndarray]:
        """A group's weighted residuals for each block, as (columns, rows), and last their integrals."""
        operator = group.operator
        integrals = group.zero_integrals()
        for block in group.blocks:
            jet = self._last_layer(weights, operator.layout, block)
            residuals = operator.values(block.x, jet, block.point_data) * group.factor[:, None]
            yield residuals * block.factor
            if block.integrals is not None:
                integrals[:, block.volumes] += residuals @ block.integrals.T
        yield integrals

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        """The vector r(θ)."""
        weights = self.unpack(theta)
        rows = [part.ravel() for group in self.groups for part in self.of_group(group, weights)]
        if self.ridge:
            rows.append(self.ridge**0.5 * theta[: self.stack.size])
        return np.concatenate(rows)

    def blocks(self, theta: np.ndarray) -> Iterator[Rows]:
        """The rows of the Jacobian and of r, as the optimizer takes them."""
        return join_small_blocks(self.dense_blocks(theta))

    def dense_blocks(self, theta: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pairs of some rows of the Jacobian ∂r/∂θ and those rows of r, in the order of `residuals`."""
        weights = self.unpack(theta)
        for group in self.groups:
            integral_jacobians = group.zero_integrals(len(theta))
            integrals = group.zero_integrals()
            for block in group.blocks:
                for column, (jacobian, residuals) in enumerate(self._linearize(group, block, weights)):
                    yield jacobian, residuals
                    if block.integrals is not None:
                        quadrature = block.integrals / block.factor  # Those rows hold the block's factor already.
                        integral_jacobians[column, block.volumes] += quadrature @ jacobian
                        integrals[column, block.volumes] += quadrature @ residuals
            if integrals.size:
                yield integral_jacobians.reshape(-1, len(theta)), integrals.ravel()
        if self.ridge:
            root = self.ridge**0.5
            yield root * np.eye(self.stack.size, len(theta), dtype=theta.dtype), root * theta[: self.stack.size]

    def _linearize(
        self, group: Group, block: Block, weights: list[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each column of a block's residuals, its weighted Jacobian (rows, parameters) and its weighted values.

        By the chain rule, ∂r/∂weights = ∂r/∂jet · ∂jet/∂weights. One reverse pass through the layers gives that.
        """
        size = self.stack.size
        rows = len(block.factor)
        points = len(block.x)
        tape = self.stack.taped(weights, group.operator.layout, block.inputs)
        linearized = group.operator.linearized(block.x, tape.jet, block.point_data, self.unknowns)
        for column_factor, residuals, by_jet, by_unknown in zip(group.factor, *linearized, strict=True):
            factor = column_factor * block.factor
            transposed = np.empty((size + len(self.units), points), tape.jet.dtype)
            tape.jacobian(by_jet * np.tile(factor, points // rows), transposed)
            if rows < points:  # A row depends on several points, whose contributions add up.
                transposed[size:] = 0
                transposed = transposed.reshape(len(transposed), -1, rows).sum(axis=1)
            transposed[size:] = (by_unknown * factor[:, None] * self.units).T
            yield transposed.T, residuals * factor


class DeferredResiduals:
    """The residuals on another batch, which is drawn only when they are first asked for. They share `like`'s θ."""

    def __init__(self, make: Callable[[], NetworkResiduals], like: NetworkResiduals) -> None:
        self.made = cache(make)
        self._like = like

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        self.made().units = self._like.units
        return self.made().residuals(theta)

    @property
    def owners(self) -> np.ndarray:
        return self.made().owners

"""A network's errors on one batch as a least-squares problem, in NumPy."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Protocol

import numpy as np

from .. import parallel
from ..backend import variables
from ..backend.pointwise import Linearized
from ..jets import Jet, JetLayout
from ..nn.stack import Stack
from ..problem.point_data import VOLUME, WEIGHT
from ..sampling.weights import control_volumes, coordinate_measure
from .batches import Batch
from .lifted_pde import LiftedPDE

_BLOCK = 800  # rows: few enough to give each of two cores several blocks


class Operator(Protocol):
    """Errors from a jet, with `Pointwise`'s shapes."""

    @property
    def layout(self) -> JetLayout: ...

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray: ...

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Any]
    ) -> Linearized: ...


class SomeRows:
    """An operator that works on its own points only, for those that have a weight. The others borrow their jets."""

    def __init__(self, inner: Operator, x: np.ndarray, point_data: np.ndarray) -> None:
        self.inner, self.layout, self._x, self._extras = inner, inner.layout, x, point_data
        self.rows = np.flatnonzero(point_data[:, WEIGHT])
        self._lender = np.searchsorted(self.rows, np.arange(len(x))).clip(max=len(self.rows) - 1)

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        return self.inner.values(self._x, jet[..., self._lender], self._extras)[:, self.rows]

    def linearized(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Any]) -> Linearized:
        errors, by_jet, by_unknown = self.inner.linearized(self._x, jet[..., self._lender], self._extras, unknowns)
        return Linearized(errors[:, self.rows], by_jet[..., self.rows], by_unknown[:, self.rows])


@dataclass(frozen=True)
class Block:
    """Points with the network's input jet there, and a factor for each row of errors."""

    x: np.ndarray
    point_data: np.ndarray
    inputs: Jet
    factor: np.ndarray
    windows: np.ndarray | None = None  # the points' weights in those control volumes that hold any, (volumes, points)
    volumes: np.ndarray | None = None  # which control volumes those are, as a mask


@dataclass(frozen=True)
class Group:
    """One operator on its blocks, with a factor for each column of errors.

    If the blocks have `windows`, the errors' sums under them are further rows.
    """

    operator: Operator
    factor: np.ndarray
    blocks: list[Block] = field(default_factory=list)

    def zero_sums(self, *inner: int) -> np.ndarray:
        """(columns, control volumes, *inner)."""
        volumes = self.blocks[0].volumes
        return np.zeros((len(self.factor), 0 if volumes is None else len(volumes), *inner), self.factor.dtype)


def block_indices(points: int, points_per_row: int = 1, divisible: bool = True) -> list[np.ndarray]:
    index = np.arange(points).reshape(points_per_row, -1)
    return [part.ravel() for part in np.array_split(index, -(-index.shape[1] // _BLOCK) if divisible else 1, axis=1)]


class NetworkErrors:
    """Implements `LeastSquares` for θ = (a stack's weights, the unknowns divided by `units`)."""

    def __init__(self, stack: Stack, groups: list[Group], unknowns: Sequence[Any] = (), ridge: float = 0.0) -> None:
        """With a `ridge`, the weights times its root are the last rows."""
        self.stack, self.groups, self.unknowns, self.ridge = stack, groups, unknowns, ridge
        self.units = np.ones(0)

    def pack(self, parameters: Sequence[Any]) -> np.ndarray:
        """θ as it is now. A large unknown is measured in its own size. A small one could then never grow."""
        weights = variables.flatten(parameters)
        values = variables.flatten(self.unknowns) if self.unknowns else np.zeros(0)
        self.units = 10.0 ** np.ceil(np.log10(np.maximum(np.abs(values, dtype=float), 1)))
        return np.concatenate([weights, (values / self.units).astype(weights.dtype)])

    def unpack(self, theta: np.ndarray, parameters: Sequence[Any] = ()) -> list[np.ndarray]:
        """The weights. Assigns the unknowns, which `pde` reads itself, and any `parameters`."""
        variables.assign_flat(self.unknowns, theta[self.stack.size :] * self.units)
        weights = self.stack.split(theta)
        for parameter, weight in zip(parameters, weights, strict=False):
            variables.assign(parameter, weight)
        return weights

    def errors(self, group: Group, weights: list[np.ndarray]) -> Iterator[np.ndarray]:
        """A group's weighted errors, block by block, as (columns, rows)."""
        operator, sums = group.operator, group.zero_sums()
        for block in group.blocks:
            jet = np.array(self.stack.forward(weights, operator.layout, block.inputs))
            errors = operator.values(block.x, jet, block.point_data) * group.factor[:, None]
            yield errors * block.factor
            if block.windows is not None:
                sums[:, block.volumes] += errors @ block.windows.T
        yield sums

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        weights = self.unpack(theta)
        rows = [e.ravel() for group in self.groups for e in self.errors(group, weights)]
        if self.ridge:
            rows.append(self.ridge**0.5 * theta[: self.stack.size])
        return np.concatenate(rows)

    def blocks(self, theta: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        weights = self.unpack(theta)
        for group in self.groups:
            summed_jacobians, summed_errors = group.zero_sums(len(theta)), group.zero_sums()
            for block in group.blocks:
                for column, (jacobian, errors) in enumerate(self._linearize(group, block, weights)):
                    yield jacobian, errors
                    if block.windows is not None:
                        windows = block.windows / block.factor
                        summed_jacobians[column, block.volumes] += windows @ jacobian
                        summed_errors[column, block.volumes] += windows @ errors
            if summed_errors.size:
                yield summed_jacobians.reshape(-1, len(theta)), summed_errors.ravel()
        if self.ridge:
            root = self.ridge**0.5
            yield root * np.eye(self.stack.size, len(theta), dtype=theta.dtype), root * theta[: self.stack.size]

    def _linearize(
        self, group: Group, block: Block, weights: list[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each column of errors, its weighted Jacobian (rows, parameters) and values."""
        layout, size, rows = group.operator.layout, self.stack.size, len(block.factor)
        visits: dict = {}
        jet = np.array(self.stack.forward(weights, layout, block.inputs, visits))
        linearized = group.operator.linearized(block.x, jet, block.point_data, self.unknowns)
        for column_factor, errors, by_jet, by_unknown in zip(group.factor, *linearized, strict=True):
            factor = column_factor * block.factor
            transposed = np.empty((size + len(self.units), len(block.x)), jet.dtype)
            self.stack.jacobian(weights, layout, visits, by_jet * np.tile(factor, len(block.x) // rows), transposed)
            if rows < len(block.x):
                transposed[size:] = 0
                transposed = transposed.reshape(len(transposed), -1, rows).sum(axis=1)
            transposed[size:] = (by_unknown * factor[:, None] * self.units).T
            yield transposed.T, errors * factor


class Deferred:
    """The residuals of a problem that is only made when they are first asked for. It shares `like`'s θ."""

    def __init__(self, make: Callable[[], NetworkErrors], like: NetworkErrors) -> None:
        self.made, self._like = cache(make), like

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        self.made().units = self._like.units
        return self.made().residuals(theta)


def batch_errors(data: LiftedPDE, batch: Batch, loss_weights: np.ndarray, unknowns: Sequence[Any]) -> NetworkErrors:
    """The problem whose squared residuals sum to `data`'s mean squared loss. One group a part, then the prior's."""
    net, groups = data.net, []
    for part in data.parts:
        term, layout = part.term, part.operator.layout
        x, point_data = batch[0][part.rows], batch[2][part.rows]
        operator: Operator = part.operator
        if term.kind == "boundary" and not point_data[:, WEIGHT].all() and term not in data.problem.coupled:
            operator = some = SomeRows(operator, x, point_data)
            x, point_data = x[some.rows], point_data[some.rows]
        conserve = term.kind == "equation" and data.sampling.conservation
        if conserve:  # In the order of the last column, a block meets few control volumes.
            order = np.argsort(x[:, -1])
            x, point_data = x[order], point_data[order]
        pieces = []
        for index in block_indices(len(x), term.points_per_row, term.divisible):
            z = None if net.coordinate is None else net.coordinate.jet(x[index], layout)
            weight = point_data[index[: len(index) // term.points_per_row], WEIGHT]
            if z is not None and term.kind == "equation" and data.sampling.measure == "coordinate":
                weight = coordinate_measure(net.coordinate.determinant(layout, z), data.domain.dim, data.sampling)
            pieces.append((x[index], point_data[index], net.inputs(x[index], layout, z), weight))
        total, blocks = sum(piece[3].sum() for piece in pieces), []
        for x, point_data, inputs, weight in pieces:
            windows = volumes = None
            if conserve:
                windows = control_volumes(x, point_data[:, VOLUME], data.domain, data.sampling)
                windows = windows[volumes := windows.any(axis=1)]
            blocks.append(Block(x, point_data, inputs, np.sqrt(weight / total), windows, volumes))
        factor = np.sqrt(loss_weights @ part.losses) / part.scale
        groups.append(Group(operator, factor.astype(net.dtype), blocks))
    for bend, factors in data.bends:
        block = Block(bend.x, factors, net.inputs(bend.x, bend.layout), np.ones(len(bend.x), net.dtype))
        groups.append(
            Group(bend, np.full(net.width, (data.smoothness * data.cost_of_misfit) ** 0.5, net.dtype), [block])
        )
    return NetworkErrors(net.stack, groups, unknowns, float(data.ridge * data.cost_of_misfit))


def term_losses(data: LiftedPDE, problem: NetworkErrors) -> np.ndarray:
    """DeepXDE's list of losses at the network's present weights, from what `batch_errors` made."""
    weights, losses = [variables.read(w) for w in data.net.trained_weights], np.zeros(data.loss_count)
    for part, group in zip(data.parts, problem.groups, strict=False):
        losses += (part.losses > 0) @ sum(np.square(e, dtype=float).sum(axis=1) for e in problem.errors(group, weights))
    return losses


def batch_losses(data: LiftedPDE, batch: Batch) -> np.ndarray:
    """DeepXDE's list of unweighted mean squared losses, without tracing the network."""
    with parallel.shared_cores():
        return term_losses(data, batch_errors(data, batch, np.ones(data.loss_count), ()))

"""A network's errors on one batch as a least-squares problem, in NumPy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backend.pointwise import Pointwise
from ..jets import Jet
from ..nn.stack import Stack, flatten
from ..problem.extras import WEIGHT
from .lifted_pde import Batch, LiftedPDE

_BLOCK = 1024  # rows


@dataclass(frozen=True)
class Block:
    """Points with the network's input jet there, and a factor for each row of errors."""

    x: np.ndarray
    extras: np.ndarray
    inputs: Jet
    factor: np.ndarray
    windows: np.ndarray | None = None


@dataclass(frozen=True)
class Group:
    """One operator on its blocks, with a factor for each column of errors.

    If the blocks have `windows`, the errors' sums under them are further rows.
    """

    operator: Pointwise
    factor: np.ndarray
    blocks: list[Block] = field(default_factory=list)


def block_indices(points: int, points_per_row: int = 1, divisible: bool = True) -> list[np.ndarray]:
    index = np.arange(points).reshape(points_per_row, -1)
    return [part.ravel() for part in np.array_split(index, -(-index.shape[1] // _BLOCK) if divisible else 1, axis=1)]


class NetworkErrors:
    """Implements `LeastSquares` for θ = (a stack's weights, the unknowns divided by `units`)."""

    def __init__(self, stack: Stack, groups: list[Group], unknowns: Sequence[Any] = ()) -> None:
        self.stack, self.groups, self.unknowns = stack, groups, unknowns
        # Damping treats all parameters alike, so each unknown is measured in its own size.
        sizes = np.abs(flatten(unknowns)) if unknowns else np.zeros(0)
        self.units = np.where(sizes > 0, 10.0 ** np.ceil(np.log10(sizes + 1e-300)), 1.0)

    def pack(self, parameters: Sequence[Any]) -> np.ndarray:
        weights = flatten(parameters)
        extra = flatten(self.unknowns) / self.units if self.unknowns else []
        return np.concatenate([weights, np.asarray(extra, weights.dtype)])

    def unpack(self, theta: np.ndarray, parameters: Sequence[Any] = ()) -> list[np.ndarray]:
        """The weights. Assigns the unknowns, which `pde` reads itself, and any `parameters`."""
        values = theta[self.stack.size :] * self.units
        for unknown in self.unknowns:
            own, values = np.split(values, [unknown.shape.num_elements()])
            unknown.assign(own.reshape(unknown.shape).astype(unknown.dtype.name))
        weights = self.stack.split(theta)
        for parameter, weight in zip(parameters, weights, strict=False):
            parameter.assign(weight)
        return weights

    def errors(self, group: Group, theta: np.ndarray) -> Iterator[np.ndarray]:
        """A group's weighted errors, block by block, as (columns, rows)."""
        weights, operator = self.unpack(theta), group.operator
        sums: list[np.ndarray] = []
        for block in group.blocks:
            jet = np.stack(self.stack.forward(weights, operator.streams, block.inputs))
            errors = operator.values(block.x, jet, block.extras)[0] * group.factor[:, None]
            yield errors * block.factor
            if block.windows is not None:
                sums = [sum(sums, errors @ block.windows.T)]
        yield from sums

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        return np.concatenate([e.ravel() for group in self.groups for e in self.errors(group, theta)])

    def blocks(self, theta: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        weights = self.unpack(theta)
        for group in self.groups:
            group.operator.set_unknowns(self.unknowns)
            sums: list[list[np.ndarray]] = [[] for _ in group.factor]
            for block in group.blocks:
                for own, (jacobian, errors) in zip(sums, self._linearize(group, block, weights), strict=True):
                    if block.windows is not None:
                        rows = [(block.windows / block.factor) @ a for a in (jacobian, errors)]
                        own[:] = [a + b for a, b in zip(own, rows, strict=True)] if own else rows
                    yield jacobian, errors
            yield from ((own[0], own[1]) for own in sums if own)

    def _linearize(
        self, group: Group, block: Block, weights: list[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each column of errors, its weighted Jacobian and values."""
        streams, size, rows = group.operator.streams, self.stack.size, len(block.factor)
        visits: dict = {}
        jet = np.stack(self.stack.forward(weights, streams, block.inputs, visits))
        linearized = group.operator.linearized(block.x, jet, block.extras)
        for column_factor, errors, by_jet, by_unknown in zip(group.factor, *linearized, strict=True):
            factor = column_factor * block.factor
            jacobian = np.empty((len(block.x), size + len(self.units)), jet.dtype)
            cotangent = by_jet * np.tile(factor, len(block.x) // rows)
            self.stack.jacobian(weights, streams, visits, list(cotangent), jacobian)
            if rows < len(block.x):
                jacobian[:, size:] = 0
                jacobian = jacobian.reshape(-1, rows, jacobian.shape[1]).sum(axis=0)
            jacobian[:, size:] = by_unknown * factor[:, None] * self.units
            yield jacobian, errors * factor


def batch_errors(data: LiftedPDE, batch: Batch, loss_weights: np.ndarray, unknowns: Sequence[Any]) -> NetworkErrors:
    """The problem whose squared residuals sum to `data`'s mean squared loss. One group a part."""
    net, groups = data.net, []
    for part in data.parts:
        term, streams = part.term, part.operator.streams
        x, extras = batch[0][part.rows], batch[2][part.rows]
        conserve = term.kind == "equation" and data.sampling.conservation
        pieces = []
        for index in block_indices(len(x), term.points_per_row, term.divisible):
            z = None if net.coordinate is None else net.coordinate.jet(x[index], streams)
            weight = extras[index[: len(index) // term.points_per_row], WEIGHT]
            if z is not None and data.uses_coordinate_measure(part):
                weight = data.coordinate_measure(streams, z)
            pieces.append((x[index], extras[index], net.inputs(x[index], streams, z), weight))
        total = sum(piece[3].sum() for piece in pieces)
        blocks = [
            Block(x, extras, inputs, np.sqrt(weight / total), data.windows(x, extras) if conserve else None)
            for x, extras, inputs, weight in pieces
        ]
        factor = np.sqrt(loss_weights @ part.losses) / part.scale
        groups.append(Group(part.operator, factor.astype(net.dtype), blocks))
    return NetworkErrors(net.stack, groups, unknowns)


def batch_losses(data: LiftedPDE, batch: Batch) -> np.ndarray:
    """DeepXDE's list of unweighted mean squared losses, without tracing the network."""
    problem = batch_errors(data, batch, np.ones(data.loss_count), ())
    theta, losses = problem.pack(data.net.parameters), np.zeros(data.loss_count)
    for part, group in zip(data.parts, problem.groups, strict=True):
        losses += (part.losses > 0) @ sum(np.square(e, dtype=float).sum(axis=1) for e in problem.errors(group, theta))
    return losses

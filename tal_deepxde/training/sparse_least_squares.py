"""The residuals of a network with subdomains, whose Jacobian is made only where it is not zero.

Its columns are in one group for each subdomain's weights, and then one for the unknowns, if there are any.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..backend.types import Variable
from ..jets import JetLayout
from ..nn.lifted import LiftedFNN
from ..nn.partitioned import PartitionedStack, Piece
from ..nn.random_features import RandomFeatureStack
from ..optimizers.residuals import Grouping
from ..optimizers.sparse_rows import Columns, LongRows, SparseRows
from .least_squares import Block, Group, NetworkResiduals, Operator


def _in_rows(group: int, rows: np.ndarray, transposed: np.ndarray) -> Columns:
    """A group's columns from contributions (columns, n) to n rows, of which several may be the same row."""
    by_row = np.argsort(rows, kind="stable")
    distinct, first = np.unique(rows[by_row], return_index=True)
    return Columns(group, distinct, np.add.reduceat(transposed[:, by_row], first, axis=1))


class _Integrals:
    """The rows for the integrals of one column of residuals over control volumes. They are summed block by block."""

    def __init__(self, volumes: int) -> None:
        self.residuals = np.zeros(volumes)
        self._contributions: dict[int, list[Columns]] = defaultdict(list)

    def add(self, block: Block, jacobian: SparseRows, residuals: np.ndarray) -> None:
        if block.integrals is None or block.volumes is None:
            return
        quadrature = block.integrals / block.factor  # Those rows hold the block's factor already.
        volumes = np.flatnonzero(block.volumes)
        self.residuals[volumes] += quadrature @ residuals
        for group, rows, transposed in jacobian.parts:
            weights = quadrature[:, rows]
            met = weights.any(axis=1)
            if met.any():
                self._contributions[group].append(Columns(group, volumes[met], transposed @ weights[met].T))

    def jacobian(self, widths: list[int]) -> LongRows:
        parts = []
        for group, contributions in sorted(self._contributions.items()):
            rows = np.concatenate([own.rows for own in contributions])
            parts.append(_in_rows(group, rows, np.hstack([own.transposed for own in contributions])))
        return LongRows(len(self.residuals), widths, parts)


class SparseResiduals(NetworkResiduals):
    """`NetworkResiduals` for a `PartitionedStack`. It divides each block's points among the subdomains only once."""

    stack: PartitionedStack | RandomFeatureStack

    def __init__(
        self,
        stack: PartitionedStack | RandomFeatureStack,
        groups: list[Group],
        unknowns: Sequence[Variable] = (),
        ridge: float = 0.0,
    ) -> None:
        super().__init__(stack, groups, unknowns, ridge)
        self._pieces: dict[Block, list[Piece]] = {
            block: stack.pieces(group.operator.layout, block.inputs) for group in groups for block in group.blocks
        }

    @property
    def widths(self) -> list[int]:
        of_the_unknowns = [len(self.units)] if len(self.units) else []
        return self.stack.widths + of_the_unknowns

    @property
    def grouping(self) -> Grouping:
        """The linear parameters are those of each network's last layer."""
        if isinstance(self.stack, RandomFeatureStack):
            return Grouping(self.widths, np.arange(self.stack.size))
        networks = self.stack.by_network(self.stack.split(np.arange(self.stack.size)))
        last_weights = self.stack.stacks[0].last_weights
        linear = [indices[position].ravel() for indices in networks for position in last_weights]
        return Grouping(self.widths, np.concatenate(linear))

    def _owners_in(self, block: Block) -> np.ndarray:
        """The subdomain with the largest window at each row's first point."""
        largest = np.zeros(len(block.x))
        owners = np.zeros(len(block.x), int)
        for piece in self._pieces[block]:
            window = piece.window[0][0]
            is_larger = window > largest[piece.points]
            largest[piece.points[is_larger]] = window[is_larger]
            owners[piece.points[is_larger]] = piece.subdomain
        return owners[: len(block.factor)]

    def _last_layer(self, weights: list[np.ndarray], layout: JetLayout, block: Block) -> np.ndarray:
        return self.stack.forward_in_pieces(weights, layout, block.inputs, self._pieces[block])

    def blocks(self, theta: np.ndarray) -> Iterator[tuple[SparseRows, np.ndarray]]:
        """As `dense_blocks`, without the zeros."""
        weights = self.unpack(theta)
        for group in self.groups:
            by_column = [_Integrals(len(zeros)) for zeros in group.zero_integrals()]
            for block in group.blocks:
                for integrals, rows in zip(by_column, self._sparse_rows(group, block, weights), strict=True):
                    yield rows
                    integrals.add(block, *rows)
            for integrals in by_column:
                if len(integrals.residuals):
                    yield integrals.jacobian(self.widths), integrals.residuals.astype(theta.dtype)
        if self.ridge:
            yield self._ridge_rows(theta.dtype), self.ridge**0.5 * theta[: self.stack.size]

    def _ridge_rows(self, dtype: np.dtype) -> SparseRows:
        parts = []
        for k, (start, size) in enumerate(zip(self.stack.starts, self.stack.widths, strict=True)):
            parts.append(Columns(k, start + np.arange(size), self.ridge**0.5 * np.eye(size, dtype=dtype)))
        return SparseRows(self.stack.size, self.widths, parts)

    def _sparse_rows(
        self, group: Group, block: Block, weights: list[np.ndarray]
    ) -> Iterator[tuple[SparseRows, np.ndarray]]:
        """For each column of a block's residuals, its weighted Jacobian and its weighted values."""
        rows = len(block.factor)
        points = len(block.x)
        tape = self.stack.taped(weights, group.operator.layout, block.inputs, self._pieces[block])
        linearized = group.operator.linearized(block.x, tape.jet, block.point_data, self.unknowns)
        for column_factor, residuals, by_jet, by_unknown in zip(group.factor, *linearized, strict=True):
            factor = column_factor * block.factor
            gradients = tape.local_jacobians(by_jet * np.tile(factor, points // rows))
            parts = [
                Columns(piece.subdomain, piece.points, own) for piece, own in zip(tape.pieces, gradients, strict=True)
            ]
            if rows < points:  # A row depends on several points, whose contributions add up.
                parts = [_in_rows(part.group, part.rows % rows, part.transposed) for part in parts]
            if len(self.units):
                transposed = (by_unknown * factor[:, None] * self.units).T.astype(tape.jet.dtype)
                parts.append(Columns(len(self.stack.subdomains), np.arange(rows), transposed))
            yield SparseRows(rows, self.widths, parts), residuals * factor


class FeatureResiduals(SparseResiduals):
    """`SparseResiduals` for random features. What Newton's method takes of them has no unknowns or integrals."""

    stack: RandomFeatureStack
    linearized_equation: Operator | None = None  # in place of the last group's operator, for a first guess

    def for_a_first_guess(self) -> "FeatureResiduals | None":
        if self.linearized_equation is None:
            return None
        linearized = copy(self)
        linearized.groups = [*self.groups[:-1], replace(self.groups[-1], operator=self.linearized_equation)]
        return linearized

    @property
    def is_banded(self) -> bool:
        """Whether the subdomains lie in one row."""
        return bool(np.count_nonzero(np.ptp(self.stack.bumps.middles, axis=1)) <= 1)

    def jacobian(self, theta: np.ndarray) -> LinearOperator:
        """J at θ. It keeps only the residuals' derivatives by the jet."""
        weights = self.stack.split(theta)
        linearized = []
        for group in self.groups:
            for block in group.blocks:
                tape = self.stack.taped(weights, group.operator.layout, block.inputs, self._pieces[block])
                by_jet = group.operator.linearized(block.x, tape.jet, block.point_data, ()).by_jet
                linearized.append((block, tape, by_jet, np.outer(group.factor, block.factor)))
        ends = np.cumsum([factors.size for *_, factors in linearized])

        def product(direction: np.ndarray) -> np.ndarray:
            rows = []
            for block, tape, by_jet, factors in linearized:
                jet = self._last_layer(self.stack.split(direction), tape.layout, block)
                by_point = np.einsum("cson,son->cn", by_jet, jet).reshape(len(factors), -1, len(block.factor))
                rows.append(np.ravel(factors * by_point.sum(axis=1)))  # A row may depend on several points.
            return np.concatenate(rows)

        def transposed_product(vector: np.ndarray) -> np.ndarray:
            gradient = np.zeros(self.stack.shape)
            for (block, tape, by_jet, factors), part in zip(linearized, np.split(vector, ends[:-1]), strict=True):
                by_point = np.tile(factors * part.reshape(factors.shape), len(block.x) // len(block.factor))
                gradient += tape.gradient(np.einsum("cson,cn->son", by_jet, by_point))
            return gradient.ravel()

        return LinearOperator((ends[-1], len(theta)), product, transposed_product, dtype=float)


def residuals_of(
    net: LiftedFNN, groups: list[Group], unknowns: Sequence[Variable] = (), ridge: float = 0.0
) -> NetworkResiduals:
    """Those of some groups for a network. With subdomains their Jacobian is sparse."""
    if isinstance(net.stack, RandomFeatureStack):
        return FeatureResiduals(net.stack, groups, unknowns, ridge)
    if isinstance(net.stack, PartitionedStack):
        return SparseResiduals(net.stack, groups, unknowns, ridge)
    return NetworkResiduals(net.stack, groups, unknowns, ridge)

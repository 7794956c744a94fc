"""Small networks Nₖ under a smooth partition of unity ψₖ: u = Σₖ ψₖ·Nₖ (Moseley, Markham and Nissen-Meyer, 2023).

Each ψₖ vanishes outside its own subdomain, so a point meets only a few networks, and the Jacobian is sparse.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import parallel
from ..backend import ops
from ..backend.types import ArrayOrTensor
from ..geometry.partition import Face, Subdomain
from ..jets import Jet, JetLayout, compose, multiply, multiply_transpose, order, total
from . import activations
from .columns import Column
from .stack import Stack, Tape

_STEEPNESS = 1.7  # With it, the ramp is close to the quintic one.
SATURATED = 0.96  # From this argument on, the ramp is exactly one in float64, and its derivatives are zero.


def ramp(layout: JetLayout, s: Jet) -> Jet:
    """The jet of (1 + tanh g(s))/2 with g = c·s/(1 − s²), which rises from 0 at s = −1 to 1 at s = 1.

    All its derivatives are continuous, so it serves an equation of any order.
    """
    clipped = ops.library(s[0]).maximum(s[0], -SATURATED)
    clipped = -ops.library(s[0]).maximum(-clipped, -SATURATED)
    to_the_top = 1 / (1 - clipped)
    to_the_foot = 1 / (1 + clipped)
    of_g = [
        _STEEPNESS / 2 * math.factorial(k) * (to_the_top ** (k + 1) + (-to_the_foot) ** (k + 1))
        for k in range(order(layout) + 1)
    ]
    g = compose(layout, of_g, s)
    value, *derivatives = compose(layout, activations.tanh(g[0], order(layout)), g)
    return [(1 + value) / 2, *(derivative / 2 for derivative in derivatives)]


def _affine(matrix: np.ndarray, centre: np.ndarray, jet: Jet) -> Jet:
    """The jet of Aᵀ(v − c), from that of v."""
    value, *derivatives = jet
    factor = ops.constant(value, matrix)
    return [ops.transposed_product(factor, part) for part in [value - ops.constant(value, centre), *derivatives]]


class Piece(NamedTuple):
    """What one subdomain's network needs of some points. No weight enters it.

    Attributes:
        subdomain: Its index.
        points: The indices of the points that lie in it.
        inputs: The jet of its network's inputs there.
        window: The jet of its ψ there.
    """

    subdomain: int
    points: np.ndarray
    inputs: Jet
    window: Jet


def write_rows(pieces: list[Piece], jacobians: Iterator[np.ndarray], starts: np.ndarray, out: np.ndarray) -> None:
    """Fill an array (weights, points) with the pieces' own Jacobians, given where each network's weights start."""
    out[:] = 0
    for piece, gradients in zip(pieces, jacobians, strict=True):
        start = starts[piece.subdomain]
        out[start : start + len(gradients), piece.points] = gradients


@dataclass(frozen=True, eq=False)
class PartitionedTape:
    """A forward pass through a `PartitionedStack`, which is one `Tape` for each piece."""

    jet: np.ndarray
    layout: JetLayout
    pieces: list[Piece]
    tapes: list[Tape]
    starts: np.ndarray  # as in `PartitionedStack`

    def local_jacobians(self, cotangent: np.ndarray) -> Iterator[np.ndarray]:
        """As `jacobian`, but for each piece only by its own network's weights, and at its own points."""

        def of_piece(k: int) -> np.ndarray:
            piece = self.pieces[k]
            tape = self.tapes[k]
            own_cotangent = multiply_transpose(self.layout, piece.window, list(cotangent[..., piece.points]))
            gradients = np.empty((tape.stack.size, len(piece.points)), self.jet.dtype)
            tape.jacobian(np.array(own_cotangent), gradients)
            return gradients

        return parallel.ordered(of_piece, range(len(self.pieces)))

    def jacobian(self, cotangent: np.ndarray, out: np.ndarray) -> None:
        """As `Tape.jacobian`."""
        write_rows(self.pieces, self.local_jacobians(cotangent), self.starts, out)


class PartitionedStack:
    """A `Stack` for each subdomain. Its list of weights is their lists, one after another.

    Args:
        stacks: They have the same layers. One with fewer inputs than there are takes the first of them.
        subdomains: They are divided only along the `columns`.
        columns: How each of those axes enters. Each network sees it scaled to its own subdomain.

    Attributes:
        widths: The number of scalar weights in each network.
        starts: Where each network's weights start when all are flattened into one vector.
    """

    def __init__(self, stacks: Sequence[Stack], subdomains: Sequence[Subdomain], columns: Mapping[int, Column]) -> None:
        self.stacks = stacks
        self.subdomains = subdomains
        self.columns = columns
        self.widths = [stack.size for stack in stacks]
        self.starts = np.cumsum([0, *self.widths[:-1]])
        self.size = sum(self.widths)

    def by_network(self, weights: Sequence[ArrayOrTensor]) -> list[Sequence[ArrayOrTensor]]:
        """The list of weights of each subdomain's network."""
        count = len(self.stacks[0].shapes)
        return [weights[start : start + count] for start in range(0, len(weights), count)]

    def initial_weights(self, rng: np.random.Generator) -> list[np.ndarray]:
        """Draw the list of weights with which training starts."""
        return [weight for stack in self.stacks for weight in stack.initial_weights(rng)]

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        """The list of weights, as views of the first `size` entries of one vector."""
        networks = zip(self.stacks, self.starts, strict=True)
        return [weight for stack, start in networks for weight in stack.split(flat[start:])]

    def _across(self, face: Face, jet: Jet) -> Jet:
        """The jet of the coordinate that runs from −1 to 1 through the overlap at a face, towards the subdomain."""
        column = self.columns[face.split.axis]
        return _affine(*column.across(face), [part[column.rows] for part in jet])

    def _window(self, subdomain: Subdomain, layout: JetLayout, jet: Jet) -> Jet:
        """The jet of ψ, which is the product of a ramp for each face."""
        window, *further_ramps = (ramp(layout, self._across(face, jet)) for face in subdomain.faces)
        for further in further_ramps:
            window = multiply(layout, window, further)
        return window

    def input_scaling(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The matrix A and the centre c with which a subdomain's network sees Aᵀ(v − c) in place of the inputs v.

        Each divided column then has its usual range on that subdomain.
        """
        subdomain = self.subdomains[index]
        matrix = np.eye(self.stacks[index].inputs)
        centre = np.zeros((len(matrix), 1))
        for axis, column in self.columns.items():
            rows = column.rows
            matrix[rows, rows], centre[rows] = column.on(subdomain.lower[axis], subdomain.upper[axis])
        return matrix, centre

    def _local_inputs(self, index: int, jet: Jet) -> Jet:
        matrix, centre = self.input_scaling(index)
        return _affine(matrix, centre, [part[: len(matrix)] for part in jet])

    def pieces(self, layout: JetLayout, jet: Jet) -> list[Piece]:
        """A piece for each subdomain that holds any of the points at which the inputs have this jet of arrays."""
        found = []
        for index, subdomain in enumerate(self.subdomains):
            points = np.arange(jet[0].shape[1])
            for face in subdomain.faces:
                column = self.columns[face.split.axis]
                (across,) = _affine(*column.across(face), [jet[0][column.rows, points]])
                points = points[~(across[0] <= -SATURATED)]  # A point that is not finite stays, and gives NaN.
            if len(points):
                own = [part[:, points] for part in jet]
                found.append(Piece(index, points, self._local_inputs(index, own), self._window(subdomain, layout, own)))
        return found

    def _summed(
        self, layout: JetLayout, pieces: list[Piece], local_jets: Sequence[Jet], like: np.ndarray
    ) -> np.ndarray:
        """The jet of Σ ψₖ·Nₖ from those of the Nₖ, with the points and the float type of the inputs `like`."""
        jet = np.zeros((len(layout), self.stacks[0].outputs, like.shape[1]), like.dtype)
        for piece, local_jet in zip(pieces, local_jets, strict=True):
            jet[..., piece.points] += multiply(layout, piece.window, local_jet)
        return jet

    def forward_in_pieces(
        self, weights: Sequence[np.ndarray], layout: JetLayout, jet: Jet, pieces: list[Piece]
    ) -> np.ndarray:
        """`forward` on arrays, whose `pieces` have been made already."""
        networks = self.by_network(weights)

        def of_piece(piece: Piece) -> Jet:
            return self.stacks[piece.subdomain].forward(networks[piece.subdomain], layout, piece.inputs)

        return self._summed(layout, pieces, list(parallel.ordered(of_piece, pieces)), jet[0])

    def forward(self, weights: Sequence[ArrayOrTensor], layout: JetLayout, jet: Jet, quick: bool = False) -> Jet:
        """As `Stack.forward`. On tensors, whose values a trace does not know, each network takes every point."""
        if isinstance(jet[0], np.ndarray):
            return list(self.forward_in_pieces(weights, layout, jet, self.pieces(layout, jet)))
        terms = []
        for index, own_weights in enumerate(self.by_network(weights)):
            local_jet = self.stacks[index].forward(own_weights, layout, self._local_inputs(index, jet), quick)
            terms.append(multiply(layout, self._window(self.subdomains[index], layout, jet), local_jet))
        return [total(parts) for parts in zip(*terms, strict=True)]

    def taped(
        self, weights: Sequence[np.ndarray], layout: JetLayout, jet: Jet, pieces: list[Piece] | None = None
    ) -> PartitionedTape:
        """As `Stack.taped`. It takes the `pieces` of the inputs, if those have been made already."""
        if pieces is None:
            pieces = self.pieces(layout, jet)
        networks = self.by_network(weights)

        def of_piece(piece: Piece) -> Tape:
            return self.stacks[piece.subdomain].taped(networks[piece.subdomain], layout, piece.inputs)

        tapes = list(parallel.ordered(of_piece, pieces))
        summed = self._summed(layout, pieces, [list(tape.jet) for tape in tapes], jet[0])
        return PartitionedTape(summed, layout, pieces, tapes, self.starts)

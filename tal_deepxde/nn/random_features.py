"""Subdomains whose networks are one layer of sines with fixed frequencies, so that only the last layer is trained.

This is the random feature method (Chen, Chi, E and Yang, 2022) under a partition of unity. The solution is linear in
the weights. So a Gauss-Newton step is a Newton step for the equation, and a few of them reach the least loss.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.stats import qmc

from .. import parallel
from ..backend import ops
from ..backend.types import ArrayOrTensor
from ..geometry.partition import Subdomain
from ..jets import Jet, JetLayout, multiply, multiply_transpose, total
from .bumps import Bumps, reciprocal
from .partitioned import Piece, write_rows

# The distance between neighbouring frequencies, in radians per half of a subdomain's reach. With less, the sines are
# too nearly dependent for the normal equations. With more, smooth functions converge slowly.
_SPACING = {2: 0.6, 3: 0.75}


@cache
def frequencies(count: int, columns: int) -> np.ndarray:
    """The first so many of a fixed sequence that fills ever larger half balls evenly, as (count, columns)."""
    cube = qmc.Halton(columns, scramble=False).random(8 * count + 8)[1:]
    cube[:, 1:] = 2 * cube[:, 1:] - 1
    lengths = np.linalg.norm(cube, axis=1, keepdims=True)
    directions = (cube / lengths)[lengths[:, 0] < 1][:count]
    half_ball = math.pi ** (columns / 2) / math.gamma(columns / 2 + 1) / 2
    radii = (np.arange(1, count + 1) / half_ball) ** (1 / columns)
    return np.asarray(_SPACING[columns] * radii[:, None] * directions)


def _joined(pieces: list[Piece]) -> tuple[np.ndarray, Jet]:
    """The points of all pieces one after another, and the jet of their windows there."""
    windows = [np.hstack(entries) for entries in zip(*(piece.window for piece in pieces), strict=True)]
    return np.concatenate([piece.points for piece in pieces]), windows


class RandomFeatureStack:
    """u = Σₖ ψₖ·Nₖ, where Nₖ = b + Σⱼ (aⱼ·cos θⱼ + a′ⱼ·sin θⱼ) and θⱼ = ωⱼ·x. It has a `PartitionedStack`'s methods.

    All subdomains have the same frequencies, relative to their own sizes. As ∂ᵅ exp(iθ) = (iω)ᵅ·exp(iθ), a derivative
    of Nₖ is the same sum with other weights, so no jet is carried. Its inputs are the columns, scaled to [−1, 1].

    Args:
        count: The number of frequencies.
        periodic, sizes: As for `Bumps`.

    Attributes:
        shape: That of its one array of weights: for each subdomain and output the a, the a′ and then b.
    """

    def __init__(
        self, count: int, outputs: int, subdomains: Sequence[Subdomain], periodic: Collection[int], sizes: np.ndarray
    ) -> None:
        self.count = count
        self.outputs = outputs
        self.subdomains = subdomains
        self.bumps = Bumps(subdomains, periodic, sizes)
        self.shape = (len(subdomains), outputs, 2 * count + 1)
        self.size = math.prod(self.shape)
        self.widths = [self.size // len(subdomains)] * len(subdomains)
        self.starts = np.cumsum([0, *self.widths[:-1]])
        self._in_the_unit_box = frequencies(count, len(sizes)) / self.bumps.radii.T[:, None]
        self._symbols: dict[JetLayout, np.ndarray] = {}

    def symbols(self, layout: JetLayout) -> np.ndarray:
        """The factor by which each operator multiplies each exp(iθ), as (subdomains, operators, frequencies)."""
        if layout not in self._symbols:
            factors = 1j * self._in_the_unit_box / self.bumps.sizes
            by_operator = [total(factors[..., list(term)].prod(axis=-1) for term in operator) for operator in layout]
            self._symbols[layout] = np.stack(by_operator, axis=1)
        return self._symbols[layout]

    def initial_weights(self, rng: np.random.Generator) -> list[np.ndarray]:
        """They are zero."""
        return [np.zeros(self.shape)]

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        """The list of weights, as a view of the first `size` entries of one vector."""
        return [flat[: self.size].reshape(self.shape)]

    def by_network(self, weights: Sequence[ArrayOrTensor]) -> list[Sequence[ArrayOrTensor]]:
        """The list of weights of each subdomain's network."""
        return [[own] for own in weights[0]]

    def embedded(self, weights: np.ndarray) -> np.ndarray:
        """The weights with which it is the same function as a stack with fewer frequencies is with its own."""
        fewer = weights.shape[-1] // 2
        embedded = np.zeros(self.shape)
        embedded[..., :fewer] = weights[..., :fewer]
        embedded[..., self.count : self.count + fewer] = weights[..., fewer:-1]
        embedded[..., -1] = weights[..., -1]
        return embedded

    def _features(self, subdomain: int, offsets: ArrayOrTensor) -> ArrayOrTensor:
        """The cosines, the sines and then ones, (2·count + 1, points)."""
        angles = ops.transposed_product(ops.constant(offsets, self._in_the_unit_box[subdomain].T), offsets)
        library = ops.library(offsets)
        ones = library.zeros_like(angles[:1]) + 1
        if library is not np:
            return ops.join([library.cos(angles), library.sin(angles), ones])
        tangents = np.tan(angles / 2)  # NumPy has vector instructions for it in float64, and none for the other two.
        one_plus_cosines = 2 / (1 + tangents**2)
        return np.concatenate([one_plus_cosines - 1, one_plus_cosines * tangents, ones])

    def _kernels(self, weights: ArrayOrTensor, layout: JetLayout) -> ArrayOrTensor:
        """The factors on the features in the jet of each Nₖ, as (subdomains, operators, outputs, features)."""
        of_cosines = weights[:, None, :, : self.count]
        of_sines = weights[:, None, :, self.count : -1]
        symbols = self.symbols(layout)[:, :, None]
        real = ops.constant(weights, symbols.real)
        imaginary = ops.constant(weights, symbols.imag)
        by_cosines = real * of_cosines + imaginary * of_sines
        by_sines = real * of_sines - imaginary * of_cosines
        is_the_value = ops.constant(weights, np.arange(len(layout)) == 0)[:, None, None]
        return ops.join([by_cosines, by_sines, is_the_value * weights[:, None, :, -1:]], 3)

    def pieces(self, layout: JetLayout, jet: Jet) -> list[Piece]:
        """A piece for each subdomain that reaches any of the points. Its only input is the array of its features."""
        unit = (jet[0].astype(float) + 1) / 2
        subdomains, points = self.bumps.reached(unit)
        offsets = self.bumps.offsets(unit[:, points], subdomains)
        bumps = self.bumps.jet(layout, offsets, subdomains)
        sums = [np.bincount(points, entry[0], unit.shape[1])[None] for entry in bumps]
        windows = multiply(layout, bumps, [entry[:, points] for entry in reciprocal(layout, sums)])
        bounds = np.searchsorted(subdomains, np.arange(len(self.subdomains) + 1))

        def piece(subdomain: int) -> Piece:
            pairs = slice(bounds[subdomain], bounds[subdomain + 1])
            features = self._features(subdomain, offsets[:, pairs])
            return Piece(subdomain, points[pairs], [features], [entry[:, pairs] for entry in windows])

        return list(parallel.ordered(piece, np.unique(subdomains).tolist()))

    def forward_in_pieces(
        self, weights: Sequence[np.ndarray], layout: JetLayout, jet: Jet, pieces: list[Piece]
    ) -> np.ndarray:
        """`forward` on arrays, whose `pieces` have been made already."""
        count = jet[0].shape[1]
        if not pieces:
            return np.zeros((len(layout), self.outputs, count))
        kernels = self._kernels(weights[0], layout).reshape(len(self.subdomains), -1, self.shape[-1])
        local_jets = np.hstack([kernels[piece.subdomain] @ piece.inputs[0] for piece in pieces])
        points, windows = _joined(pieces)
        terms = multiply(layout, windows, list(local_jets.reshape(len(layout), self.outputs, -1)))
        return np.array([[np.bincount(points, of_output, count) for of_output in entry] for entry in terms])

    def forward(self, weights: Sequence[ArrayOrTensor], layout: JetLayout, jet: Jet, quick: bool = False) -> Jet:
        """As `Stack.forward`. On tensors, whose values a trace does not know, each network takes every point."""
        if isinstance(jet[0], np.ndarray):
            return list(self.forward_in_pieces(weights, layout, jet, self.pieces(layout, jet)))
        unit = (jet[0] + 1) / 2
        kernels = self._kernels(weights[0], layout)
        bumps = []
        terms = []
        for subdomain in range(len(self.subdomains)):
            offsets = self.bumps.offsets(unit, np.array([subdomain]))
            bumps.append(self.bumps.jet(layout, offsets, np.array([subdomain])))
            local_jet = ops.unstack(kernels[subdomain] @ self._features(subdomain, offsets))
            terms.append(multiply(layout, bumps[-1], local_jet))
        sums = [total(entries) for entries in zip(*bumps, strict=True)]
        return multiply(layout, reciprocal(layout, sums), [total(entries) for entries in zip(*terms, strict=True)])

    def taped(
        self, weights: Sequence[np.ndarray], layout: JetLayout, jet: Jet, pieces: list[Piece] | None = None
    ) -> "RandomFeatureTape":
        """As `PartitionedStack.taped`."""
        if pieces is None:
            pieces = self.pieces(layout, jet)
        return RandomFeatureTape(self.forward_in_pieces(weights, layout, jet, pieces), self, layout, pieces)


@dataclass(frozen=True, eq=False)
class RandomFeatureTape:
    """A forward pass through a `RandomFeatureStack`. It has the methods of a `PartitionedTape`."""

    jet: np.ndarray
    stack: RandomFeatureStack
    layout: JetLayout
    pieces: list[Piece]

    def _local_cotangents(self, cotangent: np.ndarray) -> list[np.ndarray]:
        """For each piece, that of the jet of its Nₖ, as (outputs, operators, points)."""
        points, windows = _joined(self.pieces)
        joined = np.stack(multiply_transpose(self.layout, windows, list(cotangent[..., points])), axis=1)
        return np.split(joined, np.cumsum([len(piece.points) for piece in self.pieces[:-1]], dtype=int), axis=-1)

    def local_jacobians(self, cotangent: np.ndarray) -> Iterator[np.ndarray]:
        """As `PartitionedTape.local_jacobians`."""
        count = self.stack.count
        all_symbols = self.stack.symbols(self.layout)

        def of_piece(piece_and_cotangent: tuple[Piece, np.ndarray]) -> np.ndarray:
            piece, local_cotangent = piece_and_cotangent
            cosines, sines = np.split(piece.inputs[0][:-1], 2)
            symbols = all_symbols[piece.subdomain].T
            gradients = np.zeros((*self.stack.shape[1:], len(piece.points)))
            for of_output, own in zip(gradients, local_cotangent, strict=True):
                if own.any():
                    real = symbols.real @ own
                    imaginary = symbols.imag @ own
                    of_output[:count] = real * cosines - imaginary * sines
                    of_output[count:-1] = real * sines + imaginary * cosines
                    of_output[-1] = own[0]
            return gradients.reshape(-1, len(piece.points))

        return parallel.ordered(of_piece, zip(self.pieces, self._local_cotangents(cotangent), strict=True))

    def jacobian(self, cotangent: np.ndarray, out: np.ndarray) -> None:
        """As `Tape.jacobian`."""
        write_rows(self.pieces, self.local_jacobians(cotangent), self.stack.starts, out)

    def gradient(self, cotangent: np.ndarray) -> np.ndarray:
        """The sum of `jacobian` over the points, in the shape of the weights. It costs no more than a forward pass."""
        count = self.stack.count
        subdomains = [piece.subdomain for piece in self.pieces]
        pairs = zip(self.pieces, self._local_cotangents(cotangent), strict=True)
        products = np.array([own @ piece.inputs[0].T for piece, own in pairs])  # (pieces, outputs, operators, features)
        symbols = self.stack.symbols(self.layout)[subdomains, None]
        sums = np.sum(symbols * (products[..., :count] + 1j * products[..., count:-1]), axis=2)
        gradient = np.zeros(self.stack.shape)
        gradient[subdomains] = np.concatenate([sums.real, sums.imag, products[:, :, 0, -1:]], axis=-1)
        return gradient

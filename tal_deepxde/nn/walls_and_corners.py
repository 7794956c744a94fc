"""The feature map for walls and corners. With particles it takes the place of the mesh's coordinate.

Lengths are in units of the domain's longest side. A wall gives w/√((d + w)² + e² + w²/4) for two widths w, where d is
about the distance to its line or curve, and e the distance beyond its ends. A corner gives the direction from it, and
the logarithm of the distance. All of these are smooth everywhere.
"""

import math

import numpy as np

from ..backend import ops
from ..backend.classes import Layer
from ..backend.types import ArrayOrTensor, Variable
from ..backend.variables import add_weights, assign, read
from ..geometry.domain import Domain
from ..geometry.points import MONOMIALS, NO_LAYER
from ..jets import VALUE, Jet, JetLayout, compose, order
from ..sampling.current_solution import CurrentSolution
from ..sampling.sampler import Sampler
from .activations import softplus
from .architecture import Architecture
from .features import affine_jet
from .jet_arithmetic import logarithm, power, product, scaled, square, summed

_CORNER_RADIUS = 1e-3  # within which a corner is rounded off
_FIRST_LAYER = 0.04  # the width of a layer, until a viscosity is known
_FLAT = 0.1  # A wall has no layer if the solution changes by less than this, in amplitudes, over its thinner width.
_WITHOUT_A_LAYER = 0.5, 3.0  # the widths, in radii. Through a thin input, the network would let such a wall leak.
_SLOPE_POINTS = 2**13  # at which layers are looked for


class WallsAndCorners(Layer):
    """The `FeatureMap` for the walls and corners that an `Architecture` lists.

    Attributes:
        widths: The two widths of each wall. They follow the viscosity, so a trained network's layers sharpen with it.
        count: The number of inputs.
    """

    def __init__(self, domain: Domain, architecture: Architecture, dtype: str) -> None:
        super().__init__(dtype)
        self.domain = domain
        self.built = True
        self._walls = np.repeat(np.reshape(architecture.walls, (-1, len(MONOMIALS) + 5)), 2, axis=0)  # for each width
        self._corners = np.reshape(architecture.corners, (-1, 2))
        self.count = len(self._walls) + 3 * len(self._corners)
        (self.widths,) = add_weights(self, [np.ones(max(len(self._walls), 1))], trainable=False)
        if len(self._walls):
            assign(self.widths, self._widths_for(_FIRST_LAYER * domain.lengths.max()).ravel())

    @property
    def state(self) -> list[Variable]:
        return [self.widths]

    def features(self, x: ArrayOrTensor, layout: JetLayout) -> Jet:
        jets = []
        if len(self._walls):
            jets.append(self._wall_features(x, layout))
        if len(self._corners):
            jets += self._corner_features(x, layout)
        return [ops.join(parts) for parts in zip(*jets, strict=True)]

    def adapt(self, solution: CurrentSolution, sampler: Sampler) -> None:
        """Set the widths for the new viscosity.

        A wall keeps its widths if the solution shows no layer there. The network then uses its inputs only for what is
        far away, which a change would shift.
        """
        if not len(self._walls):
            return
        widths = self._widths_for(solution.layer_width())
        if solution.stage > 0:
            rng = np.random.default_rng([solution.seed, 5, solution.stage])
            unit = sampler.interior(rng, solution.sampling, _SLOPE_POINTS).points
            flat = self._flat_walls(solution.domain.from_unit(unit).astype(solution.dtype), solution.slopes(unit))
            widths[flat] = read(self.widths).reshape(-1, 2)[flat]
        assign(self.widths, widths.ravel())

    def densities(self, x: np.ndarray) -> np.ndarray:
        """Densities of points that would resolve the walls' inputs, and the corners', as (points, 2)."""
        densities = np.zeros((len(x), 2))
        if len(self._walls):
            densities[:, 0] = 1 / ops.like(x, self.widths) @ self._wall_features(x, VALUE)[0] ** 2
        if len(self._corners):
            _, squared_distance = self._from_corners(x, VALUE)
            densities[:, 1] = np.sum(1 / squared_distance[0], axis=0)
        return densities

    def _widths_for(self, layer: float) -> np.ndarray:
        """(walls, 2), given the width δ of the layer where a flow leaves.

        The second is for a flow along a wall of length L, whose layer grows to about √(δ·L/2π).
        """
        thin = layer / self.domain.lengths.max()
        lengths = self._walls[::2, -1]
        wide = np.sqrt(thin * np.maximum(lengths / (2 * np.pi), 16 * thin))
        with_a_layer = 2 * np.column_stack([np.full(len(wide), thin), wide])
        return np.where(lengths[:, None] == NO_LAYER, _WITHOUT_A_LAYER, with_a_layer)

    def _flat_walls(self, x: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Which walls have some of the points x within their thinner width, and only small `slopes` at those."""
        near = self._wall_features(x, VALUE)[0][::2] > 0.5
        changes = (near * slopes).max(axis=1) * read(self.widths)[::2] * self.domain.lengths.max()
        flat: np.ndarray = near.any(axis=1) & (changes < _FLAT)
        return flat

    def _unit_coordinates(self, x: ArrayOrTensor, layout: JetLayout) -> list[Jet]:
        domain = self.domain
        return [affine_jet(x, layout, axis, domain.lower[axis], 1 / float(domain.size[axis])) for axis in domain.space]

    def _wall_features(self, x: ArrayOrTensor, layout: JetLayout) -> Jet:
        """1/√((d/w + 1)² + (e/w)² + 1/4). The distance d is a quadratic polynomial, and e is rounded by softplus."""
        coordinates = self._unit_coordinates(x, layout)
        width = ops.like(x, self.widths)[:, None]
        columns = [ops.constant(x, column[:, None]) for column in self._walls.T]
        *coefficients, along_origin, along_x, along_y, half_length, _ = columns
        distance_terms = []
        for k, axes in enumerate(MONOMIALS):
            if not axes or not self._walls[:, k].any():
                continue
            factors = [coordinates[axis] for axis in axes]
            monomial = factors[0] if len(axes) == 1 else product(layout, *factors)
            distance_terms.append(scaled(monomial, coefficients[k] / width))
        squares = [square(layout, summed(*distance_terms, plus=coefficients[0] / width + 1))]
        if self._walls[:, -4:-2].any():  # Some wall is straight, and has ends.
            for sign in (-1, 1):
                along = scaled(coordinates[0], sign * along_x), scaled(coordinates[1], sign * along_y)
                beyond = scaled(summed(*along, plus=sign * along_origin - half_length), 1 / width)
                squares.append(square(layout, compose(layout, softplus(beyond[0], order(layout)), beyond)))
        return power(layout, summed(*squares, plus=0.25), -0.5)

    def _from_corners(self, x: ArrayOrTensor, layout: JetLayout) -> tuple[list[Jet], Jet]:
        """The offset from each corner along each axis, and the squared distance r² with its corner rounded."""
        scales = (self.domain.lengths / self.domain.lengths.max()).tolist()
        for_each_corner = ops.constant(x, np.ones((len(self._corners), 1)))
        offsets = []
        for axis, coordinate in enumerate(self._unit_coordinates(x, layout)):
            position = ops.constant(x, self._corners[:, axis : axis + 1])
            offsets.append(scaled(summed(scaled(coordinate, for_each_corner), plus=-position), scales[axis]))
        return offsets, summed(*(square(layout, offset) for offset in offsets), plus=_CORNER_RADIUS**2)

    def _corner_features(self, x: ArrayOrTensor, layout: JetLayout) -> list[Jet]:
        """Half of each component of the direction from a corner, and log r scaled to be −1 at the corner."""
        offsets, squared_distance = self._from_corners(x, layout)
        inverse_distance = power(layout, squared_distance, -0.5)
        features = []
        for offset in offsets:
            # The factors are brought to one size first, as `product` loses digits otherwise.
            balanced = scaled(offset, inverse_distance[0]), scaled(inverse_distance, 1 / inverse_distance[0])
            features.append(scaled(product(layout, *balanced), 0.5))
        features.append(scaled(logarithm(layout, squared_distance), -0.5 / math.log(_CORNER_RADIUS)))
        return features

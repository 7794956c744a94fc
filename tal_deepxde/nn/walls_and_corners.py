"""Extra inputs that are steep at walls and corners. With particles they take the place of the mesh's coordinate.

Lengths are in units of the domain's longest side. A wall gives w/√((d + w)² + e² + w²/4) for two widths w, where d is
about the distance to its line or curve, and e that beyond its ends. A corner gives the direction from it, and the
logarithm of the distance. All are smooth everywhere.
"""

import math
from typing import Any

import numpy as np

from ..backend import ops
from ..backend.classes import Layer
from ..backend.variables import add_weights, assign, read
from ..geometry.domain import Domain
from ..geometry.points import MONOMIALS, NO_LAYER
from ..jets import VALUE, Jet, JetLayout, compose, order
from .activations import softplus
from .architecture import Architecture
from .features import affine_jet

_CORE = 1e-3  # the radius within which a corner is rounded off
_FIRST_LAYER = 0.04
_FLAT = 0.1  # of an amplitude, over a wall's thinner width
_BROAD = 0.5, 3.0  # radii, for a wall with no layer. Through a thin input, the network would let that wall leak.


def _power(layout: JetLayout, jet: Jet, power: float) -> Jet:
    factors = [math.prod(power - i for i in range(k)) for k in range(order(layout) + 1)]
    slopes = [factor * jet[0] ** (power - k) if factor else 0 * jet[0] for k, factor in enumerate(factors)]
    return compose(layout, slopes, jet)


def _square(layout: JetLayout, jet: Jet) -> Jet:
    zero = 0 * jet[0]
    return compose(layout, [jet[0] * jet[0], 2 * jet[0], zero + 2, *[zero] * order(layout)], jet)


def _sum(*jets: Jet, plus: Any = 0.0) -> Jet:
    value, *slopes = (sum(parts[1:], parts[0]) for parts in zip(*jets, strict=True))
    return [value + plus, *slopes]


def _times(jet: Jet, factor: Any) -> Jet:
    return [part * factor for part in jet]


def _product(layout: JetLayout, a: Jet, b: Jet) -> Jet:
    return _times(_sum(_square(layout, _sum(a, b)), _times(_square(layout, _sum(a, _times(b, -1))), -1)), 0.25)


class WallsAndCorners(Layer):
    """`widths` follows the viscosity, so the layers of a trained network sharpen by themselves."""

    def __init__(self, domain: Domain, architecture: Architecture, dtype: str) -> None:
        super().__init__(dtype)
        self.domain, self.built = domain, True
        self._walls = np.repeat(np.reshape(architecture.walls, (-1, len(MONOMIALS) + 5)), 2, axis=0)
        self._corners = np.reshape(architecture.corners, (-1, 2))
        self.count = len(self._walls) + 3 * len(self._corners)
        (self.widths,) = add_weights(self, [np.ones(max(len(self._walls), 1))], trainable=False)
        self.sharpen(_FIRST_LAYER * domain.lengths.max())

    def sharpen(self, layer: float, x: np.ndarray | None = None, slopes: np.ndarray | None = None) -> None:
        """`layer` is the width where a flow leaves. Along a wall, a layer grows like the root of that.

        A wall keeps its widths if the solution's `slopes` at the points x show no layer there. The network then uses
        its inputs only for what is far away, which a change would shift.
        """
        if len(self._walls):
            thin, length = layer / self.domain.lengths.max(), self._walls[::2, -1]
            wide = np.sqrt(thin * np.maximum(length / (2 * np.pi), 16 * thin))
            layers = 2 * np.column_stack([np.full(len(wide), thin), wide])
            widths = np.where(length[:, None] == NO_LAYER, _BROAD, layers)
            if x is not None and slopes is not None:
                flat = self._flat_walls(x, slopes)
                widths[flat] = read(self.widths).reshape(-1, 2)[flat]
            assign(self.widths, widths.ravel())

    def _flat_walls(self, x: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        near = self._at_walls(x, VALUE)[0][::2] > 0.5  # within the thinner width
        changes = (near * slopes).max(axis=1) * read(self.widths)[::2] * self.domain.lengths.max()
        return near.any(axis=1) & (changes < _FLAT)

    def _columns(self, x: Any, layout: JetLayout) -> list[Jet]:
        domain = self.domain
        return [affine_jet(x, layout, a, domain.lower[a], 1 / float(domain.size[a])) for a in domain.space]

    def _at_walls(self, x: Any, layout: JetLayout) -> Jet:
        columns, width = self._columns(x, layout), ops.like(x, self.widths)[:, None]
        *factors, origin, by_x, by_y, half, _ = (ops.constant(x, column[:, None]) for column in self._walls.T)
        terms = []
        for axes, factor, used in list(zip(MONOMIALS, factors, map(any, self._walls.T), strict=False))[1:]:
            if used:
                monomial = _product(layout, *(columns[a] for a in axes)) if axes[1:] else columns[axes[0]]
                terms.append(_times(monomial, factor / width))
        squares = [_square(layout, _sum(*terms, plus=factors[0] / width + 1))]
        for sign in (-1, 1) if self._walls[:, -4:-2].any() else ():
            along = _sum(_times(columns[0], sign * by_x), _times(columns[1], sign * by_y), plus=sign * origin - half)
            beyond = _times(along, 1 / width)
            squares.append(_square(layout, compose(layout, softplus(beyond[0], order(layout)), beyond)))
        return _power(layout, _sum(*squares, plus=0.25), -0.5)

    def _from_corners(self, x: Any, layout: JetLayout) -> tuple[list[Jet], Jet]:
        """The offsets along each axis, and the squared distance."""
        scale, ones = self.domain.lengths / self.domain.lengths.max(), ops.constant(x, np.ones((len(self._corners), 1)))
        places = (ops.constant(x, column[:, None]) for column in self._corners.T)
        triples = zip(self._columns(x, layout), places, scale.tolist(), strict=True)
        offsets = [_times(_sum(_times(jet, ones), plus=-place), factor) for jet, place, factor in triples]
        return offsets, _sum(*(_square(layout, offset) for offset in offsets), plus=_CORE**2)

    def jet(self, x: Any, layout: JetLayout) -> Jet:
        parts = [self._at_walls(x, layout)] if len(self._walls) else []
        if len(self._corners):
            offsets, squared = self._from_corners(x, layout)
            inverse, log = _power(layout, squared, -0.5), ops.log(squared[0])
            slopes = [-math.factorial(k) * (-1 / squared[0]) ** (k + 1) for k in range(order(layout))]
            parts += [
                _times(_product(layout, _times(o, inverse[0]), _times(inverse, 1 / inverse[0])), 0.5) for o in offsets
            ]
            parts.append(_times(compose(layout, [log, *slopes], squared), -0.5 / math.log(_CORE)))
        return [ops.join(diff_op) for diff_op in zip(*parts, strict=True)]

    def monitors(self, x: np.ndarray) -> np.ndarray:
        """(points, 2): densities of points that resolve the walls' inputs, and the corners'."""
        found = np.zeros((len(x), 2))
        if len(self._walls):
            found[:, 0] = 1 / ops.like(x, self.widths) @ self._at_walls(x, VALUE)[0] ** 2
        if len(self._corners):
            found[:, 1] = np.sum(1 / self._from_corners(x, VALUE)[1][0], axis=0)
        return found

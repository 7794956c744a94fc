"""Initial data on a fine grid, to find their jumps and to smooth them by convolution with a Gaussian."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates, uniform_filter
from scipy.special import ndtri

from ..geometry.domain import Domain
from ..geometry.member import typical_member
from ..geometry.points import grid, nearest_inside, unit_points
from .rounding import relative_rounding

_CELLS = {1: 2**16, 2: 2**9, 3: 144}  # along each axis of the grid, by dimension
_STANDS_OUT = 5.0  # A jump is so many times the mean change between cells. A short wave is about as steep everywhere.
_MOST_CELLS = 2**16  # in all, beyond three dimensions. They are then too few to show a jump.
_JUMP = 0.05  # A step between neighbouring cells is a jump if it is this share of the data's range.
_BOX_FILTERS = 6  # So many moving averages in a row stand for a Gaussian.
# The least standard deviation, in cells, that is smoothed on the grid. The grid's narrowest Gaussian has two, which
# would double the error that a finer one causes.
_NARROWEST = 1.7
_FEW_PAIRS = 8  # of opposite offsets, in the quadrature of the Gaussian where the data are smooth
_MANY_PAIRS = 256  # the same where they are steep


class _SmoothedGrid(NamedTuple):
    """The grid's values after smoothing by `blur`, with `margin` more cells on each side."""

    blur: float
    margin: int
    values: np.ndarray


class InitialTable:
    """One output's initial values at the centres of the cells of a uniform grid on the bounding box.

    Cells outside the shape take the nearest value inside. Of a family, the grid holds one typical member.

    Args:
        function: Gives the initial values (points,) at points (points, columns).
        domain: The problem's domain.
        periodic: The axes along which the solution is periodic.

    Attributes:
        cells: The number of cells along each axis.
    """

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], domain: Domain, periodic: Sequence[int]) -> None:
        self.domain = domain
        self.periodic = periodic
        self.cells = _CELLS.get(domain.dim) or round(_MOST_CELLS ** (1 / domain.dim))
        self._function = function
        self._last_smoothed: _SmoothedGrid | None = None

    @cached_property
    def values(self) -> np.ndarray:
        """An array with `cells` entries along each axis of space."""
        values, _ = self._tabulated
        return values

    @cached_property
    def _tabulated(self) -> tuple[np.ndarray, np.dtype]:
        """The values, and the float type in which the function gives them. A later time slab may never need them."""
        domain = self.domain
        centres = (np.arange(self.cells) + 0.5) / self.cells
        unit = grid(*[centres] * domain.dim, [0.0])
        member = typical_member(domain)
        points = member.in_family(member.domain.from_unit(unit)).reshape(-1, domain.columns)
        inside = domain.inside(points)
        given = self._function(points[inside])

        shape = (self.cells,) * domain.dim
        values = np.zeros(shape)
        values[inside.reshape(shape)] = given
        if not inside.all():
            values = values[nearest_inside(inside.reshape(shape))]
        return values, given.dtype

    @property
    def jumps(self) -> bool:
        """Whether the data change by a twentieth of their whole range from one cell to the next, and are no wave."""
        if not self.domain.can_be_meshed:
            return False
        _, dtype = self._tabulated
        rounding = relative_rounding(dtype) * np.abs(self.values).max()
        least_jump = _JUMP * np.ptp(self.values) + rounding
        padded = self._padded(1)
        changes = (np.abs(np.diff(padded, axis=axis)) for axis in range(self.domain.dim))
        return any(along.max() > max(least_jump, _STANDS_OUT * along.mean()) for along in changes)

    def blurred(self, x: np.ndarray, blur: float) -> np.ndarray:
        """The data at points x, convolved with a Gaussian whose standard deviation is `blur` in the unit box."""
        if blur * self.cells < _NARROWEST or self.domain.parameters:
            return self._smoothed_by_quadrature(x, blur)
        if self._last_smoothed is None or self._last_smoothed.blur != blur:
            self._last_smoothed = self._smoothed_grid(blur)
        smoothed = self._last_smoothed
        unit = self.domain.to_unit(x)[:, self.domain.space]
        indices = unit * self.cells - 0.5 + smoothed.margin
        values: np.ndarray = map_coordinates(smoothed.values, indices.T, order=1)
        return values

    def _padded(self, width: int) -> np.ndarray:
        """The grid's values with `width` more cells on each side."""
        values = self.values
        for axis in self.domain.space:
            widths = [(width, width) if other == axis else (0, 0) for other in self.domain.space]
            if axis in self.periodic:
                values = np.pad(values, widths, "wrap")
            else:  # An odd reflection keeps the value and the slope at a wall.
                values = np.pad(values, widths, "reflect", reflect_type="odd")
        return values

    def _smoothed_grid(self, blur: float) -> _SmoothedGrid:
        """Smooth the whole grid by repeated moving averages. n of width w have a variance of about n·w²/12."""
        exact_width = blur * self.cells * np.sqrt(12 / _BOX_FILTERS)
        odd_width = 2 * round(exact_width / 2) + 1
        margin = _BOX_FILTERS // 2 * odd_width
        values = self._padded(margin)
        for _ in range(_BOX_FILTERS):
            values = uniform_filter(values, odd_width)
        return _SmoothedGrid(blur, margin, values)

    def _smoothed_by_quadrature(self, x: np.ndarray, blur: float) -> np.ndarray:
        """Average the function itself around each point. This serves a Gaussian narrower than the cells, or a family.

        A jump becomes a staircase with a step for each offset. Training would take a few large steps for noise, and
        stall, so many offsets are used wherever the data are steep.
        """
        values: np.ndarray = self._values_around(x, blur, _FEW_PAIRS).mean(axis=0)
        local_range = np.ptp(self._values_around(x, 2 * blur, _FEW_PAIRS), axis=0)
        is_steep = local_range > 0.02 * np.ptp(self.values)
        if is_steep.any():
            values[is_steep] = self._values_around(x[is_steep], blur, _MANY_PAIRS).mean(axis=0)
        return values

    def _values_around(self, x: np.ndarray, blur: float, pairs: int) -> np.ndarray:
        """The data (2·pairs, points) at pairs of opposite offsets from x, which are distributed as the Gaussian.

        Where an offset leads out of the domain, the point itself is taken.
        """
        domain = self.domain
        quantiles = unit_points(np.random.default_rng(0), pairs, domain.dim)
        # Along the first axis they are evenly spaced below one half. The opposite offsets fill the other half.
        ranks = np.argsort(np.argsort(quantiles[:, 0]))
        quantiles[:, 0] = (ranks + 0.5) / (2 * pairs)
        offsets = np.zeros((pairs, domain.columns))
        offsets[:, domain.space] = blur * ndtri(quantiles)

        neighbours = x + np.vstack([offsets, -offsets])[:, None] * domain.size
        inside = domain.inside(neighbours.reshape(-1, domain.columns)).reshape(-1, len(x), 1)
        neighbours = np.where(inside, neighbours, x)
        return self._function(neighbours.reshape(-1, domain.columns)).reshape(-1, len(x))

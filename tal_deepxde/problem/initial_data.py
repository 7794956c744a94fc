"""Initial data on a fine grid, to find jumps and to smooth them."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import map_coordinates, uniform_filter
from scipy.special import ndtri

from ..geometry.domain import Domain
from ..geometry.member import typical_of
from ..geometry.points import grid, nearest_inside, unit_points
from .rounding import flatness

_CELLS = {1: 2**16, 2: 2**9, 3: 144}
_NARROWEST = 1.7  # cells. The grid's narrowest bell has two, which would double the cost of a finer one.
_FEW, _MANY = 8, 256  # pairs of offsets


class InitialTable:
    """One output's initial values at the centres of a uniform grid. Outside the shape they are the nearest ones.

    Of a family it holds one member.
    """

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], domain: Domain, periodic: Sequence[int]) -> None:
        self.domain, self.periodic, self.cells = domain, periodic, _CELLS[domain.dim]
        centres = (np.arange(self.cells) + 0.5) / self.cells
        member = typical_of(domain)
        points = member.in_family(member.domain.from_unit(grid(*[centres] * domain.dim, [0.0])))
        points = points.reshape(-1, domain.columns)
        inside, shape = domain.inside(points), (self.cells,) * domain.dim
        self.values = np.zeros(shape)
        given = function(points[inside])
        self._dtype = given.dtype
        self.values[inside.reshape(shape)] = given
        if not inside.all():
            self.values = self.values[nearest_inside(inside.reshape(shape))]
        self._function = function
        self._blurred: tuple[float, int, np.ndarray] | None = None

    @property
    def jumps(self) -> bool:
        """Whether one cell holds a twentieth of the data's whole range."""
        steps = (np.diff(self._padded(1), axis=axis) for axis in range(self.domain.dim))
        rounding = flatness(self._dtype) * np.abs(self.values).max()
        return any(np.abs(step).max() > 0.05 * np.ptp(self.values) + rounding for step in steps)

    def _padded(self, width: int) -> np.ndarray:
        values = self.values
        for axis in self.domain.space:
            pad = [(width, width) if a == axis else (0, 0) for a in self.domain.space]
            # An odd reflection keeps the value and the slope at a wall.
            periodic = axis in self.periodic
            values = np.pad(values, pad, "wrap") if periodic else np.pad(values, pad, "reflect", reflect_type="odd")
        return values

    def _around(self, x: np.ndarray, blur: float, pairs: int) -> np.ndarray:
        """(2·pairs, points): the data at offsets that are spread as a bell."""
        domain, evenly = self.domain, unit_points(np.random.default_rng(0), pairs, self.domain.dim)
        evenly[:, 0] = (np.argsort(np.argsort(evenly[:, 0])) + 0.5) / (2 * pairs)
        offsets = np.zeros((pairs, domain.columns))
        offsets[:, domain.space] = blur * ndtri(evenly)
        around = x + np.vstack([offsets, -offsets])[:, None] * domain.size
        around = np.where(domain.inside(around.reshape(-1, domain.columns)).reshape(-1, len(x), 1), around, x)
        return self._function(around.reshape(-1, domain.columns)).reshape(-1, len(x))

    def _averaged(self, x: np.ndarray, blur: float) -> np.ndarray:
        """For a bell that is narrower than the cells, or for a family.

        A jump becomes a staircase with a step for each offset. Training would take few steps for noise, and stall.
        """
        values = self._around(x, blur, _FEW).mean(axis=0)
        steep = np.ptp(self._around(x, 2 * blur, _FEW), axis=0) > 0.02 * np.ptp(self.values)
        if steep.any():
            values[steep] = self._around(x[steep], blur, _MANY).mean(axis=0)
        return values

    def blurred(self, x: np.ndarray, blur: float) -> np.ndarray:
        """The data at x, averaged with a bell of standard deviation `blur` in the unit box."""
        window = 2 * round(blur * self.cells * np.sqrt(12 / 6) / 2) + 1
        if blur * self.cells < _NARROWEST or self.domain.parameters:
            return self._averaged(x, blur)
        if self._blurred is None or self._blurred[0] != blur:
            values = self._padded(margin := 3 * window)
            for _ in range(6):
                values = uniform_filter(values, window)
            self._blurred = blur, margin, values
        _, margin, values = self._blurred
        places = self.domain.to_unit(x)[:, self.domain.space]
        return map_coordinates(values, (places * self.cells - 0.5 + margin).T, order=1)

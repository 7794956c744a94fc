"""The space-time box of a problem. Columns are DeepXDE's: space first, time last."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import SetupError


@dataclass(frozen=True)
class Box:
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    @classmethod
    def of(cls, geometry: Any) -> "Box":
        """The box of a `GeometryXTime` over an interval or a rectangle."""
        from ..backend import dde

        if isinstance(geometry, Box):
            return geometry
        if not isinstance(geometry, dde.geometry.GeometryXTime):
            raise SetupError(
                f"The geometry is a {type(geometry).__name__}, so the problem is steady. TAL needs "
                "time: use dde.data.TimePDE on a dde.geometry.GeometryXTime."
            )
        space, time = geometry.geometry, geometry.timedomain
        if not isinstance(space, dde.geometry.Interval | dde.geometry.Hypercube) or space.dim > 2:
            raise SetupError(
                f"The geometry is a {type(space).__name__} in {space.dim} dimensions, which TAL "
                "cannot mesh. Use a dde.geometry.Interval or a dde.geometry.Rectangle."
            )
        lower, upper = space.bbox
        box = cls((*map(float, lower), float(time.t0)), (*map(float, upper), float(time.t1)))
        if not np.all(np.isfinite(box.size) & (box.size > 0)):
            raise SetupError(f"The domain runs from {box.lower} to {box.upper}. Give finite, increasing bounds.")
        return box

    @property
    def dim(self) -> int:
        """The number of space dimensions, which is also the index of the time column."""
        return len(self.lower) - 1

    @property
    def names(self) -> list[str]:
        """Of the columns."""
        return [*"xy"[: self.dim], "t"]

    @property
    def size(self) -> np.ndarray:
        return np.subtract(self.upper, self.lower)

    @property
    def span(self) -> tuple[float, float]:
        return self.lower[-1], self.upper[-1]

    def during(self, start: float, end: float) -> "Box":
        return Box((*self.lower[:-1], float(start)), (*self.upper[:-1], float(end)))

    def holds_times(self, points: np.ndarray) -> np.ndarray:
        return (points[:, -1] >= self.lower[-1]) & (points[:, -1] <= self.upper[-1])

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        return (1 - unit) * self.lower + unit * self.upper

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        return (points - self.lower) / self.size


def grid(*axes: Any) -> np.ndarray:
    """All combinations of the axes' values, with shape (*lengths, number of axes)."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)

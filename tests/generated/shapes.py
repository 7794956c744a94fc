"""Random geometries, each with a level function of our own that is negative inside it.

The level functions share no code with DeepXDE or the package, so they can judge both.
"""

from dataclasses import dataclass

import numpy as np
from matplotlib.path import Path

from tal_deepxde.backend import dde

G = dde.geometry


@dataclass
class Shape:
    """`level` takes reference coordinates, in which the shape lies in the unit box."""

    geometry: object
    level: object

    def __or__(self, other):
        return Shape(self.geometry | other.geometry, lambda p: np.minimum(self.level(p), other.level(p)))

    def __and__(self, other):
        return Shape(self.geometry & other.geometry, lambda p: np.maximum(self.level(p), other.level(p)))

    def __sub__(self, other):
        return Shape(self.geometry - other.geometry, lambda p: np.maximum(self.level(p), -other.level(p)))

    def gradient(self, p, step=1e-6):
        steps = step * np.eye(p.shape[1])
        return np.column_stack([self.level(p + h) - self.level(p - h) for h in steps]) / (2 * step)

    def normals(self, p):
        gradient = self.gradient(p)
        return gradient / (np.linalg.norm(gradient, axis=1, keepdims=True) + 1e-300)

    def distances(self, p):
        """From the boundary, to first order."""
        return np.abs(self.level(p)) / (np.linalg.norm(self.gradient(p), axis=1) + 1e-300)

    def is_smooth_at(self, p):
        """False beside a corner or an edge, where there is no one normal."""
        return np.abs(self.gradient(p, 5e-5) - self.gradient(p)).max(axis=1) < 1e-3


class UsersOwn(G.Geometry):
    """A class with only the methods that DeepXDE asks for. Like some that users write, it has a `geom1`."""

    def __init__(self, whole):
        super().__init__(whole.dim, whole.bbox, whole.diam)
        self.geom1 = whole

    def inside(self, x):
        return self.geom1.inside(x)

    def on_boundary(self, x):
        return self.geom1.on_boundary(x)

    def random_points(self, n, random="pseudo"):
        return self.geom1.random_points(n, random)

    def random_boundary_points(self, n, random="pseudo"):
        return self.geom1.random_boundary_points(n, random)


class Frame:
    """Makes shapes from reference coordinates p, at x = origin + length·p."""

    def __init__(self, origin, length):
        self.origin = origin
        self.length = length

    def placed(self, p):
        return self.origin[: np.shape(p)[-1]] + self.length * np.asarray(p, float)

    def reference(self, x):
        return (np.asarray(x, float) - self.origin[: x.shape[-1]]) / self.length

    def box(self, lower, upper):
        low, high = self.placed(lower).tolist(), self.placed(upper).tolist()
        kind = {2: G.Rectangle, 3: G.Cuboid}.get(len(low))
        geometry = G.Interval(low[0], high[0]) if kind is None else kind(low, high)
        return Shape(geometry, lambda p: np.maximum(np.subtract(lower, p), p - upper).max(axis=1))

    def ball(self, centre, radius):
        kind = G.Disk if len(centre) == 2 else G.Sphere
        geometry = kind(self.placed(centre), self.length * radius)
        return Shape(geometry, lambda p: np.linalg.norm(p - centre, axis=1) - radius)

    def ellipse(self, centre, major, minor, angle):
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])  # DeepXDE's is clockwise.
        geometry = G.Ellipse(self.placed(centre), self.length * major, self.length * minor, angle)
        return Shape(geometry, lambda p: minor * (np.linalg.norm((p - centre) @ turn / [major, minor], axis=1) - 1))

    def star(self, centre, radius, cosines, sines):
        def level(p):
            turns = np.arctan2(*(p - centre).T[::-1])[:, None] * np.arange(1, len(cosines) + 1)
            return np.linalg.norm(p - centre, axis=1) - radius - np.cos(turns) @ cosines - np.sin(turns) @ sines

        scaled = [self.length * np.asarray(value) for value in (radius, cosines, sines)]
        return Shape(G.StarShaped(self.placed(centre), *scaled), level)

    def polygon(self, vertices):
        vertices = np.asarray(vertices, float)
        edges = np.roll(vertices, -1, axis=0) - vertices

        def level(p):
            offsets = p[:, None] - vertices
            along = np.clip(np.sum(offsets * edges, axis=2) / np.sum(edges**2, axis=1), 0, 1)
            distance = np.linalg.norm(offsets - along[..., None] * edges, axis=2).min(axis=1)
            return np.where(Path(vertices).contains_points(p), -distance, distance)

        corners = self.placed(vertices).tolist()
        return Shape(G.Triangle(*corners) if len(corners) == 3 else G.Polygon(corners), level)


def _polygon(frame, rng, radius=0.5):
    count = rng.integers(5, 9)
    turns = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.6, count)) / count * rng.choice([-1, 1])
    radii = radius * rng.uniform(0.55, 1, (count, 1))
    return frame.polygon(0.5 + radii * np.column_stack([np.cos(turns), np.sin(turns)]))


def _triangle(frame, rng):
    height = rng.choice([rng.uniform(0.4, 1), rng.uniform(0.02, 0.06)])
    return frame.polygon([[0, 0], [1, 0], [rng.choice([0, rng.uniform(0, 1)]), height]])


def _ellipse(frame, rng):
    return frame.ellipse([0.5, 0.5], 0.5, rng.choice([0.5, rng.uniform(0.15, 0.5)]), rng.uniform(0, np.pi))


def _star(frame, rng):
    star = frame.star([0.5, 0.5], 0.34, rng.uniform(-0.025, 0.025, 3), rng.uniform(-0.025, 0.025, 3))
    return star - frame.ball([0.5, 0.5], 0.08)  # By itself, DeepXDE cannot put a condition on it.


def _square(frame):
    return frame.box([0, 0], [1, 1])


def _cube(frame):
    return frame.box([0, 0, 0], [1, 1, 1])


def _with_holes(frame, rng):
    shape = _square(frame)
    for centre in rng.permutation([[0.25, 0.25], [0.75, 0.25], [0.25, 0.75], [0.75, 0.75]])[: rng.integers(1, 5)]:
        shape = shape - frame.ball(centre, rng.uniform(0.02, 0.2))
    return shape


def _two_intervals(frame, rng):
    return frame.box([0], [rng.uniform(0.2, 0.4)]) | frame.box([rng.uniform(0.6, 0.8)], [1])


def _users_own(make):
    def made(frame, rng):
        shape = make(frame, rng)
        return Shape(UsersOwn(shape.geometry), shape.level)

    return made


BOXES = {
    "interval": lambda frame, rng: frame.box([0], [1]),
    "rectangle": lambda frame, rng: frame.box([0, 0], [1, rng.uniform(0.2, 1)]),
    "cuboid": lambda frame, rng: frame.box([0, 0, 0], [1, *rng.uniform(0.4, 1, 2)]),
}
SHAPES = BOXES | {
    "two intervals": _two_intervals,
    "disk": lambda frame, rng: frame.ball([0.5, 0.5], 0.5),
    "ellipse": _ellipse,
    "triangle": _triangle,
    "polygon": _polygon,
    "star": _star,
    "holes": _with_holes,
    "polygonal hole": lambda frame, rng: _square(frame) - _polygon(frame, rng, 0.35),
    "notch": lambda frame, rng: _square(frame) - frame.box(rng.uniform(0.3, 0.7, 2), [1, 1]),
    "shared edges": lambda frame, rng: frame.box([0, 0], [1, rng.uniform(0.2, 0.6)]) | frame.box([0, 0], [0.45, 1]),
    "two disks": lambda frame, rng: frame.ball([0.3, 0.5], 0.3) | frame.ball([0.7, 0.5], rng.uniform(0.2, 0.3)),
    "half disk": lambda frame, rng: frame.ball([0.5, 0.5], 0.5) & frame.box([0, rng.uniform(0.2, 0.6)], [1, 1]),
    "ball": lambda frame, rng: frame.ball([0.5, 0.5, 0.5], 0.5),
    "hollow cube": lambda frame, rng: _cube(frame) - frame.ball([0.5, 0.5, 0.5], rng.uniform(0.2, 0.4)),
    "two cuboids": lambda frame, rng: frame.box([0, 0, 0], [1, 0.5, 1]) | frame.box([0, 0, 0], [0.45, 1, 1]),
}
for _name in ("two intervals", "polygon", "holes", "polygonal hole", "notch", "two disks", "hollow cube"):
    SHAPES[f"user's {_name}"] = _users_own(SHAPES[_name])

"""Manufactured problems, drawn from a seed: a geometry, conditions, a time span, units, offsets and a precision.

Each output is a plane wave, u = offset + amplitude·sin(k·x + φ), so that every derivative has a closed form.
"""

from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from tal_deepxde.backend import NAME, dde

from ..framework import unknown, use_float, xp
from .shapes import BOXES, SHAPES, Frame

icbc, J = dde.icbc, dde.grad.jacobian
_DURATIONS = [0.1, 0.2, 0.3, 0.4, 0.99, 1.0, 2 * np.pi, 1e-2, 86400.0]


@dataclass
class Wave:
    offset: float
    amplitude: float
    wavenumbers: np.ndarray  # for each column
    origin: np.ndarray
    phase: float

    def angle(self, x):
        """Of points in an array or a tensor, as a column."""
        terms = zip(self.wavenumbers.tolist(), self.origin.tolist(), strict=True)
        return self.phase + sum(k * (x[:, c : c + 1] - start) for c, (k, start) in enumerate(terms))

    def __call__(self, x):
        return self.partial(x, ())

    def partial(self, x, derivative):
        """A column of one derivative's values."""
        factor = self.amplitude * np.prod(self.wavenumbers[list(derivative)])
        values = factor * np.sin(self.angle(np.asarray(x, float)) + len(derivative) * np.pi / 2)
        return values if derivative else values + self.offset


class Generated:
    """One problem. `sizes` gives the typical size of the equation's errors, and then of each condition's."""

    def __init__(self, seed):
        self.seed = seed
        self.rng = rng = np.random.default_rng(seed)
        self.dtype = str(rng.choice(["float32", "float32", "float64"]))
        self.kind = str(rng.choice([*SHAPES, *BOXES, *BOXES]))
        self.in_time = bool(rng.random() < 0.5)
        self.has_parameter = bool(rng.random() < 0.12)
        self.length = float(rng.choice([1.0, 1.0, 0.02, 30.0, 300.0]))
        self.frame = Frame(self.length * rng.choice([0.0, 0.0, -0.5, 7.3]) * np.ones(3), self.length)

    def __str__(self):
        habits = [name for name in ("in_time", "has_parameter", "periodic") if getattr(self, name, False)]
        return f"{self.kind}, {self.dtype}, length {self.length}, origin {self.frame.origin[0]}, {habits}"

    @contextmanager
    def built(self):
        """Inside, the problem is built, and DeepXDE's default float type is its own. A failure names the problem."""
        use_float(self.dtype)
        try:
            np.random.seed(self.seed)  # noqa: NPY002 - DeepXDE draws its points from the global generator.
            self.build()
            yield self
        except Exception as error:
            error.add_note(f"Seed {self.seed}: {self}")
            raise
        finally:
            use_float("float32")

    def build(self):
        """DeepXDE's default float type must be `dtype` by now."""
        rng = self.rng
        self.shape = SHAPES[self.kind](self.frame, rng)
        self.dim = self.shape.geometry.dim
        self._extend_geometry()
        self.periodic = self.kind in BOXES and rng.random() < 0.25
        self.waves = [self._wave() for _ in range(rng.choice([1, 1, 1, 2]))]
        self.conditions, self.sizes, self.anchors = [], [], []
        self.on_the_boundary = [[] for _ in self.waves]  # for each output, the indices of its conditions there
        pde, auxiliary = self._equation()
        for output in range(len(self.waves)):
            self._boundary_conditions(output)
            if self.in_time:
                self._add(icbc.IC(self.geometry, self.waves[output], lambda _, on: on, output), output, 0)
        self._extras()
        counts = (40, 40, 20) if self.in_time else (40, 40)
        anchors = np.vstack(self.anchors) if self.anchors else None
        kind = dde.data.TimePDE if self.in_time else dde.data.PDE
        self.data = kind(
            self.geometry, pde, self.conditions, *counts, anchors=anchors, auxiliary_var_function=auxiliary
        )
        return self

    def _extend_geometry(self):
        """By the range of a parameter, and by time."""
        self.geometry, self.starts, self.spans = self.shape.geometry, [], []
        ranges = [(0.5, 1.5)] if self.has_parameter else []
        if self.in_time:
            duration = float(self.rng.choice(_DURATIONS))
            ranges.append((float(self.rng.choice([0, 0, 0, -0.3, 2]) * duration), duration))
        for start, span in ranges:
            self.geometry = dde.geometry.GeometryXTime(self.geometry, dde.geometry.TimeDomain(start, start + span))
            self.starts.append(start)
            self.spans.append(span)

    def _wave(self):
        rng = self.rng
        turns = rng.uniform(1.5, 4, self.geometry.dim) * rng.choice([-1, 1], self.geometry.dim)
        if self.periodic:
            turns[0] = 2 * np.pi
        amplitude = float(rng.choice([1.0, 1.0, 1e-2, 2e5]))
        wavenumbers = turns / np.r_[[self.length] * self.dim, self.spans]
        origin = np.r_[self.frame.origin[: self.dim], self.starts]
        return Wave(amplitude * float(rng.choice([0, 0, 3, 1e4])), amplitude, wavenumbers, origin, rng.uniform(0, 6))

    def reference(self, x):
        """The places of points, in the shape's reference coordinates."""
        return self.frame.reference(x[:, : self.dim])

    def _equation(self):
        """u_t + c·grad u − D·(κ·u_a)_a = source, along one axis a.

        κ is one, or an auxiliary variable. D may be a `dde.Variable`.
        """
        axis = int(self.rng.integers(self.dim))
        diffusivity = 0.2 * self.length**2 / (self.spans[-1] if self.in_time else 1)
        speeds = [diffusivity / self.length] * self.dim + [0.0] * self.has_parameter + [1.0] * self.in_time
        self.variable = unknown(1.0, self.dtype) if self.rng.random() < 0.15 else None
        slope = 0.5 / self.length if self.rng.random() < 0.2 else 0.0
        start = float(self.frame.origin[axis])

        def conductivity(x):
            return 1 + slope * (x[:, axis : axis + 1] - start)

        def residuals(x, y, kappa):
            rows = []
            for j, wave in enumerate(self.waves):
                k, angle = float(wave.wavenumbers[axis]), wave.angle(x)
                transport = sum(speed * J(y, x, i=j, j=column) for column, speed in enumerate(speeds) if speed)
                diffusion = diffusivity * J(kappa * J(y, x, i=j, j=axis), x, j=axis)
                if self.variable is not None:
                    diffusion = self.variable * diffusion
                in_phase = float(wave.wavenumbers @ speeds) - diffusivity * slope * k
                source = in_phase * xp.cos(angle) + diffusivity * k**2 * conductivity(x) * xp.sin(angle)
                rows.append(transport - diffusion - wave.amplitude * source)
            return rows

        self.sizes.append([10 * diffusivity * wave.amplitude / self.length**2 for wave in self.waves])
        return (residuals, conductivity) if slope else (lambda x, y: residuals(x, y, 1.0), None)

    def _add(self, condition, output, order):
        """A condition on a derivative of this order."""
        self.conditions.append(condition)
        self.sizes.append([self.waves[output].amplitude * (4 / self.length) ** order])

    def _boundary_conditions(self, output):
        """The boundary is cut across one axis, and each part gets a condition of a random kind."""
        rng, first = self.rng, len(self.conditions)
        if self.periodic:
            for order in (0, 1):
                periodic = icbc.PeriodicBC(self.geometry, 0, lambda x, on: on and self._at_an_end(x), order, output)
                self._add(periodic, output, order)
        cut = float(self.frame.placed([rng.uniform(0.42, 0.58)])[0])
        sides = [lambda x: True] if rng.random() < 0.4 else [lambda x: x[0] < cut, lambda x: x[0] >= cut]
        for side in [] if self.periodic and self.dim == 1 else sides:

            def where(x, on, side=side):
                return on and side(x) and not (self.periodic and self._at_an_end(x))

            kinds = [self._dirichlet, self._dirichlet, self._neumann, self._robin, self._operator]
            kinds[rng.integers(len(kinds))](output, where)
        self.on_the_boundary[output] = list(range(first, len(self.conditions)))

    def _at_an_end(self, x):
        return abs(abs((x[0] - self.frame.origin[0]) / self.length - 0.5) - 0.5) < 1e-5

    def _flux(self, output, x):
        slopes = np.hstack([self.waves[output].partial(x, (axis,)) for axis in range(self.dim)])
        return np.sum(slopes * self.shape.normals(self.reference(x)), axis=1, keepdims=True)

    def _dirichlet(self, output, where):
        self._add(icbc.DirichletBC(self.geometry, self.waves[output], where, output), output, 0)

    def _neumann(self, output, where):
        self._add(icbc.NeumannBC(self.geometry, lambda x: self._flux(output, x), where, output), output, 1)

    def _robin(self, output, where):
        def flux(x, y):
            ambient = self.waves[output](x) + self.length * self._flux(output, x)
            return (xp.cast(xp.constant(ambient), y.dtype) - y[:, output : output + 1]) / self.length

        self._add(icbc.RobinBC(self.geometry, flux, where, output), output, 1)

    def _operator(self, output, where):
        def misfit(x, y, points):
            return J(y, x, i=output, j=0) - xp.cast(xp.constant(self.waves[output].partial(points, (0,))), y.dtype)

        self._add(icbc.OperatorBC(self.geometry, misfit, where), output, 1)

    def _inner_points(self, count):
        """Well inside the shape."""
        places = self.rng.random((4096, self.dim))
        depths = -self.shape.level(places)
        places = places[depths > min(0.02, depths.max() / 3)][:count]
        others = self.starts + self.spans * self.rng.uniform(0.05, 0.95, (len(places), len(self.spans)))
        return np.hstack([self.frame.placed(places), others]).astype(self.dtype)

    def _extras(self):
        """Readings, and anchors that a filter selects. `own_points` lists those that each such condition must use."""
        rng, wave, self.own_points = self.rng, self.waves[0], {}
        batches = {"batch_size": 4} if NAME == "pytorch" and rng.random() < 0.5 else {}
        if rng.random() < 0.2:
            self.own_points[len(self.conditions)] = x = self._inner_points(12)
            self._add(icbc.PointSetBC(x, wave(x), **batches), 0, 0)
        if rng.random() < 0.1:
            self.own_points[len(self.conditions)] = x = self._inner_points(12)
            self._add(
                icbc.PointSetOperatorBC(x, wave.partial(x, (0,)), lambda x, y, _: J(y, x, i=0, j=0), **batches), 0, 1
            )
        if rng.random() < 0.15:
            self.own_points[len(self.conditions)] = anchors = self._inner_points(3)
            self.anchors.append(anchors)
            chosen = {row.tobytes() for row in anchors}
            self._add(icbc.DirichletBC(self.geometry, wave, lambda x, on: on or x.tobytes() in chosen), 0, 0)
        self.determines_its_variable = bool(self.own_points)

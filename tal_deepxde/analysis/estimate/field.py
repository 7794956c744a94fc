"""A model's solution and equation, in the units that the estimate works in."""

import numpy as np

from ...backend.pointwise import ALMOST_ZERO, Translated
from ...jets import Derivative, streams_for
from ...problem.conditions import Value
from ...problem.extras import AUXILIARY, TARGET
from ...problem.linearization import balanced_inverse
from ...problem.sampling import Draw, Sampling, unit_points
from ..probe import Probe


class NoEstimate(Exception):
    """The method does not apply. The message ends a sentence that has "not estimated, as"."""


class Unsteady(NoEstimate):
    """It fails at this network's values, and may not at a better one's or over a shorter time."""


class Field:
    """Points are (..., columns) in the unit box, and jets (streams, outputs, ...).

    Attributes:
        streams: The value, every first derivative, and the second ones along each space axis.
        size: What each output is divided by.
        given: For each output, a sample of the values that the conditions prescribe, in that unit.
        periodic: The space axes that are.
    """

    def __init__(self, probe: Probe) -> None:
        self.probe, self.problem, self.box = probe, probe.problem, probe.box
        self.dim, self.outputs = self.box.dim, self.problem.outputs
        self.streams = streams_for([(self.dim,), *((axis, axis) for axis in range(self.dim))])
        equation = self.problem.equation
        self._check_form()
        self.operator = self.problem.surveys[equation].on(self.streams)
        self.dtype = "float64" if isinstance(self.operator, Translated) else self.problem.dtype
        points = unit_points(np.random.default_rng(0), 4096, self.dim + 1)
        sample = probe.values(self.box.from_unit(points))
        if not np.isfinite(sample).all():
            raise FloatingPointError
        self.size = np.maximum(np.ptp(sample, axis=0), probe.scales.amplitude).astype(float)
        self.given = [self._prescribed(j) / self.size[j] for j in range(self.outputs)]
        self.periodic = [axis for axis in range(self.dim) if self._is_periodic(axis, points[:64])]
        lengths = np.array([np.prod(self.box.size[list(stream[0])]) for stream in self.streams])
        self._units = self.size / lengths[:, None]  # of each entry of a jet
        self._row_sizes = probe.scales.of(equation)
        self._check_time_derivatives(points[:64], sample[:64] / self.size)

    def _check_form(self) -> None:
        survey = self.problem.surveys[self.problem.equation]
        used = {stream[0] for stream, outputs in zip(survey.full.streams, survey.used, strict=True) if outputs.any()}
        if (self.dim, self.dim) in used:
            raise NoEstimate("the equation is of second order in time")
        if used - {stream[0] for stream in self.streams}:
            raise NoEstimate("the equation has mixed derivatives, or ones above the second")
        if self.problem.coupled:
            raise NoEstimate(f"{self.problem.coupled[0].name} couples points")
        if len(survey.errors) != self.outputs:
            raise NoEstimate(f"there are {len(survey.errors)} equations for {self.outputs} outputs")
        if (self.dim,) not in used or not survey.used_by_row[:, survey.full.streams.index(((self.dim,),))].all():
            raise NoEstimate("a row of the equation has no time derivative")

    def _check_time_derivatives(self, unit: np.ndarray, values: np.ndarray) -> None:
        time = np.nan_to_num(self.effects(unit, self.at_rest(values))[self.dim,], posinf=0, neginf=0)
        ranks = np.trace(balanced_inverse(time) @ time, axis1=1, axis2=2)
        if ranks.max() < self.outputs - 0.5 and time.any():
            raise NoEstimate("the equation does not determine every output's time derivative")

    def _is_periodic(self, axis: int, unit: np.ndarray) -> bool:
        """By its conditions or, where there are none, by the network's inputs."""
        net, regions = self.probe.net, (region for condition in self.problem.conditions for region in condition.regions)
        if axis in self.problem.periodic or any(region.axis == axis for region in regions):
            return axis in self.problem.periodic
        ends = np.stack([unit, unit])
        ends[0, :, axis], ends[1, :, axis] = 0, 1
        by_design = getattr(net, "_input_transform", None) is not None or axis in getattr(net, "periodic", ())
        return by_design and bool(np.abs(np.diff(self.values(ends), axis=0)).max() < 1e-4)

    def _prescribed(self, output: int) -> np.ndarray:
        own = [c for c in self.problem.conditions if type(c) is Value and c.component == output and c.regions]
        dense = Draw(np.random.default_rng(0), Sampling(initial=4096, boundary=4096), self.dim)
        return np.concatenate([np.zeros(0), *(condition.draw(dense)[1][:, TARGET] for condition in own)])

    def stream(self, *derivative: int) -> int:
        return self.streams.index((derivative,))

    def values(self, unit: np.ndarray) -> np.ndarray:
        """(..., outputs)."""
        values = self.probe.values(self.box.from_unit(unit)) / self.size
        if not np.isfinite(values).all():
            raise FloatingPointError
        return values

    def jet(self, unit: np.ndarray) -> np.ndarray:
        jet = self.probe.jet(self.box.from_unit(unit.reshape(-1, self.dim + 1)), self.streams)
        return (jet / self._units[..., None]).reshape(*jet.shape[:2], *unit.shape[:-1])

    def at_rest(self, values: np.ndarray) -> np.ndarray:
        """The jet with these values (..., outputs) and no slopes."""
        jet = np.zeros((len(self.streams), self.outputs, *values.shape[:-1]))
        jet[0] = np.moveaxis(values, -1, 0)
        return jet

    def _arguments(self, unit: np.ndarray, jet: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x = self.box.from_unit(unit.reshape(-1, self.dim + 1))
        extras, auxiliary = np.zeros((len(x), AUXILIARY), self.dtype), self.problem.data.auxiliary_var_fn
        if auxiliary is not None:  # Not rounded to the network's type, since they are differenced.
            extras = np.hstack([extras, np.asarray(auxiliary(x.astype(self.dtype)), self.dtype).reshape(len(x), -1)])
        physical = jet.reshape(*jet.shape[:2], -1) * self._units[..., None]
        physical[0][physical[0] == 0] = ALMOST_ZERO
        return x.astype(self.dtype, copy=False), physical.astype(self.dtype, copy=False), extras

    def residual(self, unit: np.ndarray, jet: np.ndarray) -> np.ndarray:
        """(..., equations)."""
        return (self.operator.values(*self._arguments(unit, jet)).T / self._row_sizes).reshape(*unit.shape[:-1], -1)

    def effects(self, unit: np.ndarray, jet: np.ndarray) -> dict[Derivative, np.ndarray]:
        """The residual's derivative by each stream, (..., equations, outputs)."""
        by_jet = self.operator.linearized(*self._arguments(unit, jet)).by_jet
        by_jet = by_jet * (self._units / self._row_sizes[:, None, None])[..., None]
        matrices = by_jet.transpose(1, 3, 0, 2).reshape(len(self.streams), *unit.shape[:-1], self.outputs, -1)
        return {stream[0]: matrix for stream, matrix in zip(self.streams, matrices, strict=True)}

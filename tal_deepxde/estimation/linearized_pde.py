"""A model's solution and equation, in the units that the estimate works in."""

from itertools import combinations_with_replacement

import numpy as np

from ..backend.pointwise import ALMOST_ZERO
from ..errors import NoEstimate
from ..jets import Derivative, layout_for
from ..problem.conditions import DirichletTerm
from ..problem.linearization import balanced_inverse
from ..problem.point_data import AUXILIARY, TARGET
from ..problem.terms import collocate
from ..sampling.point_generator import PointGenerator
from ..sampling.settings import Sampling
from .evaluator import Evaluator
from .reduction import Reduction


class LinearizedPDE:
    """Points are (..., columns) in the unit box, and jets (derivatives, fields, ...).

    The fields are the outputs and then those that the `reduction` adds. So are the rows of the equation.

    Attributes:
        derivatives: The value, every first derivative, and the second ones along each space axis; if steady, all those.
        outputs, width: The numbers of outputs and of fields.
        size: What each field is divided by.
        given: For each output, a sample of the values that the conditions prescribe, in that unit.
        periodic: The space axes that are.
        constraints, instant: Which rows hold no time derivative, and which fields have none taken.
        switches: Whether `pde` can jump where the solution is smooth.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.problem, self.domain = evaluator, evaluator.problem, evaluator.domain
        self.dim, self.outputs, space = self.domain.dim, self.problem.outputs, self.domain.space
        if self.domain.steady:
            self.layout = layout_for(combinations_with_replacement(space, 2))
        else:
            self.layout = layout_for([(self.time,), *((axis, axis) for axis in space)])
        self._read_form()
        self.dtype = self.problem.dtype if self.operator.traced.formulas is None else "float64"
        points = self.domain.even_points(4096)
        self.size = self._sizes(points)
        self._units = self.size / np.array([self._length(diff_op[0]) for diff_op in self.layout])[:, None]  # of a jet
        self.given = [self._prescribed(j) / self.size[j] for j in range(self.outputs)]
        self.periodic = [axis for axis in self.domain.space if self._is_periodic(axis, points[:64])]
        self.row_sizes = evaluator.scales.of(self.problem.equation)
        self.switches = self.operator.traced.can_jump or self.problem.auxiliary.count > 0
        if not self.domain.steady:
            self._check_time_derivatives(points[:64])

    @property
    def time(self) -> int:
        return self.domain.require_time()

    def _read_form(self) -> None:
        pattern = self.problem.patterns[self.problem.equation]
        if self.problem.coupled:
            raise NoEstimate(f"{self.problem.coupled[0].name} couples points")
        if len(pattern.errors) != self.outputs:
            raise NoEstimate(f"there are {len(pattern.errors)} equations for {self.outputs} outputs")
        derivatives = [diff_op[0] for diff_op in pattern.full.layout]
        used = [{d for d, is_used in zip(derivatives, own, strict=True) if is_used} for own in pattern.used.T]
        self.reduction = Reduction(used, self.domain.time)
        self.width = len(self.reduction.fields)
        self.operator = pattern.on(layout_for([*(diff_op[0] for diff_op in self.layout), *set().union(*used)]))
        self._written = self.problem.written.on(self.operator.layout) if self.evaluator.added else None
        # Each derivative that pde takes, as its derivative and output there, and its derivative and field here.
        self._links = []
        timed = np.zeros((self.width, self.width), bool)  # (rows, fields)
        for output, own in enumerate(used):
            for derivative in own:
                field, rest = self.reduction.place(output, derivative)
                if (rest,) not in self.layout:
                    kind = (
                        "mixed derivatives" if len(set(rest)) > 1 else "derivatives above the second, off an interval"
                    )
                    raise NoEstimate(f"the equation has {kind}")
                self._links.append((self.operator.layout.index((derivative,)), output, self.diff_op(*rest), field))
                if rest == (self.domain.time,):
                    timed[: self.outputs, field] = pattern.used_by_row[:, derivatives.index(derivative), output]
        for row, parent, step in self.reduction.definitions():
            timed[row, parent] = step == (self.domain.time,)
            if step != (self.domain.time,) and self.dim > 1:
                raise NoEstimate("the equation has derivatives above the second, off an interval")
        self.constraints: np.ndarray = np.count_nonzero(timed, axis=1) == 0
        self.instant: np.ndarray = np.count_nonzero(timed, axis=0) == 0
        if self.constraints.any() and self.dim > 1 and not self.domain.steady:
            raise NoEstimate("a row of the equation has no time derivative, off an interval")

    def _length(self, derivative: Derivative) -> float:
        return float(np.prod(self.domain.size[list(derivative)]))

    def _physical(self, unit: np.ndarray, wanted: list[Derivative]) -> np.ndarray:
        """These derivatives of every field, in the user's units: (derivatives, fields, points)."""
        fields = self.reduction.fields
        needed = [[tuple(sorted(field.derivative + derivative)) for field in fields] for derivative in wanted]
        layout = layout_for(derivative for row in needed for derivative in row)
        jet = self.evaluator.jet(self.domain.from_unit(unit.reshape(-1, self.domain.columns)), layout)
        return jet[[[layout.index((d,)) for d in row] for row in needed], [field.output for field in fields]]

    def _sizes(self, unit: np.ndarray) -> np.ndarray:
        sample = self._physical(unit, [()])[0]
        if not np.isfinite(sample).all():
            raise FloatingPointError
        least = [self.evaluator.scales.amplitude[f.output] / self._length(f.derivative) for f in self.reduction.fields]
        return np.maximum(np.ptp(sample, axis=1), least).astype(float)

    def _check_time_derivatives(self, unit: np.ndarray) -> None:
        time = np.nan_to_num(self.effects(unit, self.at_rest(self.values(unit)))[self.time,], posinf=0, neginf=0)
        ranks = np.trace(balanced_inverse(time) @ time, axis1=1, axis2=2)
        if ranks.max() < np.count_nonzero(~self.constraints) - 0.5 and time.any():
            raise NoEstimate("the time derivatives in one row of the equation follow from those in the others")

    def _is_periodic(self, axis: int, unit: np.ndarray) -> bool:
        """By its conditions or, where there are none, by the network's inputs."""
        regions = (region for condition in self.problem.conditions for region in condition.regions)
        if axis in self.problem.periodic or any(region.axis == axis for region in regions):
            return axis in self.problem.periodic
        ends = np.stack([unit, unit])
        ends[0, :, axis], ends[1, :, axis] = 0, 1
        by_design = self.evaluator.may_be_periodic(axis)
        return by_design and bool(np.abs(np.diff(self.values(ends), axis=0)).max() < 1e-4)

    def _prescribed(self, output: int) -> np.ndarray:
        own = [c for c in self.problem.conditions if type(c) is DirichletTerm and c.component == output and c.regions]
        dense = PointGenerator.uniform(self.domain, Sampling(initial=4096, boundary=4096))
        return np.concatenate([np.zeros(0), *(collocate(condition, dense)[1][:, TARGET] for condition in own)])

    def diff_op(self, *derivative: int) -> int:
        return self.layout.index((derivative,))

    def values(self, unit: np.ndarray) -> np.ndarray:
        """(..., outputs)."""
        values = self.evaluator.values(self.domain.from_unit(unit)) / self.size[: self.outputs]
        if not np.isfinite(values).all():
            raise FloatingPointError
        return values

    def values_in(self, jet: np.ndarray) -> np.ndarray:
        """The same from a jet."""
        return np.moveaxis(jet[0, : self.outputs], 0, -1)

    def jet(self, unit: np.ndarray) -> np.ndarray:
        jet = self._physical(unit, [diff_op[0] for diff_op in self.layout])
        return (jet / self._units[..., None]).reshape(*jet.shape[:2], *unit.shape[:-1])

    def at_rest(self, values: np.ndarray) -> np.ndarray:
        """The jet with these values (..., outputs) and no slopes."""
        jet = np.zeros((len(self.layout), self.width, *values.shape[:-1]))
        jet[0, : self.outputs] = np.moveaxis(values, -1, 0)
        return jet

    def arguments(self, unit: np.ndarray, jet: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points, the jet and the point data that `operator` takes."""
        x = self.domain.from_unit(unit.reshape(-1, self.domain.columns))
        point_data = np.zeros((len(x), AUXILIARY), self.dtype)
        if self.problem.auxiliary.count:  # Not rounded to the network's type, since they are differenced.
            point_data = np.hstack([point_data, self.problem.auxiliary.columns(x.astype(self.dtype), self.dtype)])
        physical = np.zeros((len(self.operator.layout), self.outputs, len(x)), self.dtype)
        for index, (derivative,) in enumerate(self.operator.layout):
            for output in range(self.outputs):
                field, rest = self.reduction.place(output, derivative)
                if (rest,) in self.layout:
                    diff_op = self.diff_op(*rest)
                    physical[index, output] = jet[diff_op, field].ravel() * self._units[diff_op, field]
        physical[0][physical[0] == 0] = ALMOST_ZERO
        return x.astype(self.dtype, copy=False), physical, point_data

    def residual(self, unit: np.ndarray, jet: np.ndarray) -> np.ndarray:
        """(..., rows)."""
        residual = np.zeros((jet[0, 0].size, self.width))
        residual[:, : self.outputs] = self.operator.values(*self.arguments(unit, jet)).T / self.row_sizes
        return residual.reshape(*unit.shape[:-1], -1)

    def loads(self, unit: np.ndarray, jet: np.ndarray) -> np.ndarray:
        """(..., rows): the residual. If a viscosity was added, as many rows follow with what that causes.

        The viscous term drives ν·∂u/∂ν. That is the distance to the inviscid solution at a shock, but only half of it
        where a layer's width grows like √ν. So it counts twice.
        """
        residual = self.residual(unit, jet)
        if self._written is None:
            return residual
        inviscid = (self._written.values(*self.arguments(unit, jet)).T / self.row_sizes).reshape(residual.shape)
        return np.concatenate([residual, 2 * (inviscid - residual)], axis=-1)

    def effects(self, unit: np.ndarray, jet: np.ndarray) -> dict[Derivative, np.ndarray]:
        """The residual's derivative by each derivative, (..., rows, fields)."""
        by_jet = self.operator.linearized(*self.arguments(unit, jet)).by_jet
        effects = np.zeros((len(self.layout), self.width, self.width, by_jet.shape[-1]))
        for theirs, output, diff_op, field in self._links:
            factors = self._units[diff_op, field] / self.row_sizes
            effects[diff_op, : self.outputs, field] = by_jet[:, theirs, output] * factors[:, None]
        for field, parent, step in self.reduction.definitions():
            effects[self.diff_op(*step), field, parent] = self.ratio(field, parent, step)
            effects[0, field, field] = -1
        matrices = np.moveaxis(effects, -1, 1).reshape(len(self.layout), *unit.shape[:-1], self.width, self.width)
        return {diff_op[0]: matrix for diff_op, matrix in zip(self.layout, matrices, strict=True)}

    def ratio(self, field: int, parent: int, step: Derivative) -> float:
        """In our units, an added field is this times the derivative that defines it."""
        return float(self._units[self.diff_op(*step), parent] / self.size[field])

"""A model's solution and equation, in the units that the estimate works in."""

from itertools import combinations_with_replacement

import numpy as np

from ...backend.pointwise import ALMOST_ZERO
from ...errors import NoEstimate
from ...jets import Derivative, JetLayout, layout_for
from ...problem.linearization import balanced_inverse
from ..equation import ErrorEquation
from ..evaluator import Evaluator


class LinearizedPDE(ErrorEquation):
    """The error equation as matrices on whole jets, from which its conservation form is found.

    Points are (..., columns) in the unit box, and jets (derivatives, fields, ...).

    Attributes:
        layout: The value, every first derivative, and the second ones along each space axis; if steady, all those.
        constraints, instant: Which rows hold no time derivative, and which fields have none taken.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator)
        space = self.domain.space
        if self.domain.steady:
            self.layout = layout_for(combinations_with_replacement(space, 2))
        else:
            self.layout = layout_for([(self.time,), *((axis, axis) for axis in space)])
        self._read_form()
        self.dtype = self.problem.dtype if self.operator.traced.formulas is None else "float64"
        self._units = self.size / np.array([self.length(diff_op[0]) for diff_op in self.layout])[:, None]  # of a jet
        if not self.domain.steady:
            self._check_time_derivatives(self.domain.even_points(64))

    @property
    def time(self) -> int:
        return self.domain.require_time()

    def _read_form(self) -> None:
        pattern = self.pattern
        if len(pattern.errors) != self.outputs:
            raise NoEstimate(f"there are {len(pattern.errors)} equations for {self.outputs} outputs")
        derivatives = [diff_op[0] for diff_op in pattern.full.layout]
        self.operator = pattern.on(layout_for([*(diff_op[0] for diff_op in self.layout), *set().union(*self.used)]))
        self._written = self.problem.written.on(self.operator.layout) if self.evaluator.added else None
        # Each derivative that pde takes, as its derivative and output there, and its derivative and field here.
        self._links = []
        timed = np.zeros((self.width, self.width), bool)  # (rows, fields)
        for output, own in enumerate(self.used):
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

    def _check_time_derivatives(self, unit: np.ndarray) -> None:
        time = np.nan_to_num(self.effects(unit, self.at_rest(self.values(unit)))[self.time,], posinf=0, neginf=0)
        ranks = np.trace(balanced_inverse(time) @ time, axis1=1, axis2=2)
        if ranks.max() < np.count_nonzero(~self.constraints) - 0.5 and time.any():
            raise NoEstimate("the time derivatives in one row of the equation follow from those in the others")

    def _solution_jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        """In the network's own float type, which is twice as quick. These schemes are of too low an order to tell."""
        return self.evaluator.jet(x, layout)

    def diff_op(self, *derivative: int) -> int:
        return self.layout.index((derivative,))

    def values_in(self, jet: np.ndarray) -> np.ndarray:
        """The outputs (..., outputs) in a jet."""
        return np.moveaxis(jet[0, : self.outputs], 0, -1)

    def jet(self, unit: np.ndarray) -> np.ndarray:
        jet = self.field_derivatives(unit, [diff_op[0] for diff_op in self.layout])
        return (jet / self._units[..., None]).reshape(*jet.shape[:2], *unit.shape[:-1])

    def at_rest(self, values: np.ndarray) -> np.ndarray:
        """The jet with these values (..., outputs) and no slopes."""
        jet = np.zeros((len(self.layout), self.width, *values.shape[:-1]))
        jet[0, : self.outputs] = np.moveaxis(values, -1, 0)
        return jet

    def arguments(self, unit: np.ndarray, jet: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points, the jet and the point data that `operator` takes."""
        x = self.domain.from_unit(unit.reshape(-1, self.domain.columns))
        point_data = self.problem.point_data(x.astype(self.dtype))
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

        Those are the `viscous_residuals`, for a jet that is given.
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

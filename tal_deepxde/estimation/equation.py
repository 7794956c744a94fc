"""The equation for the error, as every discretization sees it.

With F the equation and its conditions, and u the network, the error e = u − exact solves F′(u)·e = F(u) to first order.
Here that is written for the fields w of a `Reduction`, in the unit box, and with each field divided by its size:

    Σ c·∂ᵅw = r,  where α holds time at most once, and space at most twice.

The terms with time make a mass matrix. It is zero in a steady problem, and singular in an incompressible flow.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backend.pointwise import ALMOST_ZERO, PointwiseOperator
from ..errors import NoEstimate
from ..jets import VALUE, Derivative, JetLayout, layout_for
from ..problem.conditions import DirichletTerm
from ..problem.point_data import TARGET
from ..problem.terms import collocate
from ..sampling.point_generator import PointGenerator
from ..sampling.settings import Sampling
from .evaluator import Evaluator
from .narrow import Feature
from .reduction import Reduction

_SAMPLE = 4096  # points at which the fields' sizes are measured
_PERIODIC = 1e-4  # A network is periodic if its values on opposite sides differ by less, in units of their sizes.


class Entry(NamedTuple):
    """The place of one coefficient c: the row that it is in, and the derivative of the field that it multiplies."""

    row: int
    field: int
    derivative: Derivative


@dataclass(frozen=True)
class LinearizedTerm:
    """The equation or a condition, linearised at points (times, n).

    Attributes:
        residuals: r, as (rows, times, n).
        coefficients: Each that is not zero, as (times, n).
        layout: The derivatives of the outputs that `remainder` takes.
        remainder: Takes the error's jet (derivatives, outputs, times, n), in the user's units, to the residuals of
            u − e, which the linearisation leaves out. None if the term is linear.
    """

    residuals: np.ndarray
    coefficients: dict[Entry, np.ndarray]
    layout: JetLayout = VALUE
    remainder: Callable[[np.ndarray], np.ndarray] | None = None

    def at_times(self, times: slice) -> "LinearizedTerm":
        """The part of it at some of its times."""
        coefficients = {entry: values[times] for entry, values in self.coefficients.items()}
        whole_remainder = self.remainder
        if whole_remainder is None:
            return LinearizedTerm(self.residuals[:, times], coefficients)

        def remainder(error: np.ndarray) -> np.ndarray:
            padded = np.zeros((*error.shape[:2], *self.residuals.shape[1:]))
            padded[:, :, times] = error
            return whole_remainder(padded)[:, times]

        return LinearizedTerm(self.residuals[:, times], coefficients, self.layout, remainder)

    def times(self, factors: np.ndarray) -> "LinearizedTerm":
        """The same, with each row at each point multiplied by a factor (rows, times or 1, n)."""
        coefficients = {entry: factors[entry.row] * values for entry, values in self.coefficients.items()}
        own = self.remainder
        remainder = None if own is None else lambda error: factors * own(error)
        return LinearizedTerm(factors * self.residuals, coefficients, self.layout, remainder)

    def with_rows(self, count: int) -> "LinearizedTerm":
        """The same, with rows of zeros after its own, so that it has this many."""
        padding = [(0, count - len(self.residuals)), (0, 0), (0, 0)]
        own = self.remainder
        remainder = None if own is None else lambda error: np.pad(own(error), padding)
        return LinearizedTerm(np.pad(self.residuals, padding), self.coefficients, self.layout, remainder)

    def where(self, holds: np.ndarray) -> "LinearizedTerm":
        """The same, but zero at the points (times, n) at which it does not hold."""
        residuals = np.where(holds, self.residuals, 0)
        coefficients = {entry: np.where(holds, values, 0) for entry, values in self.coefficients.items()}
        everywhere = self.remainder
        if everywhere is None:
            return LinearizedTerm(residuals, coefficients)
        return LinearizedTerm(residuals, coefficients, self.layout, lambda error: np.where(holds, everywhere(error), 0))


class ErrorEquation:
    """The fields of the error equation of one solution, with their units, and the means to linearise its terms.

    Attributes:
        outputs: The number of outputs, which are the first fields.
        width: The number of fields.
        held: The outputs that are fitted, and so are given as far as the equation goes. A row makes each error zero.
        operator: The equation, on jets that hold each derivative apart.
        switches: Whether it can jump where the solution is smooth.
        size: What each field is divided by.
        periodic: The space axes along which the problem is periodic.

    Raises:
        NoEstimate: If a term couples points.
        FloatingPointError: If the solution is not finite.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.problem = evaluator.problem
        self.domain = evaluator.domain
        self.dim = self.domain.dim
        self.outputs = self.problem.outputs
        if self.problem.coupled:
            raise NoEstimate(f"{self.problem.coupled[0].name} couples points")
        self.pattern = self.problem.patterns[self.problem.equation]
        derivatives = [derivative for (derivative,) in self.pattern.full.layout]
        self.used = [{derivatives[k] for k in np.flatnonzero(is_used)} for is_used in self.pattern.used.T]
        self.held = self.problem.unknown_fields
        of_the_error = [set() if output in self.held else own for output, own in enumerate(self.used)]
        self.reduction = Reduction(of_the_error, self.domain.time)
        self.width = len(self.reduction.fields)
        self.operator = self.pattern.on(layout_for(set().union(*self.used)))
        self.switches = self.pattern.traced.can_jump or self.problem.auxiliary.count > 0
        self.row_sizes = evaluator.size_of(self.problem.equation)
        sample = self.domain.even_points(_SAMPLE)
        self.size = self._sizes(sample)
        self.periodic = [axis for axis in self.domain.space if self._is_periodic(axis, sample[:64])]
        self._is_linear: dict[PointwiseOperator, bool] = {}

    def length(self, derivative: Derivative) -> float:
        """The factor by which a derivative in the unit box exceeds the same in the user's coordinates."""
        return float(np.prod(self.domain.size[list(derivative)]))

    def unit(self, field: int, derivative: Derivative) -> float:
        """The value, in the user's units, of a derivative of a field that is one in ours."""
        return float(self.size[field]) / self.length(derivative)

    def at_times(self, places: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Places in space (n, dim) at these times, as (times, n, columns). A steady problem has them once."""
        if self.domain.steady:
            return places[None]
        return np.stack([np.column_stack([places, np.full(len(places), time)]) for time in times])

    def times_of(self, unit: np.ndarray) -> np.ndarray:
        """The time of each of the points (n, columns) in the unit box. In a steady problem it is one."""
        return np.ones(len(unit)) if self.domain.steady else self.domain.times(unit)

    def swings(self) -> float:
        """How often the solution goes through its range and back, as a mean over space."""
        values = self.values(self.at_times(self.domain.spatial.even_points(16), np.linspace(0, 1, 1025)))
        return float(np.abs(np.diff(values, axis=0)).sum(axis=0).mean(axis=0).max() / 2)

    def _solution_jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        return self.evaluator.precise_jet(x, layout)

    def field_derivatives(self, unit: np.ndarray, wanted: Sequence[Derivative]) -> np.ndarray:
        """Derivatives of the solution's fields at points (..., columns), in the user's units: (wanted, fields, n)."""
        fields = self.reduction.fields
        needed = [[tuple(sorted(field.derivative + derivative)) for field in fields] for derivative in wanted]
        layout = layout_for(derivative for row in needed for derivative in row)
        jet = self._solution_jet(self.domain.from_unit(unit.reshape(-1, self.domain.columns)), layout)
        indices = [[layout.index((derivative,)) for derivative in row] for row in needed]
        return jet[indices, [field.output for field in fields]]

    def values(self, unit: np.ndarray) -> np.ndarray:
        """The solution at points (..., columns), as (..., outputs)."""
        values: np.ndarray = self.evaluator.values(self.domain.from_unit(unit)) / self.size[: self.outputs]
        if not np.isfinite(values).all():
            raise FloatingPointError
        return values

    def _sizes(self, unit: np.ndarray) -> np.ndarray:
        (sample,) = self.field_derivatives(unit, [()])
        if not np.isfinite(sample).all():
            raise FloatingPointError
        amplitude = self.evaluator.scales.amplitude
        least = [amplitude[field.output] / self.length(field.derivative) for field in self.reduction.fields]
        sizes: np.ndarray = np.maximum(np.ptp(sample, axis=1), least).astype(float)
        return sizes

    def _is_periodic(self, axis: int, unit: np.ndarray) -> bool:
        """By its conditions or, where there are none, by the network's inputs."""
        if axis in self.problem.periodic:
            return True
        regions = [region for condition in self.problem.conditions for region in condition.regions]
        has_conditions = any(region.axis == axis or region.covers_sides_across(axis) for region in regions)
        if has_conditions or not self.domain.is_box or not self.evaluator.may_be_periodic(axis):
            return False
        ends = np.stack([unit, unit])
        ends[..., axis] = [[0], [1]]
        lower, upper = self.values(ends)
        return bool(np.abs(upper - lower).max() < _PERIODIC)

    @cached_property
    def given(self) -> np.ndarray:
        """The least and the largest value that the conditions prescribe, (2, outputs). Infinite if there is none."""
        dense = PointGenerator.uniform(self.domain, Sampling(initial=4096, boundary=4096))
        given = np.outer([np.inf, -np.inf], np.ones(self.outputs))
        for condition in self.problem.conditions:
            if type(condition) is DirichletTerm and condition.regions:
                targets = collocate(condition, dense)[1][:, TARGET]
                lowest, highest = given[:, condition.component]
                given[:, condition.component] = min(lowest, targets.min()), max(highest, targets.max())
        return given

    @property
    def features(self) -> list[Feature]:
        """The narrow features of the problem's data."""
        return self.evaluator.features

    def split(self, derivative: Derivative) -> tuple[Derivative, int]:
        """A derivative's part in space, and its order in time."""
        in_space = tuple(axis for axis in derivative if axis != self.domain.time)
        return in_space, len(derivative) - len(in_space)

    @cached_property
    def entries(self) -> list[Entry]:
        """Those that the equation has: first in its own rows, and then in the rows that define the added fields."""
        entries = []
        for row, index, output in np.argwhere(self.pattern.used_by_row).tolist():
            if output not in self.held:
                entries.append(Entry(row, *self.reduction.place(output, self.pattern.full.layout[index][0])))
        return [*entries, *self.definitions]

    @cached_property
    def definitions(self) -> dict[Entry, float]:
        """The coefficients of the rows that define the added fields, and then of those that hold an output."""
        coefficients = {}
        for row, (field, parent, step) in enumerate(self.reduction.definitions(), len(self.row_sizes)):
            coefficients[Entry(row, parent, step)] = self.unit(parent, step) / self.size[field]
            coefficients[Entry(row, field, ())] = -1.0
        for row, output in enumerate(self.held, self.rows - len(self.held)):
            coefficients[Entry(row, output, ())] = 1.0
        return coefficients

    @property
    def rows(self) -> int:
        """The number of the equation's own rows, and of those of the `definitions`."""
        return len(self.row_sizes) + self.width - self.outputs + len(self.held)

    @property
    def evolving_rows(self) -> list[int]:
        """The rows that hold a derivative in time."""
        return sorted({entry.row for entry in self.entries if self.domain.time in entry.derivative})

    @property
    def is_linear(self) -> bool:
        """Whether all terms that have been linearised so far are linear."""
        return all(self._is_linear.values())

    def residuals(self, unit: np.ndarray) -> np.ndarray:
        """The equation's residuals (rows, n) at points (..., columns) of the unit box, in the network's float type."""
        x = self.domain.from_unit(unit.reshape(-1, self.domain.columns)).astype(self.problem.dtype)
        operator = self.problem.operator(self.problem.equation)
        residuals = operator.values(x, self.evaluator.jet(x, operator.layout), self.problem.point_data(x))
        return np.asarray(residuals / self.row_sizes[:, None])

    def viscous_residuals(self, unit: np.ndarray) -> np.ndarray:
        """What an added viscosity ν adds to the residuals (rows, ...) at points (..., columns) of the unit box.

        Its term drives ν·∂u/∂ν. That is the distance to the inviscid solution at a shock, but only half of it where a
        layer's width grows like √ν. So it counts twice.
        """
        x = self.domain.from_unit(unit.reshape(-1, self.domain.columns))
        arguments = x, self._solution_jet(x, self.operator.layout), self.problem.point_data(x)
        inviscid = self.problem.written.on(self.operator.layout).values(*arguments)
        return np.reshape(
            2 * (inviscid - self.operator.values(*arguments)) / self.row_sizes[:, None], (-1, *unit.shape[:-1])
        )

    def linearize_equation(self, unit: np.ndarray) -> LinearizedTerm:
        """The equation and the definitions of the added fields, at points (times, n, columns) of the unit box."""
        x = self.domain.from_unit(unit)
        point_data = self.problem.point_data(x.reshape(-1, self.domain.columns))
        own = self.linearize(self.operator, x, point_data, self.row_sizes)
        definitions = {entry: np.full(unit.shape[:-1], value) for entry, value in self.definitions.items()}
        return replace(own.with_rows(self.rows), coefficients=own.coefficients | definitions)

    def linearize(
        self, operator: PointwiseOperator, x: np.ndarray, point_data: np.ndarray, row_sizes: np.ndarray
    ) -> LinearizedTerm:
        """A term about the solution, at points (times, n, columns) in the user's coordinates.

        Args:
            point_data: For those points, (times·n, columns of point data).
            row_sizes: What each row is divided by.
        """
        shape = x.shape[:-1]
        dtype = self.problem.dtype if operator.traced.formulas is None else "float64"
        x = x.reshape(-1, x.shape[-1])
        jet = self._solution_jet(x, operator.layout).astype(dtype)
        jet[0][jet[0] == 0] = ALMOST_ZERO
        x = x.astype(dtype)
        point_data = point_data.astype(dtype)
        residuals, by_jet, _ = operator.linearized(x, jet, point_data)
        if residuals.shape[1] != len(x):
            raise NoEstimate("a condition pairs points without making them periodic")

        by_jet[:, :, self.held] = 0
        coefficients = {}
        for row, index, output in np.argwhere(by_jet.any(axis=-1)).tolist():
            field, derivative = self.reduction.place(output, operator.layout[index][0])
            if self.split(derivative)[1] > 1:
                raise NoEstimate("a term has a higher derivative in time than the equation's leading one")
            factor = self.unit(field, derivative) / row_sizes[row]
            coefficients[Entry(row, field, derivative)] = factor * by_jet[row, index, output].reshape(shape)

        def in_our_units(rows: np.ndarray) -> np.ndarray:
            scaled: np.ndarray = rows / row_sizes[:, None].astype(float)
            return scaled.reshape(-1, *shape)

        def remainder(error: np.ndarray) -> np.ndarray:
            error = error.reshape(jet.shape)
            linear_part = np.einsum("rdon,don->rn", by_jet, error)
            left = operator.values(x, (jet - error).astype(dtype), point_data) - residuals + linear_part
            # Where u − e is outside what the term allows, the linearisation says nothing.
            return in_our_units(np.where(np.isfinite(left), left, linear_part))

        if operator not in self._is_linear:
            other_jet = 1.37 * jet + 0.1 * np.abs(jet).mean(axis=-1, keepdims=True)
            other = operator.linearized(x, other_jet, point_data).by_jet
            self._is_linear[operator] = np.allclose(other, by_jet, rtol=1e-5, atol=0, equal_nan=True)
        if self._is_linear[operator]:
            return LinearizedTerm(in_our_units(residuals), coefficients)
        return LinearizedTerm(in_our_units(residuals), coefficients, operator.layout, remainder)

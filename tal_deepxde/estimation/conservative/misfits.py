"""What the conditions say about the error at the start and on the sides."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...backend.autodiff import TRACING_FAULTS, slope_at
from ...errors import IllPosed, NoEstimate
from ...problem.conditions import Condition, DirichletTerm, PeriodicTerm
from ...problem.regions import selected
from ...problem.terms import collocate
from ...sampling.point_generator import PointGenerator
from ...sampling.settings import Sampling
from .linearized_pde import LinearizedPDE

_DENSE = {1: Sampling(initial=2048, boundary=2048), 2: Sampling(initial=8192, boundary=4096)}
_DENSE[3] = _DENSE[2]
_TURNED = 0.1  # of the unit box: the distance that a turn of the normal by one radian counts as


@dataclass(frozen=True)
class Rows:
    """Linear conditions on the error at some points: by_value·e + by_slope·∂e/∂n = misfit.

    Shapes are (..., rows, fields) and (..., rows), and n points outwards. A row that does not apply is zero.
    """

    by_value: np.ndarray
    by_slope: np.ndarray
    misfit: np.ndarray

    def parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.by_value, self.by_slope, self.misfit

    def where(self, mask: np.ndarray) -> "Rows":
        return Rows(*(part * mask.reshape(mask.shape + (1,) * (part.ndim - mask.ndim)) for part in self.parts()))


class Side:
    """The conditions where one coordinate is at its lower (0) or upper (1) end. The start is such a side too.

    With no axis it is the outline of a shape.
    """

    def __init__(self, field: LinearizedPDE, axis: int | None, end: int = 0) -> None:
        self.field, self.axis, self.end = field, axis, end
        self.conditions = [c for c in field.problem.conditions if self._regions(c)]
        if any(c.points_per_row > 1 or isinstance(c, PeriodicTerm) for c in self.conditions):
            raise NoEstimate("a condition pairs points without making every output periodic")
        self._sampled = {c: self._sample(c) for c in self.conditions if not isinstance(c, DirichletTerm)}
        rng, domain = np.random.default_rng(0), field.domain
        trial_points = domain.uniform(rng, 256, "pseudo")
        if axis is None:
            trial_points[:, domain.space] = domain.spatial.to_unit(
                rng.choice(domain.boundary.points, len(trial_points))
            )
        else:
            trial_points[:, axis] = end
        self._fixed, self._flat = self._fixed_by_transform(trial_points)
        rows = self.rows(trial_points, field.values(trial_points))
        held = np.abs(rows.by_value) + np.abs(rows.by_slope)
        owners = np.array([unknown.output for unknown in field.reduction.fields])
        self.covered = held.any(axis=(0, 1))  # whether each field enters a condition here, or a transform fixes it
        by_output = (held[..., owners == j].any(axis=2) for j in range(field.outputs))
        # For each output, how many conditions hold it or its derivatives at one point.
        self.counts = [int(np.count_nonzero(own, axis=1).max()) for own in by_output]

    def _regions(self, condition: Condition) -> list[Any]:
        if self.axis is None:
            return [region for region in condition.regions if region.on_traced_boundary]
        return [region for region in condition.regions if (region.axis, region.side) == (self.axis, self.end)]

    def _outwards(self, unit: np.ndarray) -> np.ndarray:
        """The direction of the slope at some points, as a vector of length one in the unit box."""
        domain = self.field.domain
        if self.axis is not None:
            return np.tile((2 * self.end - 1) * np.eye(domain.columns)[self.axis], (len(unit), 1))
        normals = domain.boundary.normals_at(domain.from_unit(unit)[:, domain.space])
        normals = np.pad(normals, [(0, 0), (0, 1)]) / domain.size
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def _fixed_by_transform(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fields whose value an output transform fixes here, and those whose slope it fixes as well."""
        field, transform = self.field, self.field.evaluator.output_transform
        fixed, flat = np.zeros((2, field.width), bool)
        if transform is None:
            return fixed, flat
        points = unit - np.multiply.outer([0, 0.01, 0.02, 0.4], self._outwards(unit))
        x = field.domain.from_unit(points.reshape(-1, field.domain.columns)).astype(field.problem.dtype)
        try:
            gains = np.abs(slope_at(transform, x, np.ones((len(x), field.outputs), x.dtype)))
        except TRACING_FAULTS:  # It takes derivatives, or another number of columns.
            return fixed, flat
        here, near, further, inside = np.nan_to_num(gains).reshape(4, len(unit), -1).max(axis=1)
        fixed[: field.outputs] = here < 1e-5 * inside
        level = fixed[: field.outputs] & (further > 3 * near)  # The gain grows at least like a square.
        for added, parent, step in field.reduction.definitions():
            if parent < field.outputs and step == (self.axis,):
                fixed[added] = level[parent]
            elif parent < field.outputs and step == (self.axis, self.axis):
                flat[parent] = level[parent]
        return fixed, flat

    def _sample(self, condition: Condition) -> tuple[KDTree, Rows]:
        """A condition at points of its own choosing, as some work on no others."""
        field = self.field
        x, point_data = collocate(condition, PointGenerator.uniform(field.domain, _DENSE[field.dim]))
        pattern = field.problem.patterns.get(condition)
        operator = pattern.full if pattern else field.problem.operator(condition)
        errors, by_jet, _ = operator.linearized(x, field.evaluator.jet(x, operator.layout).astype(x.dtype), point_data)
        by_value, by_slope = np.zeros((2, len(x), len(errors), field.width))
        # Of a gradient, the part along the normal counts.
        unit = field.domain.to_unit(x)
        normals = self._outwards(unit) * field.domain.size
        normals /= np.sum(normals**2, axis=1, keepdims=True)
        for (derivative,), effects in zip(operator.layout, by_jet.transpose(1, 2, 3, 0), strict=True):
            for output, effect in enumerate(effects):
                place, rest = field.reduction.place(output, derivative)
                if rest == ():
                    by_value[..., place] = effect * field.size[place]
                elif len(rest) == 1:
                    by_slope[..., place] += effect * field.size[place] * normals[:, rest]
        if by_jet.any() and not (by_value.any() or by_slope.any()):
            raise NoEstimate(f"{condition.name} is on derivatives alone that are not the slope across its side")
        away = np.zeros(len(x)) if self.axis is None else np.abs(unit[:, self.axis] - self.end)
        here = np.argsort(away, kind="stable")[: max(1, np.count_nonzero(away < 1e-5))]
        return KDTree(self._facing(unit[here])), Rows(by_value[here], by_slope[here], errors.T[here])

    def _facing(self, unit: np.ndarray) -> np.ndarray:
        """Points with their normals. Beside a corner the nearest point may be on the other wall, whose rows differ."""
        return np.hstack([unit, _TURNED * self._outwards(unit)])

    def _selected(self, condition: Condition, unit: np.ndarray) -> np.ndarray:
        if all(region.pool is None for region in self._regions(condition)):
            return np.ones(len(unit), bool)
        return selected(condition.source, self.field.domain.from_unit(unit).astype(self.field.problem.dtype))

    def rows(self, unit: np.ndarray, values: np.ndarray) -> Rows:
        """At points (..., columns) of this side, where the solution has these values."""
        field, shape = self.field, unit.shape[:-1]
        unit, values = unit.reshape(-1, field.domain.columns), values.reshape(-1, field.outputs)
        each = np.broadcast_to(np.eye(field.width), (len(unit), field.width, field.width))
        fixed, flat = each[:, self._fixed], each[:, self._flat]
        found = [Rows(fixed, 0 * fixed, 0 * fixed[..., 0]), Rows(0 * flat, flat, 0 * flat[..., 0])]
        for condition in self.conditions:
            if isinstance(condition, DirichletTerm):
                j = [condition.component]
                targets = condition.targets(field.domain.from_unit(unit))[:, None] / field.size[j]
                rows = Rows(each[:, j], 0 * each[:, j], values[:, j] - targets)
            else:
                tree, sampled = self._sampled[condition]
                nearest = tree.query(self._facing(unit))[1]
                rows = Rows(*(part[nearest] for part in sampled.parts()))
            found.append(rows.where(self._selected(condition, unit)))
        joined = (np.concatenate(parts, axis=1) for parts in zip(*(rows.parts() for rows in found), strict=True))
        return Rows(*(part.reshape(*shape, *part.shape[1:]) for part in joined))


def check_enough(field: LinearizedPDE, start: Side, sides: list[Side]) -> None:
    """Each derivative above the usual ones needs a condition, which the estimate would else take from the network."""
    for output, (in_time, along_x) in enumerate(field.reduction.orders):
        if in_time > 1 and start.counts[output] < in_time:
            where, order, count = "at the start", f"{in_time} in time", start.counts[output]
        elif along_x > 2 and sides and (count := sum(side.counts[output] for side in sides)) < along_x:
            where, order = "on the two ends", f"{along_x} in space"
        else:
            continue
        raise IllPosed(
            f"the equation is of order {order} for output {output}, and the conditions {where} number {count}. "
            "So it has many solutions: give the others"
        )


def least_change(matrix: np.ndarray, damping: float = 1e-9) -> np.ndarray:
    """(..., fields, rows): the smallest x with matrix·x = b is this times b. Rows are of size one at most."""
    transposed = matrix.swapaxes(-1, -2)
    return np.linalg.solve(transposed @ matrix + damping * np.eye(matrix.shape[-1]), transposed)


def normalized(rows: Rows, distance: Any) -> Rows:
    """The rows scaled to size one, for a slope that is a difference over this distance."""
    size = np.linalg.norm(rows.by_value + rows.by_slope / distance, axis=-1)
    size[size == 0] = 1
    return Rows(rows.by_value / size[..., None], rows.by_slope / size[..., None], rows.misfit / size)


def known_error(rows: Rows) -> np.ndarray:
    """(..., fields): the error as far as the conditions on values alone fix it."""
    on_values = np.abs(rows.by_slope).sum(axis=-1) == 0
    rows = normalized(Rows(rows.by_value * on_values[..., None], 0 * rows.by_slope, rows.misfit * on_values), 1)
    return (least_change(rows.by_value) @ rows.misfit[..., None])[..., 0]

"""A quantity as a weighted sum of its function over fixed points, for the network and for the corrected solution."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..backend import dde
from ..backend.autodiff import call_with_branches
from ..backend.pointwise import PointwiseOperator, nonzero
from ..backend.types import Tensor
from ..errors import NoEstimate, SetupError
from ..estimation.evaluator import Evaluator
from ..estimation.slabs import SlabEstimate
from ..geometry.domain import Domain
from ..geometry.member import Member
from ..geometry.region import TracedRegion
from ..jets import layout_for
from ..problem.condition_copies import adapted
from ..problem.derivative_pattern import DerivativePattern
from ..problem.examination import explaining_faults
from ..problem.regions import off_parameter_ends, selected
from ..problem.users_normals import with_correct_normals
from .quantity import Evaluation, Quantity
from .rules import Rule, in_the_domain, on_the_boundary
from .signed import WholeError, slab_indices

_NAME = "The Quantity"
_MOST_TIMES = 1000
_SLACK = 1e-5  # by which a point may lie outside the domain, as a share of its size
_BESIDE_A_FRONT = 0.02  # in the unit box. A scheme for thin fronts smears the error over about this distance.
# The sum of all later changes from mesh to mesh, against the last. Each mesh is 1.5 times as fine as the one before,
# and a derivative at a point converges with the first order.
_LATER_CHANGES = 2.0
_LEAST_CHANGE = 0.15  # of one number's error from mesh to mesh. Two meshes may agree more closely by chance.
_FRONT = 0.1  # A front is near if the solution changes by this share of its size within that distance.


def _checked_times(domain: Domain, times: ArrayLike | None) -> np.ndarray:
    """The times that were asked for, in the shape that was given. By default the last."""
    if times is None:
        return np.array(domain.end)
    if domain.steady:
        raise SetupError(f"times is {times!r}, but this problem is steady. Leave it out.")
    given = np.asarray(times)
    slack = _SLACK * domain.duration
    is_a_list = given.dtype.kind in "fi" and given.ndim <= 1 and 0 < given.size <= _MOST_TIMES
    if not is_a_list or not np.all((given >= domain.start - slack) & (given <= domain.end + slack)):
        raise SetupError(f"times is {times!r}. Give up to {_MOST_TIMES} from {domain.start:g} to {domain.end:g}.")
    return given.astype(float)


class Functional:
    """One quantity of one solution.

    Args:
        slabs: The solution on each time slab.
        times: As `evaluate` takes them.
        member: Of a family. Points that have all columns need none.

    Attributes:
        x: The points at which the function is evaluated, (n, columns).
        sums: For the finer rule and for the coarser one, the matrix from values at those points to the quantity.
        shape: That of the quantity, without the function's columns.

    Raises:
        SetupError: If the quantity does not fit the problem.
    """

    def __init__(
        self, quantity: Quantity, slabs: Sequence[Evaluator], times: ArrayLike | None, member: Member | None
    ) -> None:
        self.quantity = quantity
        self.slabs = slabs
        self.problem = slabs[0].problem.whole
        self.domain = self.problem.domain
        self.ends = [slab.domain.end for slab in slabs]
        points = None if quantity.points is None else np.asarray(quantity.points)
        if points is not None and points.shape[1] == self.domain.columns > self.domain.dim:
            if times is not None or member is not None:
                raise SetupError(
                    "The Quantity's points have all columns. Leave out times and member, or those columns."
                )
            self._at_points(points, points.shape[:1])
            return

        if self.domain.parameters and member is None:
            raise SetupError(
                f"This is a family. Give member=, a value for each parameter: {self.domain.ranges_in_words}."
            )
        self._member = member or Member(self.domain, ())
        self._times = _checked_times(self.domain, times)
        if points is None:
            self._integral()
        elif points.shape[1] == self.domain.dim:
            x = np.vstack([self._with_all_columns(points, time) for time in self._times.flat])
            self._at_points(x, (*self._times.shape, len(points)))
        else:
            raise SetupError(
                f"The Quantity's points have {points.shape[1]} columns. Give the {self.domain.dim} of space."
            )

    def _with_all_columns(self, places: np.ndarray, time: float) -> np.ndarray:
        in_member = places if self.domain.steady else np.column_stack([places, np.full(len(places), time)])
        return np.asarray(self._member.in_family(in_member))

    def _at_points(self, x: np.ndarray, shape: tuple[int, ...]) -> None:
        domain = self.domain
        inside = domain.inside(x, _SLACK * domain.size)
        in_the_box = np.all(np.abs(domain.to_unit(x) - 0.5) <= 0.5 + _SLACK, axis=1)
        outside = ~(inside | (in_the_box & domain.boundary.holds(x[:, domain.space])))
        if outside.any():
            raise SetupError(f"The Quantity's point {x[outside][0].tolist()} is outside the domain. Give one inside.")
        self.x = x
        self.shape = shape
        matrix = sparse.eye_array(len(x), format="csr")
        if self.quantity.weights is not None:
            self.shape = shape[:-1]
            matrix = sparse.block_diag([np.atleast_2d(self.quantity.weights)] * (len(x) // shape[-1]), "csr")
        self.sums = [matrix, matrix]

    def _selected(self, rule: Rule, time: float) -> Rule:
        """The part of a rule on the boundary that the quantity's filter selects, as for a condition."""
        data = self.problem.data
        source = adapted(
            dde.icbc.OperatorBC(data.geom, self.quantity.func, self.quantity.on_boundary), data, self.domain
        )
        x = off_parameter_ends(self.domain, self._with_all_columns(rule.places, time)).astype(self.problem.dtype)
        is_selected = selected(source, x)
        if not is_selected.any():
            raise SetupError(
                "The Quantity's on_boundary selects no points. Compare with dde.utils.isclose, and not ==."
            )
        x = x[is_selected]
        (region,) = with_correct_normals(_NAME, source, data.geom, [TracedRegion(self.domain, pool=x)])
        assert region.pool is not None
        if len(region.pool) == len(x):
            return rule.select(is_selected)
        with_a_normal = {point.tobytes() for point in region.pool}
        return rule.select(is_selected).moved_to(np.array([point.tobytes() in with_a_normal for point in x]))

    def _integral(self) -> None:
        spatial = self.domain.spatial
        spatial.require_cells("An integral")
        rules = []
        for time in self._times.flat:

            def monitor(unit: np.ndarray, time: float = time) -> np.ndarray:
                return self._relative_values(self._with_all_columns(spatial.from_unit(unit), time))

            if self.quantity.on_boundary is None:
                rules.append(in_the_domain(spatial, monitor))
            else:
                rules.append(self._selected(on_the_boundary(spatial, monitor), time))
        pairs = zip(rules, self._times.flat, strict=True)
        self.x = np.vstack([self._with_all_columns(rule.places, time) for rule, time in pairs])
        self.sums = [sparse.block_diag([rule.weights[[level]] for rule in rules], "csr") for level in (0, 1)]
        self.shape = self._times.shape

    def _by_slab(self, x: np.ndarray) -> list[tuple[Evaluator, np.ndarray]]:
        indices = slab_indices(self.ends, self.domain, x)
        return [(self.slabs[index], indices == index) for index in np.unique(indices)]

    def _relative_values(self, x: np.ndarray) -> np.ndarray:
        """The solution (n, outputs), in units of its typical ranges."""
        values = np.zeros((len(x), self.problem.outputs))
        for slab, here in self._by_slab(x):
            values[here] = np.nan_to_num(slab.values(x[here])) / (2 * slab.scales.amplitude)
        return values

    @cached_property
    def _pattern(self) -> DerivativePattern:
        dtype = self.problem.dtype
        points = self.x.astype(dtype)

        def function(x: Tensor, y: Tensor, _: Tensor) -> list[Tensor]:
            results = call_with_branches(self.quantity.func, x, nonzero(y), points)
            return list(results) if isinstance(results, list | tuple) else [results]

        with explaining_faults(f"{_NAME}'s func", self.problem.outputs, dtype):
            pattern = DerivativePattern(function, points, points, self.problem.outputs, None)
        if pattern.errors.shape[1] != len(points) or pattern.couples:
            raise SetupError(f"{_NAME}'s func must return one row for each point, computed from that point alone.")
        return pattern

    def require_valid(self) -> None:
        """Raise a `SetupError` if the quantity's function cannot be evaluated."""
        assert self._pattern is not None

    @property
    def operator(self) -> PointwiseOperator:
        """The quantity's function of the solution's jet. Its point data are the points."""
        return self._pattern.on(layout_for(self._pattern.derivatives))

    def weights_of(self, entry: int) -> np.ndarray:
        """The weights (columns, points) of that function's values in one entry of the flattened quantity."""
        weights = np.zeros((len(self._pattern.errors), len(self.x)))
        row, column = divmod(entry, len(weights))
        weights[column] = self.sums[0][[row]].toarray()
        return weights

    def _function(self, jet: np.ndarray) -> np.ndarray:
        """Its values (points, columns) for a solution with this jet."""
        points = self.x.astype(self.problem.dtype)
        return np.asarray(self.operator.values(points, jet.astype(points.dtype), points).T, float)

    def _shaped(self, sums: np.ndarray) -> np.ndarray:
        return sums.reshape(self.shape + sums.shape[1:] * (sums.shape[1] > 1))

    def _require_no_front_nearby(self) -> None:
        """A value at a point beside a thin front has an error that no mean over cells tells."""
        offsets = _BESIDE_A_FRONT * np.eye(self.domain.columns)[self.domain.space]
        unit = self.domain.to_unit(self.x)
        around = [
            self._relative_values(self.domain.from_unit((unit + own).clip(0, 1))) for own in [*offsets, *-offsets]
        ]
        if np.ptp(around, axis=0).max() > _FRONT:
            raise NoEstimate("a point of it lies beside a thin front")

    def evaluation(self, estimates: Sequence[SlabEstimate] | NoEstimate) -> Evaluation:
        """The quantity Q for the network u, and its error.

        That is |Q(u) − Q(u − e)| for the estimated error e, plus how much finer meshes may still change that,
        plus the errors of the quadrature and of rounding.

        Args:
            estimates: That of each time slab, or why there are none.
        """
        layout = layout_for(self._pattern.derivatives)
        jet = np.zeros((len(layout), self.problem.outputs, len(self.x)))
        for slab, here in self._by_slab(self.x):
            jet[..., here] = slab.precise_jet(self.x[here], layout)
        values = self._function(jet)
        finer_sum, coarser_sum = self.sums
        value = finer_sum @ values

        def effect(error: WholeError) -> np.ndarray:
            error_jet = np.array([error.derivative(self.x, derivative) for (derivative,) in layout])
            return np.asarray(value - finer_sum @ self._function(jet - error_jet))

        try:
            if isinstance(estimates, NoEstimate):
                raise estimates
            if any(slab.contradictions for slab in estimates):
                raise NoEstimate("the problem has no solution")
            if self.quantity.points is not None and any(slab.on_thin_fronts for slab in estimates):
                self._require_no_front_nearby()
            fine, coarse = (effect(WholeError(self.domain, estimates, self.ends, level)) for level in (0, 1))
        except NoEstimate as reason:
            return Evaluation(self._shaped(value), None, str(reason))
        nonlinearity = max(np.max(slab.nonlinearity) / (np.max(slab.error) + 1e-300) for slab in estimates)
        change = np.maximum(_LATER_CHANGES * np.abs(fine - coarse), _LEAST_CHANGE * np.abs(fine))
        error = np.abs(fine) * (1 + 2 * nonlinearity) + change + np.abs(value - coarser_sum @ values)
        error += np.finfo(self.problem.dtype).eps * (abs(finer_sum) @ np.abs(values))
        if not np.isfinite(error).all():
            return Evaluation(self._shaped(value), None, "func is not finite at the solution or beside it")
        return Evaluation(self._shaped(value), self._shaped(error))

"""The problem that is solved: an equation and its conditions on a domain. `build_problem` makes one."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..backend import dde
from ..backend.pointwise import PointwiseOperator, nonzero, pointwise
from ..backend.tracing import trace_function
from ..backend.types import Tensor, Variable
from ..backend.variables import is_trainable
from ..errors import SetupError
from ..geometry.domain import Domain
from ..jets import JetLayout, layout_for
from ..sampling.point_generator import PointGenerator
from ..sampling.settings import Sampling
from .auxiliary import Auxiliary
from .boundary_data import BoundaryData
from .conditions import Condition, DirichletTerm, NeumannTerm, OperatorTerm, PointFunction, SlabInitialTerm
from .derivative_pattern import DerivativePattern
from .determination import has_spare_conditions
from .examination import (
    TermSample,
    check_term,
    examine,
    initial_conditions,
    linked,
    pattern_of,
    sample_of_equation,
    with_sources,
)
from .materials import Materials, materials_of
from .observations import Observations, OperatorObservations, PointObservations
from .point_data import AUXILIARY
from .recognition import restricted
from .sources import Sources
from .terms import Added, Equation, Term
from .transforms import Transforms
from .viscosity import Viscosity


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A user's `PDE` or `TimePDE`, on its whole time span or on one slab of it. It never changes.

    Attributes:
        data: The user's own object, which is only read.
        outputs: The number of unknown fields.
        transforms: Those that every new network gets. The initial values that they build in are among the conditions.
        conditions: One for each of the user's, in their order.
        periodic: The space axes along which every output is periodic.
        periodic_features: Those along which the feature transform makes it so.
        samples: For each of the `terms`, a fixed set of points from which sizes are measured.
        patterns: For the equation and each operator condition, the derivatives that it takes.
        written: The pattern of `pde` as the user wrote it, without any added term.
        sources: The equation's narrow source terms, if it has any.
        parent: For a time slab, the problem on the whole time span.
        origins: The parent's term for each of its own that has the same residual, and so is not traced again.
        moved: The conditions that `with_dense_boundary` has given other points than those of their samples.
    """

    data: dde.data.PDE
    domain: Domain
    outputs: int
    dtype: str
    auxiliary: Auxiliary
    transforms: Transforms
    equation: Equation
    conditions: tuple[Condition, ...]
    periodic: tuple[int, ...]
    periodic_features: tuple[int, ...]
    samples: Mapping[Term, TermSample]
    patterns: Mapping[Term, DerivativePattern]
    written: DerivativePattern
    sources: Sources | None
    parent: "Problem | None" = None
    origins: Mapping[Term, Term] = field(default_factory=dict)
    moved: frozenset[Term] = frozenset()

    def with_term(self, added: Added) -> "Problem":
        """The problem whose equation has a further term, such as an artificial viscosity."""
        equation = replace(self.equation, added=added)
        sample = sample_of_equation(equation)
        pattern = pattern_of(equation, sample, self.outputs, self.domain.parameters)
        check_term(equation, sample, pattern, self.outputs)
        sample, sources = with_sources(equation, sample, pattern)
        # The equation's pattern goes last. That order is the order of the unknowns, which checkpoints rely on.
        patterns = {term: known for term, known in self.patterns.items() if term is not self.equation}
        samples = {term: known for term, known in self.samples.items() if term is not self.equation}
        return replace(
            self,
            equation=equation,
            patterns=patterns | {equation: pattern},
            samples=samples | {equation: sample},
            sources=sources,
        )

    def on_slab(self, start: float, end: float, earlier_solution: PointFunction | None) -> "Problem":
        """The problem from time `start` to `end`, without observations.

        Args:
            earlier_solution: That of the slab before, which gives the initial values. None for the first slab.
        """
        domain = self.domain.on_slab(start, end)
        if domain == self.domain and not self.observations:
            return self
        conditions: list[Condition] = []
        for condition in self.conditions:
            if earlier_solution is not None and self.initial_conditions.get(condition.component) is condition:
                conditions.append(SlabInitialTerm.replacing(condition, domain, earlier_solution))
            else:
                conditions.append(restricted(condition, domain))
        equation = Equation.of(self.data, self.auxiliary, domain, self.dtype, self.equation.added)
        check_term(equation, sample_of_equation(equation), None, self.outputs)
        found = examine(equation, self.patterns[self.equation], linked(conditions, self.periodic), self.outputs)
        # Tracing takes long and keeps memory. Only a term that is tied to its own points needs it again.
        pairs = zip([equation, *found.conditions], [self.equation, *self.conditions], strict=True)
        return replace(
            self,
            domain=domain,
            equation=equation,
            conditions=found.conditions,
            samples=found.samples,
            patterns=found.patterns,
            sources=found.sources,
            parent=self,
            origins={new: old for new, old in pairs if old.divisible},
        )

    def with_dense_boundary(self, generator: PointGenerator) -> "Problem":
        """The problem whose conditions can have as many points as a generator asks for.

        An operator condition's fixed points are drawn anew, and a traced boundary's points get further times.
        """
        denser: dict[Term, Condition] = {old: old.densified(generator) for old in self.conditions if old in self.terms}
        denser = {old: new for old, new in denser.items() if new is not old}
        if not denser:
            return self
        return replace(
            self,
            conditions=tuple(denser.get(condition, condition) for condition in self.conditions),
            # A pattern is tied to the points of its sample, so those stay.
            samples={denser.get(term, term): sample for term, sample in self.samples.items()},
            patterns={denser.get(term, term): pattern for term, pattern in self.patterns.items()},
            origins={denser.get(term, term): origin for term, origin in self.origins.items()},
            moved=frozenset(denser.values()),
        )

    @property
    def whole(self) -> "Problem":
        """The problem on the whole time span, with its observations. It is this one, unless this is a slab."""
        return self.parent or self

    @property
    def is_slab(self) -> bool:
        return self.parent is not None

    @property
    def is_later_slab(self) -> bool:
        """Whether it begins from the solution of an earlier slab."""
        return self.domain.lower != self.whole.domain.lower

    @cached_property
    def terms(self) -> list[Term]:
        """The equation, and then the conditions that hold somewhere."""
        return [self.equation, *(condition for condition in self.conditions if condition.size(Sampling()))]

    @cached_property
    def initial_conditions(self) -> dict[int, DirichletTerm]:
        """The initial condition of each output that has one on the whole domain."""
        return initial_conditions(self.conditions)

    @cached_property
    def observations(self) -> list[Observations]:
        """The sets of observations: each `PointSetBC`, and then each `PointSetOperatorBC`."""
        kinds = PointObservations, OperatorObservations
        return [condition for kind in kinds for condition in self.conditions if isinstance(condition, kind)]

    @cached_property
    def materials(self) -> Materials | None:
        """Its interfaces, if a coefficient jumps."""
        return materials_of(self) if self.parent is None else self.parent.materials

    @cached_property
    def _operators(self) -> dict[Term, PointwiseOperator]:
        """A cache for `operator`."""
        return {}

    def operator(self, term: Term) -> PointwiseOperator:
        """A term's residuals and their linearisation, as a function of the solution's derivatives at given points."""
        if term in self.origins:
            return self.whole.operator(self.origins[term])
        if term not in self._operators:
            self._operators[term] = self._trace(term)
        return self._operators[term]

    def operator_at(self, condition: Condition, x: np.ndarray) -> PointwiseOperator:
        """A condition's operator for these points. That of an operator condition works on no others."""
        if not isinstance(condition, OperatorTerm):
            return self.operator(condition)
        return self._at_fixed_points(condition, x, layout_for(self.patterns[condition].derivatives))

    def _at_fixed_points(self, condition: OperatorTerm, x: np.ndarray, layout: JetLayout) -> PointwiseOperator:
        moved = replace(condition, fixed=x.astype(self.dtype), even_count=len(x))

        def residuals(x: Tensor, y: Tensor, point_data: Tensor) -> list[Tensor]:
            return moved.residuals(x, nonzero(y), point_data)

        return PointwiseOperator(residuals, replace(self.patterns[condition].traced, formulas=None), layout, False)

    def point_data(self, x: np.ndarray) -> np.ndarray:
        """The equation's point data at these points, in their float type, with the auxiliary variables alone."""
        leading_columns = np.zeros((len(x), AUXILIARY), x.dtype)
        return np.hstack([leading_columns, self.auxiliary.columns(x, x.dtype.name)])

    def traced_points(self, x: np.ndarray) -> np.ndarray:
        """Points with the columns that the symbols of its formulas refer to."""
        return x

    def _trace(self, term: Term) -> PointwiseOperator:
        if isinstance(term, OperatorTerm) and term in self.moved:
            return self.operator_at(term, term.fixed)
        layout = term.layout
        if layout is None:
            traced = self.patterns[term].traced
            layout = self.patterns[term].layout
        else:
            x, point_data = self.samples[term]
            traced = trace_function(term.residuals, x, point_data, self.outputs, term.row_size, ours=True)

        def residuals(x: Tensor, y: Tensor, point_data: Tensor) -> list[Tensor]:
            return term.residuals(x, nonzero(y), point_data)

        return pointwise(residuals, traced, layout, term.row_size)

    @property
    def variables(self) -> list[Variable]:
        """The trainable `dde.Variable`s that the equation and the conditions read, each once."""
        by_identity = {}
        for pattern in self.patterns.values():
            by_identity.update({id(variable): variable for variable in pattern.traced.variables})
        return [variable for variable in by_identity.values() if is_trainable(variable)]

    @cached_property
    def unknowns(self) -> list[Variable]:
        """The `variables`, if there are conditions to determine them. Otherwise they keep their values."""
        if self.variables and has_spare_conditions(self.whole, self.transforms.output):
            return self.variables
        return []

    @cached_property
    def unknown_fields(self) -> list[int]:
        """The outputs that have no row of the equation, such as a conductivity or a source, and so must be fitted.

        They are those with the lowest derivatives in time, and then in space. Of equals, an observed one comes last.
        """
        if not self.observations:
            return []
        pattern = self.written
        derivatives = [derivative for (derivative,) in pattern.full.layout]
        observed = {term.component for term in self.observations if isinstance(term, PointObservations)}

        def rank(output: int) -> tuple[int, int, bool]:
            used = [derivatives[index] for index in np.flatnonzero(pattern.used[:, output])] or [()]
            in_time = max(derivative.count(self.domain.time) for derivative in used)
            return in_time, max(map(len, used)), output in observed

        return sorted(sorted(range(self.outputs), key=rank)[: max(self.outputs - len(pattern.errors), 0)])

    @property
    def is_fit(self) -> bool:
        """Whether it has observations to be fitted. Single points in a steady problem only pin a constant."""
        if not self.observations:
            return False
        single_points = all(len(observations.points) == 1 for observations in self.observations)
        return not (self.domain.steady and single_points and not self.unknowns)

    @property
    def has_inner_conditions(self) -> bool:
        """Whether there are observations or conditions inside the domain, which may stand in for missing ones."""
        in_the_interior = [not region.on_parabolic_boundary for term in self.conditions for region in term.regions]
        return any(in_the_interior) or any(term.kind == "data" for term in self.conditions)

    def floating_outputs(self, terms: Iterable[Term]) -> np.ndarray:
        """Mark the outputs of which these terms read only derivatives, so that a constant is free, as a pressure's."""
        is_held = np.zeros(self.outputs, bool)
        for term in terms:
            if term in self.patterns:
                is_held |= self.patterns[term].used[0]
            elif isinstance(term, DirichletTerm | PointObservations):
                is_held[term.component] = True
        return ~is_held

    @property
    def first_order_in_time(self) -> bool:
        orders = [derivative.count(self.domain.time) for derivative in self.written.derivatives]
        return max(orders, default=0) == 1

    @property
    def evolves(self) -> np.ndarray:
        """Mark the outputs that the equation differentiates by time. A pressure is not, and follows from the others."""
        by_time = [self.domain.time in derivative for (derivative,) in self.written.full.layout]
        return np.asarray(self.written.used[by_time].any(axis=0))

    @property
    def constraints(self) -> np.ndarray:
        """Mark the rows, such as ∇·u = 0, that have neither a derivative in time nor a second one, though others do."""
        derivatives = [derivative for (derivative,) in self.written.full.layout]
        is_leading = [self.domain.time in derivative or len(derivative) > 1 for derivative in derivatives]
        has_one = self.written.used_by_row[:, is_leading].any(axis=(1, 2))
        return np.asarray(~has_one & has_one.any())

    @property
    def divisible_in_time(self) -> bool:
        """Whether it can be solved slab by slab: the state at one time, and nothing later, determines what follows."""
        for condition in self.conditions:
            if condition not in self.terms or isinstance(condition, Observations):  # Slabs leave observations out.
                continue
            if not condition.regions or not all(region.on_parabolic_boundary for region in condition.regions):
                return False
        has_a_start = set(np.flatnonzero(self.evolves).tolist()) <= set(self.initial_conditions)
        return self.first_order_in_time and has_a_start and not self.unknown_fields

    @property
    def is_ode_from_initial_values(self) -> bool:
        """Whether it is an ODE with conditions only where its span begins. Observations do not count."""
        domain = self.domain
        if not domain.steady or domain.dim > 1:
            return False
        conditions = [term for term in self.conditions if not (self.is_fit and isinstance(term, Observations))]
        if not conditions:  # An output transform holds them, or the observations stand in.
            return isinstance(domain.shape, dde.geometry.TimeDomain)
        x = np.vstack([self.samples[condition].x for condition in conditions])
        return bool(np.all(domain.to_unit(x)[:, domain.space] < 1e-6))

    @property
    def coupled(self) -> list[Term]:
        """The terms whose residual at one point depends on other points, as a mean over them does."""
        return [term for term, pattern in self.patterns.items() if pattern.couples]

    @property
    def jumps(self) -> bool:
        """Whether the initial data jump."""
        tables = [condition.table for condition in self.conditions if isinstance(condition, DirichletTerm)]
        return any(table is not None and table.jumps for table in tables)

    @property
    def _sides(self) -> list[BoundaryData]:
        with_data = [term for term in self.conditions if isinstance(term, DirichletTerm | NeumannTerm | OperatorTerm)]
        return [side for term in with_data for side in term.sides.values()]

    @property
    def jump_times(self) -> list[float]:
        """The last moment before each jump in time of the boundary data."""
        return sorted({time for side in self._sides for time in side.jump_times})

    @property
    def contradicts_initial_data(self) -> bool:
        """Whether boundary data disagree with the initial data where they meet."""
        return any(side.contradicts_initial_data for side in self._sides)

    def require_viscosity(self, viscosity: Viscosity) -> None:
        """Raise a `SetupError` unless lowering this viscosity changes the equation, and all of it."""
        if not isinstance(viscosity, Viscosity):
            raise SetupError(f"The viscosity is {viscosity!r}. Give the tal.Viscosity that pde uses, or leave it out.")
        if viscosity.origin != "given":
            return
        if viscosity.log_factor is not None and all(condition.kind != "data" for condition in self.conditions):
            raise SetupError(f"Nothing determines {viscosity!r}. Give observations, as a dde.icbc.PointSetBC.")
        if viscosity.escapes and any(pattern.traced.holds_tensors for pattern in self.patterns.values()):
            raise SetupError(
                f"{viscosity!r} was turned into a tensor outside pde, as by tf.sqrt(nu) or tf.constant(2.0) * nu, "
                "which freezes it. Do that inside pde, or write plain arithmetic: nu**0.5, 2.0 * nu."
            )
        if not any(variable is viscosity.variable for variable in self.patterns[self.equation].traced.variables):
            raise SetupError(
                f"pde never uses {viscosity!r}, so lowering it would do nothing. Put this object, not "
                "a number, in the viscous term: `u_t + u * u_x - nu * u_xx`."
            )

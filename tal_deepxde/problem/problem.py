"""A user's `PDE` or `TimePDE`, examined once and refused early if it cannot be trained."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from ..backend import dde
from ..backend.autodiff import TRACING_FAULTS
from ..backend.pointwise import Pointwise, nonzero, pointwise
from ..backend.tracing import read
from ..backend.variables import is_trainable
from ..errors import MAX_OUTPUTS, MAX_POINTS, OutputsError, SetupError, require_count, require_positive
from ..geometry.domain import Domain
from ..sampling.draw import PointGenerator
from ..sampling.settings import Sampling
from .auxiliary import Auxiliary, differentiated_in
from .conditions import DirichletTerm, NeumannTerm, OperatorTerm, PeriodicTerm, SlabInitialTerm
from .derivative_pattern import DerivativePattern
from .determination import has_spare_conditions
from .observations import Observations, OperatorObservations, PointObservations
from .point_data import AUXILIARY, TARGET
from .recognition import as_term, within
from .regions import check_distinct_sides
from .side_data import SideData
from .sources import narrow_sources
from .terms import Added, Equation, Term
from .transforms import Transforms
from .viscosity import Viscosity

_SAMPLE = Sampling(interior=512, initial=512)


def check_data(data: Any) -> None:
    kind = type(data).__name__
    if isinstance(data, dde.data.IDE | dde.data.FPDE):
        raise SetupError(
            f"data is a dde.data.{kind}, whose integrals couple points. TAL takes equations that hold point by "
            "point: give a dde.data.PDE or TimePDE, or train this one with dde.Model."
        )
    if isinstance(data, dde.data.Data) and kind.startswith(("PDEOperator", "Triple", "Quadruple")):
        raise SetupError(
            f"data is a dde.data.{kind}, for learning an operator. TAL solves one problem: give a dde.data.PDE or "
            "TimePDE, or train this one with dde.Model."
        )
    if not isinstance(data, dde.data.PDE) or data.pde is None:
        raise SetupError(f"data is a {kind} with no pde. Give a dde.data.PDE or TimePDE with one.")
    if _moves(data.geom, data.train_x_all):
        raise SetupError(
            f"The geometry is a {type(data.geom).__name__}, a domain that moves. Change to coordinates in which it "
            "stands still."
        )


def _moves(geometry: Any, x: np.ndarray) -> bool:
    """Whether a subclass of `GeometryXTime` has another boundary than its shape."""
    if not isinstance(geometry, dde.geometry.GeometryXTime) or type(geometry) is dde.geometry.GeometryXTime:
        return False
    return bool(np.any(np.ravel(geometry.on_boundary(x)) != np.ravel(geometry.geometry.on_boundary(x[:, :-1]))))


class Problem:
    """The terms of a `PDE` and what each needs. The `PDE` itself is only read.

    `transforms` are those that every new network gets. What they build in counts among the conditions.
    Without `families`, no column of the shape is taken for a parameter.
    """

    def __init__(
        self,
        data: Any,
        outputs: int,
        dtype: str | None = None,
        transforms: Transforms | None = None,
        families: bool = True,
    ) -> None:
        check_data(data)
        if dde.config.autodiff != "reverse":
            raise SetupError(
                f"DeepXDE's autodiff mode is {dde.config.autodiff!r}. Remove set_default_autodiff: "
                "TAL carries derivatives forward by itself."
            )
        require_count("outputs", outputs, most=MAX_OUTPUTS)
        if dde.utils.get_num_args(data.pde) == 3 and data.auxiliary_var_fn is None:
            raise SetupError("pde takes three arguments. Give the data an auxiliary_var_function.")
        self.data, self.outputs, self.domain = data, outputs, Domain.of(data.geom).bounded()
        self.dtype = dtype or dde.config.default_float()
        check_distinct_sides(self.domain)
        self.patterns: dict[Term, DerivativePattern] = {}  # of each term whose derivatives are not known beforehand
        self._read_auxiliary()
        self._read_equation(families)
        self.transforms, started = transforms or Transforms(), {c.component for c in data.bcs if type(c) is dde.icbc.IC}
        built_in = self.transforms.initial_conditions(data.geom, self.domain, outputs, self.dtype)
        sources = [*data.bcs, *(condition for condition in built_in if condition.component not in started)]
        self.conditions = [
            as_term(i, bc, data, self.auxiliary, self.domain, self.dtype) for i, bc in enumerate(sources)
        ]
        self.periodic_features = self.transforms.periodic_axes(self.domain, self.dtype)
        self.periodic = tuple(axis for axis in self.domain.space if self._is_periodic(axis))  # in every output
        for condition in self.conditions:
            require_count(f"The number of points of {condition.name}", condition.size(Sampling()), 0, MAX_POINTS)
            if condition.component not in range(outputs):
                raise SetupError(
                    f"{condition.name} is on component {condition.component}, but outputs={outputs}. "
                    "Set outputs to the number of unknown fields."
                )
        self.whole = self  # the statement of which this is a window of time, or itself
        self._origins: dict[Term, Term] = {}
        self._operators: dict[Term, Pointwise] = {}
        self._examine()
        self.written = self.patterns[self.equation]  # of `pde` as the user wrote it, without any added term

    def _read_auxiliary(self) -> None:
        self.auxiliary = Auxiliary.of(self.data.auxiliary_var_fn, self.domain)
        if dde.utils.get_num_args(self.data.pde) == 3:
            with self._explained("pde"):
                self.auxiliary = differentiated_in(self.data.pde, self.auxiliary, self.outputs, self.dtype)

    def _read_equation(self, families: bool) -> None:
        """Its derivatives tell which columns are parameters."""
        self.equation = Equation("pde", self.data, self.auxiliary, self.domain, self.dtype)
        pattern = self._survey(self.equation, *self.equation.sample(PointGenerator.uniform(self.domain, _SAMPLE)), ())
        if families:
            self.domain = self.domain.differentiated_by({k for derivative in pattern.derivatives for k in derivative})
        if self.domain.supported().parameters:
            self.equation = Equation("pde", self.data, self.auxiliary, self.domain, self.dtype)
        else:
            self.patterns[self.equation] = pattern

    def _survey(
        self, term: Term, x: np.ndarray, point_data: np.ndarray, parameters: tuple[int, ...]
    ) -> DerivativePattern:
        with self._explained(term.name):
            return DerivativePattern(term.errors, x, point_data, self.outputs, term.row_size, parameters)

    def _is_periodic(self, axis: int) -> bool:
        domain, space = self.domain, self.domain.space
        pairs = [c for c in self.conditions if isinstance(c, PeriodicTerm) and c.axis == axis and c.whole]
        matched = {c.component for c in pairs if not c.source.derivative_order}
        for pool in (region.pool for c in self.conditions for region in c.regions if region.on_traced_boundary):
            if (
                pool is not None
                and np.abs(domain.boundary.normals_at(pool[:, space])[:, space.index(axis)]).min() > 0.5
            ):
                matched = set()  # Beside another condition there, equal values do not make equal slopes.
        return axis in self.periodic_features or matched >= set(range(self.outputs))

    def with_term(self, added: Added) -> "Problem":
        other = copy(self)
        other.equation, other.whole = Equation("pde", self.data, self.auxiliary, self.domain, self.dtype, added), other
        other.patterns, other._operators = {c: s for c, s in self.patterns.items() if c is not self.equation}, {}
        other._examine()
        return other

    def _examine(self) -> None:
        self.terms: list[Term] = [self.equation, *(c for c in self.conditions if c.size(Sampling()))]
        values = [c for c in self.conditions if isinstance(c, DirichletTerm)]
        for condition in values:
            condition.periodic = self.periodic
        self.starts = {c.component: c for c in reversed(values) if c.table is not None}  # each output's whole IC
        for condition in values:
            condition.start = self.starts.get(condition.component)
        draw = PointGenerator.uniform(self.domain, _SAMPLE)
        self.samples = {term: term.sample(draw) for term in self.terms}  # points and point data of one fixed batch
        for term in self.terms:
            if term.layout is None and term not in self.patterns:
                self.patterns[term] = self._survey(term, *self.samples[term], self.domain.parameters)
            if isinstance(term, OperatorTerm):
                used, term.state = self.patterns[term].used, self._initial_state
                term.on_values, term.on_slopes = bool(used[0].any()), bool(used[1:].any())
            self._check(term)
        self.sources = narrow_sources(self.equation, self.patterns[self.equation])
        if self.sources is not None:
            x, point_data = self.samples[self.equation]
            count = len(strongest := self.sources.strongest)
            x[:count], point_data[:count, AUXILIARY:] = strongest, self.equation.point_data(strongest)[:, AUXILIARY:]

    def _initial_state(self, x: np.ndarray) -> np.ndarray:
        """(points, outputs). It is one where it is not given."""
        starts = (self.starts.get(j) for j in range(self.outputs))
        return np.column_stack([start.targets(x) if start else np.ones(len(x)) for start in starts])

    @property
    def first_order_in_time(self) -> bool:
        return max((d.count(self.domain.time) for d in self.written.derivatives), default=0) == 1

    @property
    def divisible_in_time(self) -> bool:
        """Whether the state at one time, and nothing later, determines what follows. Windows leave out readings."""
        held = [c for c in self.conditions if c in self.terms and not isinstance(c, Observations)]
        on_faces = all(c.regions and all(r.bounds_the_past for r in c.regions) for c in held)
        return self.first_order_in_time and on_faces and len(self.starts) == self.outputs

    @property
    def is_later_slab(self) -> bool:
        """Whether it begins from the state at which an earlier window ended."""
        return self.domain.lower != self.whole.domain.lower

    def on_slab(self, start: float, end: float, state: Callable[[np.ndarray], np.ndarray] | None) -> "Problem":
        """The problem in a window of time, without readings. A later one begins from `state`, a function of points."""
        domain = self.domain.on_slab(start, end)
        if domain == self.domain and not self.observations:
            return self
        part = copy(self)
        part.domain, part.equation = (
            domain,
            Equation("pde", self.data, self.auxiliary, domain, self.dtype, self.equation.added),
        )
        part.conditions = [
            SlabInitialTerm(self.starts[c.component], domain, state)
            if state is not None and self.starts.get(c.component) is c
            else within(c, domain)
            for c in self.conditions
        ]
        # Tracing takes long and keeps memory. Only a term that is tied to its own points needs it again.
        pairs = zip([part.equation, *part.conditions], [self.equation, *self.conditions], strict=True)
        part._origins, part._operators = {new: old for new, old in pairs if old.divisible}, {}
        part.patterns = {new: self.patterns[old] for new, old in part._origins.items() if old in self.patterns}
        part._examine()
        return part

    def operator(self, term: Term) -> Pointwise:
        """A term's errors from the solution's jet."""
        if term in self._origins:
            return self.whole.operator(self._origins[term])
        if term not in self._operators:
            pattern = self.patterns.get(term)
            arguments = term.errors, *self.samples[term], self.outputs, term.row_size
            reading = pattern.traced if pattern else read(*arguments, ours=True)

            def errors(x: Any, y: Any, point_data: Any) -> list[Any]:
                return term.errors(x, nonzero(y), point_data)

            self._operators[term] = pointwise(errors, reading, term.layout or self.patterns[term].layout, term.row_size)
        return self._operators[term]

    @contextmanager
    def _explained(self, name: str) -> Iterator[None]:
        try:
            yield
        except SetupError:
            raise
        except TRACING_FAULTS as error:
            cause = str(error).strip().splitlines()[-1].strip()
            remedy = "Set outputs to the number of unknown fields, and check that it runs in plain DeepXDE."
            if "float32" in cause and "float64" in cause:
                remedy = f"Give each dde.Variable and constant dtype={self.dtype!r}; DeepXDE's default is float32."
            raise OutputsError(f"{name} fails with outputs={self.outputs}: {cause} {remedy}") from error

    def _check(self, term: Term) -> None:
        x, point_data = self.samples[term]
        # A window's term that has the whole span's survey is that term at other points, and was checked with it.
        pattern = None if term in self._origins else self.patterns.get(term)
        table = term.table if isinstance(term, DirichletTerm) else None
        bad = ~np.isfinite(point_data).all(axis=1)
        if pattern is not None and pattern.errors.size:
            rows = pattern.errors.shape[1]
            if len(x) % rows or (term.divisible and rows != len(x)) or len(pattern.errors) > MAX_OUTPUTS:
                raise SetupError(
                    f"{term.name} returns shape {pattern.errors.T.shape} for {len(x)} points. Return one "
                    "row for each point, and slice columns as y[:, 0:1], not y[:, 0]."
                )
            term.points_per_row = len(x) // rows
            # The survey's states are random, so only a fault at every state is the term's own.
            bad |= ~np.isfinite(pattern.errors).any(axis=1).all()
        if bad.any() or (table is not None and not np.isfinite(table.values).all()):
            where = f" at {x[bad][0].tolist()} (target {point_data[bad][0, TARGET]})" if bad.any() else ""
            raise SetupError(f"{term.name} returns NaN or infinity{where}. Make it finite wherever it applies.")
        if pattern is None:
            return
        widths = pattern.traced.widths
        idle = (
            term is self.equation
            and len(widths) < self.outputs
            and (sum(widths) < self.outputs or not pattern.used[1:].any(axis=0).all())
        )
        if 0 in widths or idle:
            raise OutputsError(
                f"{term.name} does not fit outputs={self.outputs}: it returns errors with {widths} columns. "
                "Set outputs to the number of unknown fields."
            )

    @property
    def variables(self) -> list[Any]:
        """The trainable `dde.Variable`s that the equation and the conditions read."""
        found = (v for pattern in self.patterns.values() for v in pattern.traced.variables if is_trainable(v))
        return list({id(v): v for v in found}.values())

    @cached_property
    def unknowns(self) -> list[Any]:
        """The `variables`, if there are conditions to determine them. Otherwise they keep their values."""
        return self.variables if self.variables and has_spare_conditions(self.whole, self.transforms.output) else []

    @property
    def observations(self) -> list[Observations]:
        """Each `PointSetBC`, and then each `PointSetOperatorBC`."""
        return [c for kind in (PointObservations, OperatorObservations) for c in self.conditions if isinstance(c, kind)]

    @property
    def is_fit(self) -> bool:
        """Whether it has readings. A single point of a steady problem only pins a constant, such as a pressure's."""
        pins = self.domain.steady and not self.unknowns and all(len(r.places) == 1 for r in self.observations)
        return bool(self.observations) and not pins

    def state_noise(self, noise: Any) -> None:
        """One standard deviation for all `PointSetBC`s, or a list with one for each. None is estimated.

        The list may go on with one for each `PointSetOperatorBC`. One number is for those only if there are no others.
        """
        sets = [c for c in self.observations if isinstance(c, PointObservations)] or self.observations
        levels = list(noise) if isinstance(noise, list | tuple | np.ndarray) else [noise] * len(sets)
        sets = self.observations if len(levels) == len(self.observations) else sets
        if noise is not None and (not sets or len(levels) != len(sets)):
            raise SetupError(
                f"noise is {noise!r}, for {len(sets)} PointSetBCs. Give one level for each, or leave it out."
            )
        for readings, level in zip(sets, levels, strict=True):
            if level is not None:
                require_positive(f"The noise of {readings.name}", level)
                readings.given_noise = float(level)

    @property
    def coupled(self) -> list[Term]:
        return [term for term, pattern in self.patterns.items() if pattern.couples]

    @property
    def jumps(self) -> bool:
        return any(c.table is not None and c.table.jumps for c in self.conditions if isinstance(c, DirichletTerm))

    @property
    def _sides(self) -> list[SideData]:
        return [
            side
            for c in self.conditions
            if isinstance(c, DirichletTerm | NeumannTerm | OperatorTerm)
            for side in c.sides.values()
        ]

    @property
    def events(self) -> list[float]:
        """The last moment before each jump of a value on a side."""
        return sorted({time for side in self._sides for time in side.events})

    @property
    def corners(self) -> bool:
        """Whether a value on a side disagrees with the initial data."""
        return any(side.corner for side in self._sides)

    def require_viscosity(self, viscosity: Any) -> None:
        if not isinstance(viscosity, Viscosity):
            raise SetupError(f"The viscosity is {viscosity!r}. Give the tal.Viscosity that pde uses, or leave it out.")
        if viscosity.origin != "given":
            return
        if viscosity.log_factor is not None and all(c.kind != "data" for c in self.conditions):
            raise SetupError(f"Nothing determines {viscosity!r}. Give observations, as a dde.icbc.PointSetBC.")
        if viscosity.escapes and any(pattern.traced.holds_tensors for pattern in self.patterns.values()):
            raise SetupError(
                f"{viscosity!r} was turned into a tensor outside pde, as by tf.sqrt(nu) or tf.constant(2.0) * nu, "
                "which freezes it. Do that inside pde, or write plain arithmetic: nu**0.5, 2.0 * nu."
            )
        if not any(v is viscosity.variable for v in self.patterns[self.equation].traced.variables):
            raise SetupError(
                f"pde never uses {viscosity!r}, so lowering it would do nothing. Put this object, not "
                "a number, in the viscous term: `u_t + u * u_x - nu * u_xx`."
            )

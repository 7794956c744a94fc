"""Trying each term on a fixed sample of points, to learn which derivatives it takes and to refuse a faulty one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..backend import dde
from ..backend.autodiff import TRACING_FAULTS
from ..errors import MAX_OUTPUTS, OutputsError, SetupError
from ..sampling.point_generator import PointGenerator
from ..sampling.settings import Sampling
from .conditions import Condition, DirichletTerm, OperatorTerm, PointFunction, SlabInitialTerm
from .derivative_pattern import DerivativePattern
from .point_data import AUXILIARY, TARGET
from .sources import Sources, narrow_sources
from .terms import Equation, Term, collocate

_SAMPLING = Sampling(interior=512, initial=512)
_MOST_ANCHORS = 4096  # in the equation's sample


class TermSample(NamedTuple):
    """Uniform points of a term, and their point data. They are the same every time."""

    x: np.ndarray
    point_data: np.ndarray


@contextmanager
def explaining_faults(name: str, outputs: int, dtype: str) -> Iterator[None]:
    """Turn an exception from the user's function of this name into one that says what to do."""
    try:
        yield
    except SetupError:
        raise
    except TRACING_FAULTS as error:
        cause = str(error).strip().splitlines()[-1].strip()
        remedy = "Set outputs to the number of unknown fields, and check that it runs in plain DeepXDE."
        if "float32" in cause and "float64" in cause:
            remedy = f"Give each dde.Variable and constant dtype={dtype!r}; DeepXDE's default is float32."
        raise OutputsError(f"{name} fails with outputs={outputs}: {cause} {remedy}") from error


def pattern_of(term: Term, sample: TermSample, outputs: int, parameters: Sequence[int]) -> DerivativePattern:
    """The derivatives that a term takes. None is taken by the columns of the `parameters`."""
    with explaining_faults(term.name, outputs, term.dtype):
        return DerivativePattern(term.residuals, sample.x, sample.point_data, outputs, term.row_size, parameters)


def sample_of_equation(equation: Equation, generator: PointGenerator | None = None) -> TermSample:
    generator = generator or PointGenerator.uniform(equation.domain, _SAMPLING)
    return TermSample(*collocate(equation, generator, placement=equation.placement.with_few_anchors(_MOST_ANCHORS)))


def initial_conditions(conditions: Sequence[Condition]) -> dict[int, DirichletTerm]:
    """For each output that has one, the first condition that gives its initial values on the whole domain."""
    covering = [term for term in conditions if isinstance(term, DirichletTerm) and term.covers_the_start]
    return {term.component: term for term in reversed(covering)}


def linked(conditions: Sequence[Condition], periodic: Sequence[int]) -> list[Condition]:
    """The conditions, with each Dirichlet one told of the periodic axes and of its output's initial condition."""
    told = [replace(term, periodic=periodic) if isinstance(term, DirichletTerm) else term for term in conditions]
    initial = initial_conditions(told)
    for index, term in enumerate(told):
        if isinstance(term, DirichletTerm) and not term.covers_the_start:
            told[index] = replace(term, initial_condition=initial.get(term.component))
    return told


def _initial_state(conditions: Sequence[Condition], outputs: int) -> PointFunction:
    """The function that gives all outputs' initial values. An output that has none given is one."""
    initial = initial_conditions(conditions)

    def state(x: np.ndarray) -> np.ndarray:
        return np.column_stack([initial[j].targets(x) if j in initial else np.ones(len(x)) for j in range(outputs)])

    return state


def _points_per_row(term: Term, sample: TermSample, pattern: DerivativePattern) -> int:
    """The number of points for each row of a term's residuals.

    Raises:
        SetupError: If the residuals' shape does not fit the points.
    """
    if not pattern.errors.size:
        return term.points_per_row
    columns, rows = pattern.errors.shape
    count = len(sample.x)
    if count % rows or (term.divisible and rows != count) or columns > MAX_OUTPUTS:
        raise SetupError(
            f"{term.name} returns shape {pattern.errors.T.shape} for {count} points. Return one "
            "row for each point, and slice columns as y[:, 0:1], not y[:, 0]."
        )
    return count // int(rows)


def _require_finite(term: Term, sample: TermSample, pattern: DerivativePattern | None) -> None:
    bad = ~np.isfinite(sample.point_data).all(axis=1)
    if pattern is not None and pattern.errors.size:
        # The pattern was found on random states, so only a fault at every state is the term's own.
        bad |= ~np.isfinite(pattern.errors).any(axis=1).all()
    is_the_users = isinstance(term, DirichletTerm) and not isinstance(term, SlabInitialTerm)
    table = term.table if isinstance(term, DirichletTerm) and is_the_users else None
    if bad.any() or (table is not None and not np.isfinite(table.values).all()):
        where = f" at {sample.x[bad][0].tolist()} (target {sample.point_data[bad][0, TARGET]})" if bad.any() else ""
        raise SetupError(f"{term.name} returns NaN or infinity{where}. Make it finite wherever it applies.")


def _require_fitting_outputs(term: Term, pattern: DerivativePattern, outputs: int) -> None:
    """Refuse an empty residual, as from a slice past the last output, and an equation that leaves an output free.

    Observations may determine an output that the equation reads, but has no row for. And outputs may share a row if a
    switch lets them take turns, with operator conditions where they meet.
    """
    widths = pattern.traced.widths
    too_few = False
    if isinstance(term, Equation) and len(widths) < outputs:
        all_differentiated = pattern.used[1:].any(axis=0).all()
        has_observations = any(hasattr(source, "points") for source in term.data.bcs)
        has_unknown_fields = has_observations and sum(widths) < outputs and pattern.used.any(axis=0).all()
        take_turns = (
            all_differentiated
            and pattern.traced.can_jump
            and any(isinstance(source, dde.icbc.OperatorBC) for source in term.data.bcs)
        )
        too_few = not (has_unknown_fields or take_turns) and (sum(widths) < outputs or not all_differentiated)
    if 0 in widths or too_few:
        raise OutputsError(
            f"{term.name} does not fit outputs={outputs}: it returns errors with {widths} columns. "
            "Set outputs to the number of unknown fields."
        )


def check_term(term: Term, sample: TermSample, pattern: DerivativePattern | None, outputs: int) -> None:
    """Raise a `SetupError` if a term's targets, or the residuals that gave its pattern, are faulty."""
    if pattern is not None:
        _points_per_row(term, sample, pattern)
    _require_finite(term, sample, pattern)
    if pattern is not None:
        _require_fitting_outputs(term, pattern, outputs)


def with_sources(
    equation: Equation, sample: TermSample, pattern: DerivativePattern
) -> tuple[TermSample, Sources | None]:
    """The equation's narrow sources, and its sample with the first points moved into them, so that it meets them."""
    sources = narrow_sources(equation, pattern)
    if sources is None:
        return sample, None
    x = sample.x.copy()
    point_data = sample.point_data.copy()
    count = len(sources.strongest)
    x[:count] = sources.strongest
    point_data[:count, AUXILIARY:] = equation.point_data(sources.strongest)[:, AUXILIARY:]
    return TermSample(x, point_data), sources


@dataclass(frozen=True)
class Examination:
    """What trying the terms has shown. The attributes are as in `Problem`."""

    conditions: tuple[Condition, ...]
    samples: Mapping[Term, TermSample]
    patterns: Mapping[Term, DerivativePattern]
    sources: Sources | None


def examine(
    equation: Equation, equation_pattern: DerivativePattern, conditions: Sequence[Condition], outputs: int
) -> Examination:
    """Sample and check the conditions, and look for narrow sources in an equation that has been checked.

    An operator condition comes back as a new term, which knows what its pattern has shown.
    """
    generator = PointGenerator.uniform(equation.domain, _SAMPLING)
    samples: dict[Term, TermSample] = {equation: sample_of_equation(equation, generator)}
    patterns: dict[Term, DerivativePattern] = {equation: equation_pattern}
    examined = []
    for term in conditions:
        if term.size(Sampling()):
            sample = TermSample(*collocate(term, generator))
            if isinstance(term, OperatorTerm):
                pattern = pattern_of(term, sample, outputs, equation.domain.parameters)
                term = replace(
                    term,
                    points_per_row=_points_per_row(term, sample, pattern),
                    on_values=bool(pattern.used[0].any()),
                    on_slopes=bool(pattern.used[1:].any()),
                    initial_state=_initial_state(conditions, outputs),
                )
                patterns[term] = pattern
            check_term(term, sample, patterns.get(term), outputs)
            samples[term] = sample
        examined.append(term)
    samples[equation], sources = with_sources(equation, samples[equation], equation_pattern)
    return Examination(tuple(examined), samples, patterns, sources)

"""From a user's `PDE` or `TimePDE` to a `Problem`. What cannot be trained on is refused here, before any training."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..backend import dde
from ..errors import MAX_OUTPUTS, MAX_POINTS, SetupError, require_count, require_positive
from ..geometry.domain import Domain
from ..sampling.settings import Sampling
from .auxiliary import Auxiliary, differentiated_in
from .conditions import Condition, PeriodicTerm
from .derivative_pattern import DerivativePattern
from .examination import check_term, examine, explaining_faults, linked, pattern_of, sample_of_equation
from .observations import Observations, OperatorObservations, PointObservations
from .problem import Problem
from .recognition import as_term
from .regions import check_distinct_sides
from .terms import Equation
from .transforms import Transforms

# The standard deviation of all observations, or one for each set. None stands for one that is to be estimated.
Noise = float | Sequence[float | None] | np.ndarray | None


def check_data(data: dde.data.PDE) -> None:
    """Raise a `SetupError` unless this is a differential equation, point by point, on a fixed domain."""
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


def _moves(geometry: dde.geometry.Geometry, x: np.ndarray) -> bool:
    """Whether a subclass of `GeometryXTime` has another boundary than its shape, at the points x."""
    if not isinstance(geometry, dde.geometry.GeometryXTime) or type(geometry) is dde.geometry.GeometryXTime:
        return False
    return bool(np.any(np.ravel(geometry.on_boundary(x)) != np.ravel(geometry.geometry.on_boundary(x[:, :-1]))))


def _read_auxiliary(data: dde.data.PDE, domain: Domain, outputs: int, dtype: str) -> Auxiliary:
    auxiliary = Auxiliary.of(data.auxiliary_var_fn, domain)
    if dde.utils.get_num_args(data.pde) != 3:
        return auxiliary
    with explaining_faults("pde", outputs, dtype):
        return differentiated_in(data.pde, auxiliary, outputs, dtype)


def _read_equation(equation: Equation, outputs: int, families: bool) -> tuple[Equation, DerivativePattern]:
    """The equation and its pattern, on a domain whose parameters are the columns by which it takes no derivative."""
    pattern = pattern_of(equation, sample_of_equation(equation), outputs, ())
    domain = equation.domain
    if families:
        domain = domain.differentiated_by({axis for derivative in pattern.derivatives for axis in derivative})
    equation = Equation.of(equation.data, equation.auxiliary, domain.supported(), equation.dtype)
    if domain.parameters:
        pattern = pattern_of(equation, sample_of_equation(equation), outputs, domain.parameters)
    return equation, pattern


def _read_conditions(equation: Equation, outputs: int, transforms: Transforms) -> list[Condition]:
    """The user's conditions, and then any initial conditions that only the output transform holds."""
    data = equation.data
    stated = {source.component for source in data.bcs if type(source) is dde.icbc.IC}
    built_in = transforms.initial_conditions(data.geom, equation.domain, outputs, equation.dtype)
    sources = [*data.bcs, *(source for source in built_in if source.component not in stated)]
    conditions = [
        as_term(index, source, data, equation.auxiliary, equation.domain, equation.dtype)
        for index, source in enumerate(sources)
    ]
    for condition in conditions:
        require_count(f"The number of points of {condition.name}", condition.size(Sampling()), 0, MAX_POINTS)
        if condition.component not in range(outputs):
            raise SetupError(
                f"{condition.name} is on component {condition.component}, but outputs={outputs}. "
                "Set outputs to the number of unknown fields."
            )
    return conditions


def _is_periodic(conditions: Sequence[Condition], axis: int, outputs: int) -> bool:
    """Whether the conditions make every output periodic along an axis."""
    if any(region.covers_sides_across(axis) for condition in conditions for region in condition.regions):
        return False  # Beside another condition on those sides, equal values do not make equal slopes.
    matched = {
        term.component
        for term in conditions
        if isinstance(term, PeriodicTerm) and term.axis == axis and term.covers_its_sides
        if not term.source.derivative_order
    }
    return matched >= set(range(outputs))


def _with_noise(conditions: Sequence[Condition], noise: Noise) -> list[Condition]:
    """The conditions, with their noise stated.

    A list has a level for each `PointSetBC`, and may go on with one for each `PointSetOperatorBC`. One number is for
    the latter only if there are none of the former.
    """
    if noise is None:
        return list(conditions)
    of_outputs: list[Observations] = [term for term in conditions if isinstance(term, PointObservations)]
    all_sets = of_outputs + [term for term in conditions if isinstance(term, OperatorObservations)]
    sets = of_outputs or all_sets
    levels = list(noise) if isinstance(noise, Sequence | np.ndarray) and not isinstance(noise, str) else None
    if levels is None:
        levels = [noise] * len(sets)
    if len(levels) == len(all_sets):
        sets = all_sets
    if not sets or len(levels) != len(sets):
        raise SetupError(f"noise is {noise!r}, for {len(sets)} PointSetBCs. Give one level for each, or leave it out.")
    stated: dict[Condition, Condition] = {}
    for observations, level in zip(sets, levels, strict=True):
        if level is not None:
            require_positive(f"The noise of {observations.name}", level)
            stated[observations] = replace(observations, given_noise=float(level))
    return [stated.get(condition, condition) for condition in conditions]


def build_problem(
    data: dde.data.PDE,
    outputs: int,
    dtype: str | None = None,
    transforms: Transforms | None = None,
    families: bool = True,
    noise: Noise = None,
) -> Problem:
    """Read a user's problem. Their own objects stay as they are.

    Args:
        outputs: The number of unknown fields.
        dtype: By default DeepXDE's float type.
        transforms: Those of the user's network.
        families: Whether a column by which `pde` takes no derivative is a parameter, and not space.

    Raises:
        SetupError: If it cannot be trained on. It is an `OutputsError` if another number of outputs may mend that.
    """
    check_data(data)
    if dde.config.autodiff != "reverse":
        raise SetupError(
            f"DeepXDE's autodiff mode is {dde.config.autodiff!r}. Remove set_default_autodiff: "
            "TAL carries derivatives forward by itself."
        )
    require_count("outputs", outputs, most=MAX_OUTPUTS)
    if dde.utils.get_num_args(data.pde) == 3 and data.auxiliary_var_fn is None:
        raise SetupError("pde takes three arguments. Give the data an auxiliary_var_function.")
    dtype = dtype or dde.config.default_float()
    transforms = transforms or Transforms()
    domain = Domain.of(data.geom).bounded()
    check_distinct_sides(domain)

    auxiliary = _read_auxiliary(data, domain, outputs, dtype)
    equation, pattern = _read_equation(Equation.of(data, auxiliary, domain, dtype), outputs, families)
    domain = equation.domain
    conditions = _with_noise(_read_conditions(equation, outputs, transforms), noise)
    periodic_features = transforms.periodic_axes(domain, dtype)
    periodic = tuple(
        axis for axis in domain.space if axis in periodic_features or _is_periodic(conditions, axis, outputs)
    )
    check_term(equation, sample_of_equation(equation), pattern, outputs)
    found = examine(equation, pattern, linked(conditions, periodic), outputs)
    return Problem(
        data=data,
        domain=domain,
        outputs=outputs,
        dtype=dtype,
        auxiliary=auxiliary,
        transforms=transforms,
        equation=equation,
        conditions=found.conditions,
        periodic=periodic,
        periodic_features=periodic_features,
        samples=found.samples,
        patterns=found.patterns,
        written=pattern,
        sources=found.sources,
    )

"""Which kind of term each of the user's conditions becomes."""

from dataclasses import replace

import numpy as np

from ..backend import dde, ops
from ..backend.variables import reads_an_unknown
from ..errors import SetupError
from ..geometry.domain import Domain
from ..geometry.region import Region
from ..sampling.point_generator import PointGenerator
from ..sampling.settings import Sampling
from .auxiliary import Auxiliary
from .condition_copies import adapted
from .conditions import Condition, DirichletTerm, NeumannTerm, OperatorTerm, PeriodicTerm
from .observations import OperatorObservations, PointObservations
from .regions import find_regions, selects_parameter_ends
from .terms import TermKind
from .unwrapping import unwrapped
from .users_normals import with_correct_normals

_DEFINING_METHODS = "error", "collocation_points", "normal_derivative"

_SAME_NORMAL = 1e-2  # Two unit normals agree if no component differs by more.


def _behaves_like(source: dde.icbc.BC, *classes: type) -> bool:
    """Whether a condition is of one of DeepXDE's classes, and has not replaced a method that defines that class."""
    for stock in classes:
        if not isinstance(source, stock):
            continue
        methods = [name for name in _DEFINING_METHODS if hasattr(stock, name)]
        if all(getattr(getattr(source, name), "__func__", None) is getattr(stock, name) for name in methods):
            return True
    return False


def _has_the_outward_normal(source: dde.icbc.BC, region: Region, dtype: str) -> bool:
    """Whether a condition's normal on a region is the domain's outward one. It, or its geometry, may define another."""
    if not region.on_the_boundary:
        return False
    x = region.typical_points().astype(dtype)
    normals = ops.to_numpy(unwrapped(source.boundary_normal)(x, 0, len(x), None))
    agrees = np.abs(normals[:, region.domain.space] - region.normals_at(x)) < _SAME_NORMAL
    return bool(np.mean(agrees) > 0.9)


def _has_constant_targets(condition: Condition) -> bool:
    """False if the targets depend on a `dde.Variable`, which must then be part of the traced residual."""
    x, _ = PointGenerator.uniform(condition.domain, Sampling()).on(condition.regions[0])
    return not reads_an_unknown(lambda: condition.prescribed(x))


def _has_constant_values(source: dde.icbc.PointSetBC) -> bool:
    return not reads_an_unknown(lambda: source.values + 0)


def _holds_measurements(source: dde.icbc.PointSetOperatorBC) -> bool:
    """Whether its values vary from point to point. One value for all, such as zero, is a condition with no noise."""
    if not _has_constant_values(source):
        return False
    values = ops.to_numpy(source.values)
    return bool(values.size == len(source.points) > 1 and np.ptp(np.quantile(values, [0.03, 0.97])) > 0)


def _regions(name: str, source: dde.icbc.BC, data: dde.data.PDE, domain: Domain, dtype: str) -> list[Region]:
    """The parts of the domain that a condition's filter selects. A set of points has no filter."""
    if not hasattr(source, "filter"):
        return []
    return with_correct_normals(name, source, data.geom, find_regions(source, data, domain, dtype))


def _kind(source: dde.icbc.BC, regions: list[Region]) -> TermKind:
    if not regions:
        return "data"
    if isinstance(source, dde.icbc.IC) or all(region.initial for region in regions):
        return "initial"
    return "boundary"


def _class_for(condition: Condition) -> type[Condition]:
    """The most specific class of term that has the same residual as the user's condition."""
    source = condition.source
    regions = condition.regions
    on_one_output = not isinstance(getattr(source, "component", 0), list)
    if _behaves_like(source, dde.icbc.PointSetBC) and on_one_output and _has_constant_values(source):
        return PointObservations
    if _behaves_like(source, dde.icbc.PointSetOperatorBC) and _holds_measurements(source):
        return OperatorObservations
    if not regions:
        return OperatorTerm
    if _behaves_like(source, dde.icbc.IC, dde.icbc.DirichletBC) and _has_constant_targets(condition):
        return DirichletTerm
    if _behaves_like(source, dde.icbc.NeumannBC):
        outward = all(_has_the_outward_normal(source, region, condition.dtype) for region in regions)
        if outward and _has_constant_targets(condition):
            return NeumannTerm
    if condition.domain.is_box and _behaves_like(source, dde.icbc.PeriodicBC):  # Only a box has opposite sides.
        return PeriodicTerm
    return OperatorTerm


def as_term(
    index: int, given: dde.icbc.BC, data: dde.data.PDE, auxiliary: Auxiliary, domain: Domain, dtype: str
) -> Condition:
    """The term for the user's condition with this index.

    Raises:
        SetupError: If it selects no points.
    """
    name = f"condition {index} ({type(given).__name__})"
    source = adapted(given, data, domain)
    regions = _regions(name, source, data, domain, dtype)
    condition = Condition(
        name=name,
        kind=_kind(source, regions),
        data=data,
        auxiliary=auxiliary,
        domain=domain,
        dtype=dtype,
        source=source,
        regions=regions,
    )
    if not regions and selects_parameter_ends(
        source, domain, dtype
    ):  # It holds only at a parameter's ends, which do not count.
        return condition
    term = _class_for(condition).of(condition)
    if not term.size(Sampling()):
        raise SetupError(
            f"{name} selects no points. Check its filter against the domain, which runs from "
            f"{domain.lower} to {domain.upper}, and compare with dde.utils.isclose rather than ==. "
            "A part below 1e-4 of a side is found only where the data have anchors."
        )
    return term


def restricted(condition: Condition, slab: Domain) -> Condition:
    """The same condition on a time slab. It may hold nowhere there, and a set of points never does."""
    if all(region.pool is None for region in condition.regions):
        regions = [replace(region, domain=slab) for region in condition.regions]
        if slab.lower != condition.domain.lower:
            regions = [region for region in regions if not region.initial]
    else:
        regions = _regions(condition.name, condition.source, condition.data, slab, condition.dtype)
    plain = replace(Condition.of(condition), domain=slab, regions=regions)
    return type(condition).of(plain) if regions else plain

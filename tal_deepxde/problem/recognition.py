"""Which kind of term each of a user's conditions becomes."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..backend import dde, ops
from ..backend.variables import reads_an_unknown
from ..errors import SetupError
from ..geometry.domain import Domain
from ..geometry.region import Region
from ..sampling.draw import PointGenerator
from ..sampling.settings import Sampling
from .auxiliary import Auxiliary
from .condition_copies import adapted
from .conditions import Condition, DirichletTerm, NeumannTerm, OperatorTerm, PeriodicTerm
from .observations import OperatorObservations, PointObservations
from .regions import find_regions, selects_ends
from .unwrapping import unwrapped
from .users_normals import with_right_normals

_BEHAVIOUR = "error", "collocation_points", "normal_derivative"


def _behaves_like(source: Any, *classes: type) -> bool:
    """True for subclasses too, unless they, or the object itself, change the points or the error."""

    def unchanged(cls: type, method: str) -> bool:
        return getattr(getattr(source, method), "__func__", None) is getattr(cls, method)

    return any(
        isinstance(source, cls) and all(unchanged(cls, method) for method in _BEHAVIOUR if hasattr(cls, method))
        for cls in classes
    )


def _has_the_usual_normal(source: Any, region: Region, dtype: str) -> bool:
    """The condition, or its geometry, may have another."""
    if region.on_traced_boundary and region.pool is not None:
        x, outline = region.pool[len(region.pool) // 64 :: len(region.pool) // 32 + 1], region.domain.boundary
        space = region.domain.space
        normals = ops.to_numpy(unwrapped(source.boundary_normal)(x, 0, len(x), None))
        return bool(np.mean(np.abs(normals[:, space] - outline.normals_at(x[:, space])) < 1e-2) > 0.9)
    if not region.on_a_side:
        return False
    x = region.domain.from_unit(np.where(np.arange(region.domain.columns) == region.axis, region.side, 0.4)[None])
    outward = np.eye(x.shape[1])[region.axis] * (2 * region.side - 1)
    normal = ops.to_numpy(unwrapped(source.boundary_normal)(x.astype(dtype), 0, 1, None))
    return bool(np.allclose(normal, outward))


def _has_constant_targets(condition: Condition) -> bool:
    """False if the targets depend on a `dde.Variable`, which must then be in the graph."""
    x = PointGenerator.uniform(condition.domain, Sampling()).on(condition.regions[0])[0]
    return not reads_an_unknown(lambda: condition.prescribed(x))


def _holds_measurements(source: Any) -> bool:
    """One value for all points, such as zero, is a condition."""
    if reads_an_unknown(lambda: source.values + 0):
        return False
    values = ops.to_numpy(source.values)
    return bool(values.size == len(source.points) > 1 and np.ptp(np.quantile(values, [0.03, 0.97])) > 0)


def _regions(name: str, source: Any, data: Any, domain: Domain, dtype: str) -> list[Region]:
    if not hasattr(source, "filter"):
        return []
    return with_right_normals(name, source, data.geom, find_regions(source, data, domain, dtype))


def as_term(index: int, given: Any, data: Any, auxiliary: Auxiliary, domain: Domain, dtype: str) -> Condition:
    """The term for the data's condition of this index."""
    name = f"condition {index} ({type(given).__name__})"
    source = adapted(given, data, domain)
    regions = _regions(name, source, data, domain, dtype)
    arguments = name, data, auxiliary, domain, dtype, source, regions
    if not regions and selects_ends(source, domain, dtype):  # It holds nowhere else.
        return Condition(*arguments)
    term: Condition | None = None
    one_output = not isinstance(getattr(source, "component", 0), list)
    if _behaves_like(source, dde.icbc.PointSetBC) and one_output and not reads_an_unknown(lambda: source.values + 0):
        term = PointObservations(*arguments)
    elif _behaves_like(source, dde.icbc.PointSetOperatorBC) and _holds_measurements(source):
        term = OperatorObservations(*arguments)
    elif regions and _behaves_like(source, dde.icbc.IC, dde.icbc.DirichletBC):
        term = DirichletTerm(*arguments)
    elif regions and _behaves_like(source, dde.icbc.NeumannBC):
        if all(_has_the_usual_normal(source, region, dtype) for region in regions):
            term = NeumannTerm(*arguments)
    elif regions and domain.is_box and _behaves_like(source, dde.icbc.PeriodicBC):
        term = PeriodicTerm(*arguments)
    if term is None or (regions and hasattr(source, "func") and not _has_constant_targets(term)):
        term = OperatorTerm(*arguments)
    if not term.size(Sampling()):
        raise SetupError(
            f"{name} selects no points. Check its filter against the domain, which runs from "
            f"{domain.lower} to {domain.upper}, and compare with dde.utils.isclose rather than ==. "
            "A part below 1e-4 of a side is found only where the data have anchors."
        )
    return term


def within(condition: Condition, domain: Domain) -> Condition:
    """The same condition in a window of time. It may hold nowhere there."""
    data, dtype, source = condition.data, condition.dtype, condition.source
    if all(region.pool is None for region in condition.regions):
        regions = [replace(region, domain=domain) for region in condition.regions]
        if domain.lower != condition.domain.lower:
            regions = [region for region in regions if not region.initial]
    else:
        regions = _regions(condition.name, source, data, domain, dtype)
    kind = type(condition) if regions else Condition
    term = kind(condition.name, data, condition.auxiliary, domain, dtype, source, regions)
    term.kind = condition.kind
    return term

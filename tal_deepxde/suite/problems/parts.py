"""The small parts from which the problems' DeepXDE objects are put together."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ...backend import dde, ops
from ...backend.types import ArrayOrTensor, Tensor, UserFunction
from ..benchmark import GivenViscosity, Inverse

Span: TypeAlias = tuple[float, float]  # the lower and the upper end of an interval
Fields: TypeAlias = Sequence[ArrayOrTensor]  # one entry for each output, or for each equation
Filter: TypeAlias = Callable[[np.ndarray, bool], bool]  # DeepXDE's `on_boundary`: whether a condition holds at a point
Conditions: TypeAlias = list["dde.icbc.BC | dde.icbc.IC | dde.icbc.PointSetBC"]

UNIT: Span = (0, 1)

jacobian = dde.grad.jacobian  # jacobian(y, x, i, j) is ∂yᵢ/∂xⱼ
hessian = dde.grad.hessian  # hessian(u, x, i=i, j=j) is ∂²u/∂xᵢ∂xⱼ, and both indices are 0 by default


def sin(angle: ArrayOrTensor) -> ArrayOrTensor:
    return ops.library(angle).sin(angle)


def cos(angle: ArrayOrTensor) -> ArrayOrTensor:
    return ops.library(angle).cos(angle)


def exp(exponent: ArrayOrTensor) -> ArrayOrTensor:
    return ops.library(exponent).exp(exponent)


def split_outputs(y: Tensor, count: int) -> list[Tensor]:
    """Each output of a network as a column (n, 1)."""
    return [y[:, output : output + 1] for output in range(count)]


def everywhere(_: np.ndarray, on: bool) -> bool:
    """The filter that selects the whole boundary, or the whole initial time."""
    return on


def on_side(axis: int, place: float) -> Filter:
    """The filter that selects the side of a box at which one coordinate equals `place`, by DeepXDE's own test."""
    return lambda x, on: on and dde.utils.isclose(x[axis], place)


def elsewhere(*filters: Filter) -> Filter:
    """The filter that selects the part of the boundary that none of these do."""
    return lambda x, on: on and not any(other(x, on) for other in filters)


def constant(value: float) -> Callable[[np.ndarray], float]:
    """A condition's function with the same value at every point."""
    return lambda x: value


def initial_conditions(geometry: dde.geometry.Geometry, functions: Sequence[UserFunction]) -> Conditions:
    """An initial condition for each output, from one function of the points for each."""
    return [dde.icbc.IC(geometry, function, everywhere, output) for output, function in enumerate(functions)]


def zero_slopes(geometry: dde.geometry.Geometry, outputs: Sequence[int], where: Filter = everywhere) -> Conditions:
    """The Neumann condition ∂u/∂n = 0 for each of these outputs."""
    return [dde.icbc.NeumannBC(geometry, constant(0), where, output) for output in outputs]


def box(spans: Sequence[Span]) -> dde.geometry.Geometry:
    """The interval, rectangle or cuboid with these extents along its axes."""
    if len(spans) == 1:
        return dde.geometry.Interval(*spans[0])
    lower = [low for low, _ in spans]
    upper = [high for _, high in spans]
    if len(spans) == 2:
        return dde.geometry.Rectangle(lower, upper)
    return dde.geometry.Cuboid(lower, upper)


def space_time(space: dde.geometry.Geometry, end: float) -> dde.geometry.GeometryXTime:
    """The product of a geometry with the times from 0 to `end`."""
    return dde.geometry.GeometryXTime(space, dde.geometry.TimeDomain(0, end))


def time_pde(geometry: dde.geometry.GeometryXTime, pde: UserFunction, conditions: Conditions) -> dde.data.TimePDE:
    """A `TimePDE` whose numbers of training points grow with the dimension of its space."""
    dim = geometry.geometry.dim
    return dde.data.TimePDE(
        geometry,
        pde,
        conditions,
        num_domain=2560 * dim,
        num_boundary=160 * dim**2,
        num_initial=320 * dim**2,
    )


def with_first_seed(inverse: Inverse) -> Callable[[GivenViscosity], dde.data.TimePDE]:
    """The `data` of an inverse problem's benchmark: its `TimePDE`, with the noise that seed 0 draws."""

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        statement, _ = inverse.data(nu, 0)
        return statement

    return data

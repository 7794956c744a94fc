"""The transforms of a user's network, and the conditions that they build in."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend import dde, ops
from ..backend.autodiff import CALLING_FAULTS, on_arrays
from ..backend.variables import reads_an_unknown
from ..geometry.domain import Domain


class SolutionTransform:
    """An output transform that makes a user's network give the solution, whatever its own layers compute.

    It `replaces` the user's own transform, which the solution already holds.
    """

    def __init__(self, solution: Callable[[Any], Any], replaces: Callable[..., Any] | None) -> None:
        self.solution = solution
        self.replaces = replaces

    def __call__(self, x: Any, y: Any) -> Any:
        return ops.tensor(self.solution(x), y.dtype)


def users_own(transform: Callable[..., Any] | None) -> Callable[..., Any] | None:
    """The output transform that the user wrote, if an earlier solve has replaced it."""
    return transform.replaces if isinstance(transform, SolutionTransform) else transform


@dataclass(frozen=True)
class Transforms:
    feature: Callable[..., Any] | None = None
    output: Callable[..., Any] | None = None

    @classmethod
    def of(cls, net: Any) -> "Transforms":
        return cls(net._input_transform, users_own(net._output_transform))

    def apply_to(self, net: Any) -> Any:
        if self.feature is not None:
            net.apply_feature_transform(self.feature)
        net.apply_output_transform(self.output)
        return net

    def work_on(self, x: np.ndarray, outputs: int) -> bool:
        """Whether both keep the float type of these points. One that holds other tensors may also raise."""
        results = [] if self.feature is None else [on_arrays(self.feature)(x)]
        if self.output is not None:
            output = self.output
            results.append(on_arrays(lambda x: output(x, ops.join([x[:, :1] ** 3] * outputs, 1)))(x))
        return all(result.dtype == x.dtype for result in results)

    def periodic_axes(self, domain: Domain, dtype: str) -> tuple[int, ...]:
        """Those along which the features repeat after the domain's length."""
        if self.feature is None:
            return ()
        features, x = on_arrays(self.feature), domain.from_unit(domain.even_points(32))
        here, shifts = features(x.astype(dtype)), np.diag(domain.size)
        changes = {axis: np.abs(features((x + shifts[axis]).astype(dtype)) - here) for axis in domain.space}
        return tuple(axis for axis, change in changes.items() if np.all(change <= 1e-4 * np.abs(here).max(axis=0)))

    def initial_conditions(self, geometry: Any, domain: Domain, outputs: int, dtype: str) -> list[Any]:
        """An `IC` for each output that the transform fixes at the start. A later window of time needs its place."""
        transform = self.output
        if transform is None or domain.time is None:
            return []

        def result(x: np.ndarray, raw: float = 0.0) -> Any:
            return transform(ops.tensor(x, dtype), ops.tensor(np.full((len(x), outputs), raw), dtype))

        def start(output: int) -> Any:
            return dde.icbc.IC(
                geom=geometry,
                func=lambda x: ops.to_numpy(result(x))[:, [output]],
                on_initial=lambda _, on: on,
                component=output,
            )

        x = domain.at(domain.from_unit(domain.even_points(64)), domain.start)
        try:
            if reads_an_unknown(lambda: result(x)):
                return []
            one, other = (ops.to_numpy(result(x, raw)) for raw in (0.0, 0.7))
        except CALLING_FAULTS:  # It takes derivatives.
            return []
        return [start(j) for j in range(min(outputs, one.shape[1])) if np.array_equal(one[:, j], other[:, j])]

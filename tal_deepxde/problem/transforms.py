"""The transforms of a user's network, and the conditions that they build in."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend import dde, ops
from ..backend.autodiff import CALLING_FAULTS, on_arrays
from ..backend.variables import reads_an_unknown
from ..domain.domain import Domain


@dataclass(frozen=True)
class Transforms:
    feature: Callable[..., Any] | None = None
    output: Callable[..., Any] | None = None

    @classmethod
    def of(cls, net: Any) -> "Transforms":
        return cls(net._input_transform, net._output_transform)

    def apply_to(self, net: Any) -> Any:
        if self.feature is not None:
            net.apply_feature_transform(self.feature)
        net.apply_output_transform(self.output)
        return net

    def periodic_axes(self, domain: Domain, dtype: str) -> tuple[int, ...]:
        """Those along which the features repeat after the domain's length."""
        if self.feature is None:
            return ()
        features, x = on_arrays(self.feature), domain.from_unit(domain.spread(32))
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
            return dde.icbc.IC(geometry, lambda x: ops.to_numpy(result(x))[:, [output]], lambda _, on: on, output)

        x = domain.at(domain.from_unit(domain.spread(64)), domain.start)
        try:
            if reads_an_unknown(lambda: result(x)):
                return []
            one, other = (ops.to_numpy(result(x, raw)) for raw in (0.0, 0.7))
        except CALLING_FAULTS:  # It takes derivatives.
            return []
        return [start(j) for j in range(min(outputs, one.shape[1])) if np.array_equal(one[:, j], other[:, j])]

"""The feature and output transforms of a user's network, and the conditions that they build in."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backend import dde, ops
from ..backend.autodiff import CALLING_FAULTS, on_arrays
from ..backend.types import Tensor, UserFunction
from ..backend.variables import reads_an_unknown
from ..geometry.domain import Domain
from .unwrapping import DeepXDEGeometry


class SolutionTransform:
    """An output transform that makes a user's network give the solution, whatever its own layers compute.

    Args:
        solution: The solution, as a function of a tensor of points.
        replaces: The user's own output transform, which the solution already includes.
    """

    def __init__(self, solution: Callable[[Tensor], Tensor], replaces: UserFunction | None) -> None:
        self.solution = solution
        self.replaces = replaces

    def __call__(self, x: Tensor, y: Tensor) -> Tensor:
        return ops.tensor(self.solution(x), y.dtype)


def users_output_transform(transform: UserFunction | None) -> UserFunction | None:
    """The output transform that the user wrote, even if an earlier solve has replaced it with a `SolutionTransform`."""
    if isinstance(transform, SolutionTransform):
        return transform.replaces
    return transform


@dataclass(frozen=True)
class Transforms:
    """The transforms that a user has applied to a network, which every new network of a solve gets too.

    Attributes:
        feature: A function of the points x, whose result the layers take in their place.
        output: A function of x and the layers' result, which gives the solution.
    """

    feature: UserFunction | None = None
    output: UserFunction | None = None

    @classmethod
    def of(cls, net: dde.nn.NN) -> "Transforms":
        """Those that the user has applied to this network."""
        return cls(net._input_transform, users_output_transform(net._output_transform))

    def apply_to(self, net: dde.nn.NN) -> dde.nn.NN:
        """Give a network these transforms, and return it."""
        if self.feature is not None:
            net.apply_feature_transform(self.feature)
        net.apply_output_transform(self.output)
        return net

    def keep_float_type(self, x: np.ndarray, outputs: int) -> bool:
        """Whether both transforms keep the float type of these points.

        One that holds tensors of another float type may also raise the framework's error.
        """
        results = []
        if self.feature is not None:
            results.append(on_arrays(self.feature)(x))
        output_transform = self.output
        if output_transform is not None:

            def transformed(points: Tensor) -> Tensor:
                # The stand-in for the layers depends on the points, since the transform may take derivatives.
                layers = ops.join([points[:, :1] ** 3] * outputs, 1)
                return output_transform(points, layers)

            results.append(on_arrays(transformed)(x))
        return all(result.dtype == x.dtype for result in results)

    def periodic_axes(self, domain: Domain, dtype: str) -> tuple[int, ...]:
        """The axes of space along which the features repeat after the domain's length, and so the solution does."""
        if self.feature is None:
            return ()
        features_at = on_arrays(self.feature)
        x = domain.from_unit(domain.even_points(32))
        features = features_at(x.astype(dtype))
        tolerance = 1e-4 * np.abs(features).max(axis=0)
        periods = np.diag(domain.size)
        axes = []
        for axis in domain.space:
            shifted_features = features_at((x + periods[axis]).astype(dtype))
            if np.all(np.abs(shifted_features - features) <= tolerance):
                axes.append(axis)
        return tuple(axes)

    def initial_conditions(
        self, geometry: DeepXDEGeometry, domain: Domain, outputs: int, dtype: str
    ) -> list[dde.icbc.IC]:
        """An `IC` for each output that the output transform fixes at the start.

        The transform meets it by itself. But a later time slab needs a condition in whose place to put its own start.
        There are none if the transform reads a variable that is to be fitted.
        """
        transform = self.output
        if transform is None or domain.time is None:
            return []

        def transformed(x: np.ndarray, layers_value: float = 0.0) -> Tensor:
            layers = np.full((len(x), outputs), layers_value)
            return transform(ops.tensor(x, dtype), ops.tensor(layers, dtype))

        def condition_on(output: int) -> dde.icbc.IC:
            return dde.icbc.IC(
                geom=geometry,
                func=lambda x: ops.to_numpy(transformed(x))[:, [output]],
                on_initial=lambda _, on_initial: on_initial,
                component=output,
            )

        x = domain.at(domain.from_unit(domain.even_points(64)), domain.start)
        try:
            if reads_an_unknown(lambda: transformed(x)):
                return []
            values = ops.to_numpy(transformed(x, 0.0))
            other_values = ops.to_numpy(transformed(x, 0.7))
        except CALLING_FAULTS:  # The transform takes derivatives.
            return []
        conditions = []
        for output in range(min(outputs, values.shape[1])):
            if np.array_equal(values[:, output], other_values[:, output]):
                conditions.append(condition_on(output))
        return conditions

"""The user's auxiliary variables, as fields that `pde` may differentiate.

DeepXDE hands them over as constants, so that (k·u')' silently becomes k·u''. Here their derivatives are taken by finite
differences, and travel beside their values. `pde` then gets a Taylor polynomial, as it does for the solution.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ..backend import ops
from ..backend.autodiff import call_with_branches
from ..backend.pointwise import taylor
from ..geometry.domain import Domain
from ..geometry.member import Member
from ..jets import VALUE, Derivative, JetLayout, layout_for
from .derivative_pattern import DerivativePattern

_SURVEYED = 64  # points


@dataclass(frozen=True)
class Auxiliary:
    """The `count` variables that an `auxiliary_var_function` gives, and the `layout` of their derivatives.

    Attributes:
        precision: The relative rounding of the function's values, which sets the step of the differences.
        differentiated: The variables of which `pde` takes a derivative.
        member: If it is set, points are this member's, and the function and the domain are its family's.
    """

    function: Callable[[np.ndarray], Any] | None
    domain: Domain
    count: int = 0
    precision: float = 0.0
    layout: JetLayout = VALUE
    differentiated: tuple[int, ...] = ()
    member: Member | None = None

    @classmethod
    def of(cls, function: Callable[[np.ndarray], Any] | None, domain: Domain) -> "Auxiliary":
        """With no derivatives. Without a function there are no variables."""
        if function is None:
            return cls(None, domain)
        sample = np.asarray(function(domain.from_unit(domain.even_points(_SURVEYED))))
        precision = np.finfo(sample.dtype if sample.dtype.kind == "f" else float).eps
        return cls(function, domain, sample.size // _SURVEYED, float(precision))

    def columns(self, x: np.ndarray, dtype: str) -> np.ndarray:
        """(points, derivatives × variables): the values, and then each derivative."""
        x = x if self.member is None else self.member.in_family(x)
        derivatives = [self._derivative(x.astype(float), derivative) for (derivative,) in self.layout[1:]]
        return np.hstack([self._values(x), *derivatives]).astype(dtype)

    def as_field(self, x: Any, columns: Any) -> Any:
        """The variables as a tensor (points, variables) that can be differentiated by x, from their `columns`."""
        if not self.differentiated:
            return columns
        starts = range(0, self.count * len(self.layout), self.count)
        return taylor(x, self.layout, [ops.library(x).transpose(columns[:, k : k + self.count]) for k in starts])

    def _values(self, x: np.ndarray) -> np.ndarray:
        if self.function is None:
            return np.zeros((len(x), 0))
        return np.asarray(self.function(x), float).reshape(len(x), self.count)

    def _derivative(self, x: np.ndarray, derivative: Derivative) -> np.ndarray:
        """The median of three central differences whose stencils lie side by side, inside the bounding box.

        Where the variable is smooth, that is the middle one. A jump falls in one stencil at most and is left out, as
        automatic differentiation leaves it out. The estimate of the error then finds it.
        """
        domain = self.domain
        order = len(derivative)
        steps = domain.size * self.precision ** (1 / (order + 2))
        reach = 0.51 * order * steps
        apart = 2 * reach * (1 + np.arange(domain.columns) / np.e)  # in a direction that no interface is likely to have
        differences = []
        for shift in (-apart, 0, apart):
            centre = np.clip(x + shift, domain.lower + reach, domain.upper - reach)
            total = np.zeros((len(x), self.count))
            for signs in product((-1, 1), repeat=order):
                offset = np.bincount(derivative, signs, domain.columns) * steps / 2
                total += np.prod(signs) * self._values(centre + offset)
            differences.append(total / steps[list(derivative)].prod())
        return np.median(np.nan_to_num(differences, posinf=0, neginf=0), axis=0)


def differentiated_in(pde: Callable[..., Any], auxiliary: Auxiliary, outputs: int, dtype: str) -> Auxiliary:
    """The same variables, with the derivatives that `pde(x, y, variables)` takes of them.

    Those are found by surveying `pde` as if the variables were further outputs.
    """

    def errors(x: Any, fields: Any, _: Any) -> list[Any]:
        results = call_with_branches(pde, x, fields[:, :outputs], fields[:, outputs:])
        return list(results) if isinstance(results, list | tuple) else [results]

    domain = auxiliary.domain
    x = domain.from_unit(domain.even_points(_SURVEYED)).astype(dtype)
    pattern = DerivativePattern(errors, x, np.zeros((len(x), 1), dtype), outputs + auxiliary.count, 1)
    taken = pattern.used[:, outputs:].any(axis=1)
    derivatives = [diff_op[0] for diff_op, is_taken in zip(pattern.full.layout, taken, strict=True) if is_taken]
    differentiated = np.flatnonzero(pattern.used[1:, outputs:].any(axis=0))
    return replace(auxiliary, layout=layout_for(derivatives), differentiated=tuple(differentiated.tolist()))

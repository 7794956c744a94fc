"""The user's auxiliary variables, as fields that `pde` may differentiate.

DeepXDE hands the values of an `auxiliary_var_function` to `pde` as constants, so that (k·u')' silently becomes k·u''.
Here their derivatives are taken by finite differences, and are stored in the point data beside their values. `pde` then
gets a Taylor polynomial, as it does for the solution.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..backend import ops
from ..backend.autodiff import call_with_branches
from ..backend.pointwise import taylor
from ..backend.types import Tensor, UserFunction
from ..geometry.domain import Domain
from ..geometry.member import Member
from ..jets import VALUE, Derivative, JetLayout, layout_for
from .derivative_pattern import DerivativePattern

_SAMPLE_POINTS = 64  # at which the user's functions are tried
_BESIDE_A_JUMP = 1e-3  # A difference that is this share of another shows that the other straddles a jump.


@dataclass(frozen=True)
class Auxiliary:
    """The variables that an `auxiliary_var_function` gives, and those of their derivatives that are needed.

    Attributes:
        function: The user's function of NumPy points, or None if there are no auxiliary variables.
        domain: Where the function may be called.
        count: The number of variables.
        precision: The relative rounding error of the function's values, which sets the step of the differences.
        layout: The derivatives that are computed. The value is first.
        differentiated: The indices of the variables of which `pde` takes a derivative.
        member: If it is set, points are this member's, and the function and the domain are its family's.
    """

    function: UserFunction | None
    domain: Domain
    count: int = 0
    precision: float = 0.0
    layout: JetLayout = VALUE
    differentiated: tuple[int, ...] = ()
    member: Member | None = None

    @classmethod
    def of(cls, function: UserFunction | None, domain: Domain) -> "Auxiliary":
        """Count a function's variables by calling it once. The result has their values, and no derivatives."""
        if function is None:
            return cls(None, domain)
        x = domain.from_unit(domain.even_points(_SAMPLE_POINTS))
        values = np.asarray(function(x))
        float_type = values.dtype.name if values.dtype.kind == "f" else "float64"
        return cls(function, domain, count=values.size // _SAMPLE_POINTS, precision=float(np.finfo(float_type).eps))

    def columns(self, x: np.ndarray, dtype: str) -> np.ndarray:
        """The variables' columns of the point data: all their values, and then all of each derivative in turn.

        Returns:
            An array (points, derivatives × variables).
        """
        if self.member is not None:
            x = self.member.in_family(x)
        derivatives = [self._derivative(x.astype(float), derivative) for (derivative,) in self.layout[1:]]
        return np.hstack([self._values(x), *derivatives]).astype(dtype)

    def as_field(self, x: Tensor, columns: Tensor) -> Tensor:
        """The variables as a tensor (points, variables) that can be differentiated by x, made from their `columns`."""
        if not self.differentiated:
            return columns
        transpose = ops.library(x).transpose
        starts = range(0, self.count * len(self.layout), self.count)
        jet = [transpose(columns[:, start : start + self.count]) for start in starts]
        return taylor(x, self.layout, jet)

    def _values(self, x: np.ndarray) -> np.ndarray:
        """The function's values in float64, (points, variables)."""
        if self.function is None:
            return np.zeros((len(x), 0))
        return np.asarray(self.function(x), float).reshape(len(x), self.count)

    def _derivative(self, x: np.ndarray, derivative: Derivative) -> np.ndarray:
        """One partial derivative, as the median of three central differences whose stencils lie side by side.

        Where the variable is smooth, the median is the middle one. A jump falls in one stencil at most and is left out,
        as automatic differentiation leaves it out. An interface then holds it. One that runs along all three
        stencils shows in two further ones.

        For order n and precision ε, the step is ε^(1/(n+2)) of the domain, which balances truncation and rounding.
        The stencils stay inside the bounding box.
        """
        domain = self.domain
        order = len(derivative)
        steps = domain.size * self.precision ** (1 / (order + 2))
        half_width = 0.51 * order * steps
        # The stencils are offset in a direction that no interface is likely to have.
        separation = 2 * half_width * (1 + np.arange(domain.columns) / np.e)
        across = separation * (-1) ** np.arange(domain.columns)
        differences = []
        for shift in (-separation, 0, separation, -across, across):
            centres = np.clip(x + shift, domain.lower + half_width, domain.upper - half_width)
            differences.append(np.nan_to_num(self._central_difference(centres, derivative, steps), posinf=0, neginf=0))
        median = np.median(differences[:3], axis=0)
        (least,) = np.take_along_axis(np.array(differences), np.abs(differences).argmin(axis=0)[None], axis=0)
        return np.where(np.abs(least) < _BESIDE_A_JUMP * np.abs(median), least, median)

    def _central_difference(self, x: np.ndarray, derivative: Derivative, steps: np.ndarray) -> np.ndarray:
        """Apply (f(x + h/2) − f(x − h/2)) / h once for each axis in `derivative`, with that axis's step h."""
        total = np.zeros((len(x), self.count))
        for signs in product((-1, 1), repeat=len(derivative)):
            offset = np.bincount(derivative, signs, self.domain.columns) * steps / 2
            total += np.prod(signs) * self._values(x + offset)
        difference: np.ndarray = total / steps[list(derivative)].prod()
        return difference


def differentiated_in(pde: UserFunction, auxiliary: Auxiliary, outputs: int, dtype: str) -> Auxiliary:
    """The same variables, with the derivatives that `pde(x, y, variables)` takes of them.

    Those are read from the derivative pattern that `pde` has if the variables are treated as further outputs.
    """

    def errors(x: Tensor, fields: Tensor, _point_data: Tensor) -> list[Tensor]:
        results = call_with_branches(pde, x, fields[:, :outputs], fields[:, outputs:])
        return list(results) if isinstance(results, list | tuple) else [results]

    domain = auxiliary.domain
    x = domain.from_unit(domain.even_points(_SAMPLE_POINTS)).astype(dtype)
    point_data = np.zeros((len(x), 1), dtype)
    pattern = DerivativePattern(errors, x, point_data, outputs + auxiliary.count, 1)

    used = pattern.used[:, outputs:]  # (derivatives, variables)
    derivatives = []
    for operator, used_by_variable in zip(pattern.full.layout, used, strict=True):
        if used_by_variable.any():
            derivatives.append(operator[0])
    differentiated = np.flatnonzero(used[1:].any(axis=0))
    return replace(auxiliary, layout=layout_for(derivatives), differentiated=tuple(differentiated.tolist()))

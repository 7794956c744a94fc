"""The point mass that the equation's residual has on an interface, as a term of its own.

If the residual takes ∇q with the factor E, and q jumps by [q] across a surface with the normal n, that mass is
E·n·[q]. So ∇·(k∇u) asks for a continuous flux k·∂u/∂n, and k·Δu for a continuous slope. Where E jumps too, the mean
of its two sides counts, which is exact for a product rule that is written out.
"""

from dataclasses import dataclass
from functools import partial

from ..backend import ops
from ..backend.differentiated import differentiated_on_tensors
from ..backend.types import Tensor
from ..jets import total
from .point_data import NORMAL, TARGET
from .terms import Equation, Term


@dataclass(frozen=True, eq=False, kw_only=True)
class FluxJump(Term):
    """For each row of the equation, that mass times the factor which the point data hold in place of a target.

    The first half of its points lie just below an interface, and the second just above.
    """

    equation: Equation
    points_per_row: int = 2

    @classmethod
    def of(cls, equation: Equation) -> "FluxJump":
        return cls(
            name="the interfaces in pde",
            kind="interface",
            data=equation.data,
            auxiliary=equation.auxiliary,
            domain=equation.domain,
            dtype=equation.dtype,
            equation=equation,
        )

    def _rows_of_the_equation(self, x: Tensor, y: Tensor, point_data: Tensor) -> list[Tensor]:
        matrices = [own[:, None] if len(own.shape) == 1 else own for own in self.equation.residuals(x, y, point_data)]
        return [matrix[:, k] for matrix in matrices for k in range(matrix.shape[1])]

    def residuals(self, x: Tensor, y: Tensor, point_data: Tensor) -> list[Tensor]:
        values, slopes, effects = differentiated_on_tensors(partial(self._rows_of_the_equation, x, y, point_data), x)
        factor, _ = ops.halves(point_data[:, TARGET])
        masses = []
        for of_a_row in effects:
            parts = []
            for quantity, slope, effect in zip(values, slopes, of_a_row, strict=True):
                if ops.is_constant(slope):  # There are no `Materials` if such a quantity jumps.
                    continue
                along_the_normal = total(
                    effect[:, axis] * point_data[:, NORMAL.start + k] for k, axis in enumerate(self.domain.space)
                )
                below, above = ops.halves(quantity)
                parts.append(total(ops.halves(along_the_normal)) / 2 * (above - below))
            masses.append(factor * total(parts))
        return masses

"""A penalty on boundary layers where a flow has only the conditions that it would need without its viscosity.

The viscous equation needs more, so it has many solutions, which differ by such layers. One at an outlet can meet the
pressure there whatever the flow does. A layer of width δ has the height δ·∂u/∂n, and that is the residual. Without
one it is as small as the other effects of the viscosity.
"""

from collections.abc import Sequence

import numpy as np

from ..backend.pointwise import Linearized
from ..backend.types import Variable
from ..backend.variables import size
from ..jets import layout_for
from ..nn.lifted import LiftedFNN
from ..problem.given_data import conditions_on_pieces
from ..problem.scales import Scales
from .least_squares import Block, Group

_POINTS = 256


def open_pieces(scales: Scales) -> np.ndarray:
    """The indices of the pieces of a steady system's boundary that have fewer conditions than outputs that diffuse."""
    problem = scales.problem
    domain = problem.domain
    is_a_flow = domain.steady and not domain.parameters and problem.outputs > 1 and scales.speed > 0
    if not is_a_flow or problem.has_inner_conditions or not scales.all_diffuse:
        return np.zeros(0, int)
    return np.flatnonzero(conditions_on_pieces(problem) < problem.outputs)


class BoundaryLayers:
    """The `Operator` whose residuals are the outputs' normal slopes. Its point data are the normals."""

    def __init__(self, scales: Scales, net: LiftedFNN) -> None:
        domain = scales.problem.domain
        (rows,) = np.nonzero(np.isin(domain.boundary.piece_indices, open_pieces(scales)))
        rows = rows[:: len(rows) // _POINTS + 1]
        self.layout = layout_for((axis,) for axis in domain.space)
        self._scales = scales
        self._net = net
        self._x = domain.boundary.points[rows].astype(net.dtype)
        self._normals = domain.boundary.normals[rows].astype(net.dtype)

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        _, *slopes = self._net.head_jet(self.layout, list(jet))
        return np.asarray(np.einsum("aop,pa->op", slopes, point_data))

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Variable]
    ) -> Linearized:
        _, outputs, points = jet.shape
        by_solution = np.zeros((outputs, *jet.shape), jet.dtype)
        by_solution[:, 1:] = np.einsum("ro,pa->raop", np.eye(outputs), point_data)
        by_unknown = np.zeros((outputs, points, sum(map(size, unknowns))), jet.dtype)
        by_jet = self._net.head_transpose(self.layout, jet, by_solution)
        return Linearized(self.values(x, jet, point_data), by_jet, by_unknown)

    def group(self, weight: float) -> Group:
        """The mean square of the layers' heights at the present viscosity, in amplitudes, times a weight."""
        x = self._x
        block = Block(x, self._normals, self._net.inputs(x, self.layout), np.full(len(x), len(x) ** -0.5, x.dtype))
        factor = weight**0.5 * self._scales.layer_width() / self._scales.amplitude
        return Group(self, factor.astype(x.dtype), [block])

"""The condition for the sides that a steady flow leaves open, as a flow solver that marches in time would have it.

Each wave that enters there brings the state of the free stream: l·(u − u∞) = 0 for its left eigenvector l. Without
that, the problem has other solutions, such as one with a detached shock in front of a thin wedge.
"""

from dataclasses import dataclass

import numpy as np

from ..backend import dde, ops
from ..backend.types import Tensor
from ..geometry.domain import Domain
from .given_data import conditions_on_pieces
from .linearization import Linearization, at_rest
from .scales import Scales

_ENTERING = 0.05  # A wave enters if it does so at this share of the fastest wave's speed.
_UNIFORM = 1e-3  # The free stream may vary by this share of the outputs' amplitudes.


@dataclass(frozen=True, eq=False)
class _FreeStream:
    """A uniform state, with the matrices A⁻¹Bⱼ of its `Linearization` as (axes, outputs, outputs)."""

    domain: Domain
    state: np.ndarray
    amplitude: np.ndarray
    flux: np.ndarray

    def entering(self, normals: np.ndarray) -> np.ndarray:
        """The left eigenvectors of the entering waves at each point, and then zeros: (points, waves, outputs)."""
        speeds, right = np.linalg.eig(np.einsum("pa,aij->pij", normals, self.flux))
        order = np.argsort(speeds.real, axis=1)
        left = np.take_along_axis(np.linalg.pinv(right).real, order[..., None], axis=1)
        enters = np.take_along_axis(speeds.real, order, axis=1) < -_ENTERING * np.abs(speeds).max()
        left /= np.linalg.norm(left * self.amplitude, axis=2, keepdims=True) + 1e-300
        return np.asarray(left * enters[..., None])


class FarFieldBC(dde.icbc.OperatorBC):
    """That condition, on some pieces of the boundary. It has a column for each of the first `waves`."""

    def __init__(self, geometry: dde.geometry.Geometry, stream: _FreeStream, pieces: list[int], waves: int) -> None:
        boundary = stream.domain.boundary

        def is_open(x: np.ndarray, on_boundary: bool) -> bool:
            return bool(on_boundary and boundary.piece_indices[boundary.nearest(x[None])[0]] in pieces)

        def misfits(_x: Tensor, y: Tensor, points: np.ndarray) -> Tensor:
            left = ops.constant(y, stream.entering(stream.domain.normals_at(points))[:, :waves])
            return ops.sum_over(left * (y - ops.constant(y, stream.state))[:, None], 2)

        super().__init__(geometry, misfits, is_open)


def far_field_condition(scales: Scales) -> FarFieldBC | None:
    """None unless a system has a uniform inflow, all its outputs diffuse, and waves enter through an open side."""
    problem = scales.problem
    domain = problem.domain
    is_a_flow = domain.steady and domain.dim == domain.columns > 1 and problem.outputs > 1 and scales.speed > 0
    if not is_a_flow or problem.has_inner_conditions or np.any(scales.given_range > _UNIFORM * scales.amplitude):
        return None
    counts = conditions_on_pieces(problem)
    if counts.min() > 0 or counts.max() < problem.outputs or not scales.all_diffuse:
        return None
    operator = problem.patterns[problem.equation].full
    x, point_data = (own[:1] for own in problem.samples[problem.equation])
    linearization = Linearization.of(*at_rest(operator, x, scales.offset[:, None], point_data), operator.layout, domain)
    stream = _FreeStream(domain, scales.offset, scales.amplitude, linearization.flux[:, 0])
    waves = [int(stream.entering(piece.normals).any(axis=2).sum(axis=1).max()) for piece in domain.boundary.pieces]
    pieces = [index for index, count in enumerate(counts) if not count and waves[index]]
    return FarFieldBC(problem.data.geom, stream, pieces, max(waves[index] for index in pieces)) if pieces else None

"""The steady Navier-Stokes equations in a lid-driven cavity, on a staggered grid (Harlow and Welch, 1965).

The pressure lies in the cells, u on their faces across x, and v on those across y. The unknown is the stream function ψ
at the inner corners of the cells. Then u = ψ_y and v = −ψ_x conserve mass exactly, and the curl of the momentum
equations, which holds no pressure, gives one equation for each unknown.

Arrays on the grid are flattened with x as the slower index, so `kron(A, B)` applies A along x and B along y.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import RectBivariateSpline
from scipy.sparse import kron
from scipy.sparse.linalg import spsolve

# A grid with more cells along a side than this starts from the solution on half as many.
_COARSEST_CELLS = 32
# The coarsest grid starts from rest, at this viscosity if the wanted one is lower.
_STARTING_VISCOSITY = 1e-2
# The viscosities through which it goes from there to the wanted one.
_CONTINUATION_STEPS = 5
# The most steps of Newton's method at one viscosity.
_NEWTON_STEPS = 20
# Newton's method stops when a step changes ψ by less than this.
_NEWTON_TOLERANCE = 1e-5


def face_positions(count: int) -> np.ndarray:
    """The faces of `count` cells on [0, 1], which are nine times as narrow at the walls as in the middle."""
    uniform = np.linspace(0, 1, count + 1)
    faces: np.ndarray = uniform - 0.8 * np.sin(2 * np.pi * uniform) / (2 * np.pi)
    return faces


@dataclass(frozen=True)
class _MomentumFlux:
    """One term ∂(a·b − ν·c) of a momentum equation, such as ∂_y(u·v − ν·u_y).

    Attributes:
        derivative: The matrix of the outer derivative.
        first_velocity: The matrix that takes ψ to a.
        second_velocity: The matrix that takes ψ to b.
        velocity_gradient: The matrix that takes ψ to c.
    """

    derivative: sparse.sparray
    first_velocity: sparse.sparray
    second_velocity: sparse.sparray
    velocity_gradient: sparse.sparray

    def value(self, psi: np.ndarray, nu: float) -> np.ndarray:
        """The term, on the inner faces where its momentum equation holds."""
        convective = (self.first_velocity @ psi) * (self.second_velocity @ psi)
        term: np.ndarray = self.derivative @ (convective - nu * (self.velocity_gradient @ psi))
        return term

    def jacobian(self, psi: np.ndarray, nu: float) -> sparse.sparray:
        """The term's derivative with respect to ψ."""
        first = sparse.diags_array(self.first_velocity @ psi)
        second = sparse.diags_array(self.second_velocity @ psi)
        convective = first @ self.second_velocity + second @ self.first_velocity
        return self.derivative @ (convective - nu * self.velocity_gradient)


class _CavityEquations:
    """The discrete momentum equations on `count` × `count` cells, as functions of ψ."""

    def __init__(self, count: int) -> None:
        faces = face_positions(count)
        centres = (faces[1:] + faces[:-1]) / 2
        self._count = count
        self._centre_spacings = np.diff(centres)

        # Operators along one axis, between values in the cells, on all faces, and on the inner faces.
        cell_identity = sparse.eye_array(count)
        face_identity = sparse.eye_array(count + 1)
        difference = sparse.eye_array(count, count + 1, k=1) - sparse.eye_array(count, count + 1)
        extend = sparse.eye_array(count + 1, count - 1, k=-1)  # from the inner faces to all, with zero on the walls
        restrict = extend.T
        mean_in_cells = abs(difference) / 2
        mean_on_faces = extend @ restrict @ mean_in_cells.T
        derivative_in_cells = sparse.diags_array(1 / np.diff(faces)) @ difference
        # This one takes the value on a wall to be zero, which is the no-slip condition.
        derivative_on_faces = sparse.diags_array(-1 / np.diff(np.r_[0, centres, 1])) @ difference.T
        derivative_on_inner_faces = restrict @ derivative_on_faces

        # From ψ to the velocities: on their own faces, in the cells, and at the cells' corners.
        u = kron(extend, derivative_in_cells @ extend)
        v = -kron(derivative_in_cells @ extend, extend)
        u_in_cells = kron(mean_in_cells, cell_identity) @ u
        v_in_cells = kron(cell_identity, mean_in_cells) @ v
        u_at_corners = kron(face_identity, mean_on_faces) @ u
        v_at_corners = kron(mean_on_faces, face_identity) @ v

        u_x = kron(derivative_in_cells, cell_identity) @ u
        u_y = kron(face_identity, derivative_on_faces) @ u
        v_x = kron(derivative_on_faces, face_identity) @ v
        v_y = kron(cell_identity, derivative_in_cells) @ v

        # The fluxes of u and of v, each along x and along y.
        self._u_along_x = _MomentumFlux(kron(derivative_on_inner_faces, cell_identity), u_in_cells, u_in_cells, u_x)
        self._u_along_y = _MomentumFlux(kron(restrict, derivative_in_cells), u_at_corners, v_at_corners, u_y)
        self._v_along_x = _MomentumFlux(kron(derivative_in_cells, restrict), u_at_corners, v_at_corners, v_x)
        self._v_along_y = _MomentumFlux(kron(cell_identity, derivative_on_inner_faces), v_in_cells, v_in_cells, v_y)

        # The lid has u = 1, not zero. That adds a constant to u_y at the top, and so to u_yy beneath it.
        lid_u_y = np.r_[np.zeros(count), 1 / (1 - centres[-1])]
        self._lid_u_yy = self._u_along_y.derivative @ np.tile(lid_u_y, count + 1)

        inner_identity = restrict @ extend
        self._curl = sparse.hstack(
            [kron(inner_identity, derivative_on_inner_faces), -kron(derivative_on_inner_faces, inner_identity)]
        )

    def _momentum(self, psi: np.ndarray, nu: float) -> np.ndarray:
        """∇·(u⊗u − ν·∇u) on the inner faces, its x part followed by its y part. At a solution it equals −∇p."""
        x_part = self._u_along_x.value(psi, nu) + self._u_along_y.value(psi, nu) - nu * self._lid_u_yy
        y_part = self._v_along_y.value(psi, nu) + self._v_along_x.value(psi, nu)
        return np.concatenate([x_part, y_part])

    def _momentum_jacobian(self, psi: np.ndarray, nu: float) -> sparse.sparray:
        """The derivative of `_momentum` with respect to ψ."""
        x_part = self._u_along_x.jacobian(psi, nu) + self._u_along_y.jacobian(psi, nu)
        y_part = self._v_along_y.jacobian(psi, nu) + self._v_along_x.jacobian(psi, nu)
        return sparse.vstack([x_part, y_part])

    def newton(self, psi: np.ndarray, nu: float) -> np.ndarray:
        """The ψ at which the curl of the momentum equations vanishes, by Newton's method from the guess `psi`."""
        for _ in range(_NEWTON_STEPS):
            residual = self._curl @ self._momentum(psi, nu)
            jacobian = self._curl @ self._momentum_jacobian(psi, nu)
            step = spsolve(jacobian.tocsc(), residual)
            psi = psi - step
            if np.abs(step).max() < _NEWTON_TOLERANCE:
                return psi
        raise FloatingPointError(f"Newton's method for the cavity did not converge at viscosity {nu:g}.")

    def pressure(self, psi: np.ndarray, nu: float) -> np.ndarray:
        """The pressure in the cells, (count, count), which is zero in the one at the origin.

        Its gradient is summed up the left wall, and from there along x.
        """
        p_x, p_y = np.split(-self._momentum(psi, nu), 2)
        on_left_wall = np.zeros(self._count)
        on_left_wall[1:] = np.cumsum(p_y[: self._count - 1] * self._centre_spacings)
        increments_along_x = p_x.reshape(-1, self._count) * self._centre_spacings[:, None]
        return np.cumsum(np.vstack([on_left_wall, increments_along_x]), axis=0)


def solve_cavity(nu: float, count: int) -> list[np.ndarray]:
    """Solve for the flow in the unit square, under a lid of speed one, on `count` × `count` cells.

    Newton's method needs a good guess. A fine grid takes it from the solution on half the cells, and the coarsest grid
    from continuation in the viscosity.

    Returns:
        ψ at all corners of the cells, (count + 1, count + 1), and the pressure in the cells, (count, count).
    """
    equations = _CavityEquations(count)
    viscosities = np.geomspace(max(_STARTING_VISCOSITY, nu), nu, _CONTINUATION_STEPS)
    if count > _COARSEST_CELLS:
        coarse_faces = face_positions(count // 2)
        coarse_psi, _ = solve_cavity(nu, count // 2)
        inner_faces = face_positions(count)[1:-1]
        spline = RectBivariateSpline(coarse_faces, coarse_faces, coarse_psi)
        psi = spline(inner_faces, inner_faces).ravel()
        viscosities = viscosities[-1:]
    else:
        psi = np.zeros((count - 1) ** 2)

    for viscosity in viscosities:
        psi = equations.newton(psi, viscosity)
    psi_with_walls = np.pad(psi.reshape(count - 1, count - 1), 1)
    return [psi_with_walls, equations.pressure(psi, nu)]

"""Moving meshes on the unit square: Winslow's equation at the first time, MMPDE5 after it."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.ndimage import map_coordinates
from scipy.sparse.linalg import LinearOperator, cg, splu

from ..errors import MeshError
from .forward_map import Mesh, corner_jacobians

RELAXATION_TIME = 0.02
STALE_AFTER = 12  # conjugate-gradient steps, beyond which a new factorization is cheaper


class _Component:
    """The linear problem for one component of x.

    It is held on the two sides that it is normal to. Along the others it slides freely, or in
    step with the opposite side if they are periodic.
    """

    def __init__(self, n: int, axis: int, periodic: Sequence[int]) -> None:
        index = np.moveaxis(np.arange(n * n).reshape(n, n), axis, 0)
        sliding = n - 1 if 1 - axis in periodic else n
        unknown = np.arange(n - 2)[:, None] * sliding + np.arange(n) % sliding
        entries = np.ones(unknown.size), (index[1:-1].ravel(), unknown.ravel())
        self.spread = sparse.csr_array(entries, shape=(n * n, (n - 2) * sliding))
        self.held = np.zeros(n * n)
        self.held[index[-1]] = 1
        self.free = index[1:-1, :sliding].ravel()
        self.inverse: LinearOperator | None = None

    def solve(self, matrix: sparse.csr_array, load: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """Conjugate gradients from `guess`, preconditioned by the factors of an earlier matrix.

        Factoring costs far more than a step and grows faster than the mesh, so it is done only
        when the old factors no longer serve. Two digits of the change suffice, as the caller iterates
        until that change vanishes.
        """
        reduced, right = self.spread.T @ matrix @ self.spread, self.spread.T @ (load - matrix @ self.held)
        if self.inverse is not None:
            start = guess[self.free]
            change, failed = cg(reduced, right - reduced @ start, rtol=0.01, maxiter=STALE_AFTER, M=self.inverse)
            if not failed:
                return self.spread @ (start + change) + self.held
        options = {"SymmetricMode": True}
        factor = splu(reduced.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        self.inverse = LinearOperator(reduced.shape, factor.solve, dtype=float)
        return self.spread @ factor.solve(right) + self.held


class _Solver:
    """Finite volumes in ξ for rate·(x − previous) = ∇_ξ·(M(x) ∇_ξ x)."""

    def __init__(self, n: int, periodic: Sequence[int], tolerance: float, iterations: int) -> None:
        self.n, self.periodic, self.tolerance, self.iterations = n, periodic, tolerance, iterations
        self.components = [_Component(n, axis, periodic) for axis in (0, 1)]
        step, same = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)), sparse.eye_array(n)
        self.difference = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)]).tocsr()
        share = np.r_[0.5, np.ones(n - 2), 0.5]
        self.face = np.r_[np.tile(share, n - 1), np.repeat(share, n - 1)]
        self.volume = np.outer(share, share).ravel() / (n - 1) ** 2

    def _on_edges(self, monitor: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The mean of M along each edge: a point value would miss a front between two nodes."""
        middle, edge = abs(self.difference) @ x / 2, self.difference @ x
        padded = monitor
        for axis in (0, 1):
            width = [(int(a == axis),) * 2 for a in (0, 1)]
            padded = np.pad(padded, width, mode="wrap" if axis in self.periodic else "edge")
        points = middle + np.linspace(-0.4, 0.4, 5)[:, None, None] * edge
        where = np.moveaxis(points * monitor.shape + 0.5, -1, 0)
        return map_coordinates(padded, where, order=1, mode="nearest").mean(axis=0)

    def _folded(self, x: np.ndarray) -> bool:
        return not np.all(corner_jacobians(x.reshape(self.n, self.n, 2)) > 0)

    def solve(self, monitor: np.ndarray, previous: np.ndarray, rate: float) -> np.ndarray:
        """Damped fixed-point iteration, with M resampled at the moved nodes each time."""
        x, damping, last = previous, 1.0, None
        inertia = rate * self.volume
        for _ in range(self.iterations):
            conductance = sparse.diags_array(self.face * self._on_edges(monitor, x))
            matrix = self.difference.T @ conductance @ self.difference + sparse.diags_array(inertia)
            target = [c.solve(matrix, inertia * previous[:, j], x[:, j]) for j, c in enumerate(self.components)]
            move = np.column_stack(target) - x
            distance = np.sqrt(np.mean(move**2)) * (self.n - 1)
            if distance < self.tolerance:
                return x
            if last is not None:
                # Aitken's relaxation: the damping that would have cancelled the last oscillation.
                change = move - last
                damping = float(np.clip(-damping * np.vdot(last, change) / np.vdot(change, change), 0.05, 1))
            while self._folded(x + damping * move) and damping > 1e-6:
                damping /= 2
            if damping <= 1e-6:
                break
            x, last = x + damping * move, move
        raise MeshError(
            f"The mesh equation did not converge to an unfolded mesh: nodes still move by {distance:.2g} "
            f"cells, above {self.tolerance:g}. Smooth the monitor more, or use more nodes."
        )


def moving_mesh(
    monitor: np.ndarray, nodes: int, periodic: Sequence[int] = (), tolerance: float = 0.02, iterations: int = 200
) -> Mesh:
    """Solve ∇_ξ·(M ∇_ξ x) = 0 at t = 0, then τ ∂x/∂t = ∇_ξ·(M ∇_ξ x) by backward Euler.

    `monitor` holds cell values on a uniform grid, (cells, cells, levels). `tolerance` is the
    root-mean-square move, in uniform cells, at which a level counts as converged.
    """
    solver = _Solver(nodes, periodic, tolerance, iterations)
    x, levels = Mesh.uniform(2, nodes).nodes[:, :, 0].reshape(-1, 2), []
    for level in range(monitor.shape[2]):
        rate = RELAXATION_TIME * (monitor.shape[2] - 1) if level else 0.0
        x = solver.solve(monitor[..., level], x, rate)
        levels.append(x.reshape(nodes, nodes, 2))
    return Mesh(np.stack(levels, axis=2))

"""Moving meshes on the unit square, from a moving-mesh partial differential equation (MMPDE).

With the monitor M, the first time level solves Winslow's equation ∇_ξ·(M ∇_ξ x) = 0, and the later ones follow MMPDE5,
τ ∂x/∂t = ∇_ξ·(M ∇_ξ x). See Huang and Russell, Adaptive Moving Mesh Methods, 2011.

The n² nodes of a time level are numbered row by row, so their positions x are an array (n², 2).
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.ndimage import map_coordinates
from scipy.sparse.linalg import LinearOperator, cg, splu

from ..errors import MeshError
from .forward_map import Mesh, corner_jacobians

# The time τ in which the mesh follows the monitor, as a fraction of the time span.
RELAXATION_TIME = 0.02
# The number of conjugate-gradient steps beyond which a new factorization is cheaper.
STALE_AFTER = 12
# Two digits of each change of the mesh suffice, as the fixed-point iteration goes on until that change vanishes.
_CG_TOLERANCE = 0.01
# Aitken's relaxation factor is kept above this.
_MIN_AITKEN_FACTOR = 0.05
# The iteration gives up if a step folds the mesh even with a relaxation factor as small as this.
_MIN_RELAXATION = 1e-6
# Where the monitor is sampled along an edge, from its midpoint, in units of its length.
_EDGE_SAMPLES = np.linspace(-0.4, 0.4, 5)


def moving_mesh(
    monitor: np.ndarray,
    nodes: int,
    periodic: Sequence[int] = (),
    tolerance: float = 0.02,
    iterations: int = 200,
    largest_move: float = 0.0,
) -> Mesh:
    """Solve ∇_ξ·(M ∇_ξ x) = 0 at t = 0, and then τ ∂x/∂t = ∇_ξ·(M ∇_ξ x) by the backward Euler method.

    Args:
        monitor: M in the cells of a uniform grid in x, (cells, cells, levels).
        nodes: The number of nodes along each axis.
        periodic: The axes along which M is periodic.
        tolerance: The root-mean-square move of the nodes, in uniform cells, at which a level counts as converged.
        iterations: The most fixed-point iterations for one level.
        largest_move: If it is above zero, each time step is shortened until no node moves by more than this many
            uniform cells along either axis.

    Raises:
        MeshError: If a level does not converge to a mesh without folded cells.
    """
    equation = _MeshEquation(nodes, periodic, tolerance, iterations)
    level_count = monitor.shape[2]
    tau_over_dt = RELAXATION_TIME * (level_count - 1)
    x = Mesh.uniform(2, nodes).nodes[:, :, 0].reshape(-1, 2)
    levels = []
    for level in range(level_count):
        rate = tau_over_dt if level > 0 else 0.0
        solved = equation.solve(monitor[..., level], x, rate)
        if level > 0 and largest_move:
            solved = _limited(x, solved, largest_move / (nodes - 1))
        x = solved
        levels.append(x.reshape(nodes, nodes, 2))
    return Mesh(np.stack(levels, axis=2))


def _limited(before: np.ndarray, after: np.ndarray, limit: float) -> np.ndarray:
    """Go from one set of nodes towards another, until some component of some node has changed by `limit`."""
    move = after - before
    limited: np.ndarray = before + move * limit / max(np.abs(move).max(), limit)
    return limited


class _MeshEquation:
    """The equation rate·(x − previous) = ∇_ξ·(M(x) ∇_ξ x) of one time level, by finite volumes on n × n nodes in ξ.

    Attributes:
        difference: The matrix (edges, nodes) that takes the difference along each edge of the mesh.
        face_lengths: For each edge, the length of the control volumes' face that it crosses, in uniform cells.
        volumes: The control volume of each node.
    """

    def __init__(self, n: int, periodic: Sequence[int], tolerance: float, iterations: int) -> None:
        self.n = n
        self.periodic = periodic
        self.tolerance = tolerance
        self.iterations = iterations
        self.components = [_ComponentSolver(n, axis, periodic) for axis in (0, 1)]

        difference_1d = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
        identity = sparse.eye_array(n)
        along_each_axis = [sparse.kron(difference_1d, identity), sparse.kron(identity, difference_1d)]
        self.difference = sparse.vstack(along_each_axis).tocsr()

        # A node on the boundary has half a control volume.
        widths = np.concatenate([[0.5], np.ones(n - 2), [0.5]])
        self.face_lengths = np.concatenate([np.tile(widths, n - 1), np.repeat(widths, n - 1)])
        self.volumes = np.outer(widths, widths).ravel() / (n - 1) ** 2

    def solve(self, monitor: np.ndarray, previous: np.ndarray, rate: float) -> np.ndarray:
        """Find the nodes by a relaxed fixed-point iteration, which samples M anew at the moved nodes each time.

        Args:
            monitor: M in the cells of a uniform grid, (cells, cells).
            previous: The nodes of the level before, at which the iteration starts.
            rate: τ/Δt, or zero for the steady equation.
        """
        x = previous
        relaxation = 1.0
        last_move = None
        for _ in range(self.iterations):
            move = self._solve_linearized(monitor, x, previous, rate) - x
            distance = np.sqrt(np.mean(move**2)) * (self.n - 1)
            if distance < self.tolerance:
                return x
            if last_move is not None:
                relaxation = _aitken_factor(relaxation, last_move, move)
            while self._is_folded(x + relaxation * move) and relaxation > _MIN_RELAXATION:
                relaxation /= 2
            if relaxation <= _MIN_RELAXATION:
                break
            x = x + relaxation * move
            last_move = move
        raise MeshError(
            f"The mesh equation did not converge to an unfolded mesh: nodes still move by {distance:.2g} "
            f"cells, above {self.tolerance:g}. Smooth the monitor more, or use more nodes."
        )

    def _solve_linearized(self, monitor: np.ndarray, x: np.ndarray, previous: np.ndarray, rate: float) -> np.ndarray:
        """Solve the equation with M frozen at the nodes x, which makes it linear and uncouples the two components."""
        mass = rate * self.volumes
        conductance = sparse.diags_array(self.face_lengths * self._mean_on_edges(monitor, x))
        matrix = self.difference.T @ conductance @ self.difference + sparse.diags_array(mass)
        solutions = []
        for axis, component in enumerate(self.components):
            solutions.append(component.solve(matrix, load=mass * previous[:, axis], guess=x[:, axis]))
        return np.column_stack(solutions)

    def _mean_on_edges(self, monitor: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Average M along each edge of the mesh. A value at one point would miss a front between two nodes."""
        midpoints = abs(self.difference) @ x / 2
        edge_vectors = self.difference @ x
        samples = midpoints + _EDGE_SAMPLES[:, None, None] * edge_vectors
        # With a ghost cell before the first, the centre of cell i has the index i + 1.
        indices = np.moveaxis(samples * monitor.shape + 0.5, -1, 0)
        values: np.ndarray = map_coordinates(self._with_ghost_cells(monitor), indices, order=1, mode="nearest")
        means: np.ndarray = values.mean(axis=0)
        return means

    def _with_ghost_cells(self, monitor: np.ndarray) -> np.ndarray:
        """Add a layer of cells all round: those of the opposite side along a periodic axis, and else copies."""
        for axis in (0, 1):
            widths = [(0, 0), (0, 0)]
            widths[axis] = (1, 1)
            monitor = np.pad(monitor, widths, mode="wrap" if axis in self.periodic else "edge")
        return monitor

    def _is_folded(self, x: np.ndarray) -> bool:
        return not np.all(corner_jacobians(x.reshape(self.n, self.n, 2)) > 0)


def _aitken_factor(relaxation: float, last_move: np.ndarray, move: np.ndarray) -> float:
    """Update a relaxation factor by Aitken's Δ² method, to the one that would have cancelled the last oscillation."""
    change = move - last_move
    factor = -relaxation * np.vdot(last_move, change) / np.vdot(change, change)
    return float(np.clip(factor, _MIN_AITKEN_FACTOR, 1))


class _ComponentSolver:
    """Solves linear systems for one component of x, under that component's boundary conditions.

    The component is 0 and 1 on the two sides that it is normal to. Along the other two sides the nodes slide freely,
    or in step with the opposite side if those are periodic. So its values are `prolongation @ unknowns + dirichlet`.

    Attributes:
        prolongation: The matrix (nodes, unknowns) that copies each unknown to its node, or to its two periodic nodes.
        dirichlet: The prescribed values, with zero at all other nodes.
        free_nodes: A node for each unknown.
        preconditioner: The inverse of the latest matrix that was factored.
    """

    def __init__(self, n: int, axis: int, periodic: Sequence[int]) -> None:
        # Each row of these node numbers has one value of ξ along `axis`.
        nodes = np.moveaxis(np.arange(n * n).reshape(n, n), axis, 0)
        other_axis = 1 - axis
        unknowns_per_row = n - 1 if other_axis in periodic else n
        unknowns = np.arange(n - 2)[:, None] * unknowns_per_row + np.arange(n) % unknowns_per_row
        positions = nodes[1:-1].ravel(), unknowns.ravel()
        shape = n * n, (n - 2) * unknowns_per_row
        self.prolongation = sparse.csr_array((np.ones(unknowns.size), positions), shape=shape)
        self.dirichlet = np.zeros(n * n)
        self.dirichlet[nodes[-1]] = 1
        self.free_nodes = nodes[1:-1, :unknowns_per_row].ravel()
        self.preconditioner: LinearOperator | None = None

    def solve(self, matrix: sparse.csr_array, load: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """Solve matrix·x = load by conjugate gradients from `guess`, preconditioned by an earlier matrix's factors.

        Factoring costs far more than a step of conjugate gradients, and its cost grows faster than the mesh. So it is
        done only when the old factors no longer serve.
        """
        reduced_matrix = self.prolongation.T @ matrix @ self.prolongation
        reduced_load = self.prolongation.T @ (load - matrix @ self.dirichlet)
        if self.preconditioner is not None:
            start = guess[self.free_nodes]
            residual = reduced_load - reduced_matrix @ start
            change, failed = cg(
                reduced_matrix, residual, rtol=_CG_TOLERANCE, maxiter=STALE_AFTER, M=self.preconditioner
            )
            if not failed:
                return self._at_nodes(start + change)
        # The matrix is symmetric and positive definite, so it needs no pivoting.
        options = {"SymmetricMode": True}
        factors = splu(reduced_matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        self.preconditioner = LinearOperator(reduced_matrix.shape, factors.solve, dtype=float)
        return self._at_nodes(factors.solve(reduced_load))

    def _at_nodes(self, unknowns: np.ndarray) -> np.ndarray:
        values: np.ndarray = self.prolongation @ unknowns + self.dirichlet
        return values

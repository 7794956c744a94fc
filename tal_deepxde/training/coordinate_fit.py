"""Fitting the coordinate network to a mesh."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.integrate import trapezoid

from .. import parallel
from ..backend import ops, variables
from ..backend.gradient import Sums, chunked_gradient, compiled_step
from ..backend.pointwise import Linearized
from ..jets import VALUE, layout_for
from ..mesh.forward_map import Mesh
from ..nn.coordinate import CoordinateNetwork
from ..optimizers.gauss_newton import GaussNewton
from ..optimizers.soap import SOAP
from ..optimizers.state import restart
from .least_squares import Block, Deferred, Group, NetworkErrors, block_indices
from .stages import Fitting

Points = tuple[np.ndarray, np.ndarray]  # and their point data: a weight, then the targets
_WEIGHT, _TARGETS = 0, slice(1, None)


class CoordinateFit:
    """Minimises mean |ξ̃ − ξ|²/d + w_J · mean max(0, δ_J − det ∇ₓξ̃)² over a mesh's nodes."""

    def __init__(self, net: CoordinateNetwork, fitting: Fitting) -> None:
        self.net, self.fitting = net, fitting
        self.gradient = layout_for((axis,) for axis in net.domain.space)
        self.layout = self.gradient if fitting.fold_weight else VALUE
        self.volume = float(np.prod(net.domain.lengths)) if net.architecture.normalize else 1.0
        self._soap: tuple[SOAP, Callable[..., None]] | None = None

    def values(self, x: Any, jet: Any, point_data: Any) -> Any:
        """The misfit along each axis, then the determinant's shortfall if it is penalised: (columns, points)."""
        misfit = jet[0] - ops.library(point_data).transpose(point_data[:, _TARGETS])
        if not self.fitting.fold_weight:
            return misfit
        determinant = self.volume * self.net.determinant(self.layout, jet)
        return ops.join([misfit, ops.positive_part(self.fitting.fold_margin - determinant)[None]])

    def linearized(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Any]) -> Linearized:
        errors, axes = self.values(x, jet, point_data), self.net.domain.space
        by_jet = np.zeros((len(errors), *jet.shape), jet.dtype)
        by_jet[axes, 0, axes] = 1
        if self.fitting.fold_weight:
            by_jet[-1, 1:] = -self.volume * (errors[-1] > 0) * self.net.cofactors(self.layout, list(jet))
        return Linearized(errors, by_jet, np.zeros((*errors.shape, 0), jet.dtype))

    def nodes(self, mesh: Mesh) -> Points:
        domain, unit = self.net.domain, mesh.computational()
        targets = unit[..., domain.space]
        unit[..., domain.space] = mesh.nodes
        for axis in self.net.periodic:
            # Without its mean, ξ − x does not jump when a front crosses the periodic boundary.
            shift = targets[..., axis] - unit[..., axis]
            means = trapezoid(shift, unit[..., axis], axis=axis)
            targets[..., axis] = shift - means.reshape(-1, means.shape[-1]).mean(axis=0)
        x = domain.from_unit(unit.reshape(-1, domain.columns))
        point_data = np.column_stack([np.ones(len(x)), targets.reshape(len(x), -1)])
        return x.astype(self.net.dtype), point_data.astype(self.net.dtype)

    def components(self, x: np.ndarray, values: np.ndarray) -> Points:
        """Targets from a solution's values at x: its principal components, in [0, 1]. Any that remain are affine."""
        targets, centred = self.net.domain.to_unit(x)[:, self.net.domain.space], values - values.mean(axis=0)
        directions = np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
        present = self.net.jet(x, VALUE)[0]
        for axis, component in enumerate((centred @ directions).T[: len(present)]):
            component = component if component @ present[axis] >= 0 else -component
            targets[:, axis] = 0.5 + (component - np.median(component)) / (np.ptp(centred @ directions[:, 0]) + 1e-30)
        return x, np.column_stack([np.ones(len(x)), targets]).astype(x.dtype)

    def __call__(
        self, mesh: Mesh, rng: np.random.Generator, caution: float = 1.0, points: Points | None = None
    ) -> dict[str, float]:
        """Fit to the mesh or to `points`, from the present weights. `caution` multiplies w_J. Returns the quality."""
        net, fitting, (x, point_data) = self.net, self.fitting, points or self.nodes(mesh)
        penalty = [fitting.fold_weight * caution] if fitting.fold_weight else []
        factor = np.sqrt([1 / mesh.dim] * mesh.dim + penalty).astype(net.dtype)

        def draw() -> Points:
            index = rng.integers(len(x), size=fitting.batch)
            return x.take(index, axis=0), point_data.take(index, axis=0)

        if fitting.optimizer == "gauss-newton":
            self._regress(draw, factor)
        else:
            optimizer, step = self._soap = self._soap or self._build_soap()
            restart(optimizer)
            for _ in range(fitting.iterations):
                step(*draw(), factor)
        variables.assign(net.fitted, 1)
        x, point_data = (np.concatenate(parts) for parts in zip(*(draw() for _ in range(4)), strict=True))
        jet = net.jet(x, self.gradient)
        determinant = net.determinant(self.gradient, jet)
        return {
            "fit_error": float(np.sqrt(np.mean((jet[0].T - point_data[:, _TARGETS]) ** 2))),
            "folded_share": 0.0 if points else float(np.mean(~(determinant > 0))),
        }

    def _regress(self, draw: Callable[[], Points], factor: np.ndarray) -> None:
        """Gauss-Newton on a fresh batch each step, checked on the next batch."""
        net = self.net

        def problem() -> NetworkErrors:
            x, point_data = draw()
            row = np.full(len(x), len(x) ** -0.5, x.dtype)
            blocks = [Block(x[i], point_data[i], net.inputs(x[i], self.layout), row[i]) for i in block_indices(len(x))]
            return NetworkErrors(net.stack, [Group(self, factor, blocks)])

        optimizer, current = GaussNewton(), problem()
        theta = current.pack(net.trained_weights)
        with np.errstate(all="ignore"), parallel.shared_cores():
            for _ in range(self.fitting.iterations):
                control = Deferred(problem, current)
                theta, current = optimizer.step(theta, current, control), control.made()
        current.unpack(theta, net.trained_weights)

    def _build_soap(self) -> tuple[SOAP, Callable[..., None]]:
        net, optimizer = self.net, SOAP()

        def gradient(share: Any, x: Any, point_data: Any, factor: Any) -> list[Sums]:
            weights = [ops.tensor(w) for w in net.trained_weights]

            def loss(x: Any, point_data: Any) -> tuple[Any, Any]:
                jet = net.stack.forward(weights, self.layout, net.inputs(x, self.layout), quick=True)
                errors = self.values(x, ops.fusion_barrier(jet), point_data) * factor[:, None]
                return ops.sum_over(point_data[:, _WEIGHT] * errors**2), ops.sum_over(point_data[:, _WEIGHT])

            return [chunked_gradient(loss, share, weights, x, point_data, _WEIGHT, len(self.layout))]

        return optimizer, compiled_step(gradient, optimizer, net.trained_weights)

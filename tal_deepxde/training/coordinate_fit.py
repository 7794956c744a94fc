"""Fitting the coordinate network to a mesh (the paper's section 3.3)."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.integrate import trapezoid

from .. import parallel
from ..backend import ops, variables
from ..backend.gradient import Sums, chunked_gradient, compiled_step
from ..backend.pointwise import Linearized
from ..backend.types import ArrayOrTensor, Tensor, UserFunction, Variable
from ..errors import SetupError
from ..jets import VALUE, layout_for
from ..mesh.forward_map import Mesh
from ..nn.coordinate import CoordinateNetwork
from ..optimizers.gauss_newton import GaussNewton
from ..optimizers.soap import SOAP
from ..optimizers.state import restart
from .least_squares import Block, DeferredResiduals, Group, NetworkResiduals, block_indices
from .stages import Fitting

FOLDED = 0.1  # A fit is folded if its Jacobian determinant is not positive on this share of the nodes.
_WEIGHT = 0  # the columns of the point data
_TARGETS = slice(1, None)
_TEST_BATCHES = 4  # on which the quality is measured


class Targets(NamedTuple):
    """Points, and their point data: a weight, and then the value that each of the network's outputs should have."""

    x: np.ndarray
    point_data: np.ndarray


class FitQuality(NamedTuple):
    """The root mean square misfit, and the share of the points at which the Jacobian determinant is not positive."""

    error: float
    folded_share: float


class CoordinateFit:
    """The fit of a network ξ̃ to the computational coordinate ξ of a mesh in d dimensions.

    It minimises mean |ξ̃ − ξ|²/d + w_J·mean max(0, δ_J − det ∇ₓξ̃)² over the nodes. The object is also the `Operator`
    that gives those residuals.
    """

    def __init__(self, net: CoordinateNetwork, fitting: Fitting) -> None:
        if fitting.target == "grid" and net.domain.dim > 1:
            raise SetupError(f"target is 'grid' in {net.domain.dim} dimensions, but it needs an interval. Give 'mesh'.")
        self.net = net
        self.fitting = fitting
        self._gradient = layout_for((axis,) for axis in net.domain.space)
        self.layout = self._gradient if fitting.fold_weight else VALUE
        self._volume = float(np.prod(net.domain.lengths)) if net.architecture.normalize else 1.0

    def values(self, x: ArrayOrTensor, jet: ArrayOrTensor, point_data: ArrayOrTensor) -> ArrayOrTensor:
        """The misfit along each axis, and then the determinant's shortfall if that is penalised: (columns, points)."""
        misfit = jet[0] - ops.library(point_data).transpose(point_data[:, _TARGETS])
        if not self.fitting.fold_weight:
            return misfit
        determinant = self._volume * self.net.determinant(self.layout, jet)
        return ops.join([misfit, ops.positive_part(self.fitting.fold_margin - determinant)[None]])

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Variable]
    ) -> Linearized:
        residuals = self.values(x, jet, point_data)
        axes = self.net.domain.space
        by_jet = np.zeros((len(residuals), *jet.shape), jet.dtype)
        by_jet[axes, 0, axes] = 1
        if self.fitting.fold_weight:
            by_jet[-1, 1:] = -self._volume * (residuals[-1] > 0) * self.net.cofactors(self.layout, list(jet))
        return Linearized(residuals, by_jet, np.zeros((*residuals.shape, 0), jet.dtype))

    def mesh_targets(self, mesh: Mesh) -> Targets:
        """The mesh's nodes, or a uniform grid, with their ξ. Along a periodic axis the target is ξ − x instead."""
        domain = self.net.domain
        unit = mesh.computational()
        targets = unit[..., domain.space]
        if self.fitting.target == "grid":
            targets = mesh.inverse_on_the_grid()
        else:
            unit[..., domain.space] = mesh.nodes
        for axis in self.net.periodic:
            # Without its mean, ξ − x does not jump when a front crosses the periodic boundary.
            shift = targets[..., axis] - unit[..., axis]
            means = trapezoid(shift, unit[..., axis], axis=axis)
            targets[..., axis] = shift - means.reshape(-1, means.shape[-1]).mean(axis=0)
        x = domain.from_unit(unit.reshape(-1, domain.columns))
        point_data = np.column_stack([np.ones(len(x)), targets.reshape(len(x), -1)])
        return Targets(x.astype(self.net.dtype), point_data.astype(self.net.dtype))

    def solution_targets(self, x: np.ndarray, values: np.ndarray) -> Targets:
        """The principal components of a solution's values at x, scaled to about [0, 1]. Further targets are affine."""
        targets = self.net.domain.to_unit(x)[:, self.net.domain.space]
        centred = values - values.mean(axis=0)
        _, ascending = np.linalg.eigh(centred.T @ centred)
        directions = ascending[:, ::-1]
        extent = np.ptp(centred @ directions[:, 0]) + 1e-30
        (present,) = self.net.jet(x, VALUE)
        for axis, component in enumerate((centred @ directions).T[: len(present)]):
            if not component @ present[axis] >= 0:  # Its sign is free, and the network should change little.
                component = -component
            targets[:, axis] = 0.5 + (component - np.median(component)) / extent
        return Targets(x, np.column_stack([np.ones(len(x)), targets]).astype(x.dtype))

    def __call__(self, targets: Targets, rng: np.random.Generator, caution: float = 1.0) -> FitQuality:
        """Fit the network, from its present weights. `caution` multiplies w_J."""
        net = self.net
        fitting = self.fitting
        weights = [1 / net.domain.dim] * net.domain.dim
        if fitting.fold_weight:
            weights.append(fitting.fold_weight * caution)
        factor = np.sqrt(weights).astype(net.dtype)

        def draw() -> Targets:
            rows = rng.integers(len(targets.x), size=fitting.batch)
            return Targets(targets.x.take(rows, axis=0), targets.point_data.take(rows, axis=0))

        if fitting.optimizer == "gauss-newton":
            self._by_gauss_newton(draw, factor)
        else:
            self._by_soap(draw, factor)
        variables.assign(net.fitted, 1)
        batches = [draw() for _ in range(_TEST_BATCHES)]
        x = np.concatenate([batch.x for batch in batches])
        wanted = np.concatenate([batch.point_data for batch in batches])[:, _TARGETS]
        jet = net.jet(x, self._gradient)
        folded = ~(net.determinant(self._gradient, jet) > 0)
        return FitQuality(float(np.sqrt(np.mean((jet[0].T - wanted) ** 2))), float(np.mean(folded)))

    def _by_gauss_newton(self, draw: Callable[[], Targets], factor: np.ndarray) -> None:
        """Each step is fitted to a fresh batch, and tested on the batch of the next."""
        net = self.net

        def on_a_fresh_batch() -> NetworkResiduals:
            x, point_data = draw()
            row_factors = np.full(len(x), len(x) ** -0.5, x.dtype)
            blocks = [
                Block(x[rows], point_data[rows], net.inputs(x[rows], self.layout), row_factors[rows])
                for rows in block_indices(len(x))
            ]
            return NetworkResiduals(net.stack, [Group(self, factor, blocks)])

        optimizer = GaussNewton()
        current = on_a_fresh_batch()
        theta = current.pack(net.trained_weights)
        with np.errstate(all="ignore"), parallel.shared_cores():
            for _ in range(self.fitting.iterations):
                following = DeferredResiduals(on_a_fresh_batch, current)
                theta = optimizer.step(theta, current, following)
                current = following.made()
        current.unpack(theta, net.trained_weights)

    def _by_soap(self, draw: Callable[[], Targets], factor: np.ndarray) -> None:
        optimizer, step = self._soap
        restart(optimizer)
        for _ in range(self.fitting.iterations):
            step(*draw(), factor)

    @cached_property
    def _soap(self) -> tuple[SOAP, UserFunction]:
        """The optimizer and its compiled step, which all fits share."""
        net = self.net
        optimizer = SOAP(precondition_vectors=False)

        def gradient(share: Tensor, x: Tensor, point_data: Tensor, factor: Tensor) -> list[Sums]:
            weights = [ops.tensor(weight) for weight in net.trained_weights]

            def sums(x: Tensor, point_data: Tensor) -> tuple[Tensor, Tensor]:
                jet = net.stack.forward(weights, self.layout, net.inputs(x, self.layout), quick=True)
                residuals = self.values(x, ops.fusion_barrier(jet), point_data) * factor[:, None]
                return ops.sum_over(point_data[:, _WEIGHT] * residuals**2), ops.sum_over(point_data[:, _WEIGHT])

            return [chunked_gradient(sums, share, weights, x, point_data, _WEIGHT, len(self.layout))]

        return optimizer, compiled_step(gradient, optimizer, net.trained_weights)

"""Fitting the coordinate network to a mesh, and carrying the solution over to it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..backend import tf
from ..backend.gradient import chunked_gradient, compiled_step, fusion_barrier
from ..backend.pointwise import Pointwise
from ..jets import VALUE, Jet, streams_for
from ..mesh.forward_map import Mesh
from ..nn.coordinate import CoordinateNetwork
from ..nn.lifted import LiftedFNN
from ..nn.stack import Stack, flatten
from ..optimizers.gauss_newton import GaussNewton
from ..optimizers.soap import SOAP
from ..optimizers.state import restart
from ..problem.extras import AUXILIARY, WEIGHT
from ..problem.sampling import unit_points
from .least_squares import Block, Group, NetworkErrors, block_indices
from .stages import Fitting

Points = tuple[np.ndarray, np.ndarray]


def _with_targets(x: np.ndarray, targets: np.ndarray, dtype: str) -> Points:
    extras = np.hstack([np.zeros((len(x), AUXILIARY)), targets])
    extras[:, WEIGHT] = 1
    return x.astype(dtype), extras.astype(dtype)


def _misfit(jet: Jet, extras: Any) -> Any:
    return tf.transpose(jet[0]) - extras[:, AUXILIARY:]


def _regress(
    stack: Stack,
    parameters: list[Any],
    operator: Pointwise,
    inputs: Callable[..., Jet],
    factor: np.ndarray,
    draw: Callable[[], Points],
    iterations: int,
) -> None:
    """Gauss-Newton on a fresh batch each step, checked on the next batch."""

    def problem() -> NetworkErrors:
        x, extras = draw()
        row = np.full(len(x), len(x) ** -0.5, x.dtype)
        blocks = [Block(x[i], extras[i], inputs(x[i], operator.streams), row[i]) for i in block_indices(len(x))]
        return NetworkErrors(stack, [Group(operator, factor.astype(x.dtype), blocks)])

    optimizer, theta, current = GaussNewton(), flatten(parameters), problem()
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            control = problem()
            theta, current = optimizer.step(theta, current, control), control
    current.unpack(theta, parameters)


class CoordinateFit:
    """Minimises mean |ξ̃ − ξ|²/d + w_J · mean max(0, δ_J − det ∇ₓξ̃)² over a mesh's nodes."""

    def __init__(self, net: CoordinateNetwork, fitting: Fitting) -> None:
        self.net, self.fitting = net, fitting
        self.gradient = streams_for((axis,) for axis in range(net.box.dim))
        self.streams = self.gradient if fitting.fold_weight else VALUE
        self.volume = float(np.prod(net.box.size[:-1])) if net.architecture.normalize else 1.0
        self.operator = Pointwise(self.errors, self.streams)
        self._soap: tuple[SOAP, Callable[..., None]] | None = None

    def errors(self, x: Any, jet: Jet, extras: Any) -> list[Any]:
        if not self.fitting.fold_weight:
            return [_misfit(jet, extras)]
        shortfall = tf.nn.relu(self.fitting.fold_margin - self.volume * self.net.determinant(self.streams, jet))
        return [_misfit(jet, extras), shortfall]

    def nodes(self, mesh: Mesh) -> Points:
        computational = mesh.computational()
        unit = np.concatenate([mesh.nodes, computational[..., -1:]], axis=-1)
        targets = computational[..., :-1].copy()
        for axis in self.net.periodic:
            # Without its mean, ξ − x does not jump when a front crosses the periodic boundary.
            shift = targets[..., axis] - unit[..., axis]
            means = np.trapezoid(shift, unit[..., axis], axis=axis)
            targets[..., axis] = shift - means.reshape(-1, means.shape[-1]).mean(axis=0)
        x = self.net.box.from_unit(unit.reshape(-1, mesh.dim + 1))
        return _with_targets(x, targets.reshape(len(x), -1), self.net.dtype)

    def __call__(self, mesh: Mesh, rng: np.random.Generator, caution: float = 1.0) -> dict[str, float]:
        """Fit, from the present weights. `caution` multiplies w_J. Returns the fit's quality."""
        net, fitting, (x, extras) = self.net, self.fitting, self.nodes(mesh)
        penalty = [fitting.fold_weight * caution] if fitting.fold_weight else []
        factor = np.sqrt([1 / mesh.dim] * mesh.dim + penalty).astype(net.dtype)

        def draw() -> Points:
            index = rng.integers(len(x), size=fitting.batch)
            return x.take(index, axis=0), extras.take(index, axis=0)

        if fitting.optimizer == "gauss-newton":
            _regress(net.stack, net.parameters, self.operator, net.inputs, factor, draw, fitting.iterations)
        else:
            optimizer, step = self._soap = self._soap or self._build_soap()
            restart(optimizer)
            for _ in range(fitting.iterations):
                step(*draw(), factor)
        net.fitted.assign(1)
        x, extras = (np.concatenate(parts) for parts in zip(*(draw() for _ in range(4)), strict=True))
        jet = net.jet(x, self.gradient)
        determinant = net.determinant(self.gradient, jet)
        return {
            "fit_error": float(np.sqrt(np.mean((jet[0].T - extras[:, AUXILIARY:]) ** 2))),
            "folded_share": float(np.mean(~(determinant > 0))),
        }

    def _build_soap(self) -> tuple[SOAP, Callable[..., None]]:
        net, optimizer = self.net, SOAP()

        def gradient(x: Any, extras: Any, factor: Any) -> list[Any]:
            weights = [tf.convert_to_tensor(w) for w in net.parameters]

            def loss(x: Any, extras: Any) -> tuple[Any, Any]:
                jet = net.stack.forward(weights, self.streams, net.inputs(x, self.streams), quick=True)
                errors = self.operator.errors(x, fusion_barrier(jet), extras) * factor[:, None]
                return tf.reduce_sum(extras[:, WEIGHT] * errors**2), tf.reduce_sum(extras[:, WEIGHT])

            return chunked_gradient(loss, weights, x, extras, WEIGHT, len(self.streams))

        return optimizer, compiled_step(gradient, optimizer, net.parameters)


def record_solution(net: LiftedFNN, mesh: Mesh, rng: np.random.Generator, count: int) -> Points:
    """The last layer's values at points drawn through the mesh."""
    x = net.box.from_unit(mesh(unit_points(rng, count, mesh.dim + 1))[0])
    return _with_targets(x, net.raw(x)[0].T, net.dtype)


def carry_over(net: LiftedFNN, recorded: Points, rng: np.random.Generator, fitting: Fitting) -> None:
    """Refit the network to its recorded values, which a new coordinate has disturbed."""

    def draw() -> Points:
        index = rng.integers(len(recorded[0]), size=max(1, fitting.batch // net.width))
        return recorded[0][index], recorded[1][index]

    operator = Pointwise(lambda x, jet, extras: [_misfit(jet, extras)], VALUE)
    _regress(net.stack, net.parameters, operator, net.inputs, np.ones(net.width), draw, fitting.carry_over)

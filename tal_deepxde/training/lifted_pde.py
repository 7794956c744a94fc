"""The lifted residual operator, as DeepXDE data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend import dde, tf
from ..backend.gradient import fusion_barrier
from ..backend.pointwise import ALMOST_ZERO, Pointwise
from ..errors import SetupError
from ..mesh.forward_map import Mesh
from ..nn.lifted import LiftedFNN
from ..nn.stack import join
from ..problem.conditions import Periodic
from ..problem.extras import AUXILIARY, VOLUME, WEIGHT
from ..problem.sampling import Draw, Sampling, hats
from ..problem.scales import Scales
from ..problem.statement import Statement, default_sampling
from ..problem.survey import Survey
from ..problem.terms import Term

Batch = tuple[np.ndarray, np.ndarray | None, np.ndarray]  # points, reference values, extras
_DETERMINANT_FLOOR = {1: 1e-8, 2: 1e-6}
_SPACE_WINDOWS = {1: 8, 2: 3}  # along each axis


@dataclass(frozen=True, eq=False)
class Part:
    """A term's place in the batch and in the loss.

    Attributes:
        rows: Its points in the batch.
        scale: What each column of its errors is divided by.
        losses: (loss terms, columns): averages its squared columns into DeepXDE's list of losses.
    """

    term: Term
    operator: Pointwise
    rows: slice
    scale: np.ndarray
    losses: np.ndarray


class LiftedPDE(dde.data.Data):
    """A `TimePDE` evaluated through the chain rule of a `LiftedFNN`, with measure weights.

    The losses are listed as DeepXDE lists them: the residuals, then the conditions. The points
    stay fixed unless a `MeasureWeightedResampler` moves them.

    Args:
        data: The user's `TimePDE`. It is not changed, and its numbers of points are not used.
        net: The network, with its transforms already applied.
        sampling: Numbers of points, and their weights. By default as in `solve`.
        seed: Fixes every batch.
        scaled: Divide each error by its typical size, and scale the outputs of a new network.
    """

    def __init__(
        self, data: Any, net: LiftedFNN, sampling: Sampling | None = None, *, seed: int = 0, scaled: bool = True
    ) -> None:
        if not isinstance(net, LiftedFNN):
            raise SetupError(f"net is a {type(net).__name__}. Give a tal.LiftedFNN; coordinate=None makes it plain.")
        new = not net.built
        problem = data if isinstance(data, Statement) else Statement(data, net.width, net.dtype)
        if net.box != problem.box:
            raise SetupError(f"net is on {net.box} but data on {problem.box}. Give both the same geometry.")
        sampling = sampling or default_sampling(problem)
        self.problem, self.net, self.sampling, self.seed, self.scaled = problem, net.ready(), sampling, seed, scaled
        self.box, source = problem.box, problem.data
        self.geom, self.pde, self.bcs, self.soln = source.geom, source.pde, source.bcs, source.soln
        self.auxiliary_var_fn = source.auxiliary_var_fn
        self._transform = net._output_transform
        self.scales = Scales(problem, net)
        if scaled and new:
            self._scale_outputs()
        self.unknowns = list(problem.unknowns)
        self.parts = list(self._parts())
        # What the callbacks set.
        self.mesh, self.blur, self.resampled = Mesh.uniform(self.box.dim), 0.0, False
        self.cloud: np.ndarray | None = None
        self.viscosity: Any = None
        self.stages: list[dict[str, Any]] = []
        self.batch = self.draw(0)
        self._test: Batch | None = None

    def _scale_outputs(self) -> None:
        net, amplitude = self.net, self.scales.amplitude
        if self._transform is None:
            net.offset.assign(self.scales.offset.astype(net.dtype))
        else:
            x = tf.constant(self.problem.samples[self.problem.equation][0])
            slope = tf.function(
                lambda y: tf.gradients(self._transform(x, y), y, unconnected_gradients="zero")[0], autograph=False
            )
            gain = np.abs(slope(tf.zeros((len(x), net.width), net.dtype)).numpy()).max(axis=0)
            amplitude = amplitude / np.where(gain > 0, gain, amplitude)
        net.scale.assign(amplitude.astype(net.dtype))

    def _operator(self, term: Term) -> Pointwise:
        def errors(x: Any, raw: Any, extras: Any) -> list[Any]:
            y = self.net.head(x, raw)
            return term.errors(x, y + ALMOST_ZERO * tf.cast(tf.equal(y, 0), y.dtype), extras)

        survey = self.problem.surveys.get(term)
        if self._transform is not None:  # It may take derivatives, or hold unknowns, of its own.
            survey = Survey(errors, *self.problem.samples[term], self.net.width, term.divisible)
            known = {id(v) for v in self.unknowns}
            self.unknowns += [v for v in survey.variables if v.trainable and id(v) not in known]
        streams = survey.streams if survey else term.streams
        assert streams is not None
        return Pointwise.of_field(errors, streams, term.divisible)

    def _parts(self) -> Iterator[Part]:
        """Conditions come first in a batch, so that the residual can have any number of points."""
        problem, net = self.problem, self.net
        widths = problem.surveys[problem.equation].full.widths
        self.loss_count, start = len(widths) + len(problem.conditions), 0
        plain = self._transform is None and net._input_transform is None
        for index, term in enumerate(problem.conditions):
            size = term.size(self.sampling)
            if size and not (plain and isinstance(term, Periodic) and term.axis in net.periodic):
                scale = self.scales.of(term)
                losses = np.zeros((self.loss_count, len(scale)))
                losses[len(widths) + index] = 1 / len(scale)
                yield Part(term, self._operator(term), slice(start, start + size), scale**self.scaled, losses)
                start += size
        losses = np.repeat(np.eye(self.loss_count, len(widths)) / widths, widths, axis=1)
        scale = self.scales.of(problem.equation) ** self.scaled
        yield Part(problem.equation, self._operator(problem.equation), slice(start, None), scale, losses)

    def draw(self, *key: int) -> Batch:
        """A batch that depends only on the seed, the key and the mesh, so runs can be resumed."""
        rng = np.random.default_rng([self.seed, 2, len(key), *key])
        draw = Draw(rng, self.sampling, self.box.dim, self.mesh, self.blur, self.cloud)
        x, extras = zip(*(part.term.draw(draw) for part in self.parts), strict=True)
        return np.vstack(x), None, np.vstack(extras)

    def train_next_batch(self, batch_size: int | None = None) -> Batch:
        return self.batch

    def test(self) -> Batch:
        """The user's test points, after a fixed set of condition points."""
        if self._test is None:
            (x, _, extras), start = self.draw(), self.parts[-1].rows.start
            source = self.problem.data
            own = source.test_x[len(source.train_x_bc) :].astype(x.dtype)
            if len(own):
                x, extras = np.vstack([x[:start], own]), np.vstack([extras[:start], self.problem.equation.extras(own)])
            self._test = x, self.soln(x) if self.soln else None, extras
        return self._test

    def uses_coordinate_measure(self, part: Part) -> bool:
        lifted = self.net.coordinate is not None
        return lifted and part.term.kind == "equation" and self.sampling.measure == "coordinate"

    def coordinate_measure(self, streams: Any, z: list[Any]) -> Any:
        """ŵ = 1/|det ∇ₓξ| to the sampling's power, for tensors or arrays."""
        assert self.net.coordinate is not None
        determinant, floor = abs(self.net.coordinate.determinant(streams, z)), _DETERMINANT_FLOOR[self.box.dim]
        maximum = np.maximum if isinstance(determinant, np.ndarray) else tf.maximum
        return maximum(determinant, floor) ** -self.sampling.power

    def weighted_errors(self, part: Part, x: Any, extras: Any) -> tuple[Any, Any]:
        """A part's scaled errors (columns, rows) and the rows' weights, not yet normalised."""
        net, streams, fixed = self.net, part.operator.streams, tf.stop_gradient(x)
        z = None if net.coordinate is None else net.coordinate.jet(fixed, streams, quick=True)
        inputs = [tf.stop_gradient(a) for a in net.inputs(fixed, streams, z)]
        jet = net.stack.forward([tf.convert_to_tensor(w) for w in net.parameters], streams, inputs, quick=True)
        errors = part.operator.errors(x, fusion_barrier(jet), extras) / part.scale[:, None].astype(net.dtype)
        weight = extras[: x.shape[0] // part.term.points_per_row, WEIGHT]
        if z is not None and self.uses_coordinate_measure(part):
            weight = tf.sign(weight) * tf.stop_gradient(self.coordinate_measure(streams, z))
        return errors, weight

    def windows(self, x: Any, extras: Any) -> Any:
        """(windows, points): takes residuals to their weighted integrals over control volumes.

        For a conservation law that integral is the mass that is lost, whatever the flux, and a
        wrong shock speed loses mass. Time slices alone would let another wave make up for it.
        """
        count, box = self.sampling.windows, self.box
        unit = [(x[:, axis] - box.lower[axis]) / float(box.size[axis]) for axis in range(box.dim + 1)]
        slices = hats(unit[-1], count) * extras[:, VOLUME] * (self.sampling.conservation * count) ** 0.5
        pieces = _SPACE_WINDOWS[box.dim]
        for along in unit[:-1]:
            across = hats(along, pieces)
            slices = join([slices * across[k] for k in range(pieces)])
        return slices

    def require_unchanged(self, net: Any) -> None:
        if net is not self.net or net._output_transform is not self._transform:
            raise SetupError(
                "The model's network, or its output transform, is not the one that LiftedPDE was given. "
                "Apply transforms first, and pass the same network to both."
            )

    def losses(self, targets: Any, outputs: Any, loss_fn: Any, inputs: Any, model: Any, aux: Any = None) -> list[Any]:
        self.require_unchanged(model.net)
        functions = loss_fn if isinstance(loss_fn, list | tuple) else [loss_fn] * self.loss_count
        if len(functions) != self.loss_count:
            raise SetupError(f"There are {self.loss_count} errors but {len(functions)} losses. Give one for each.")
        extras, losses = self.net.auxiliary_vars, [tf.zeros((), self.net.dtype)] * self.loss_count
        for part in self.parts:
            x, own = inputs[part.rows], extras[part.rows]
            self.net.auxiliary_vars = own[:, AUXILIARY:]
            errors, weight = self.weighted_errors(part, x, own)
            weighted = errors * tf.sqrt(weight / tf.reduce_mean(weight))
            for index in np.flatnonzero(part.losses.any(axis=1)):
                columns = np.flatnonzero(part.losses[index])
                error = tf.transpose(tf.gather(weighted, columns))
                losses[index] = functions[index](tf.zeros_like(error), error)
                if part.term.kind == "equation" and self.sampling.conservation:
                    means = tf.matmul(tf.gather(errors, columns), self.windows(x, own), transpose_b=True)
                    losses[index] += tf.reduce_sum(means**2) / len(columns)
        return losses

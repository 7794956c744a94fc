"""The lifted residual operator, as DeepXDE data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backend import dde, ops
from ..backend.autodiff import slope_at
from ..backend.pointwise import Pointwise, nonzero, pointwise
from ..backend.variables import assign, is_trainable, reads_an_unknown
from ..errors import SetupError
from ..mesh.forward_map import Mesh
from ..nn.lifted import LiftedFNN, chosen_seed
from ..problem.conditions import Periodic
from ..problem.extras import AUXILIARY, VOLUME, WEIGHT
from ..problem.sampling import Draw, Sampling, hats
from ..problem.scales import Scales
from ..problem.statement import Statement, default_sampling
from ..problem.survey import Survey
from ..problem.switches import equation_operator
from ..problem.terms import Term
from .headed import Headed
from .smoothness import Curvature, curvatures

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
    operator: Pointwise | Headed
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
        seed: Fixes every batch. By default that of `dde.config.set_random_seed`, or else 0.
        scaled: Divide each error by its typical size, and scale the outputs of a new network.
        scales: Those sizes, if they are known already.
    """

    def __init__(
        self,
        data: Any,
        net: LiftedFNN,
        sampling: Sampling | None = None,
        *,
        seed: int | None = None,
        scaled: bool = True,
        scales: Scales | None = None,
    ) -> None:
        if not isinstance(net, LiftedFNN):
            raise SetupError(f"net is a {type(net).__name__}. Give a tal.LiftedFNN; coordinate=None makes it plain.")
        new, seed = not net.built, chosen_seed(seed)
        problem = data if isinstance(data, Statement) else Statement(data, net.width, net.dtype)
        if net.box != problem.box:
            raise SetupError(f"net is on {net.box} but data on {problem.box}. Give both the same geometry.")
        sampling = sampling or default_sampling(problem)
        self.problem, self.net, self.sampling, self.seed, self.scaled = problem, net.ready(), sampling, seed, scaled
        self.box, source = problem.box, problem.data
        self.geom, self.pde, self.bcs, self.soln = source.geom, source.pde, source.bcs, source.soln
        self.auxiliary_var_fn = source.auxiliary_var_fn
        self._transform, features = net._output_transform, net._input_transform
        if features is not None and reads_an_unknown(
            lambda: features(ops.tensor(problem.samples[problem.equation][0]))
        ):
            raise SetupError(
                "The feature transform reads a dde.Variable, which TAL cannot train there. "
                "Use it in the output transform or in pde, or make it a constant."
            )
        self.scales = scales or Scales(problem, net)
        if scaled and new:
            self._scale_outputs()
        self.unknowns = list(problem.unknowns)
        self.parts = list(self._parts())
        # What the callbacks set.
        self.mesh, self.resampled = Mesh.uniform(self.box.dim), False
        self.blur = self.ramp = self.softness = 0.0
        self.cloud: np.ndarray | None = None
        self.viscosity: Any = None
        self.cost_of_misfit = 0.0  # the unweighted loss of one reading that is off by its noise, once that is known
        self.ridge = 0.0  # each squared weight of the network costs this many times as much
        self.smoothness = 0.0  # and each unit of `smoothness.py`'s penalty
        self.bends: list[tuple[Curvature, np.ndarray]] = []  # with their present factors
        self.stages: list[dict[str, Any]] = []
        self._users_anchors = source.anchors
        self._test: Batch | None = None
        self._drawn: tuple[tuple[Any, ...], Any, Any, Batch] | None = None
        self.batch, self._resamplings = self.draw(0), 0

    def _scale_outputs(self) -> None:
        net, amplitude = self.net, self.scales.amplitude
        if self._transform is None:
            assign(net.offset, self.scales.offset)
        else:
            x = self.problem.samples[self.problem.equation][0]
            gain = np.abs(slope_at(self._transform, x, np.zeros((len(x), net.width), net.dtype))).max(axis=0)
            amplitude = amplitude / np.where(gain > 0, gain, amplitude)
        assign(net.scale, amplitude)

    def _scale_of(self, term: Term) -> np.ndarray:
        typical = self.scales.of(term)
        return typical if self.scaled else np.ones_like(typical)

    def _operator(self, term: Term) -> Pointwise | Headed:
        """The term's errors from the jet of the network's last layer."""
        if self._transform is None:
            is_equation = term is self.problem.equation
            return Headed(equation_operator(self.scales) if is_equation else self.problem.operator(term), self.net)

        def errors(x: Any, raw: Any, extras: Any) -> list[Any]:
            return term.errors(x, nonzero(self.net.head(x, raw)), extras)

        # The transform may take derivatives, or hold unknowns, of its own.
        survey = Survey(errors, *self.problem.samples[term], self.net.width, term.layout)
        known = set(map(id, self.unknowns))
        self.unknowns += [v for v in survey.reading.variables if is_trainable(v) and id(v) not in known]
        return pointwise(errors, survey.reading, survey.streams, term.layout)

    def _parts(self) -> Iterator[Part]:
        """Conditions come first in a batch, so that the residual can have any number of points."""
        problem, net = self.problem, self.net
        widths = problem.surveys[problem.equation].reading.widths
        self.loss_count, start = len(widths) + len(problem.conditions), 0
        plain = self._transform is None and net._input_transform is None
        for index, term in enumerate(problem.conditions):
            size = term.size(self.sampling)
            if size and not (plain and isinstance(term, Periodic) and term.axis in net.periodic):
                scale = self._scale_of(term)
                losses = np.zeros((self.loss_count, len(scale)))
                losses[len(widths) + index] = 1 / len(scale)
                yield Part(term, self._operator(term), slice(start, start + size), scale, losses)
                start += size
        losses = np.repeat(np.eye(self.loss_count, len(widths)) / widths, widths, axis=1)
        scale = self._scale_of(problem.equation)
        yield Part(problem.equation, self._operator(problem.equation), slice(start, None), scale, losses)

    def get_scales(self) -> dict[str, Any]:
        return {
            "amplitude": self.scales.amplitude,
            "errors": [part.scale for part in self.parts],
            "trust": [readings.trust for readings in self.problem.observations],
            "cost_of_misfit": self.cost_of_misfit,
            "bends": [factors for _, factors in self.bends],
        }

    def set_scales(self, scales: dict[str, Any]) -> None:
        """Before training: take the scales of a run that is to be continued."""
        self.scales.amplitude = scales["amplitude"]
        for readings, trust in zip(self.problem.observations, scales["trust"], strict=True):
            if trust.shape != readings.trust.shape:
                raise ValueError("The numbers of readings differ.")
            readings.trust = trust
        self.bends = list(zip(curvatures(self.problem), scales["bends"], strict=True)) if scales["bends"] else []
        terms = [part.term for part in self.parts]
        self.rescale(dict(zip(terms, scales["errors"], strict=True)), scales["cost_of_misfit"])

    def rescale(self, scales: Mapping[Any, Any], cost_of_misfit: float) -> None:
        """Give some terms other scales. The next batch also has the readings' present trust."""
        self.parts = [replace(part, scale=np.atleast_1d(scales.get(part.term, part.scale))) for part in self.parts]
        self.cost_of_misfit, self._drawn = cost_of_misfit, None

    def draw(self, *key: int) -> Batch:
        """A batch that depends only on the seed, the key and the mesh, so runs can be resumed."""
        request = key, self.seed, self.sampling, self.blur, self.ramp, self.softness
        if self._drawn is not None:  # Gauss-Newton looks at each batch one step early.
            last_request, mesh, cloud, batch = self._drawn
            if last_request == request and mesh is self.mesh and cloud is self.cloud:
                return batch
        rng = np.random.default_rng([self.seed, 2, len(key), *key])
        draw = Draw(rng, self.sampling, self.box.dim, self.mesh, self.blur, self.cloud, self.ramp, self.softness)
        x, extras = zip(*(part.term.draw(draw) for part in self.parts), strict=True)
        self._drawn = request, self.mesh, self.cloud, (np.vstack(x), None, np.vstack(extras))
        return self._drawn[-1]

    @property
    def num_bcs(self) -> list[int]:
        return [term.size(self.sampling) for term in self.problem.conditions]

    def resample_train_points(self, pde_points: bool = True, bc_points: bool = True) -> None:
        """For `dde.callbacks.PDEPointResampler`. A `MeasureWeightedResampler` leaves it nothing to do."""
        if not self.resampled:
            self._resamplings += 1
            self.batch = self.draw(self._resamplings, 1)

    def add_anchors(self, anchors: np.ndarray) -> None:
        """More points for the equation, as in DeepXDE. The user's `TimePDE` stays as it is."""
        equation, anchors = self.problem.equation, np.asarray(anchors, self.net.dtype)
        equation.anchors = anchors if equation.anchors is None else np.vstack([anchors, equation.anchors])
        self._drawn, self._users_anchors = None, self.problem.data.anchors
        self.batch = self.draw(self._resamplings, 1)

    def pieces(self, batch: Batch) -> list[tuple["LiftedPDE", Batch]]:
        """Each window of time with its part of a batch."""
        return [(self, batch)]

    def train_next_batch(self, batch_size: int | None = None) -> Batch:
        if (anchors := self.problem.data.anchors) is not self._users_anchors:  # `TimePDE.add_anchors` since
            self.problem.equation.anchors = None
            self.add_anchors(anchors[self.box.holds_times(anchors)])
        return self.batch

    def test(self) -> Batch:
        """The user's test points, after a fixed set of condition points."""
        if self._test is None:
            (x, _, extras), start = self.draw(), self.parts[-1].rows.start
            source = self.problem.data
            own = source.test_x[len(source.train_x_bc) :].astype(x.dtype)
            own = own if self.problem.whole is self.problem else own[self.box.holds_times(own)]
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
        return ops.library(determinant).maximum(determinant, floor) ** -self.sampling.power

    def weighted_errors(self, part: Part, x: Any, extras: Any) -> tuple[Any, Any]:
        """A part's scaled errors (columns, rows) and the rows' weights, not yet normalised."""
        net, streams, fixed = self.net, part.operator.streams, ops.frozen(x)
        z = None if net.coordinate is None else net.coordinate.jet(fixed, streams, quick=True)
        inputs = [ops.frozen(a) for a in net.inputs(fixed, streams, z)]
        jet = net.stack.forward([ops.tensor(w) for w in net.trained_weights], streams, inputs, quick=True)
        errors = part.operator.on_tensors(x, ops.fusion_barrier(jet), extras) / ops.constant(x, part.scale[:, None])
        weight = extras[: x.shape[0] // part.term.points_per_row, WEIGHT]
        if z is not None and self.uses_coordinate_measure(part):
            weight = ops.library(weight).sign(weight) * ops.frozen(self.coordinate_measure(streams, z))
        return errors, weight

    def windows(self, x: Any, extras: Any) -> Any:
        """(windows, points): takes residuals to their weighted integrals over control volumes.

        For a conservation law that integral is the mass that is lost, whatever the flux, and a
        wrong shock speed loses mass. Time slices alone would let another wave make up for it.
        """
        count, box = self.sampling.windows, self.box
        unit = [(x[:, axis] - box.lower[axis]) / float(box.size[axis]) for axis in range(box.dim + 1)]
        slices = hats(unit[-1], count) * extras[:, VOLUME] * (self.sampling.conservation * count) ** 0.5
        pieces = self.sampling.volumes or _SPACE_WINDOWS[box.dim]
        for along in unit[:-1]:
            across = hats(along, pieces)
            slices = ops.join([slices * across[k] for k in range(pieces)])
        return slices

    def require_unchanged(self, net: Any) -> None:
        if net is not self.net or net._output_transform is not self._transform:
            raise SetupError(
                "The model's network, or its output transform, is not the one that LiftedPDE was given. "
                "Apply transforms first, and pass the same network to both."
            )

    def losses(self, targets: Any, outputs: Any, loss_fn: Any, inputs: Any, model: Any, aux: Any = None) -> list[Any]:
        self.require_unchanged(model.net)
        return self.losses_at(inputs, self.net.auxiliary_vars, loss_fn)

    def losses_at(self, inputs: Any, extras: Any, loss_fn: Any) -> list[Any]:
        functions = loss_fn if isinstance(loss_fn, list | tuple) else [loss_fn] * self.loss_count
        if len(functions) != self.loss_count:
            raise SetupError(f"There are {self.loss_count} errors but {len(functions)} losses. Give one for each.")
        losses = [ops.tensor(0.0, self.net.dtype)] * self.loss_count
        xp = ops.library(inputs)
        for part in self.parts:
            x, own = inputs[part.rows], extras[part.rows]
            self.net.auxiliary_vars = own[:, AUXILIARY:]
            errors, weight = self.weighted_errors(part, x, own)
            weighted = errors * xp.sqrt(weight * weight.shape[0] / ops.sum_over(weight))
            for index in np.flatnonzero(part.losses.any(axis=1)):
                columns = np.flatnonzero(part.losses[index])
                error = xp.transpose(ops.rows(weighted, columns))
                losses[index] = functions[index](xp.zeros_like(error), error)
                if part.term.kind == "equation" and self.sampling.conservation:
                    means = self.windows(x, own) @ xp.transpose(ops.rows(errors, columns))
                    losses[index] = losses[index] + ops.sum_over(means**2) / len(columns)
        return losses

"""The lifted residual operator, as DeepXDE data."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..backend import ops
from ..backend.autodiff import slope_at
from ..backend.variables import assign, reads_an_unknown
from ..errors import SetupError
from ..mesh.forward_map import Mesh
from ..nn.lifted import LiftedFNN, chosen_seed
from ..problem.determination import has_spare_conditions
from ..problem.problem import Problem
from ..problem.scales import Scales
from ..problem.steady_scales import scales_of
from ..problem.terms import EXACT
from ..problem.transforms import Transforms
from ..sampling.draw import PointGenerator
from ..sampling.sampler import Sampler
from ..sampling.settings import Sampling
from .batches import Batch, Batches
from .parts import parts_of
from .smoothness import Curvature, curvatures

_POINTS = {2: 1536, 3: 3072, 4: 4096}  # by the number of columns


def default_sampling(problem: Problem) -> Sampling:
    """On an interval a system takes fewer points, as each has several rows. Steps would overfit fewer initial ones."""
    scalar, domain = problem.outputs == 1, problem.domain
    if domain.parameters and domain.dim == 1 and not scalar:
        sampling = Sampling(2048, 512, 128, power=1.5, conservation=300.0, windows=2 if domain.steady else 3)
    elif domain.parameters:
        sampling = Sampling(4096, 1024, 256, power=1.5, conservation=1000.0, windows=2 if domain.steady else 3)
    elif domain.dim > 1:  # A residual of one sign is cheap point by point. Control volumes make it dear.
        counts = _POINTS[domain.columns], 256 * domain.dim, 128 if domain.columns < 4 else 192
        windows, volumes = 2 if domain.steady else 3, 8 if domain.dim == 2 else 4
        sampling = Sampling(*counts, power=1.5, conservation=1000.0, windows=windows, volumes=volumes)
    elif domain.steady:
        sampling = Sampling(512, boundary=1, power=1.5, conservation=0.0)
    else:  # A lattice integrates across a layer far better than a Sobol set, and the integrals hold a shock in place.
        sampling = Sampling(*(3072, 512, 128) if scalar else (1536, 256, 64), "lattice", conservation=50.0)
    if problem.jumps or problem.corners:  # Their waves are decided in the first moments.
        sampling = replace(sampling, early=2.0, early_sides=2.0 if problem.corners else 1.0)
    return replace(sampling, boundary=max(sampling.boundary, 128)) if problem.corners or problem.events else sampling


def problem_for(data: Any, net: Any, transforms: Transforms | None = None) -> Problem:
    """It is a family only if our network is one's."""
    return Problem(data, net.width, net.dtype, transforms, families=bool(net.domain.parameters))


class LiftedPDE(Batches):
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
        problem = data if isinstance(data, Problem) else problem_for(data, net)
        if net.domain != problem.domain:
            raise SetupError(f"net is on {net.domain} but data on {problem.domain}. Give both the same geometry.")
        super().__init__(problem, net.ready())
        self.domain = problem.domain  # A loaded network knows only the outline.
        self.sampling, self.seed, self.scaled = sampling or default_sampling(problem), seed, scaled
        features = net._input_transform
        if features is not None and reads_an_unknown(
            lambda: features(ops.tensor(problem.samples[problem.equation][0]))
        ):
            raise SetupError(
                "The feature transform reads a dde.Variable, which TAL cannot train there. "
                "Use it in the output transform or in pde, or make it a constant."
            )
        self.scales = scales or scales_of(problem, net)
        if scaled and new:
            self._scale_outputs()
        self.parts, self.variables = parts_of(self.scales, net, self.sampling, scaled)
        self.loss_count = len(self.parts[-1].losses)
        # What the callbacks set.
        self.sampler, self.smoothing = Sampler(self.domain), EXACT
        self.cost_of_misfit = 0.0  # the unweighted loss of one reading that is off by its noise, once that is known
        self.ridge = 0.0  # each squared weight of the network costs this many times as much
        self.smoothness = 0.0  # and each unit of `smoothness.py`'s penalty
        self.bends: list[tuple[Curvature, np.ndarray]] = []  # with their present factors
        self.stages: list[dict[str, Any]] = []
        self._users_anchors = problem.data.anchors
        self._test: Batch | None = None
        self._drawn: tuple[tuple[Any, ...], Batch] | None = None
        self.batch = self.draw(0)

    @cached_property
    def unknowns(self) -> list[Any]:
        """Those of the `variables`, which the problem and the transform read, that the conditions determine."""
        return self.variables if self.variables and has_spare_conditions(self.problem.whole, self._transform) else []

    @property
    def mesh(self) -> Mesh:
        return self.sampler.mesh

    def _scale_outputs(self) -> None:
        net, amplitude = self.net, self.scales.amplitude
        if self._transform is None:
            assign(net.offset, self.scales.offset)
        else:
            x = self.problem.samples[self.problem.equation][0]
            gain = np.abs(slope_at(self._transform, x, np.zeros((len(x), net.width), net.dtype))).max(axis=0)
            amplitude = amplitude / np.where(gain > 0, gain, amplitude)
        assign(net.scale, amplitude)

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
        for readings, trust in zip(self.problem.observations, scales["trust"], strict=False):  # Version 2 has fewer.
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
        """A batch that depends only on the seed, the key and the sampler, so runs can be resumed."""
        request = key, self.seed, self.sampling, self.smoothing, self.sampler
        if self._drawn is None or self._drawn[0] != request:  # Gauss-Newton looks at each batch one step early.
            draw = PointGenerator(np.random.default_rng([self.seed, 2, len(key), *key]), self.sampling, self.sampler)
            x, point_data = zip(*(part.term.draw(draw, self.smoothing) for part in self.parts), strict=True)
            self._drawn = request, (np.vstack(x), None, np.vstack(point_data))
        return self._drawn[1]

    @property
    def num_bcs(self) -> list[int]:
        return [term.size(self.sampling) for term in self.problem.conditions]

    def add_anchors(self, anchors: np.ndarray) -> None:
        """More points for the equation, as in DeepXDE. The user's `TimePDE` stays as it is."""
        equation, anchors = self.problem.equation, np.asarray(anchors, self.net.dtype)
        equation.anchors = anchors if equation.anchors is None else np.vstack([anchors, equation.anchors])
        self._drawn, self._users_anchors = None, self.problem.data.anchors
        self._redraw()

    def pieces(self, batch: Batch) -> list[tuple["LiftedPDE", Batch]]:
        return [(self, batch)]

    def train_next_batch(self, batch_size: int | None = None) -> Batch:
        if (anchors := self.problem.data.anchors) is not self._users_anchors:  # `TimePDE.add_anchors` since
            self.problem.equation.anchors = None
            self.add_anchors(anchors[self.domain.holds_times(anchors)])
        return self.batch

    def test(self) -> Batch:
        """The user's test points, after a fixed set of condition points."""
        if self._test is None:
            (x, _, point_data), start = self.draw(), self.parts[-1].rows.start
            source = self.problem.data
            own = source.test_x[len(source.train_x_bc) :].astype(x.dtype)
            own = own if self.problem.whole is self.problem else own[self.domain.holds_times(own)]
            if len(own):
                x, point_data = (
                    np.vstack([x[:start], own]),
                    np.vstack([point_data[:start], self.problem.equation.point_data(own)]),
                )
            self._test = x, self.soln(x) if self.soln else None, point_data
        return self._test

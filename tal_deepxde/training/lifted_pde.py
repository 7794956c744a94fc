"""A problem and a `LiftedFNN` together, as DeepXDE data: the batches, and the scaled terms of the loss."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..backend import dde, ops
from ..backend.autodiff import slope_at
from ..backend.types import Variable
from ..backend.variables import assign, reads_an_unknown
from ..errors import SetupError
from ..geometry.domain import Domain
from ..mesh.forward_map import Mesh
from ..nn.lifted import LiftedFNN, chosen_seed
from ..nn.random_features import RandomFeatureStack
from ..nn.slabs import OurNetwork
from ..problem.building import build_problem
from ..problem.determination import has_spare_conditions
from ..problem.eigenvalues import eigenvalue_of
from ..problem.observations import Observations, ObservationWeights
from ..problem.problem import Problem
from ..problem.scales import Scales
from ..problem.steady_scales import scales_of
from ..problem.terms import EXACT, Equation, Term, anchors_within, collocate
from ..problem.transforms import Transforms
from ..sampling.placement import Placement
from ..sampling.point_generator import PointGenerator
from ..sampling.sampler import Sampler
from ..sampling.settings import Sampling
from ..sampling.subdomains import SubdomainPoints
from .batches import Batch, Batches
from .default_sampling import default_sampling
from .feature_points import FeaturePoints
from .feature_sampling import feature_sampling
from .interface_points import InMaterials, InterfacePoints
from .loss_terms import loss_terms_of
from .open_boundaries import BoundaryLayers
from .outputs import Normalization
from .smoothness import Curvature, curvatures
from .stages import StageRecord


def problem_for(data: dde.data.PDE, net: OurNetwork, transforms: Transforms | None = None) -> Problem:
    """The user's problem, read to suit a network that exists. It is a family only if the network is one's."""
    return build_problem(data, net.output_count, net.dtype, transforms, families=bool(net.domain.parameters))


def _feature_points(net: LiftedFNN, rng: np.random.Generator, sampling: Sampling, domain: Domain) -> FeaturePoints:
    stack = net.ready().stack
    assert isinstance(stack, RandomFeatureStack)
    subdomains = None if domain.is_box else SubdomainPoints(domain, net.architecture.splits)
    return FeaturePoints(rng, sampling, Sampler(domain), subdomains, bumps=stack.bumps)


@dataclass(frozen=True)
class LossScaling:
    """All that sets the sizes of the terms in a loss. A run that is continued takes it over.

    Attributes:
        amplitude: About half the range of each output.
        residual_scales: For each term, what the columns of its residuals are divided by.
        observation_weights: For each set of observations.
        cost_of_misfit: As in `LiftedPDE`.
        curvature_factors: For each term of the smoothness prior, once that is in use.
    """

    amplitude: np.ndarray
    residual_scales: list[np.ndarray]
    observation_weights: list[np.ndarray]
    cost_of_misfit: float
    curvature_factors: list[np.ndarray]


class LiftedPDE(Batches):
    """A `PDE` or `TimePDE` whose residuals are evaluated through the chain rule of a `LiftedFNN`. It is DeepXDE data.

    The losses are listed as DeepXDE lists them: the equation's, and then the conditions'. Each point is weighted by the
    size of its cell. The points stay fixed unless a `MeasureWeightedResampler` moves them.

    Args:
        data: The user's problem. It is not changed, and its numbers of points are not used.
        net: The network, with its transforms already applied.
        sampling: The numbers of points, and their weights. By default as in `solve`.
        seed: Fixes every batch. By default that of `dde.config.set_random_seed`, or else 0.
        scaled: Divide each residual by its typical size, and scale the outputs of a new network.
        scales: Those sizes, if they are known already.
        observation_weights: Those of an earlier run on the same problem, which this one is to share.

    Example:
        >>> net = tal.LiftedFNN(data.geom, seed=0)
        >>> tal.LiftedPDE(data, net).loss_count  # the equation, the initial condition and the boundary condition
        3
    """

    net: LiftedFNN

    def __init__(
        self,
        data: dde.data.PDE | Problem,
        net: LiftedFNN,
        sampling: Sampling | None = None,
        *,
        seed: int | None = None,
        scaled: bool = True,
        scales: Scales | None = None,
        observation_weights: ObservationWeights | None = None,
    ) -> None:
        if not isinstance(net, LiftedFNN):
            raise SetupError(f"net is a {type(net).__name__}. Give a tal.LiftedFNN; coordinate=None makes it plain.")
        net_is_new = not net.built
        self.seed = chosen_seed(seed)
        problem = data if isinstance(data, Problem) else problem_for(data, net)
        if net.domain != problem.domain:
            raise SetupError(f"net is on {net.domain} but data on {problem.domain}. Give both the same geometry.")
        if net.architecture.random_features:
            sampling = sampling or feature_sampling(problem, net.architecture)
            generator = _feature_points(net, np.random.default_rng([self.seed, 5]), sampling, problem.domain)
            scales = copy(scales or scales_of(problem, net))
            problem = scales.problem = problem.with_dense_boundary(generator)
        if observation_weights is None:
            observation_weights = ObservationWeights()
        super().__init__(problem, net.ready(), observation_weights)
        self._require_constant_features()
        self.domain = problem.domain  # A loaded network knows its shape only by the boundary's points.
        self.sampling = sampling or default_sampling(problem)
        self.scaled = scaled
        self.scales = scales or scales_of(problem, net)
        if scaled and net_is_new:
            self._scale_outputs()
        # A network with no kink cannot meet the conditions at interfaces.
        materials = problem.materials if net.architecture.interfaces else None
        self.interfaces = None if materials is None else InterfacePoints(materials)
        self.loss_terms, self.variables = loss_terms_of(self.scales, net, self.sampling, scaled, self.interfaces)
        self.loss_count = len(self.loss_terms[-1].losses)

        # The continuation sets these.
        self.sampler = Sampler(self.domain)
        self.smoothing = EXACT
        self.stages: list[StageRecord] = []

        # A fit sets these. The unit of its priors is the unweighted loss of one observation that is off by its noise.
        self.cost_of_misfit = 0.0
        self.ridge = 0.0  # the cost of each squared weight of the network, in that unit
        self.smoothness = 0.0  # that of the penalty in `smoothness.py`
        self.curvatures: list[tuple[Curvature, np.ndarray]] = []  # the terms of that penalty, with their factors

        self.layer_penalty = 0.0  # the weight of that in `open_boundaries.py`

        self.anchors = anchors_within(problem.data, self.domain)
        self._users_anchors = problem.data.anchors  # to notice when the user adds to them
        self._test: Batch | None = None
        self._last_drawn: tuple[tuple[object, ...], Batch] | None = None
        self.batch = self.draw(0)

    @property
    def _sample_points(self) -> np.ndarray:
        return self.problem.samples[self.problem.equation].x

    def _require_constant_features(self) -> None:
        transform = self.net._input_transform
        if transform is not None and reads_an_unknown(lambda: transform(ops.tensor(self._sample_points))):
            raise SetupError(
                "The feature transform reads a dde.Variable, which TAL cannot train there. "
                "Use it in the output transform or in pde, or make it a constant."
            )

    def _scale_outputs(self) -> None:
        """Make a last layer of size one give outputs of their expected size, through any output transform."""
        net = self.net
        amplitude = self.scales.amplitude
        if self._transform is None:
            assign(net.offset, self.scales.offset)
        else:
            x = self._sample_points
            gain = np.abs(slope_at(self._transform, x, np.zeros((len(x), net.output_count), net.dtype))).max(axis=0)
            amplitude = amplitude / np.where(gain > 0, gain, amplitude)
        assign(net.scale, amplitude)

    @cached_property
    def unknowns(self) -> list[Variable]:
        """The `variables` that the terms and the transform read, if the conditions determine them."""
        if self.eigenvalue is not None:
            return [self.eigenvalue]
        if self.variables and has_spare_conditions(self.problem.whole, self._transform):
            return self.variables
        return []

    @cached_property
    def eigenvalue(self) -> Variable | None:
        """The variable that is one, if this is an eigenvalue problem."""
        return eigenvalue_of(self.problem, self._transform) if len(self.variables) == 1 else None

    @cached_property
    def boundary_layers(self) -> BoundaryLayers:
        return BoundaryLayers(self.scales, self.net)

    @cached_property
    def normalization(self) -> Normalization:
        return Normalization(self.net, self._sample_points)

    @property
    def mesh(self) -> Mesh:
        return self.sampler.mesh

    @property
    def scaling(self) -> LossScaling:
        return LossScaling(
            amplitude=self.scales.amplitude,
            residual_scales=[part.scale for part in self.loss_terms],
            observation_weights=[self.observation_weights[term] for term in self.problem.observations],
            cost_of_misfit=self.cost_of_misfit,
            curvature_factors=[factors for _, factors in self.curvatures],
        )

    def adopt(self, scaling: LossScaling) -> None:
        """Take over the scaling of a run that is to be continued.

        Raises:
            ValueError: If that run had other numbers of terms or of observations.
        """
        self.scales.amplitude = scaling.amplitude
        # A checkpoint of version 2 has no weights for observations of an operator.
        for observations, weights in zip(self.problem.observations, scaling.observation_weights, strict=False):
            if weights.shape != observations.shares.shape:
                raise ValueError("The numbers of observations differ.")
            self.observation_weights[observations] = weights
        self.curvatures = []
        if scaling.curvature_factors:
            self.curvatures = list(zip(curvatures(self.problem), scaling.curvature_factors, strict=True))
        terms = [part.term for part in self.loss_terms]
        self.rescale(dict(zip(terms, scaling.residual_scales, strict=True)), scaling.cost_of_misfit)

    def rescale(self, scales: Mapping[Term, np.ndarray | float], cost_of_misfit: float) -> None:
        """Give some terms other scales. The next batch also has the observations' present weights."""
        self.loss_terms = [
            replace(part, scale=np.atleast_1d(scales.get(part.term, part.scale))) for part in self.loss_terms
        ]
        self.cost_of_misfit = cost_of_misfit
        self._last_drawn = None

    def placement_of(self, term: Term) -> Placement:
        """Where a term's points lie now: with any anchors that were added, and the observations' present weights."""
        if isinstance(term, Equation):
            return replace(term.placement, anchors=self.anchors)
        if isinstance(term, Observations):
            return replace(term.placement, weights=self.observation_weights[term])
        return term.placement

    @cached_property
    def _subdomain_points(self) -> SubdomainPoints | None:
        return SubdomainPoints(self.domain, self.net.architecture.splits) if self.sampling.topping_up else None

    def _collocate(self, term: Term, generator: PointGenerator) -> tuple[np.ndarray, np.ndarray]:
        if self.interfaces is not None and term.kind == "interface":
            return self.interfaces.pairs(generator)
        placement = self.placement_of(term)
        if self.interfaces is not None and term.kind == "equation":
            placement = InMaterials(placement, self.interfaces)
        return collocate(term, generator, self.smoothing, placement)

    def draw(self, *key: int) -> Batch:
        if self.net.architecture.random_features:  # Their one step needs no fresh points, and a batch is dear.
            key = ()
        # The last batch is kept, as Gauss-Newton tests each step on the batch of the next.
        request = key, self.seed, self.sampling, self.smoothing, self.sampler
        if self._last_drawn is not None and self._last_drawn[0] == request:
            return self._last_drawn[1]
        rng = np.random.default_rng([self.seed, 2, len(key), *key])
        generator = PointGenerator(rng, self.sampling, self.sampler, self._subdomain_points)
        if self.net.architecture.random_features:
            generator = _feature_points(self.net, rng, self.sampling, self.domain)
        drawn = [self._collocate(part.term, generator) for part in self.loss_terms]
        batch = Batch(np.vstack([x for x, _ in drawn]), None, np.vstack([point_data for _, point_data in drawn]))
        self._last_drawn = request, batch
        return batch

    @property
    def slabs(self) -> list["LiftedPDE"]:
        return [self]

    def pieces(self, batch: Batch) -> list[tuple["LiftedPDE", Batch]]:
        return [(self, batch)]

    @property
    def num_bcs(self) -> list[int]:
        """The number of points of each condition, as DeepXDE's data have it."""
        return [condition.size(self.sampling) for condition in self.problem.conditions]

    def add_anchors(self, anchors: np.ndarray) -> None:
        """Add points at which the equation must hold, as in DeepXDE. The user's own data stay as they are."""
        anchors = np.asarray(anchors, self.net.dtype)
        self.anchors = anchors if self.anchors is None else np.vstack([anchors, self.anchors])
        self._users_anchors = self.problem.data.anchors
        self._last_drawn = None
        self._redraw()

    def train_next_batch(self, batch_size: int | None = None) -> Batch:
        anchors = self.problem.data.anchors
        if anchors is not self._users_anchors:  # The user has called `add_anchors` on their own data.
            self.anchors = None
            self.add_anchors(anchors[self.domain.holds_times(anchors)])
        return self.batch

    def _is_regular_at(self, x: np.ndarray) -> np.ndarray:
        """Mark the points at which the equation's coefficients are finite. DeepXDE stops at a test loss that is not.

        The user's points include the boundary, where a coefficient such as 1/r may have a pole.
        """
        if not len(x):
            return np.zeros(0, bool)
        operator = self.problem.operator(self.problem.equation)
        jet = np.ones((len(operator.layout), self.problem.outputs, len(x)), x.dtype)
        jet[0] = (self.scales.offset + self.scales.amplitude / 3)[:, None]
        with np.errstate(all="ignore"):
            return np.asarray(np.isfinite(operator.values(x, jet, self.problem.point_data(x))).all(axis=0))

    def test(self) -> Batch:
        """The batch for DeepXDE's test loss: fixed points for the conditions, and then the user's test points."""
        if self._test is not None:
            return self._test
        x, _, point_data = self.draw()
        data = self.problem.data
        test_points = data.test_x[len(data.train_x_bc) :].astype(x.dtype)
        if self.problem.is_slab:
            test_points = test_points[self.domain.holds_times(test_points)]
        test_points = test_points[self._is_regular_at(test_points)]
        if len(test_points):
            conditions = slice(self.loss_terms[-1].rows.start)
            x = np.vstack([x[conditions], test_points])
            point_data = np.vstack([point_data[conditions], self.problem.equation.point_data(test_points)])
        self._test = Batch(x, self.soln(x) if self.soln else None, point_data)
        return self._test

"""Evaluating a solution and its residuals at any points, whether its network is ours or one of DeepXDE's."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property

import numpy as np

from ..backend import dde, ops
from ..backend.autodiff import autodiff_jet, on_arrays
from ..backend.differentiated import Differentiated, Quantities
from ..backend.pointwise import PointwiseOperator
from ..backend.types import UserFunction, Variable
from ..errors import MeshError, SetupError
from ..jets import VALUE, JetLayout
from ..mesh.build import build_mesh
from ..mesh.forward_map import Mesh
from ..mesh.meshing import default_meshing
from ..nn.lifted import LiftedFNN
from ..nn.slabs import OurNetwork, networks_of
from ..problem.building import build_problem
from ..problem.eigenvalues import eigenvalue_of
from ..problem.steady_scales import scales_of
from ..problem.terms import Term, collocate
from ..problem.transforms import users_output_transform
from ..problem.viscosity import Viscosity
from ..sampling.particles import ParticleSampler
from ..sampling.point_generator import PointGenerator
from ..sampling.sampler import Sampler
from ..sampling.settings import Sampling
from ..sampling.through_mesh import MeshSampler
from ..training.batches import Batches
from ..training.lifted_pde import LiftedPDE
from ..training.multi_slab_pde import data_for
from ..training.stages import StageRecord
from .narrow import Feature, narrow_features

_BLOCK = 2**13  # points that the framework differentiates at once
_POINTS = 2**15  # for a mean of the equation's residuals

# Takes points, a jet and point data, and gives the quantities that a function differentiates there.
DifferentiatedQuantities = Callable[[np.ndarray, np.ndarray, np.ndarray], Quantities | None]


class Evaluator:
    """One network as a solution of one problem, on one time slab. It is all that an error estimate sees of a model.

    Args:
        net: Any of DeepXDE's networks, or ours.
        data: The problem, as the user's own data or as a `LiftedPDE`.
        mesh: The one that the network was trained on, if any.
    """

    def __init__(self, net: dde.nn.NN, data: dde.data.PDE | LiftedPDE, mesh: Mesh | None = None) -> None:
        self.net = net
        self.subdomain_count = net.architecture.subdomain_count if isinstance(net, LiftedFNN) else 1
        self._lifted = data if isinstance(data, LiftedPDE) else None
        self.viscosity: Viscosity | None = None
        self.stages: list[StageRecord] = []
        self._particles = None
        if isinstance(data, LiftedPDE):
            self.problem = data.problem
            self.scales = data.scales
            self.viscosity = data.viscosity
            self.stages = data.stages
            if isinstance(data.sampler, ParticleSampler) and data.sampler.cloud is not None:
                self._particles = data.sampler
        else:
            point = data.train_x[:1].astype(dde.config.default_float())  # A polygon gives float64 whatever that is.
            outputs = net(ops.tensor(point)).shape[1]
            self.problem = build_problem(data, outputs)
            self.scales = scales_of(self.problem)
        self.domain = self.problem.domain
        self.mesh = mesh or Mesh.uniform(self.domain.dim)
        self._autodiff = on_arrays(lambda x, layout: autodiff_jet(self.net, x, layout), any_rows=True)

    @property
    def added(self) -> bool:
        """Whether `solve` has added the viscosity, so that the user's problem is the inviscid one."""
        return self.viscosity is not None and self.viscosity.origin == "added"

    def as_judged(self) -> AbstractContextManager[None]:
        """Inside, the equation is the user's own, even if training stopped at a larger viscosity."""
        if self.viscosity is None:
            return nullcontext()
        if self.added and self.stages:
            return self.viscosity.at(self.stages[-1]["viscosity"])
        return self.viscosity.at(self.viscosity.target)

    @property
    def output_transform(self) -> UserFunction | None:
        """The one that the user wrote, if any."""
        return users_output_transform(self.net._output_transform)

    @cached_property
    def eigenvalue(self) -> Variable | None:
        """The variable that is one, if this is an eigenvalue problem."""
        return eigenvalue_of(self.problem, self.output_transform)

    def may_be_periodic(self, axis: int) -> bool:
        """Whether the network's inputs may make it periodic along an axis."""
        return self.net._input_transform is not None or axis in getattr(self.net, "periodic", ())

    @property
    def smooth(self) -> bool:
        """Whether the network surely has no kink."""
        net = self.net
        return isinstance(net, LiftedFNN) and net._input_transform is None and net._output_transform is None

    @property
    def has_random_features(self) -> bool:
        """Whether it is a network of random features, with nothing applied to it."""
        return self.smooth and bool(self.net.architecture.random_features) and not self.net.positive

    def values(self, x: np.ndarray) -> np.ndarray:
        """The solution at points (..., columns), as (..., outputs)."""
        if isinstance(self.net, LiftedFNN):
            return self.net.evaluate(x)
        return np.reshape(self.jet(x.reshape(-1, x.shape[-1]), VALUE)[0].T, (*x.shape[:-1], -1))

    def jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        """The solution's jet at points (rows, columns), as (derivatives, outputs, rows)."""
        if isinstance(self.net, LiftedFNN) and self.net._output_transform is None:
            return self.net.jet(x, layout)
        blocks = np.array_split(x.astype(self.problem.dtype), len(x) // _BLOCK + 1)
        return np.concatenate([self._autodiff(block, layout) for block in blocks], axis=2)

    def precise_jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        """The same in float64, unless a transform or a network of the user's ties it to their float type."""
        if self.smooth:
            return np.asarray(self.net.jet(x, layout, "float64"))
        return self.jet(x, layout)

    def size_of(self, term: Term) -> np.ndarray:
        """The typical size of each column of a term's residuals."""
        return self.scales.of(term)

    @property
    def features(self) -> list[Feature]:
        """The narrow features of the problem's data."""
        return narrow_features(self.problem, self.scales)

    def differentiated(self, operator: PointwiseOperator) -> DifferentiatedQuantities:
        return Differentiated(operator)

    def resolving_mesh(self) -> Mesh:
        """A mesh on the final solution, so that a thin layer cannot hide between the points."""
        domain = self.domain
        if self._particles is not None or not domain.supports_moving_mesh:
            return self.mesh

        def field(unit: np.ndarray) -> np.ndarray:
            values = self.values(domain.from_unit(unit)) / self.scales.amplitude
            return np.asarray(np.nan_to_num(values, posinf=0, neginf=0))

        lengths = (domain.lengths / domain.lengths.max()).tolist()
        try:
            return build_mesh(field, default_meshing(domain.dim), lengths, self.problem.periodic, self.mesh)
        except MeshError:
            return self.mesh

    def sampler(self, mesh: Mesh) -> Sampler:
        """One that resolves the solution: the particles that it was trained on, or else one through this mesh."""
        if self._particles is not None:
            return self._particles
        if self.domain.supports_moving_mesh:
            return MeshSampler(self.domain, adapted_mesh=mesh)
        return Sampler(self.domain)

    def errors(self, term: Term, mesh: Mesh, points: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points that training never drew, their point data, and a term's unscaled residuals (columns, rows) there."""
        points = points or _POINTS
        sampling = Sampling(points, points // 8, points // 32, adapt_initial=False)
        generator = PointGenerator(np.random.default_rng([7, 7, 7]), sampling, self.sampler(mesh))
        placement = None if self._lifted is None else self._lifted.placement_of(term)
        x, point_data = collocate(term, generator, placement=placement)
        operator = self.problem.operator(term)
        return x, point_data, operator.values(x, self.jet(x, operator.layout), point_data).astype(float)


def evaluators(model: dde.Model, data: dde.data.PDE | Batches | None = None) -> list[Evaluator]:
    """One for each of a model's time slabs, on `data`, which is by default the model's own."""
    net = model.net
    if data is None:
        data = model.data
    if not isinstance(data, Batches | dde.data.PDE):
        raise SetupError("This model has no equation; a loaded one never does. Pass its PDE or TimePDE as data.")
    if isinstance(net, OurNetwork) and not isinstance(data, Batches):
        data = _lifted(net, data, getattr(model.data, "viscosity", None))
    slabs = data.slabs if isinstance(data, Batches) else [data]
    meshes = getattr(model.data, "meshes", [None])  # those that it was trained on, if it knows them
    return [Evaluator(*arguments) for arguments in zip(networks_of(net), slabs, meshes, strict=True)]


def _lifted(net: OurNetwork, data: dde.data.PDE, viscosity: Viscosity | None) -> Batches:
    """A user's problem for one of our networks, with the viscosity that it was trained at if that was added."""
    added = viscosity if viscosity is not None and viscosity.origin == "added" else None
    for slab_net in networks_of(net):
        slab_net.build()  # so that its outputs keep their scales
    lifted = data_for(data, net, added)
    for slab in lifted.slabs:
        slab.viscosity = viscosity
    return lifted


def sole_evaluator(model: dde.Model, data: dde.data.PDE | None = None) -> Evaluator:
    """That of a model which must have only one time slab."""
    evaluator, *others = evaluators(model, data)
    if others:
        raise SetupError(f"This model has {len(others) + 1} time slabs. Train it in one, with max_work=0.")
    return evaluator

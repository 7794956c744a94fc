"""A model's errors on fresh points, whether its network is ours or one of DeepXDE's."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from ..backend import dde, ops
from ..backend.autodiff import autodiff_jet, on_arrays
from ..backend.differentiated import Differentiated, Quantities
from ..errors import MeshError, SetupError
from ..jets import VALUE, JetLayout
from ..mesh.build import build_mesh
from ..mesh.forward_map import Mesh
from ..mesh.meshing import default_meshing
from ..nn.lifted import LiftedFNN
from ..nn.slabs import MultiSlabFNN, OurNetwork, networks_of
from ..problem.diffusion import with_added
from ..problem.problem import Problem
from ..problem.steady_scales import scales_of
from ..problem.terms import Term
from ..problem.transforms import Transforms
from ..sampling.draw import PointGenerator
from ..sampling.particles import restored
from ..sampling.sampler import Sampler
from ..sampling.settings import Sampling
from ..training.batches import Batches
from ..training.lifted_pde import LiftedPDE, problem_for
from ..training.multi_slab_pde import MultiSlabPDE

_BLOCK, _POINTS = 2**13, 2**15  # evaluated at once, and for a mean of the errors


class Evaluator:
    """Evaluates each term of `data` on a network. `mesh` is the one that it was trained on."""

    def __init__(self, net: Any, data: Any, mesh: Mesh | None = None) -> None:
        self.net, self.stages = net, getattr(data, "stages", [])
        self.viscosity: Any = getattr(data, "viscosity", None)
        if isinstance(data, LiftedPDE):
            self.problem, self.scales = data.problem, data.scales
        else:
            self.problem = Problem(data, net(ops.tensor(data.train_x[:1])).shape[1])
            self.scales = scales_of(self.problem)
        self.domain = self.problem.domain
        self._autodiff = on_arrays(lambda x, layout: autodiff_jet(self.net, x, layout), any_rows=True)
        self.mesh = mesh or Mesh.uniform(self.domain.dim)
        self._cloud = data.sampler.cloud if isinstance(data, LiftedPDE) and data.mesh.is_uniform else None

    @property
    def added(self) -> bool:
        """Whether the user's problem is the inviscid one."""
        return self.viscosity is not None and self.viscosity.origin == "added"

    def as_judged(self) -> AbstractContextManager[None]:
        """The error is against the user's own problem, even if training stopped at a larger viscosity."""
        if self.viscosity is None:
            return nullcontext()
        return self.viscosity.at(self.stages[-1]["viscosity"] if self.added and self.stages else self.viscosity.target)

    @property
    def smooth(self) -> bool:
        """Whether the network surely has no kink."""
        net = self.net
        return isinstance(net, LiftedFNN) and net._input_transform is None and net._output_transform is None

    def values(self, x: np.ndarray) -> np.ndarray:
        """The solution at points (..., columns)."""
        if isinstance(self.net, LiftedFNN):
            return self.net.evaluate(x)
        return self.jet(x.reshape(-1, x.shape[-1]), VALUE)[0].T.reshape(*x.shape[:-1], -1)

    def jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        """The solution's jet at points (rows, columns), as (derivatives, outputs, rows)."""
        if isinstance(self.net, LiftedFNN) and self.net._output_transform is None:
            return self.net.jet(x, layout)
        blocks = np.array_split(x.astype(self.problem.dtype), len(x) // _BLOCK + 1)
        return np.concatenate([self._autodiff(block, layout) for block in blocks], axis=2)

    def differentiated(self, operator: Any) -> Callable[..., Quantities | None]:
        return Differentiated(operator)

    def resolving_mesh(self) -> Mesh:
        """A mesh on the final solution, so that a thin layer cannot hide between the points."""

        if self._cloud is not None or not self.domain.supports_moving_mesh:
            return self.mesh

        def field(unit: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self.values(self.domain.from_unit(unit)) / self.scales.amplitude, posinf=0, neginf=0)

        lengths = (self.domain.lengths / self.domain.lengths.max()).tolist()
        try:
            return build_mesh(field, default_meshing(self.domain.dim), lengths, self.problem.periodic, self.mesh)
        except MeshError:
            return self.mesh

    def sampler(self, mesh: Mesh) -> Sampler:
        """Through that mesh, or the particles that it was trained on."""
        return restored(self.domain, mesh, self._cloud)

    def errors(self, term: Term, mesh: Mesh, points: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points that training never drew, their point data, and the unscaled errors (columns, rows)."""
        points = points or _POINTS
        sampling = Sampling(points, points // 8, points // 32, adapt_initial=False)
        x, point_data = term.draw(PointGenerator(np.random.default_rng([7, 7, 7]), sampling, self.sampler(mesh)))
        operator = self.problem.operator(term)
        return x, point_data, operator.values(x, self.jet(x, operator.layout), point_data).astype(float)


def evaluators(model: Any, data: Any = None) -> list[Evaluator]:
    """One for each of a model's windows of time, on `data`, which is by default the model's own."""
    net, data = model.net, model.data if data is None else data
    meshes = getattr(model.data, "meshes", [None])  # those that it was trained on, if it knows them
    if not isinstance(data, Batches | dde.data.PDE):
        raise SetupError("This model has no equation; a loaded one never does. Pass its PDE or TimePDE as data.")
    if isinstance(net, OurNetwork) and not isinstance(data, Batches):
        data = _lifted(net, data, getattr(model.data, "viscosity", None))
    windows = data.slabs if isinstance(data, MultiSlabPDE) else [data]
    return [Evaluator(*own) for own in zip(networks_of(net), windows, meshes, strict=True)]


def _lifted(net: OurNetwork, data: Any, viscosity: Any) -> LiftedPDE | MultiSlabPDE:
    """A user's problem, with the viscosity that the network was trained at if that was added."""
    windowed = isinstance(net, MultiSlabFNN)
    problem = problem_for(data, net, Transforms.of(net) if windowed else None)
    if viscosity is not None and viscosity.origin == "added":
        problem = with_added(problem, viscosity)
    lifted = MultiSlabPDE.of(problem, net) if isinstance(net, MultiSlabFNN) else LiftedPDE(problem, net.ready())
    for window, _ in lifted.pieces(lifted.batch):
        window.viscosity = viscosity
    return lifted


def sole_evaluator(model: Any, data: Any = None) -> Evaluator:
    evaluator, *others = evaluators(model, data)
    if others:
        raise SetupError(f"This model has {len(others) + 1} windows of time. Train it in one, with max_work=0.")
    return evaluator

"""A model's errors on fresh points, whether its network is ours or one of DeepXDE's."""

from typing import Any

import numpy as np

from ..backend import dde, ops
from ..backend.autodiff import autodiff_jet, on_arrays
from ..errors import MeshError, SetupError
from ..jets import VALUE, Streams
from ..mesh.build import build_mesh
from ..mesh.forward_map import Mesh
from ..mesh.meshing import default_meshing
from ..nn.lifted import LiftedFNN
from ..nn.windowed import WindowedFNN
from ..problem.scales import Scales
from ..problem.statement import Statement
from ..problem.terms import Term
from ..sampling.draw import Draw
from ..sampling.settings import Sampling
from ..sampling.through_mesh import MeshSampler
from ..training.batches import Batches
from ..training.lifted_pde import LiftedPDE
from ..training.windowed_pde import WindowedPDE

_BLOCK, _POINTS = 2**13, 2**15  # evaluated at once, and for a mean of the errors


class Probe:
    """Evaluates each term of `data` on a network. `mesh` is the one that it was trained on."""

    def __init__(self, net: Any, data: Any, mesh: Mesh | None = None) -> None:
        self.net = net
        if isinstance(data, LiftedPDE):
            self.problem, self.scales = data.problem, data.scales
        else:
            self.problem = Statement(data, net(ops.tensor(data.train_x[:1])).shape[1])
            self.scales = Scales(self.problem)
        self.domain = self.problem.domain
        self._autodiff = on_arrays(lambda x, streams: autodiff_jet(self.net, x, streams), any_rows=True)
        self.mesh = mesh or Mesh.uniform(self.domain.dim)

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

    def jet(self, x: np.ndarray, streams: Streams) -> np.ndarray:
        """The solution's jet at points (rows, columns), as (streams, outputs, rows)."""
        if isinstance(self.net, LiftedFNN) and self.net._output_transform is None:
            return self.net.jet(x, streams)
        blocks = np.array_split(x.astype(self.problem.dtype), len(x) // _BLOCK + 1)
        return np.concatenate([self._autodiff(block, streams) for block in blocks], axis=2)

    def resolving_mesh(self) -> Mesh:
        """A mesh on the final solution, so that a thin layer cannot hide between the points."""

        def field(unit: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self.values(self.domain.from_unit(unit)) / self.scales.amplitude, posinf=0, neginf=0)

        lengths = (self.domain.lengths / self.domain.lengths.max()).tolist()
        try:
            return build_mesh(field, default_meshing(self.domain.dim), lengths, self.problem.periodic, self.mesh)
        except MeshError:
            return self.mesh

    def errors(self, term: Term, mesh: Mesh, points: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points that training never drew, their extras, and the unscaled errors (columns, rows)."""
        points = points or _POINTS
        sampling = Sampling(points, points // 8, points // 32, adapt_initial=False)
        x, extras = term.draw(Draw(np.random.default_rng([7, 7, 7]), sampling, MeshSampler(self.domain, mesh)))
        operator = self.problem.operator(term)
        return x, extras, operator.values(x, self.jet(x, operator.streams), extras).astype(float)


def probes(model: Any, data: Any = None) -> list[Probe]:
    """One for each of a model's windows of time, on `data`, which is by default the model's own."""
    net, data = model.net, model.data if data is None else data
    meshes = getattr(model.data, "meshes", [None])  # those that it was trained on, if it knows them
    if not isinstance(data, Batches | dde.data.PDE):
        raise SetupError("This model has no equation; a loaded one never does. Pass its TimePDE as data.")
    if isinstance(net, WindowedFNN):
        windows = (data if isinstance(data, WindowedPDE) else WindowedPDE.of(data, net)).by_window
        return [Probe(own.net, own, mesh) for own, mesh in zip(windows, meshes, strict=True)]
    if isinstance(net, LiftedFNN) and not isinstance(data, LiftedPDE):
        data = LiftedPDE(data, net.ready())
    return [Probe(net, data, meshes[0])]


def sole_probe(model: Any, data: Any = None) -> Probe:
    probe, *others = probes(model, data)
    if others:
        raise SetupError(f"This model has {len(others) + 1} windows of time. Train it in one, with max_work=0.")
    return probe

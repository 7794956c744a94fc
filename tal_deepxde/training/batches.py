"""The base class for DeepXDE data that draw their own batches."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..backend import dde
from ..backend.types import Tensor, UserFunction
from ..errors import SetupError
from ..mesh.forward_map import Mesh
from ..nn.slabs import OurNetwork
from ..problem.observations import ObservationWeights
from ..problem.problem import Problem
from ..problem.viscosity import Viscosity
from .tensor_losses import losses_at

if TYPE_CHECKING:
    from .lifted_pde import LiftedPDE


class Batch(NamedTuple):
    """The points of one step, in the form that DeepXDE passes on: its auxiliary variables are our point data."""

    x: np.ndarray
    reference: np.ndarray | None  # the user's `solution` at test points
    point_data: np.ndarray


class Batches(dde.data.Data):
    """What `dde.Model` asks of its data, for a problem on one time slab or on several.

    Attributes:
        batch: That of the step under way.
        viscosity: The one that a continuation lowers, once there is one.
        observation_weights: Their present values.
        rival: After a fit, other values of the unknowns that fit about as well, if any were found.
        resampled: Whether a `MeasureWeightedResampler` renews the batch.
    """

    batch: Batch
    loss_count: int

    def __init__(self, problem: Problem, net: OurNetwork, observation_weights: ObservationWeights) -> None:
        self.problem = problem
        self.net = net
        self.domain = net.domain
        self.observation_weights = observation_weights
        self.viscosity: Viscosity | None = None
        self.rival: list[float] | None = None
        self.resampled = False
        self._transform = net._output_transform
        self._resamplings = 0

        # Users' callbacks read these from any `dde.data.PDE`.
        self.geom = problem.data.geom
        self.pde = problem.data.pde
        self.bcs = problem.data.bcs
        self.soln = problem.data.soln
        self.auxiliary_var_fn = problem.data.auxiliary_var_fn

    def draw(self, *key: int) -> Batch:
        """A batch that depends only on the seed, on these integers and on the samplers. So a run can be resumed."""
        raise NotImplementedError

    def pieces(self, batch: Batch) -> Sequence[tuple["LiftedPDE", Batch]]:
        """The data of each time slab, with its part of a batch."""
        raise NotImplementedError

    @property
    def slabs(self) -> Sequence["LiftedPDE"]:
        """The data of each time slab."""
        raise NotImplementedError

    @property
    def meshes(self) -> list[Mesh]:
        """That of each time slab."""
        return [slab.mesh for slab in self.slabs]

    def _redraw(self) -> None:
        self.batch = self.draw(self._resamplings, 1)

    def resample_train_points(self, pde_points: bool = True, bc_points: bool = True) -> None:
        """For `dde.callbacks.PDEPointResampler`. A `MeasureWeightedResampler` leaves it nothing to do."""
        if not self.resampled:
            self._resamplings += 1
            self._redraw()

    def require_unchanged(self, net: OurNetwork) -> None:
        """Raise a `SetupError` if the terms were traced for another network or output transform."""
        if net is not self.net or net._output_transform is not self._transform:
            raise SetupError(
                "The model's network, or its output transform, is not the one that LiftedPDE was given. "
                "Apply transforms first, and pass the same network to both."
            )

    def losses(
        self,
        targets: Tensor,
        outputs: Tensor,
        loss_fn: UserFunction,
        inputs: Tensor,
        model: dde.Model,
        aux: None = None,
    ) -> list[Tensor]:
        """DeepXDE's list of losses as tensors. Each is the mean over the time slabs."""
        self.require_unchanged(model.net)
        pieces = self.pieces(Batch(inputs, None, self.net.auxiliary_vars))
        by_slab = [losses_at(slab, batch.x, batch.point_data, loss_fn) for slab, batch in pieces]
        return [sum(losses) / len(by_slab) for losses in zip(*by_slab, strict=True)]

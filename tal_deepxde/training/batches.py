"""What DeepXDE asks of its data, for data that draw their own batches."""

from typing import Any

import numpy as np

from ..backend import dde
from ..errors import SetupError
from ..mesh.forward_map import Mesh
from ..problem.problem import Problem
from .tensor_losses import losses_at

Batch = tuple[np.ndarray, np.ndarray | None, np.ndarray]  # points, reference values, point data


class Batches(dde.data.Data):
    """A subclass has `draw(*key)`, and `pieces(batch)`: each window's `LiftedPDE`, with its part of a batch."""

    def __init__(self, problem: Problem, net: Any) -> None:
        self.problem, self.net, self.domain, source = problem, net, net.domain, problem.data
        self.geom, self.pde, self.bcs, self.soln = source.geom, source.pde, source.bcs, source.soln
        self.auxiliary_var_fn, self._transform = source.auxiliary_var_fn, net._output_transform
        self.viscosity: Any = None
        self.rival: list[float] | None = None  # of a fit: other values of the unknowns that `solve` found as good
        self.resampled, self._resamplings = False, 0

    @property
    def meshes(self) -> list[Mesh]:
        """Of each window of time."""
        return [window.mesh for window, _ in self.pieces(self.batch)]

    def _redraw(self) -> None:
        self.batch: Batch = self.draw(self._resamplings, 1)

    def resample_train_points(self, pde_points: bool = True, bc_points: bool = True) -> None:
        """For `dde.callbacks.PDEPointResampler`. A `MeasureWeightedResampler` leaves it nothing to do."""
        if not self.resampled:
            self._resamplings += 1
            self._redraw()

    def require_unchanged(self, net: Any) -> None:
        if net is not self.net or net._output_transform is not self._transform:
            raise SetupError(
                "The model's network, or its output transform, is not the one that LiftedPDE was given. "
                "Apply transforms first, and pass the same network to both."
            )

    def losses(self, targets: Any, outputs: Any, loss_fn: Any, inputs: Any, model: Any, aux: Any = None) -> list[Any]:
        self.require_unchanged(model.net)
        pieces = self.pieces((inputs, None, self.net.auxiliary_vars))
        each = [losses_at(window, x, point_data, loss_fn) for window, (x, _, point_data) in pieces]
        return [sum(terms) / len(each) for terms in zip(*each, strict=True)]

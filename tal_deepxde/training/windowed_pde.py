"""The data of a model with windows of time, so that it can be trained further as one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend import dde
from ..errors import SetupError
from ..nn.windowed import WindowedFNN
from ..problem.statement import Statement
from .lifted_pde import Batch, LiftedPDE


def _joined(batches: Sequence[Batch]) -> Batch:
    return np.vstack([x for x, _, _ in batches]), None, np.vstack([extras for _, _, extras in batches])


class WindowedPDE(dde.data.Data):
    """A batch is the windows' batches in turn, and a loss is the mean of theirs.

    A window's initial values are those of the one before when the batch is drawn.
    """

    def __init__(self, windows: Sequence[LiftedPDE], net: WindowedFNN) -> None:
        first, last = windows[0], windows[-1]
        self.by_window, self.net, self.problem = list(windows), net, first.problem.whole
        self.box, self.geom, self.pde, self.bcs, self.soln = net.box, first.geom, first.pde, first.bcs, first.soln
        self.auxiliary_var_fn, self.loss_count, self.viscosity = (
            first.auxiliary_var_fn,
            first.loss_count,
            last.viscosity,
        )
        self.unknowns: list[Any] = []
        self.resampled, self._resamplings = False, 0
        self.batch = self.draw(0)

    @classmethod
    def of(cls, data: Any, net: WindowedFNN) -> "WindowedPDE":
        """From a user's `TimePDE`."""
        whole, windows = Statement(data, net.width, net.dtype), []
        if whole.box.during(whole.box.lower[-1], min(net.box.upper[-1], whole.box.upper[-1])) != net.box:
            raise SetupError(f"net is on {net.box} but data on {whole.box}. Give both the same geometry.")
        if not whole.divisible_in_time:
            raise SetupError(
                "This network has windows of time, so data needs an IC for each output, and no observations or "
                "unknowns. Give the TimePDE that it was trained on, or solve this one anew."
            )
        for before, own in zip([None, *net.windows], net.windows, strict=False):
            start, end = own.box.span
            windows.append(LiftedPDE(whole.during(start, end, None if before is None else before.evaluate), own))
        return cls(windows, net)

    @property
    def stages(self) -> list[dict[str, Any]]:
        return [stage for window in self.by_window for stage in window.stages]

    def draw(self, *key: int) -> Batch:
        batches = [window.draw(*key) for window in self.by_window]
        self._ends = np.cumsum([0, *(len(x) for x, _, _ in batches)]).tolist()
        return _joined(batches)

    def pieces(self, batch: Batch) -> list[tuple[LiftedPDE, Batch]]:
        rows = map(slice, self._ends, self._ends[1:])
        return [(window, (batch[0][r], None, batch[2][r])) for window, r in zip(self.by_window, rows, strict=True)]

    def resample_train_points(self, pde_points: bool = True, bc_points: bool = True) -> None:
        if not self.resampled:
            self._resamplings += 1
            self.batch = self.draw(self._resamplings, 1)

    @property
    def num_bcs(self) -> list[int]:
        return np.sum([window.num_bcs for window in self.by_window], axis=0).tolist()

    def add_anchors(self, anchors: np.ndarray) -> None:
        for window in self.by_window:
            if (own := window.box.holds_times(anchors := np.asarray(anchors))).any():
                window.add_anchors(anchors[own])
        self.batch = self.draw(self._resamplings, 1)

    def train_next_batch(self, batch_size: int | None = None) -> Batch:
        if sum(len(window.train_next_batch()[0]) for window in self.by_window) != self._ends[-1]:
            self.batch = self.draw(self._resamplings, 1)  # There are new anchors.
        return self.batch

    def test(self) -> Batch:
        x, _, extras = self.draw()
        return x, self.soln(x) if self.soln else None, extras

    def require_unchanged(self, net: Any) -> None:
        if net is not self.net:
            raise SetupError("The model's network is not the one that its data was made for. Pass the same to both.")

    def losses(self, targets: Any, outputs: Any, loss_fn: Any, inputs: Any, model: Any, aux: Any = None) -> list[Any]:
        pieces = self.pieces((inputs, None, self.net.auxiliary_vars))
        each = [window.losses_at(x, extras, loss_fn) for window, (x, _, extras) in pieces]
        return [sum(terms) / len(each) for terms in zip(*each, strict=True)]

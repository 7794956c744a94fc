"""The data of a model with windows of time, so that it can be trained further as one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import SetupError
from ..nn.slabs import MultiSlabFNN
from ..problem.problem import Problem
from ..problem.transforms import Transforms
from .batches import Batch, Batches
from .lifted_pde import LiftedPDE, problem_for


class MultiSlabPDE(Batches):
    """A batch is the windows' batches in turn, and a loss is the mean of theirs.

    A window's initial values are those of the one before when the batch is drawn.
    """

    def __init__(self, windows: Sequence[LiftedPDE], net: MultiSlabFNN) -> None:
        super().__init__(windows[0].problem.whole, net)
        self.slabs, self.loss_count, self.viscosity = list(windows), windows[0].loss_count, windows[-1].viscosity
        self.unknowns: list[Any] = []
        self.batch = self.draw(0)

    @classmethod
    def of(cls, data: Any, net: MultiSlabFNN) -> "MultiSlabPDE":
        """From a user's `TimePDE`, or its statement."""
        whole = data if isinstance(data, Problem) else problem_for(data, net, Transforms.of(net))
        windows = []
        if whole.domain.on_slab(whole.domain.start, min(net.domain.end, whole.domain.end)) != net.domain:
            raise SetupError(f"net is on {net.domain} but data on {whole.domain}. Give both the same geometry.")
        if not whole.divisible_in_time:
            raise SetupError(
                "This network has windows of time, so data needs an IC for each output, and its other conditions "
                "on the boundary. Give the TimePDE that it was trained on, or solve this one anew."
            )
        for before, own in zip([None, *net.windows], net.windows, strict=False):
            start, end = own.domain.span
            windows.append(LiftedPDE(whole.on_slab(start, end, None if before is None else before.evaluate), own))
        return cls(windows, net)

    @property
    def stages(self) -> list[dict[str, Any]]:
        return [stage for window in self.slabs for stage in window.stages]

    def draw(self, *key: int) -> Batch:
        batches = [window.draw(*key) for window in self.slabs]
        self._ends = np.cumsum([0, *(len(x) for x, _, _ in batches)]).tolist()
        return np.vstack([x for x, _, _ in batches]), None, np.vstack([point_data for _, _, point_data in batches])

    def pieces(self, batch: Batch) -> list[tuple[LiftedPDE, Batch]]:
        rows = map(slice, self._ends, self._ends[1:])
        return [(window, (batch[0][r], None, batch[2][r])) for window, r in zip(self.slabs, rows, strict=True)]

    @property
    def num_bcs(self) -> list[int]:
        return np.sum([window.num_bcs for window in self.slabs], axis=0).tolist()

    def add_anchors(self, anchors: np.ndarray) -> None:
        for window in self.slabs:
            if (own := window.domain.holds_times(anchors := np.asarray(anchors))).any():
                window.add_anchors(anchors[own])
        self._redraw()

    def train_next_batch(self, batch_size: int | None = None) -> Batch:
        if sum(len(window.train_next_batch()[0]) for window in self.slabs) != self._ends[-1]:
            self._redraw()  # There are new anchors.
        return self.batch

    def test(self) -> Batch:
        x, _, point_data = self.draw()
        return x, self.soln(x) if self.soln else None, point_data

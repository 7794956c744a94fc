"""The data of a model with several time slabs, so that it can be trained further as one."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..backend import dde
from ..backend.types import Variable
from ..errors import SetupError
from ..nn.slabs import MultiSlabFNN, OurNetwork
from ..problem.diffusion import with_added_viscosity
from ..problem.problem import Problem
from ..problem.transforms import Transforms
from ..problem.viscosity import Viscosity
from .batches import Batch, Batches
from .lifted_pde import LiftedPDE, problem_for
from .stages import StageRecord


class MultiSlabPDE(Batches):
    """A row of `LiftedPDE`s on consecutive time slabs. Its batch is theirs in turn, and its loss the mean of theirs.

    A slab's initial values are those that the slab before has when the batch is drawn.
    """

    def __init__(self, slabs: Sequence[LiftedPDE], net: MultiSlabFNN) -> None:
        super().__init__(slabs[0].problem.whole, net, slabs[0].observation_weights)
        self._slabs = list(slabs)
        self.loss_count = slabs[0].loss_count
        self.viscosity = slabs[-1].viscosity
        self.unknowns: list[Variable] = []  # No slab holds observations.
        self._bounds: list[int] = []  # the rows at which the slabs' batches begin, and the last one ends
        self.batch = self.draw(0)

    @classmethod
    def of(cls, whole: Problem, net: MultiSlabFNN) -> "MultiSlabPDE":
        """A problem, cut into the slabs of a network."""
        if whole.domain.on_slab(whole.domain.start, min(net.domain.end, whole.domain.end)) != net.domain:
            raise SetupError(f"net is on {net.domain} but data on {whole.domain}. Give both the same geometry.")
        if not whole.divisible_in_time:
            raise SetupError(
                "This network has time slabs, so data needs an IC for each output, and its other conditions "
                "on the boundary. Give the TimePDE that it was trained on, or solve this one anew."
            )
        slabs = []
        earlier_solution = None
        for slab_net in net.windows:
            start, end = slab_net.domain.span
            slabs.append(LiftedPDE(whole.on_slab(start, end, earlier_solution), slab_net))
            earlier_solution = slab_net.evaluate
        return cls(slabs, net)

    @property
    def slabs(self) -> list[LiftedPDE]:
        return self._slabs

    @property
    def stages(self) -> list[StageRecord]:
        return [stage for slab in self.slabs for stage in slab.stages]

    def draw(self, *key: int) -> Batch:
        batches = [slab.draw(*key) for slab in self.slabs]
        self._bounds = np.cumsum([0, *(len(batch.x) for batch in batches)]).tolist()
        x = np.vstack([batch.x for batch in batches])
        return Batch(x, None, np.vstack([batch.point_data for batch in batches]))

    def pieces(self, batch: Batch) -> list[tuple[LiftedPDE, Batch]]:
        return [
            (slab, Batch(batch.x[start:end], None, batch.point_data[start:end]))
            for slab, (start, end) in zip(self.slabs, pairwise(self._bounds), strict=True)
        ]

    @property
    def num_bcs(self) -> list[int]:
        return [sum(counts) for counts in zip(*(slab.num_bcs for slab in self.slabs), strict=True)]

    def add_anchors(self, anchors: np.ndarray) -> None:
        anchors = np.asarray(anchors)
        for slab in self.slabs:
            within = slab.domain.holds_times(anchors)
            if within.any():
                slab.add_anchors(anchors[within])
        self._redraw()

    def train_next_batch(self, batch_size: int | None = None) -> Batch:
        count = sum(len(slab.train_next_batch().x) for slab in self.slabs)
        if count != self._bounds[-1]:  # There are new anchors.
            self._redraw()
        return self.batch

    def test(self) -> Batch:
        x, _, point_data = self.draw()
        return Batch(x, self.soln(x) if self.soln else None, point_data)


def data_for(data: dde.data.PDE | Problem, net: OurNetwork, added: Viscosity | None = None) -> Batches:
    """A user's problem as the data for one of our networks, in as many time slabs as that has.

    Args:
        added: A viscosity that was added to the equation when the network was trained.
    """

    def problem(transforms: Transforms | None) -> Problem:
        as_written = data if isinstance(data, Problem) else problem_for(data, net, transforms)
        return as_written if added is None else with_added_viscosity(as_written, added)

    if isinstance(net, MultiSlabFNN):  # The initial values that its transform builds in must be a condition.
        return MultiSlabPDE.of(problem(Transforms.of(net)), net)
    return LiftedPDE(data if added is None else problem(None), net)

"""The linear problem from whose solution Newton's method starts on a time slab.

Zero weights put each output in the middle of its range, where a stiff reaction may lead to another solution. So the
equation is first linearised about the slab's initial values, as in a linearly implicit time step.
"""

from collections.abc import Sequence

import numpy as np

from ..backend.pointwise import Linearized
from ..backend.types import Variable
from ..backend.variables import read
from .least_squares import Operator
from .lifted_pde import LiftedPDE


class AboutTheStart:
    """An operator on the last layer's jet, linearised about the initial values with no slopes."""

    def __init__(self, inner: Operator, data: LiftedPDE) -> None:
        self.inner = inner
        self.data = data
        self.layout = inner.layout
        self._known: dict[int, tuple[np.ndarray, Linearized]] = {}  # by the identity of a block's points

    def _at_the_start(self, x: np.ndarray, point_data: np.ndarray) -> tuple[np.ndarray, Linearized]:
        """The jet of the initial values, and the operator's linearisation there."""
        if id(x) not in self._known:
            net = self.data.net
            domain = self.data.domain
            jet = np.zeros((len(self.layout), net.output_count, len(x)))
            for output, condition in self.data.problem.initial_conditions.items():
                values = condition.targets(domain.at(x, domain.start))
                jet[0, output] = (values - read(net.offset)[output]) / read(net.scale)[output]
            self._known[id(x)] = jet, self.inner.linearized(x, jet, point_data, ())
        return self._known[id(x)]

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        start, linearized = self._at_the_start(x, point_data)
        return np.asarray(linearized.errors + np.einsum("cson,son->cn", linearized.by_jet, jet - start))

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Variable]
    ) -> Linearized:
        _, linearized = self._at_the_start(x, point_data)
        return linearized._replace(errors=self.values(x, jet, point_data))

"""A term's errors from a network's last layer, without tracing the term again for each network."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend.pointwise import Linearized, Pointwise
from ..jets import Jet
from ..nn.lifted import LiftedFNN
from ..problem.switches import Softened


class Headed:
    """As `inner`, which takes the solution's jet, but with the network's scales and positivity applied first."""

    def __init__(self, inner: Pointwise | Softened, net: LiftedFNN) -> None:
        self.inner, self.net, self.streams = inner, net, inner.streams

    def _solution(self, raw: np.ndarray) -> np.ndarray:
        return np.array(self.net.head_jet(self.streams, list(raw)))

    def on_tensors(self, x: Any, jet: Jet, extras: Any) -> Any:
        return self.inner.on_tensors(x, self.net.head_jet(self.streams, jet), extras)

    def values(self, x: np.ndarray, jet: np.ndarray, extras: np.ndarray) -> np.ndarray:
        return self.inner.values(x, self._solution(jet), extras)

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, extras: np.ndarray, unknowns: Sequence[Any] = ()
    ) -> Linearized:
        found = self.inner.linearized(x, self._solution(jet), extras, unknowns)
        return found._replace(by_jet=self.net.head_transpose(self.streams, jet, found.by_jet))

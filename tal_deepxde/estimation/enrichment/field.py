"""The difference of two solutions with random features on the same subdomains."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...backend.variables import read
from ...jets import VALUE, JetLayout
from ...nn.lifted import LiftedFNN


@dataclass(frozen=True, eq=False)
class FeatureError:
    """A `SignedError` that is a network of random features, with no offset.

    Attributes:
        net: It gives the inputs, the features and the outputs' scales. Its own weights are not used.
    """

    net: LiftedFNN
    weights: np.ndarray

    def jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        """Its jet (derivatives, outputs, n) at points (n, columns)."""
        return np.asarray(self.net.raw(x, layout, weights=[self.weights]) * read(self.net.scale)[:, None])

    def values(self, x: np.ndarray) -> np.ndarray:
        """Its values (..., outputs) at points (..., columns)."""
        (values,) = self.jet(x.reshape(-1, x.shape[-1]), VALUE)
        return np.asarray(values.T.reshape(*x.shape[:-1], -1))

    def times(self, factor: float) -> Self:
        return replace(self, weights=factor * self.weights)

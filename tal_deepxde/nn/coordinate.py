"""The coordinate network ξ(x, t): a smooth inverse of the mesh."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend import ops
from ..backend.classes import Layer
from ..backend.variables import add_weights, read
from ..geometry.domain import Domain
from ..jets import Jet, JetLayout
from .architecture import Architecture
from .features import affine_jet, input_jet
from .stack import Stack


class CoordinateNetwork(Layer):
    """Maps (x, t) to the unit box. It is the affine map until it has been fitted.

    Along a periodic axis it gives ξ minus that affine map, which is periodic where ξ is not.
    Its weights are not trainable, so the solution's optimizer leaves them alone.
    """

    def __init__(
        self, domain: Domain, architecture: Architecture, periodic: Sequence[int], rng: np.random.Generator, dtype: str
    ) -> None:
        super().__init__(dtype)
        self.domain, self.architecture, self.periodic = domain, architecture, frozenset(periodic)
        self.stack = Stack(architecture, domain.columns + len(periodic), domain.dim)
        self.trained_weights = add_weights(self, self.stack.initial_weights(rng), trainable=False)
        (self.fitted,) = add_weights(self, [np.zeros(())], trainable=False)
        self.built = True

    @property
    def all_weights(self) -> list[Any]:
        return [*self.trained_weights, self.fitted]

    def inputs(self, x: Any, layout: JetLayout) -> Jet:
        return input_jet(x, layout, self.domain, self.architecture.normalize, sorted(self.periodic))

    def jet(self, x: Any, layout: JetLayout, quick: bool = False) -> Jet:
        """The lifting input and its derivatives, each (space dimensions, points)."""

        def fitted() -> Jet:
            weights = [ops.like(x, w) for w in self.trained_weights]
            return self.stack.forward(weights, layout, self.inputs(x, layout), quick=quick)

        def affine() -> Jet:
            slopes = [0.0 if a in self.periodic else 1 / float(self.domain.size[a]) for a in self.domain.space]
            jets = [affine_jet(x, layout, a, self.domain.lower[a], s) for a, s in enumerate(slopes)]
            return [ops.join(parts) for parts in zip(*jets, strict=True)]

        if isinstance(x, np.ndarray):
            return fitted() if read(self.fitted) else affine()
        if quick:
            return ops.branch(self.fitted > 0, fitted, affine)
        # A blend, unlike a branch, can be differentiated any number of times.
        on = ops.tensor(self.fitted)
        return [on * a + (1 - on) * b for a, b in zip(fitted(), affine(), strict=True)]

    def _gradient(self, layout: JetLayout, jet: Jet) -> list[list[Any]]:
        """∂ξᵢ/∂xⱼ as [i][j], from the lifting input's jet."""

        def entry(i: int, j: int) -> Any:
            value = jet[layout.index(((j,),))][i]
            return value + 1 / float(self.domain.size[i]) if i == j and i in self.periodic else value

        return [[entry(i, j) for j in self.domain.space] for i in self.domain.space]

    def determinant(self, layout: JetLayout, jet: Jet) -> Any:
        """det ∇ₓξ at each point."""
        g = self._gradient(layout, jet)
        return g[0][0] if self.domain.dim == 1 else g[0][0] * g[1][1] - g[0][1] * g[1][0]

    def cofactors(self, layout: JetLayout, jet: Jet) -> np.ndarray:
        """The determinant's derivative by ∂ξᵢ/∂xⱼ, as (j, i, points)."""
        g = self._gradient(layout, jet)
        return np.array(
            [[np.ones_like(g[0][0])]] if self.domain.dim == 1 else [[g[1][1], -g[0][1]], [-g[1][0], g[0][0]]]
        )

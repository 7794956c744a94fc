"""The coordinate network ξ(x, t), a smooth inverse of the moving mesh. It lifts the solution network's input."""

from collections.abc import Sequence

import numpy as np

from ..backend import ops
from ..backend.classes import Layer
from ..backend.types import ArrayOrTensor, Variable
from ..backend.variables import add_weights, read
from ..geometry.domain import Domain
from ..jets import Jet, JetLayout
from .architecture import Architecture
from .features import affine_jet, input_jet
from .stack import Stack


class CoordinateNetwork(Layer):
    """A network ξ that maps (x, t) to the unit box in space. It is the affine map until it has been fitted.

    Along a periodic axis it gives ξ minus that affine map, which is periodic where ξ is not.
    Its weights are not trainable, so the solution's optimizer leaves them alone.

    Args:
        periodic: The space axes along which the problem is periodic.
        rng: Draws the initial weights.

    Attributes:
        fitted: A variable that is 0 until the weights have been fitted to a mesh, and then 1. As a variable, it can
            change after the network has been traced.
    """

    def __init__(
        self, domain: Domain, architecture: Architecture, periodic: Sequence[int], rng: np.random.Generator, dtype: str
    ) -> None:
        super().__init__(dtype)
        self.domain = domain
        self.architecture = architecture
        self.periodic = frozenset(periodic)
        input_count = domain.columns + len(periodic)  # A periodic axis enters as a sine and a cosine.
        self.stack = Stack(architecture, input_count, domain.dim)
        self.trained_weights = add_weights(self, self.stack.initial_weights(rng), trainable=False)
        (self.fitted,) = add_weights(self, [np.zeros(())], trainable=False)
        self.built = True

    @property
    def all_weights(self) -> list[Variable]:
        """Every variable that is needed to restore this network."""
        return [*self.trained_weights, self.fitted]

    def inputs(self, x: ArrayOrTensor, layout: JetLayout) -> Jet:
        """The jet that enters the first layer, at points (points, columns)."""
        return input_jet(x, layout, self.domain, self.architecture.normalize, sorted(self.periodic))

    def jet(self, x: ArrayOrTensor, layout: JetLayout, quick: bool = False) -> Jet:
        """The network's output and its derivatives at points (points, columns), each (space dimensions, points).

        With `quick`, tensors take a faster route, whose result the framework can differentiate only once.
        """
        if isinstance(x, np.ndarray):
            if read(self.fitted):
                return self._fitted_jet(x, layout, quick)
            return self._affine_jet(x, layout)

        # A traced function outlives the fit, so it must hold both maps, and choose between them whenever it runs.
        if quick:
            chosen: Jet = ops.branch(
                self.fitted > 0, lambda: self._fitted_jet(x, layout, quick), lambda: self._affine_jet(x, layout)
            )
            return chosen

        # A blend, unlike a branch, can be differentiated any number of times.
        share = ops.tensor(self.fitted)
        fitted_jet = self._fitted_jet(x, layout, quick)
        unfitted_jet = self._affine_jet(x, layout)
        return [share * a + (1 - share) * b for a, b in zip(fitted_jet, unfitted_jet, strict=True)]

    def _fitted_jet(self, x: ArrayOrTensor, layout: JetLayout, quick: bool) -> Jet:
        weights = [ops.like(x, weight) for weight in self.trained_weights]
        return self.stack.forward(weights, layout, self.inputs(x, layout), quick=quick)

    def _affine_jet(self, x: ArrayOrTensor, layout: JetLayout) -> Jet:
        """The jet of the affine map onto the unit box. Along a periodic axis that map is subtracted, leaving zero."""
        jets = []
        for axis in self.domain.space:
            slope = 0.0 if axis in self.periodic else 1 / float(self.domain.size[axis])
            jets.append(affine_jet(x, layout, axis, self.domain.lower[axis], slope))
        return [ops.join(parts) for parts in zip(*jets, strict=True)]

    def _partial(self, layout: JetLayout, jet: Jet, i: int, j: int) -> ArrayOrTensor:
        """∂ξᵢ/∂xⱼ at each point, from this network's jet."""
        derivative = jet[layout.index(((j,),))][i]
        if i == j and i in self.periodic:  # Add back the affine map's slope.
            return derivative + 1 / float(self.domain.size[i])
        return derivative

    def _gradient(self, layout: JetLayout, jet: Jet) -> list[list[ArrayOrTensor]]:
        """The matrix ∇ₓξ, with ∂ξᵢ/∂xⱼ at [i][j]."""
        axes = self.domain.space
        return [[self._partial(layout, jet, i, j) for j in axes] for i in axes]

    def determinant(self, layout: JetLayout, jet: Jet) -> ArrayOrTensor:
        """det ∇ₓξ at each point, from this network's jet. A moving mesh has one or two space dimensions."""
        gradient = self._gradient(layout, jet)
        if self.domain.dim == 1:
            return gradient[0][0]
        return gradient[0][0] * gradient[1][1] - gradient[0][1] * gradient[1][0]

    def cofactors(self, layout: JetLayout, jet: Jet) -> np.ndarray:
        """The derivative of det ∇ₓξ with respect to ∂ξᵢ/∂xⱼ, as (j, i, points)."""
        gradient = self._gradient(layout, jet)
        if self.domain.dim == 1:
            return np.array([[np.ones_like(gradient[0][0])]])
        return np.array([[gradient[1][1], -gradient[0][1]], [-gradient[1][0], gradient[0][0]]])

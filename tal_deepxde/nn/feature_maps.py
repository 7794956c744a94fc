"""Feature maps: extra inputs of the solution network that are steep where the solution is.

With such an input z, a steep u(x) can be a smooth U(x, z), which a small network learns easily. The paper calls that
lifting. The map for walls and corners is in `walls_and_corners.py`, and that for narrow sources in `pulses.py`.
"""

from dataclasses import dataclass
from typing import Protocol

from ..backend import ops
from ..backend.types import ArrayOrTensor, Variable
from ..geometry.domain import Domain
from ..geometry.level_sets import Listing, jets_of
from ..jets import Jet, JetLayout
from ..sampling.current_solution import CurrentSolution
from ..sampling.sampler import Sampler
from .architecture import Architecture
from .coordinate import CoordinateNetwork
from .features import onset_jet


class FeatureMap(Protocol):
    """Some extra inputs of the network. The optimizer does not train them."""

    def features(self, x: ArrayOrTensor, layout: JetLayout) -> Jet:
        """The inputs and their derivatives at the points x, each (inputs, points)."""

    @property
    def state(self) -> list[Variable]:
        """The variables that the inputs depend on, which models and checkpoints store."""

    def adapt(self, solution: CurrentSolution, sampler: Sampler) -> None:
        """Change that state for the stage that is about to begin."""


@dataclass(frozen=True)
class LogarithmicTime:
    """One input that rises like the logarithm of time, from the fraction `onset` of the time span on."""

    domain: Domain
    onset: float

    def features(self, x: ArrayOrTensor, layout: JetLayout) -> Jet:
        return onset_jet(x, layout, self.domain, self.onset)

    @property
    def state(self) -> list[Variable]:
        return []

    def adapt(self, solution: CurrentSolution, sampler: Sampler) -> None:
        """It does not depend on the solution."""


@dataclass(frozen=True)
class FormulaInputs:
    """One input for each of some formulas of the points, such as those with a kink at an interface."""

    formulas: tuple[Listing, ...]

    def features(self, x: ArrayOrTensor, layout: JetLayout) -> Jet:
        jets = [jets_of(formula, layout)(x) for formula in self.formulas]
        return [ops.join(parts) for parts in zip(*jets, strict=True)]

    @property
    def state(self) -> list[Variable]:
        return []

    def adapt(self, solution: CurrentSolution, sampler: Sampler) -> None:
        """It does not depend on the solution."""


@dataclass(frozen=True)
class MeshCoordinate:
    """The paper's lift: the computational coordinate ξ(x, t) of the adaptive mesh, as a network approximates it.

    Attributes:
        architecture: That of the solution network, which says how its inputs are scaled.
    """

    network: CoordinateNetwork
    architecture: Architecture

    def features(self, x: ArrayOrTensor, layout: JetLayout) -> Jet:
        return self.scaled(x, self.network.jet(x, layout))

    def scaled(self, x: ArrayOrTensor, coordinate: Jet) -> Jet:
        """The inputs from the coordinate's jet. They are scaled as x is: from [0, 1] to [−1, 1], and then shrunk."""
        if self.architecture.normalize:
            # Along a periodic axis the network gives ξ − x, which is centred already.
            centres = [[0 if axis in self.network.periodic else 1] for axis in self.network.domain.space]
            coordinate = [2 * coordinate[0] - ops.constant(x, centres), *(2 * part for part in coordinate[1:])]
        if self.architecture.shrink:
            coordinate = [part * ops.constant(x, self.architecture.shrink)[:, None] for part in coordinate]
        return coordinate

    @property
    def state(self) -> list[Variable]:
        return self.network.all_weights

    def adapt(self, solution: CurrentSolution, sampler: Sampler) -> None:
        """Nothing yet. Once the sampler has built its mesh, `CoordinateFit` trains the network on it."""

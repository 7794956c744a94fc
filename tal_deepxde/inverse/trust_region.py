"""A Gauss-Newton method with a trust region, for the few unknowns of a fit.

It minimises the deviance, −2·log of the likelihood, over a *position* z that stands for the unknowns.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from ..backend import variables
from ..backend.types import Variable

LARGEST_RADIUS = 0.7  # in z, which for a large value is a factor of two
_SCALE = 0.1  # of an unknown's guess
_SCALE_OF_ZERO = 0.3  # for a guess of zero
_REGULARISATION = 0.3  # on each entry of a step, so that what the observations leave open stays as it is
_LEAST_GAIN = 0.04  # in the deviance. That is a fifth of a standard error.
_MOST_STEPS = 40
_MOST_EXACT_STEPS = 4
_TRIALS = 8  # to find a step that is admitted


@dataclass(frozen=True)
class Coordinates:
    """The change of variables z = asinh(value/scale), for each entry of the unknowns.

    A step in z changes a large value by a factor, and may change the sign of a small one. An entry whose scale is zero
    is a logarithm already, and is its own z.
    """

    scale: np.ndarray

    @classmethod
    def around(cls, unknowns: Sequence[Variable], logarithm: Variable | None) -> "Coordinates":
        """For unknowns that hold their guesses. One of them may be the `logarithm` of a factor on the viscosity."""
        guesses = np.abs(variables.flatten(unknowns), dtype=float)
        is_logarithm = np.concatenate([[unknown is logarithm] * variables.size(unknown) for unknown in unknowns])
        return cls(np.where(is_logarithm, 0.0, np.where(guesses > 0, _SCALE * guesses, _SCALE_OF_ZERO)))

    def position(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.scale > 0, np.arcsinh(values / (self.scale + 1e-300)), values)

    def values(self, position: np.ndarray) -> np.ndarray:
        return np.where(self.scale > 0, self.scale * np.sinh(position), position)

    def derivatives(self, position: np.ndarray) -> np.ndarray:
        """d(value)/dz."""
        return np.where(self.scale > 0, self.scale * np.cosh(position), 1.0)


@dataclass
class TrustRegion:
    """The state of the method from one start. Its region is a box, which shrinks when a step fails.

    Attributes:
        position: The best so far, or None before the first.
        deviance: Its value there.
        factor: The triangular factor of the QR decomposition of [J, r] there, for the weighted misfits r and J = ∂r/∂z.
        radius: Half the side of the box.
        steps: The positions that have been tried.
        exact_steps: Those of them at which the equation was solved to the tolerance.
    """

    position: np.ndarray | None = None
    deviance: float = np.inf
    factor: np.ndarray | None = None
    radius: float = LARGEST_RADIUS
    steps: int = 0
    exact_steps: int = 0

    def update(self, position: np.ndarray, deviance: float, system: np.ndarray | None, exact: bool) -> bool:
        """Note a position that was tried, and return whether it is now the best.

        An `exact` one always is, as its deviance is the more accurate.

        Args:
            system: The matrix [J, r] there, or None if the equation could not be solved.
        """
        self.steps += 1
        if exact:
            self.exact_steps += 1
        if system is not None and (exact or deviance < self.deviance):
            self.position = position
            self.deviance = deviance
            self.factor = np.asarray(np.linalg.qr(system, mode="r"))
            self.radius = min(2 * self.radius, LARGEST_RADIUS)
            return True
        if self.position is not None:
            self.radius = float(np.abs(position - self.position).max() / 3)
        return False

    def step(self, admits: Callable[[np.ndarray], bool]) -> np.ndarray:
        """The step s from the best position that minimises |r + J·s|² within the box. Zero if that gains too little.

        If it leads to a position that is not admitted, the box shrinks along the entries that are to blame.
        """
        assert self.position is not None and self.factor is not None
        count = len(self.position)
        if self.steps >= _MOST_STEPS or self.exact_steps > _MOST_EXACT_STEPS:
            return np.zeros(count)
        axes = np.eye(count)
        jacobian = np.vstack([self.factor[:, :-1], _REGULARISATION * axes])
        misfits = np.concatenate([self.factor[:, -1], np.zeros(count)])
        limits = np.full(count, self.radius)
        for _ in range(_TRIALS):
            step: np.ndarray = lsq_linear(jacobian, -misfits, (-limits - 1e-9, limits + 1e-9), "bvls").x
            if misfits @ misfits - np.sum((misfits + jacobian @ step) ** 2) < _LEAST_GAIN:
                break
            if admits(self.position + step):
                return step
            to_blame = np.array([not admits(self.position + step * axis) for axis in axes])
            if not to_blame.any():
                to_blame[:] = True
            limits = np.where(to_blame, np.abs(step) / 3, limits)
        return np.zeros(count)

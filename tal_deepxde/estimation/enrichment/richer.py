"""The same problem on the same subdomains, with more frequencies and other points."""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backend.variables import assign, read
from ...jets import VALUE
from ...nn.lifted import LiftedFNN
from ...nn.random_features import RandomFeatureStack
from ...optimizers.newton import Chord, Minimum, minimize
from ...problem.conditions import SlabInitialTerm
from ...problem.point_data import TARGET
from ...training.batch_residuals import batch_residuals, term_losses
from ...training.feature_sampling import feature_loss_weights
from ...training.lifted_pde import LiftedPDE
from ...training.sparse_least_squares import FeatureResiduals
from ..evaluator import Evaluator
from ..slabs import SignedError
from .field import FeatureError

ENRICHMENT = 1.6  # the factor on the number of frequencies
_SEED = 77


class UnseenResiduals(NamedTuple):
    """Sizes of residuals at points to which no solution was fitted.

    Attributes:
        judged, richer: For each subdomain, about the integral of the size of that solution's weighted residuals.
        plain: The richer one's root mean square, without the loss's weights.
    """

    judged: np.ndarray
    richer: np.ndarray
    plain: float


class RicherProblem:
    """The least-squares problem of the richer network, linearised about the solution that is judged.

    Attributes:
        start: The richer network's weights for that solution.

    Raises:
        FloatingPointError: If the Jacobian is not finite there.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        judged = evaluator.net
        count = round(ENRICHMENT * judged.architecture.random_features)
        self.net = LiftedFNN(
            judged.domain,
            judged.output_count,
            architecture=replace(judged.architecture, random_features=count),
            coordinate=None,
            periodic=sorted(judged.periodic),
            dtype=judged.dtype,
        ).ready()
        assign(self.net.offset, read(judged.offset))
        assign(self.net.scale, read(judged.scale))
        stack = self.net.stack
        assert isinstance(stack, RandomFeatureStack)
        self.start = stack.embedded(read(judged.trained_weights[0])).ravel()

        scales = copy(evaluator.scales)
        scales.amplitude = read(judged.scale)  # A loaded model's scales know only the data.
        self.data = LiftedPDE(evaluator.problem, self.net, seed=_SEED, scales=scales)
        self._loss_weights = np.array(feature_loss_weights(self.data.problem, self.data.loss_count))
        self._fitted = self._residuals_on(0)
        self._chord = Chord(self._fitted, self.start)

    def _residuals_on(self, batch: int) -> FeatureResiduals:
        self.data.seed = _SEED + batch
        residuals = batch_residuals(self.data, self.data.draw(), self._loss_weights, ())
        assert isinstance(residuals, FeatureResiduals)
        return residuals

    def error_to(self, theta: np.ndarray) -> FeatureError:
        """The judged solution less the richer one with these weights."""
        (weights,) = self.net.stack.split(self.start - theta)
        return FeatureError(self.net, weights)

    def from_the_same_start(self) -> Minimum:
        """The solution from the initial values that the judged one was given."""
        return self._chord.descend(self.start)

    def from_a_corrected_start(self, guess: Minimum, inherited: SignedError) -> Minimum:
        """The solution from those values less their error, given a guess. The problem keeps the corrected values."""
        for part, group in zip(self.data.loss_terms, self._fitted.groups, strict=True):
            if isinstance(part.term, SlabInitialTerm):
                for block in group.blocks:
                    block.point_data[:, TARGET] -= inherited.jet(block.x, VALUE)[0, part.term.component]
        minimum = self._chord.descend(guess.theta)
        return minimum if minimum.converged or not guess.converged else minimize(self._fitted, minimum.theta)

    def unseen_residuals(self, theta: np.ndarray) -> UnseenResiduals:
        """Those of the judged solution, and of the richer one with these weights."""
        unseen = self._residuals_on(1)
        owners = unseen.owners
        volumes = np.array([box.volume for box in unseen.stack.subdomains])
        judged, richer = (np.bincount(owners, unseen.residuals(own) ** 2, len(volumes)) for own in (self.start, theta))
        unseen.unpack(theta, self.net.trained_weights)
        counts = self._loss_weights > 0
        plain_losses = term_losses(self.data, unseen)[counts] / self._loss_weights[counts]
        return UnseenResiduals(np.sqrt(volumes * judged), np.sqrt(volumes * richer), float(np.sqrt(plain_losses.sum())))

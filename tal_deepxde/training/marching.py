"""Subdomains and starting weights for an initial value problem of ODEs, found one subdomain after another.

Least squares on the whole span knows no causality. Over many periods it settles on an equilibrium, which has no
residual. So each small network is first trained alone, to solve the equation and to go on from the one before. The
subdomains' lengths are controlled as an ODE solver controls its steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .. import parallel
from ..backend import variables
from ..geometry.partition import Split
from ..jets import VALUE, Jet, JetLayout
from ..nn.architecture import Architecture
from ..nn.dividing import copy_untrained
from ..nn.lifted import LiftedFNN
from ..nn.stack import Stack
from ..optimizers.gauss_newton import GaussNewton
from .batch_residuals import batch_residuals
from .least_squares import Block, Group, NetworkResiduals
from .lifted_pde import LiftedPDE
from .misfit import misfit_group

_FIRST_LENGTH = 1 / 16  # of the span
_SHORTEST = 1e-7  # likewise
_SHORTEST_LATER = 1e-4  # of the time that has passed. A solution that needs less is blowing up.
_OVERLAP = 0.2  # of the shorter of two neighbours
_POINTS = 96  # in a subdomain
_STEPS = 40  # in one trial
_ACCURACY = 0.1  # of each network, as a share of the tolerance
_ROUNDINGS = 100  # No finer accuracy is asked for.
_FIRST_DAMPING = 1e-4
_FURTHER_DECREASE = 0.2  # of the damping in each step. The points are fixed, and a short leg is nearly linear.
_MOST_TRIALS = 500  # of all legs together
_AT_THE_START = 1e-6  # of the span


class Leg(NamedTuple):
    """One subdomain of the unit interval, and its network's weights as one vector.

    Attributes:
        size: The largest that the solution has been when a leg began, in units of its scales, and at least one.
    """

    lower: float
    upper: float
    theta: np.ndarray
    size: float

    @property
    def length(self) -> float:
        return self.upper - self.lower


def is_an_ivp(data: LiftedPDE) -> bool:
    """Whether it is an initial value problem: it has a single column, and conditions only where that begins."""
    of_conditions = data.batch.x[: data.loss_terms[-1].rows.start]
    at_the_start = data.domain.to_unit(of_conditions) < _AT_THE_START
    return data.domain.columns == 1 and not data.problem.is_fit and len(of_conditions) > 0 and bool(at_the_start.all())


@dataclass(frozen=True)
class _Marcher:
    """What all legs share.

    Attributes:
        conditions: Those at the start, with the inputs of the whole span.
    """

    data: LiftedPDE
    stack: Stack
    conditions: list[Group]
    accuracy: float
    rng: np.random.Generator

    def _points(self, lower: float, upper: float, count: int) -> np.ndarray:
        """Chebyshev's, which leave a network no room to stray at the ends."""
        unit = (lower + upper) / 2 - (upper - lower) / 2 * np.cos(np.linspace(0, np.pi, count))
        return self.data.domain.from_unit(unit.clip(0, 1)[:, None]).astype(self.data.net.dtype)

    def _inputs(self, leg: Leg, x: np.ndarray, layout: JetLayout) -> Jet:
        """As a `PartitionedStack` gives them to that subdomain's network."""
        value, *derivatives = (part[:1] for part in self.data.net.inputs(x, layout))
        return [part / leg.length for part in [value - (leg.lower + leg.upper - 1), *derivatives]]

    def _values(self, leg: Leg, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.stack.forward(self.stack.split(leg.theta), VALUE, self._inputs(leg, x, VALUE))[0].T)

    def _equation(self, leg: Leg) -> Group:
        """Each residual is divided by its response to a change of size one in the solution, over this leg's length."""
        part = self.data.loss_terms[-1]
        layout = part.operator.layout
        margin = _OVERLAP * leg.length
        x = self._points(max(leg.lower - margin, 0), min(leg.upper + margin, 1), _POINTS)
        point_data = part.term.point_data(x)
        inputs = self._inputs(leg, x, layout)
        jet = np.array(self.stack.forward(self.stack.split(leg.theta), layout, inputs))
        by_jet = part.operator.linearized(x, jet, point_data, ()).by_jet
        rates = [(leg.length * self.data.domain.size[0]) ** -len(derivative) for (derivative,) in layout]
        responses = np.einsum("cdop,d->c", np.abs(by_jet), rates) / len(x)
        block = Block(x, point_data, inputs, np.full(len(x), len(x) ** -0.5, x.dtype))
        return Group(part.operator, (1 / responses).astype(x.dtype), [block])

    def _start(self, leg: Leg, before: Leg | None) -> list[Group]:
        """The user's conditions for the first leg, and for a later one the values of the leg before in the overlap."""
        if before is None:
            return [
                replace(group, blocks=[self._rescaled(block, leg, group.operator.layout) for block in group.blocks])
                for group in self.conditions
            ]
        margin = _OVERLAP * min(before.length, leg.length)
        x = self._points(leg.lower - margin, leg.lower + margin, _POINTS // 8)
        return [misfit_group(x, self._inputs(leg, x, VALUE), self._values(before, x), np.full(len(x), 1 / len(x)))]

    def _rescaled(self, block: Block, leg: Leg, layout: JetLayout) -> Block:
        return replace(block, inputs=self._inputs(leg, block.x, layout))

    def _untrained(self, lower: float, upper: float, before: Leg | None) -> Leg:
        """A leg whose network is nearly constant, at the last value of the one before."""
        *hidden, kernel, bias = self.stack.initial_weights(self.rng)
        x = self._points(lower, lower, 1)
        level = self.data.net.raw(x)[0, :, 0] if before is None else self._values(before, x)[0]
        theta = np.concatenate([weight.ravel() for weight in [*hidden, 0.01 * kernel, bias + level]])
        size = 1.0 if before is None else max(before.size, float(np.abs(level).max()))
        return Leg(lower, upper, theta.astype(x.dtype), size)

    def trained(self, lower: float, upper: float, before: Leg | None) -> tuple[Leg, float]:
        """A leg, and the share of the steps that it took to reach the accuracy. That is infinite if it did not."""
        leg = self._untrained(lower, upper, before)
        residuals = NetworkResiduals(self.stack, [*self._start(leg, before), self._equation(leg)])
        optimizer = GaussNewton(_FIRST_DAMPING, corrections=4)
        theta = leg.theta
        for step in range(_STEPS):
            theta = optimizer.step(theta, residuals, isotropic=True)
            optimizer.damping *= _FURTHER_DECREASE
            if optimizer.loss < (self.accuracy * leg.size) ** 2:
                return leg._replace(theta=theta), step / _STEPS
        return leg._replace(theta=theta), np.inf

    def legs(self) -> Iterator[Leg]:
        """Consecutive ones. They stop short of the end if the solution does not go on, or needs too many."""
        before = None
        lower = 0.0
        length = _FIRST_LENGTH
        for _ in range(_MOST_TRIALS):
            upper = 1.0 if lower + 1.25 * length > 1 else lower + length
            leg, effort = self.trained(lower, upper, before)
            if np.isfinite(effort):
                yield leg
                before = leg
                lower = upper
            length = leg.length * (max(2.5 - 2 * effort, 0.8) if np.isfinite(effort) else 0.5)
            if lower == 1 or length < max(_SHORTEST, _SHORTEST_LATER * lower):
                return


def march(data: LiftedPDE, layers: Architecture, tolerance: float) -> list[Leg] | None:
    """Legs that cover the span, each with a network of these layers. None if the march does not get to the end."""
    *conditions, _ = batch_residuals(data, data.batch, np.ones(data.loss_count), ()).groups
    stack = Stack(layers, 1, data.net.output_count)
    accuracy = max(_ACCURACY * tolerance, _ROUNDINGS * float(np.finfo(data.net.dtype).eps))
    marcher = _Marcher(data, stack, conditions, accuracy, np.random.default_rng([data.seed, 3]))
    with np.errstate(all="ignore"), parallel.shared_cores(), variables.cached_reads():
        legs = list(marcher.legs())
    return legs if legs and legs[-1].upper == 1 else None


def splits_between(legs: list[Leg]) -> tuple[Split, ...]:
    """The splits whose subdomains are these legs, in the same order."""
    pairs = enumerate(pairwise(legs))
    return tuple(Split(k, 0, first.upper, _OVERLAP * min(first.length, second.length)) for k, (first, second) in pairs)


def assign_legs(legs: list[Leg], trained: LiftedFNN, divided: LiftedFNN) -> None:
    """Give a network with those splits the legs' weights, and the scaling of the one for which they were made."""
    copy_untrained(trained, divided)
    variables.assign_flat(divided.trained_weights, np.concatenate([leg.theta for leg in legs]))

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
from ..problem.problem import Problem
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
_COARSEST = 1e-6  # Its accuracy at any tolerance, as a trajectory may amplify errors beyond later mending.
_ROUNDINGS = 100  # No finer accuracy is asked for.
_FIRST_DAMPING = 1e-4
_FURTHER_DECREASE = 0.4  # of the damping in each step. The points are fixed, and a short segment is nearly linear.
_MOST_TRIALS = 500  # of all segments together


class Segment(NamedTuple):
    """One subdomain of the unit interval, and its network's weights as one vector.

    Attributes:
        size: The largest that the solution has been when a segment began, in units of its scales, and at least one.
    """

    lower: float
    upper: float
    theta: np.ndarray
    size: float

    @property
    def length(self) -> float:
        return self.upper - self.lower


def can_be_marched(problem: Problem) -> bool:
    """Whether it is one initial value problem of ODEs, and no family of them or fit."""
    return problem.is_ode_from_initial_values and not problem.domain.parameters and not problem.is_fit


@dataclass(frozen=True)
class _Marcher:
    """What all segments share.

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

    def _inputs(self, segment: Segment, x: np.ndarray, layout: JetLayout) -> Jet:
        """As a `PartitionedStack` gives them to that subdomain's network."""
        value, *derivatives = (part[:1] for part in self.data.net.inputs(x, layout))
        return [part / segment.length for part in [value - (segment.lower + segment.upper - 1), *derivatives]]

    def _values(self, segment: Segment, x: np.ndarray) -> np.ndarray:
        return np.asarray(
            self.stack.forward(self.stack.split(segment.theta), VALUE, self._inputs(segment, x, VALUE))[0].T
        )

    def _equation(self, segment: Segment) -> Group:
        """Each residual is divided by its response to a change of size one in the solution over this segment."""
        part = self.data.loss_terms[-1]
        layout = part.operator.layout
        margin = _OVERLAP * segment.length
        x = self._points(max(segment.lower - margin, 0), min(segment.upper + margin, 1), _POINTS)
        point_data = part.term.point_data(x)
        inputs = self._inputs(segment, x, layout)
        jet = np.array(self.stack.forward(self.stack.split(segment.theta), layout, inputs))
        by_jet = part.operator.linearized(x, jet, point_data, ()).by_jet
        rates = [(segment.length * self.data.domain.size[0]) ** -len(derivative) for (derivative,) in layout]
        responses = np.einsum("cdop,d->c", np.abs(by_jet), rates) / len(x)
        block = Block(x, point_data, inputs, np.full(len(x), len(x) ** -0.5, x.dtype))
        return Group(part.operator, (1 / responses).astype(x.dtype), [block])

    def _start(self, segment: Segment, before: Segment | None) -> list[Group]:
        """The user's conditions for the first segment. A later one matches the one before in their overlap."""
        if before is None:
            return [
                replace(group, blocks=[self._rescaled(block, segment, group.operator.layout) for block in group.blocks])
                for group in self.conditions
            ]
        margin = _OVERLAP * min(before.length, segment.length)
        x = self._points(segment.lower - margin, segment.lower + margin, _POINTS // 8)
        return [misfit_group(x, self._inputs(segment, x, VALUE), self._values(before, x), np.full(len(x), 1 / len(x)))]

    def _rescaled(self, block: Block, segment: Segment, layout: JetLayout) -> Block:
        return replace(block, inputs=self._inputs(segment, block.x, layout))

    def _untrained(self, lower: float, upper: float, before: Segment | None) -> Segment:
        """A segment whose network is nearly constant, at the last value of the one before."""
        *hidden, kernel, bias = self.stack.initial_weights(self.rng)
        x = self._points(lower, lower, 1)
        level = self.data.net.raw(x)[0, :, 0] if before is None else self._values(before, x)[0]
        theta = np.concatenate([weight.ravel() for weight in [*hidden, 0.01 * kernel, bias + level]])
        size = 1.0 if before is None else max(before.size, float(np.abs(level).max()))
        return Segment(lower, upper, theta.astype(x.dtype), size)

    def trained(self, lower: float, upper: float, before: Segment | None) -> tuple[Segment, float]:
        """A segment, and the share of the steps that it took to reach the accuracy. That is infinite if it did not."""
        segment = self._untrained(lower, upper, before)
        residuals = NetworkResiduals(self.stack, [*self._start(segment, before), self._equation(segment)])
        optimizer = GaussNewton(_FIRST_DAMPING, corrections=4)
        theta = segment.theta
        for step in range(_STEPS):
            theta = optimizer.step(theta, residuals, isotropic=True)
            optimizer.damping *= _FURTHER_DECREASE
            if optimizer.loss < (self.accuracy * segment.size) ** 2:
                return segment._replace(theta=theta), step / _STEPS
        return segment._replace(theta=theta), np.inf

    def segments(self) -> Iterator[Segment]:
        """Consecutive ones. They stop short of the end if the solution does not go on, or needs too many."""
        before = None
        lower = 0.0
        length = _FIRST_LENGTH
        for _ in range(_MOST_TRIALS):
            upper = 1.0 if lower + 1.25 * length > 1 else lower + length
            segment, effort = self.trained(lower, upper, before)
            if np.isfinite(effort):
                yield segment
                before = segment
                lower = upper
            length = segment.length * (max(2.5 - 2 * effort, 0.8) if np.isfinite(effort) else 0.5)
            if lower == 1 or length < max(_SHORTEST, _SHORTEST_LATER * lower):
                return


def march(data: LiftedPDE, layers: Architecture, tolerance: float) -> list[Segment] | None:
    """Segments that cover the span, each with a network of these layers. None if the march does not get to the end."""
    *conditions, _ = batch_residuals(data, data.batch, np.ones(data.loss_count), ()).groups
    stack = Stack(layers, 1, data.net.output_count)
    accuracy = max(min(_ACCURACY * tolerance, _COARSEST), _ROUNDINGS * float(np.finfo(data.net.dtype).eps))
    marcher = _Marcher(data, stack, conditions, accuracy, np.random.default_rng([data.seed, 3]))
    with np.errstate(all="ignore"), parallel.shared_cores(), variables.cached_reads():
        segments = list(marcher.segments())
    return segments if segments and segments[-1].upper == 1 else None


def splits_between(segments: list[Segment]) -> tuple[Split, ...]:
    """The splits whose subdomains are these segments, in the same order."""
    pairs = enumerate(pairwise(segments))
    return tuple(Split(k, 0, first.upper, _OVERLAP * min(first.length, second.length)) for k, (first, second) in pairs)


def assign_segments(segments: list[Segment], trained: LiftedFNN, divided: LiftedFNN) -> None:
    """Give a network with those splits the segments' weights, and the scaling of the one for which they were made."""
    copy_untrained(trained, divided)
    variables.assign_flat(divided.trained_weights, np.concatenate([segment.theta for segment in segments]))

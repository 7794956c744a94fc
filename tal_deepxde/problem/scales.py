"""Typical sizes, read from the geometry, the conditions and the linearised equation."""

from typing import Any

import numpy as np

from .conditions import Condition, Value
from .extras import TARGET
from .linearization import Linearization, at_rest
from .statement import Statement
from .terms import Term


def _largest_eigenvalue(matrices: np.ndarray) -> float:
    finite = matrices[np.isfinite(matrices).all(axis=(-1, -2))]
    return float(np.abs(np.linalg.eigvals(finite)).max(initial=0))


def _root_mean_square(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.nan_to_num(values, posinf=0, neginf=0) ** 2, axis=-1))


def _known_states(problem: Statement, net: Any) -> list[np.ndarray]:
    """For each output, a sample of the values that the conditions prescribe."""
    x = problem.samples[problem.equation][0].copy()
    x[:, -1] = problem.box.lower[-1]
    states = []
    for j in range(problem.outputs):
        given = [c for c in problem.conditions if isinstance(c, Value) and c.component == j]
        parts = [c.targets(x) for c in given if c.table is not None]
        if not parts and net is not None and net._output_transform is not None:
            parts = [net.evaluate(x)[:, j]]  # the transform imposes the initial condition
        parts += [problem.samples[c][1][:, TARGET] for c in given if c.table is None]
        states.append(np.concatenate(parts or [np.zeros(1)]).astype(float))
    return states


class Scales:
    """The scales of a problem. `net` is only asked for initial values that its transform imposes.

    Attributes:
        offset, amplitude: The middle of each output's range, and about half its extent.
        speed: The fastest wave.
        reach: How far that wave gets, at most the domain's shortest side.
        rate: One over the time that this takes.
        crossings: How often that wave crosses the domain's longest side.
    """

    def __init__(self, problem: Statement, net: Any = None) -> None:
        self.problem, size = problem, problem.box.size
        known = _known_states(problem, net)
        self.offset = np.array([(v.max() + v.min()) / 2 for v in known])
        self.amplitude = np.array([np.ptp(v) / 2 for v in known])
        count = len(problem.samples[problem.equation][0])
        # Initial states, which go together point by point; then the extremes and the middle.
        self._states = np.stack([np.resize(v, count) for v in known])
        self._states[:, -3:] = [[v.min(), v.max(), mid] for v, mid in zip(known, self.offset, strict=True)]
        linear = self._linearization()
        self.speed = _largest_eigenvalue(linear.flux)
        self._complete_amplitudes(linear.source, linear.flux)
        if not self.speed:  # Data at rest: the waves come with whatever the source raises.
            self._states = self._states + self.amplitude[:, None]
            self.speed = _largest_eigenvalue(self._linearization().flux)
        self.reach = min(size[:-1].min(), self.speed * size[-1] or np.inf)
        self.crossings = float(self.speed * size[-1] / size[:-1].max())
        self.rate = max(self.speed / self.reach, 1 / size[-1])

    def _effects(self, term: Term) -> tuple[np.ndarray, np.ndarray]:
        x, extras = self.problem.samples[term]
        states = np.stack([np.resize(values, len(x)) for values in self._states])
        return at_rest(self.problem.surveys[term].full, x, states, extras)

    def _linearization(self) -> Linearization:
        equation = self.problem.equation
        return Linearization.of(*self._effects(equation), self.problem.surveys[equation].full.streams, equation.box.dim)

    def _complete_amplitudes(self, source: np.ndarray, flux: np.ndarray) -> None:
        """An output that starts flat, like a velocity at rest, gets what the others drive in it."""
        middle = flux[:, -1]
        speed = _largest_eigenvalue(middle)
        for _ in range(2 if speed else 0):
            coupling = np.abs(middle).max(axis=0) * (1 - np.eye(len(self.amplitude)))
            self.amplitude = np.maximum(self.amplitude, (coupling * self.amplitude).max(axis=1) / speed)
        for fallback in (np.abs(source).max(axis=0) * self.problem.box.size[-1] / 2, np.abs(self.offset), 1.0):
            self.amplitude = np.where(self.amplitude > 0, self.amplitude, fallback)

    def diffusivity(self) -> float:
        """The largest diffusivity at the current viscosity."""
        return _largest_eigenvalue(self._linearization().diffusion)

    def of(self, term: Term) -> np.ndarray:
        """The typical size of each column of a term's errors."""
        dim = self.problem.box.dim
        if term not in self.problem.surveys:
            assert isinstance(term, Condition) and term.streams is not None
            is_flux = len(term.streams) > 1
            return np.array([self.amplitude[term.component] / (self.reach if is_flux else 1)])
        streams = self.problem.surveys[term].full.streams
        per_derivative = np.array([1 / self.reach] * dim + [self.rate])
        steepness = np.array([np.prod(per_derivative[list(stream[0])]) for stream in streams])
        _, effects = self._effects(term)
        by_stream = (_root_mean_square(effects) * self.amplitude).max(axis=2) * steepness  # (columns, streams)
        scale, in_time = by_stream.max(axis=1), ((dim,),)
        if term is self.problem.equation and in_time in streams:
            # Where a row has a time derivative, that sets its size, whatever the viscosity is.
            own = by_stream[:, streams.index(in_time)]
            scale = np.where(own > 0, own, scale)
        return np.where(scale > 0, scale, 1.0)

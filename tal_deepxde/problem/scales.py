"""Typical sizes, read from the geometry, the conditions and the linearised equation.

Near a constant state the equation is A·u_t + Σⱼ Bⱼ·∂ⱼu + Σⱼ Cⱼ·∂ⱼ²u + r₀ = 0. The eigenvalues of
A⁻¹B are wave speeds, and those of −A⁻¹C diffusivities.
"""

from typing import Any

import numpy as np

from ..backend.pointwise import ALMOST_ZERO
from .conditions import Condition, Value
from .extras import TARGET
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
        source, flux, _ = self._linearization()
        self.speed = _largest_eigenvalue(flux)
        self._complete_amplitudes(source, flux)
        if not self.speed:  # Data at rest: the waves come with whatever the source raises.
            self._states = self._states + self.amplitude[:, None]
            self.speed = _largest_eigenvalue(self._linearization()[1])
        self.reach = min(size[:-1].min(), self.speed * size[-1] or np.inf)
        self.rate = max(self.speed / self.reach, 1 / size[-1])

    def _effects(self, term: Term) -> tuple[np.ndarray, np.ndarray]:
        """A term's errors at constant states, and their derivatives (columns, streams, outputs, points)."""
        operator, (x, extras) = self.problem.surveys[term].full, self.problem.samples[term]
        jet = np.zeros((len(operator.streams), self.problem.outputs, len(x)), x.dtype)
        jet[0] = [np.resize(states, len(x)) for states in self._states]
        errors, effects, _ = operator.linearized(x, jet, extras)
        if (removable := np.isnan(effects) & np.isfinite(errors).all(axis=0)).any():
            jet[0][jet[0] == 0] = ALMOST_ZERO
            effects = np.where(removable, operator.linearized(x, jet, extras)[1], effects)
        return errors.astype(float), effects.astype(float)

    def _linearization(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A⁻¹r₀ (points, outputs), then A⁻¹B and A⁻¹C (axes, points, outputs, outputs)."""
        dim, streams = self.problem.box.dim, self.problem.surveys[self.problem.equation].full.streams
        errors, effects = (np.nan_to_num(a, posinf=0, neginf=0) for a in self._effects(self.problem.equation))

        def matrix(*derivative: int) -> np.ndarray:
            present = (derivative,) in streams
            return np.moveaxis(effects[:, streams.index((derivative,)) if present else 0], -1, 0) * present

        # Rows and columns are balanced first, or the units would decide what counts as singular.
        time = matrix(dim)
        rows = np.abs(time).max(axis=2, keepdims=True) + 1e-300
        columns = np.abs(time / rows).max(axis=1, keepdims=True)
        rows, columns = np.where(rows > 1e-300, rows, 1), np.where(columns > 0, columns, 1)
        inverse = np.linalg.pinv(time / rows / columns) / columns.transpose(0, 2, 1) / rows.transpose(0, 2, 1)
        flux, diffusion = (np.stack([inverse @ matrix(*[a] * n) for a in range(dim)]) for n in (1, 2))
        return (inverse @ errors.T[..., None])[..., 0], flux, diffusion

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
        return _largest_eigenvalue(self._linearization()[2])

    def of(self, term: Term) -> np.ndarray:
        """The typical size of each column of a term's errors."""
        size = self.problem.box.size
        if term not in self.problem.surveys:
            assert isinstance(term, Condition) and term.streams is not None
            return np.array([self.amplitude[term.component] / (self.reach if len(term.streams) > 1 else 1)])
        streams = self.problem.surveys[term].full.streams
        rates = np.array([*[1 / self.reach] * (len(size) - 1), self.rate])
        steepness = np.array([np.prod(rates[list(stream[0])]) for stream in streams])
        parts = (_root_mean_square(self._effects(term)[1]) * self.amplitude).max(axis=2) * steepness
        scale = parts.max(axis=1)
        if term is self.problem.equation and ((len(size) - 1,),) in streams:
            # Where a row has a time derivative, that sets its size, whatever the viscosity is.
            in_time = parts[:, streams.index(((len(size) - 1,),))]
            scale = np.where(in_time > 0, in_time, scale)
        return np.where(scale > 0, scale, 1.0)

"""The scales of a steady problem, which has no start to read them from. Its terms must balance instead."""

from functools import cached_property
from typing import Any

import numpy as np

from ..backend.pointwise import ALMOST_ZERO
from .conditions import Condition, NeumannTerm
from .linearization import balanced_inverse, coefficients
from .point_data import TARGET
from .problem import Problem
from .rounding import flatness
from .scales import Scales, root_mean_square
from .terms import Term

_ROUNDING = 2e-5
_MOST = 0.9  # A quantile stands for the largest value, as a coefficient may vanish at a point such as an axis.


def _large(sizes: np.ndarray) -> float:
    """From (points, eigenvalues)."""
    return float(np.quantile(np.nan_to_num(sizes).max(axis=-1), _MOST).clip(min=0))


def _needed(sizes: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """(rows, outputs): the amplitude at which an output changes a row by its size, or infinity."""
    acts = (effects > 1e3 * ALMOST_ZERO) & (sizes[:, None] > 0)
    return np.divide(sizes[:, None], effects, np.full(effects.shape, np.inf), where=acts)


class SteadyScales(Scales):
    """Speeds and rates are in the time of `Linearization`. Only their ratios to the diffusivity mean anything.

    Attributes:
        damping: How quickly a source draws the outputs to its balance.
    """

    def _measure(self) -> None:
        self.reach, self.source_rate, self.crossings = float(self.problem.domain.lengths.min()), 0.0, 0.0
        if self.seen is None:
            self._drop_rounding()
        self.amplitude = self._balanced()
        linear, resolved = self._linearization(), self._resolved_layer
        self.speed = max(_large(np.abs(np.linalg.eigvals(flux))) for flux in linear.flux)
        self.damping = _large(linear.damping)
        self.rate = max(self.speed / self.reach, self.damping * resolved, self.diffusivity() / self.reach**2) or 1.0

    @property
    def _resolved_layer(self) -> float:
        """No points go to time, so they lie closer."""
        return min(super()._resolved_layer, 2e-2)

    def layer(self) -> float:
        """The width of the thinnest layer at the current viscosity: where flow leaves, or a source stops acting."""
        diffusivity = self.diffusivity()
        inverse = max(self.speed, np.sqrt(self.damping * diffusivity)) / diffusivity if diffusivity else 0.0
        return 1 / max(inverse, 1 / self.reach)

    @cached_property
    def _wavenumber(self) -> float:
        """Of the equation's own oscillations, as k is in u'' + k²·u = 0 or in the first-order system for it."""
        equation, space = self.problem.equation, self.problem.domain.space
        layout = self.problem.patterns[equation].full.layout
        effects = np.nan_to_num(self._effects(equation)[1], posinf=0, neginf=0)
        by_value, by_slope = (coefficients(effects, layout, derivative) for derivative in [(), (space[0],)])
        if (by_bend := coefficients(effects, layout, (space[0],) * 2)).any() or len(space) > 1:
            return _large(np.linalg.eigvals(balanced_inverse(by_bend) @ by_value).real) ** 0.5
        return _large(np.linalg.eigvals(balanced_inverse(by_slope) @ by_value).imag)

    @cached_property
    def waves(self) -> np.ndarray:
        return np.maximum(super().waves, self._wavenumber * self.problem.domain.lengths / (2 * np.pi))

    @property
    def _steepness(self) -> float:
        return max(np.pi / self.reach, super()._steepness)

    def _slope(self, term: Condition) -> float:
        return self._steepness

    def _sizes(self, term: Term) -> tuple[np.ndarray, np.ndarray]:
        """What each row is off by at rest, and how much an amplitude of each output changes it."""
        if isinstance(term, NeumannTerm):
            effect = self._steepness * np.eye(self.problem.outputs)[[term.component]]
            return root_mean_square(self.problem.samples[term][1][None, :, TARGET]), effect
        errors, effects = self._effects(term)
        orders = np.array([len(diff_op[0]) for diff_op in self.problem.patterns[term].full.layout])
        return root_mean_square(errors), np.einsum("rso,s->ro", root_mean_square(effects), self._steepness**orders)

    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """`_sizes` of all terms that can size an output."""
        terms = [term for term in self.problem.terms if term in self.problem.patterns or isinstance(term, NeumannTerm)]
        drives, effects = map(np.concatenate, zip(*map(self._sizes, terms), strict=True))
        drives[drives < 1e3 * ALMOST_ZERO] = 0  # `at_rest` may leave a trace of a zero.
        return drives, effects

    def _balanced(self) -> np.ndarray:
        """An output whose data are flat is as large as it takes to balance the rest of some row."""
        drives, effects = self._rows()

        def balancing(sizes: np.ndarray) -> np.ndarray:
            return np.nan_to_num(_needed(sizes, effects).min(axis=0), posinf=0)

        flat = self.amplitude <= flatness(self.problem.dtype) * np.abs(self.offset)
        if self.seen is None:
            flat |= self.amplitude <= balancing(drives) / 1e3
        amplitude = np.where(flat, 0, self.amplitude)
        for fallback in (0.0, 0.0, np.abs(self.offset), 0.0, 1.0):
            amplitude = np.where(amplitude > 0, amplitude, balancing(drives + effects @ amplitude))
            amplitude = np.where(amplitude > 0, amplitude, fallback)
        return amplitude

    def _drop_rounding(self) -> None:
        """Data such as sin π are zero but for their rounding, which tells nothing of an output's size."""
        drives, effects = self._rows()
        called_for = self.amplitude
        for _ in range(2):
            called_for = np.nan_to_num(_needed(drives + effects @ called_for, effects), posinf=0).max(axis=0)
        zero = np.abs(self.offset) + self.amplitude < _ROUNDING * np.minimum(called_for, 1)
        self.offset[zero] = self.amplitude[zero] = self._states[zero] = 0


def scales_of(problem: Problem, net: Any = None, seen: np.ndarray | None = None) -> Scales:
    return (SteadyScales if problem.domain.steady else Scales)(problem, net, seen)

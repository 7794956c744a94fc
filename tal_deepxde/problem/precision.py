"""How finely a float type resolves each output. A large offset uses up its digits."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..backend import ops
from ..backend.autodiff import CALLING_FAULTS, on_arrays
from .conditions import DirichletTerm, SlabInitialTerm
from .observations import PointObservations
from .problem import Problem
from .rounding import flatness
from .scales import Scales


class Resolution(NamedTuple):
    """One output's largest absolute value, and about how much it varies."""

    output: int
    level: float
    variation: float

    def step(self, dtype: str) -> float:
        """The distance between neighbouring numbers of this type at that level, as a share of the variation."""
        return float(np.spacing(np.asarray(self.level, dtype))) / self.variation

    def mean_rounding(self, dtype: str) -> float:
        """The error that rounding alone causes, in the measure of the tolerance."""
        return self.step(dtype) / 4

    def __str__(self) -> str:
        return f"output {self.output} is about {self.level:.6g} and varies by about {self.variation:.1g}"


def _unrounded_range(problem: Problem, output: int) -> float:
    """The range of the values that conditions prescribe for an output, before they are rounded to its float type."""
    values = [np.zeros(0)]
    for term in problem.terms:
        if (
            isinstance(term, DirichletTerm)
            and not isinstance(term, PointObservations | SlabInitialTerm)
            and term.component == output
        ):
            with suppress(*CALLING_FAULTS):  # It holds float32 tensors.
                values.append(np.ravel(ops.to_numpy(term.prescribed(problem.samples[term][0], "float64"))))
    given = np.concatenate(values)
    if not len(given) or np.ptp(given) <= flatness("float64") * np.abs(given).max():
        return 0.0
    return float(np.ptp(given))


def _built_in(problem: Problem, transform: Callable[..., Any] | None) -> np.ndarray:
    """(points, outputs): what an output transform gives when the network gives zero."""
    x = problem.samples[problem.equation][0]
    zeros = np.zeros((len(x), problem.outputs), x.dtype)
    if transform is not None:
        with suppress(*CALLING_FAULTS):  # It changes the number of columns.
            return np.nan_to_num(np.broadcast_to(on_arrays(transform)(x, zeros), zeros.shape))
    return zeros


def coarsest_output(scales: Scales, transform: Callable[..., Any] | None) -> Resolution:
    """The output that varies least against its level, by the data and by the network's output transform."""
    problem, found = scales.problem, []
    for j, built_in in enumerate(_built_in(problem, transform).T):
        offset, amplitude = abs(scales.offset[j]), scales.amplitude[j]
        driven = 0.0 if amplitude == offset else 2 * amplitude  # The offset stands in where nothing is seen to vary.
        variation = max(driven, np.ptp(built_in)) or _unrounded_range(problem, j) or 2 * amplitude
        level = max(offset + driven / 2, np.abs(built_in).max())
        found.append(Resolution(j, float(level), float(variation)))
    return max(found, key=lambda own: own.level / own.variation)

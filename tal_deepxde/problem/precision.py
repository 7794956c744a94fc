"""How finely a float type resolves each output.

A large offset uses up the digits: float32 has only about thirty numbers between 300 K and 300.001 K.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..backend import ops
from ..backend.autodiff import CALLING_FAULTS, on_arrays
from ..backend.types import UserFunction
from .conditions import DirichletTerm, SlabInitialTerm
from .observations import PointObservations
from .problem import Problem
from .rounding import relative_rounding
from .scales import Scales


class Resolution(NamedTuple):
    """The two sizes of an output that decide how finely a float type resolves it.

    Attributes:
        output: Its index.
        level: Its largest absolute value.
        variation: About how much it varies.
    """

    output: int
    level: float
    variation: float

    def step(self, dtype: str) -> float:
        """The distance between neighbouring numbers of this type at the output's level, as a share of its variation."""
        return float(np.spacing(np.asarray(self.level, dtype))) / self.variation

    def mean_rounding(self, dtype: str) -> float:
        """The mean error that rounding alone causes, in the measure of the tolerance. It is a quarter of a step."""
        return self.step(dtype) / 4

    def __str__(self) -> str:
        return f"output {self.output} is about {self.level:.6g} and varies by about {self.variation:.1g}"


def coarsest_output(scales: Scales, transform: UserFunction | None) -> Resolution:
    """The output that varies least against its level, judged by the data and by the network's output transform."""
    problem = scales.problem
    resolutions = []
    for output, built_in in enumerate(_built_in_values(problem, transform).T):
        offset = abs(scales.offset[output])
        amplitude = scales.amplitude[output]
        # Where nothing is seen to vary, the scales take the offset for the amplitude.
        known_range = 0.0 if amplitude == offset else 2 * amplitude
        variation = max(known_range, np.ptp(built_in))
        if not variation:
            variation = _unrounded_range(problem, output)
        if not variation:
            variation = 2 * amplitude
        level = max(offset + known_range / 2, np.abs(built_in).max())
        resolutions.append(Resolution(output, float(level), float(variation)))
    return max(resolutions, key=lambda resolution: resolution.level / resolution.variation)


def _built_in_values(problem: Problem, transform: UserFunction | None) -> np.ndarray:
    """What an output transform gives at the equation's sample points when the network gives zero, (points, outputs)."""
    x = problem.samples[problem.equation][0]
    zeros = np.zeros((len(x), problem.outputs), x.dtype)
    if transform is not None:
        with suppress(*CALLING_FAULTS):  # The transform may change the number of columns.
            values = np.broadcast_to(on_arrays(transform)(x, zeros), zeros.shape)
            finite_values: np.ndarray = np.nan_to_num(values)
            return finite_values
    return zeros


def _unrounded_range(problem: Problem, output: int) -> float:
    """The range of the values that Dirichlet conditions prescribe for an output, evaluated in float64.

    It shows a variation that the problem's own float type rounds away. It is zero if the values are constant.
    """
    parts = [np.zeros(0)]
    for term in problem.terms:
        if not isinstance(term, DirichletTerm) or term.component != output:
            continue
        if isinstance(term, PointObservations | SlabInitialTerm):  # Their values come from no function of the user's.
            continue
        with suppress(*CALLING_FAULTS):  # The function may hold float32 tensors.
            prescribed = term.prescribed(problem.samples[term][0], "float64")
            parts.append(np.ravel(ops.to_numpy(prescribed)))
    values = np.concatenate(parts)
    if not len(values) or np.ptp(values) <= relative_rounding("float64") * np.abs(values).max():
        return 0.0
    return float(np.ptp(values))

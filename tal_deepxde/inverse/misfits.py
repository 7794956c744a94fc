"""What the misfit of a set of observations reveals: its noise, its outliers, and whether the equation describes it.

The misfit is the fitted value minus the observed one. Noise makes it independent from one observation to the next,
whereas a wrong equation makes neighbouring observations miss alike.
"""

from dataclasses import dataclass

import numpy as np

from ..estimation.evaluator import Evaluator
from ..nn.slabs import slab_index
from ..problem.observations import Observations
from ..training.noise import noise_level

GROSS_MISFIT = 0.05  # A misfit that neighbours share is gross above this fraction of the range.
_OUTLIER_DEVIATIONS = 5.0  # An outlier's misfit is above this many standard deviations of the noise.
_MOST_FAR_OFF = 0.1  # the largest fraction of the observations that may be as far off as an outlier
_SIGNIFICANT = 3.0  # A correlation between neighbours counts from this many of its standard errors.
_UNDERSTATED = 3.0  # A misfit of this many times the stated noise is a fault.
_FEWEST_OBSERVATIONS = 8  # Fewer distinct ones are not tested.
_MOST_ROWS_PRINTED = 10  # of the outliers


@dataclass(frozen=True)
class Misfit:
    """A summary of how the solution misses one set of observations.

    Attributes:
        name: The set's name in messages.
        noise: The misfit's standard deviation, without the outliers.
        wild: The rows of the outliers. They are far off, and their neighbours are not.
        fault: Why the equation does not describe these observations, if the misfit is gross.
        copies: The number of rows that repeat an earlier one's point and value, and count as that one.
        shared: By how much neighbouring observations are missed alike. It is zero if chance explains that.
    """

    name: str
    noise: float
    wild: tuple[int, ...]
    fault: str | None
    copies: int = 0
    shared: float = 0.0

    def __str__(self) -> str:
        parts = [f"{self.name}: noise {self.noise:.2g}"]
        if self.shared and not self.fault:
            parts.append(f"of which neighbours share {self.shared:.2g}, and the error bars allow for that")
        if self.wild:
            rows = [str(row) for row in self.wild[:_MOST_ROWS_PRINTED]]
            if len(self.wild) > _MOST_ROWS_PRINTED:
                rows.append("...")
            parts.append(f"outliers in rows {', '.join(rows)}")
        if self.copies:
            parts.append(f"{self.copies} copied rows, each counted once")
        return ", ".join(parts)


def _outliers(far_off: np.ndarray, misfit: np.ndarray, neighbours: np.ndarray) -> tuple[int, ...]:
    """The rows that are far off, while at most half of their neighbours are far off in the same direction."""
    same_direction = misfit[neighbours] * misfit[:, None] > 0
    agreeing_fraction = (far_off[neighbours] & same_direction).mean(axis=1)
    is_outlier = far_off & (agreeing_fraction <= 0.5)
    return tuple(np.flatnonzero(is_outlier).tolist())


def _shared_misfit(misfit: np.ndarray, neighbours: np.ndarray, distinct_rows: np.ndarray) -> float:
    """The root of the mean product of neighbours' misfits, or zero if that mean is not significant.

    Independent noise gives those products a mean of zero.
    """
    products = (misfit[:, None] * misfit[neighbours])[distinct_rows]
    standard_error = np.sqrt(2 * np.mean(products**2) / products.size)  # A pair may occur twice.
    if products.mean() > _SIGNIFICANT * standard_error:
        return float(np.sqrt(products.mean()))
    return 0.0


def summarize_misfit(observations: Observations, misfit: np.ndarray, amplitude: float, tolerance: float) -> Misfit:
    """Summarise the misfit of one set of observations, and test whether noise explains it.

    Args:
        misfit: Fitted minus observed, (observations,).
        amplitude: Half the range of the observed quantity.
        tolerance: The solution's permitted error, as a fraction of the range. An error of that size makes no
            observation an outlier, and no misfit gross.
    """
    distinct_rows = np.unique(observations.originals)  # A copy would look like a pattern.
    copies = len(misfit) - len(distinct_rows)
    noise = noise_level(observations, misfit)
    if len(distinct_rows) < _FEWEST_OBSERVATIONS or not np.isfinite(noise):
        return Misfit(observations.name, noise, wild=(), fault=None, copies=copies)

    permitted_error = 2 * amplitude * tolerance
    limit = max(_OUTLIER_DEVIATIONS * noise, 4 * permitted_error)
    far_off = np.abs(misfit) > limit
    clipped = np.clip(misfit, -limit, limit)
    outliers = _outliers(far_off, clipped, observations.neighbours)
    shared = _shared_misfit(clipped, observations.neighbours, distinct_rows)

    stated_noise = observations.given_noise
    fault = None
    if shared > max(2 * amplitude * GROSS_MISFIT, permitted_error, 2 * (stated_noise or 0)):
        fault = f"neighbouring observations are missed alike, by about {shared:.2g}"
    elif far_off.mean() > _MOST_FAR_OFF:
        fault = f"{far_off.mean():.0%} of its observations are far off"
    elif stated_noise and noise > _UNDERSTATED * np.hypot(stated_noise, permitted_error):
        fault = f"its misfit is {noise:.2g}, against a stated noise of {stated_noise:.2g}"
    return Misfit(observations.name, noise, outliers, fault, copies, shared)


def _misfit_of(observations: Observations, slabs: list[Evaluator]) -> np.ndarray:
    """Fitted minus observed, (observations,). Each is compared with the network of the time slab that holds it."""
    problem = slabs[0].problem.whole
    x, point_data = problem.samples[observations]
    operator = problem.operator(observations)
    jets = np.array([slab.jet(x, operator.layout) for slab in slabs], x.dtype)  # (slabs, derivatives, outputs, points)
    if len(slabs) == 1:  # The problem may be steady, and then has no times to look up.
        jet = jets[0]
    else:
        slab_of_point = slab_index([slab.net for slab in slabs], x)
        jet = np.take_along_axis(jets, slab_of_point[None, None, None], axis=0)[0]
    misfit: np.ndarray = operator.values(x, jet, point_data)[0]
    return misfit.astype(float)


def summarize_misfits(slabs: list[Evaluator], tolerance: float) -> list[Misfit]:
    """The summary of each set of observations of a fit, given an evaluator for each time slab."""
    problem = slabs[0].problem.whole
    if not problem.is_fit:
        return []
    output_amplitudes = np.max([slab.scales.amplitude for slab in slabs], axis=0)
    summaries = []
    for observations in problem.observations:
        misfit = _misfit_of(observations, slabs)
        summaries.append(summarize_misfit(observations, misfit, observations.amplitude(output_amplitudes), tolerance))
    return summaries

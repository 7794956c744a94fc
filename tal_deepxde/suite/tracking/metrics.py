"""What the regression gate measures in a result, and how far each measure may move."""

import math
from dataclasses import dataclass

import numpy as np

from .results import WORST_MEAN, all_errors
from .schema import Result

_SIGMAS = 3  # the standard errors by which two means may differ by chance
_LARGEST_EXPONENT = 700  # whose exponential is still a finite float


@dataclass(frozen=True)
class Cost:
    """A kind of metric that is positive, and worse when it is larger.

    Attributes:
        floor: Smaller values count as this one, as their ratios are noise.
        same_seed: The factor by which one seed's value may grow.
        of_mean: The factor by which a mean over seeds may always grow.
        most_borrowed: The largest scatter that a mean of one seed takes over from the baseline's other means.
    """

    floor: float
    same_seed: float
    of_mean: float
    most_borrowed: float

    def scatter(self, values: list[float]) -> float:
        """The standard deviation of the logarithm, or 0 for a single value."""
        return float(np.std(np.log(values), ddof=1)) if len(values) > 1 else 0.0

    def ratio(self, new: float, old: float) -> float:
        """How many times the old value the new one is, with both raised to the floor. NaN stays NaN."""
        return float(np.maximum(new, self.floor) / max(old, self.floor))


# Errors differ severalfold between seeds. A seed fixes the first weights and the points, so it nearly repeats its own.
# A fitted unknown's error scatters with the noise, which says nothing about other rows.
ERROR = Cost(floor=1e-14, same_seed=1.8, of_mean=1.25, most_borrowed=0.4)
WORK = Cost(floor=1e-9, same_seed=1.5, of_mean=1.25, most_borrowed=0.2)
# In units of the calibration, of which five take about a tenth of a second.
RUNTIME = Cost(floor=5.0, same_seed=2.5, of_mean=1.5, most_borrowed=0.0)
TRUSTED = "trusted"  # the one metric that is no cost: 1 if the method trusted its answer, and else 0


def kind_of(metric: str) -> Cost:
    """The kind of cost that a metric is, by its name in a baseline."""
    return {"work": WORK, "runtime": RUNTIME}.get(metric.casefold(), ERROR)


def chance_factor(scatter: float, seeds: int, other_seeds: int) -> float:
    """The ratio that chance may give two means of log-normal values: exp(3 σ √(1/n + 1/m)).

    Args:
        scatter: σ, the standard deviation of one value's logarithm.
        seeds: n, the number of values in one mean.
        other_seeds: m, the number in the other.
    """
    exponent = _SIGMAS * scatter * math.sqrt(1 / seeds + 1 / other_seeds)
    return math.exp(min(exponent, _LARGEST_EXPONENT))


def measure(result: Result) -> dict[str, float]:
    """The metrics of a successful run, by the names that a baseline has for them."""
    costs = {f"error {name}": error for name, error in all_errors(result).items()}
    if result.get("measure") != WORST_MEAN:  # Otherwise the headline is the true error.
        true_errors = result.get("true_error") or {}
        costs |= {f"true error {name}": error for name, error in true_errors.items()}
    work = result.get("work")
    if work and not result["run"]["seconds"]:  # In a given time, the machine decides the work.
        costs["work"] = work
    costs["runtime"] = result["seconds"]["total"] / result["calibration"]

    measured = {name: float(np.maximum(value, kind_of(name).floor)) for name, value in costs.items()}
    trusted = result.get("trusted")
    if trusted is not None:
        measured[TRUSTED] = float(trusted)
    return measured

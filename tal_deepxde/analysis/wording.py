"""An estimate in words, with the advice that fits its cause."""

from typing import Any

import numpy as np

from .averages import LIMITS
from .estimate.error import Estimate

LARGEST_LINEAR = 0.2  # Beyond this a linearised equation tells only that the error is large.
_BROKEN = 100.0  # a residual that no number of steps mends
BROKEN_ADVICE = (
    "Training broke down, and more steps will not help. Check the units and sizes in pde, name the outputs that "
    "must stay `positive`, or state the problem with outputs of size one."
)
NEAR_THE_TOLERANCE = "The estimate can be low by half, so the true error may still be above the tolerance."
COARSE = "on a rectangle it can be twice the estimate"
WRONG_EQUATION = "The equation or a condition may not describe these data, and error bars then mean nothing."
_MORE = "Raise max_work, or leave out iterations= so that solve spends what it takes"
_ADVICE = {
    "initial": f"Most of it comes from the initial data. {_MORE}; or raise initial_weight in the settings.",
    "boundary": "Most of it enters through the sides. Give a condition wherever waves come in, check that it agrees "
    "with the initial data, or raise boundary_weight in the settings.",
    "equation": f"Most of it comes from the equation's residual. {_MORE}; or raise the viscosity.",
    "earlier": f"It builds up over time from a small residual. {_MORE}; or solve a shorter span of time.",
}


def percent(error: float) -> str:
    """One digit: the estimate is not sharper than that."""
    if not error <= LARGEST_LINEAR:
        return f"more than {LARGEST_LINEAR:.0%}"
    return f"about {100 * float(f'{error:.0e}'):g}%" if error >= 1e-4 else f"about {error:.0e}"


def _place(value: float, axis: np.ndarray) -> str:
    """To a hundredth of the axis, wherever its origin is."""
    digits = 2 - int(np.floor(np.log10(np.ptp(axis) * 1.02)))
    return f"{round(value, digits) + 0.0:.12g}"


def statement(estimate: Estimate) -> str:
    """Such as "The error is about 3% in output 0, arising near x = 0.4 from t = 1.2 on."."""
    output = int(estimate.error.argmax())
    where, since = estimate.origin(output)
    place = ", ".join(f"{name} = {_place(v, axis)}" for name, v, axis in zip("xy", where, estimate.axes, strict=False))
    subject = "The error"
    if estimate.completed:
        missing = " or ".join(estimate.completed)
        subject = f"No {missing} is given in full. The distance from a true solution of the equation"
    size = percent(estimate.error[output])
    return (
        f"{subject} is {size} in output {output}, arising near {place} from t = {_place(since, estimate.axes[-1])} on."
    )


def without_more_work(problem: str) -> str:
    """For a solve that has found that more of it does not help."""
    return problem.replace(_MORE, "Ask for a larger tolerance")


def is_broken(figures: dict[str, Any]) -> bool:
    return not figures["residual"] <= _BROKEN


def advice(estimate: Estimate, figures: dict[str, Any], crossings: float) -> str:
    """`crossings` is how often the fastest wave crosses the domain."""
    if is_broken(figures):
        return BROKEN_ADVICE
    output = int(estimate.error.argmax())
    cause = max(estimate.shares, key=lambda name: estimate.shares[name][output])
    if cause == "equation" and crossings > 2 and figures["residual"] <= LIMITS["residual"][0]:
        cause = "earlier"
    return _ADVICE[cause]

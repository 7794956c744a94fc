"""An estimate in words, with the advice that fits its cause."""

from typing import Any

import numpy as np

from ..estimation.maps import Estimate
from .averages import LIMITS

LARGEST_LINEAR = 0.2  # Beyond this a linearised equation tells only that the error is large.
_BROKEN = 100.0  # a residual that no number of steps mends
BROKEN_ADVICE = (
    "Training broke down, and more steps will not help. Check the units and sizes in pde, name the outputs that "
    "must stay `positive`, or state the problem with outputs of size one."
)
NEAR_THE_TOLERANCE = "The estimate can be low by half, so the true error may still be above the tolerance."
ADDED = "A viscosity of {:.2g} was added to each conserved quantity, and the width of its layers counts as error."
WRONG_EQUATION = "The equation or a condition may not describe these data, and error bars then mean nothing."
RIVAL = "Other values of the unknowns fit about as well: print tal.uncertainty(model)."
HELD = "Each dde.Variable keeps its value, as the equation needs all the conditions and none is left to determine it."
UNDETERMINED = (
    "a variable was trained that nothing determines, so this solves the equation for whatever value it drifted to. "
    "Give readings, or leave it out of external_trainable_variables."
)
UNCHECKED = "nothing has checked this answer. Compare it with another solver's, or with a run from another seed."
_UNSTABLE = 12.0  # errors that can grow by e to this power
_GROWTH = (
    "A source makes small errors grow: at some of this solution's values, by e^{:.0f} over the time span. Where an "
    "output that is nearly zero grows, as ahead of a reaction front, write the equation for its logarithm. Or else "
    "solve a shorter span of time."
)
_MORE = "Raise max_work, or leave out iterations= so that solve spends what it takes; or "
_KINKS = (
    "Most of it comes from a kink or a jump, whose residual is a point mass that training cannot see. Look for abs, "
    "relu, clip or where in the network, in a transform or inside a derivative in pde. Make that smooth, as with tanh "
    "or softplus, and give initial data with a corner as an IC."
)
_WIDE = "Most of it is the width of the layers, from the added viscosity. Ask for a larger tolerance."
# Each cause, and what helps besides more work.
_ADVICE = {
    "initial": ("Most of it comes from the initial data.", "raise initial_weight in the settings."),
    "boundary": (
        "Most of it enters through the sides. Give a condition wherever waves come in, and check that it agrees with "
        "the others.",
        "raise boundary_weight in the settings.",
    ),
    "equation": (
        "Most of it comes from the equation's residual: the network does not resolve the solution there.",
        "raise the viscosity, if there is one, which widens the layers.",
    ),
    "earlier": ("It builds up over time from a small residual.", "solve a shorter span of time."),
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
    place = ", ".join(f"{name} = {_place(v, axis)}" for name, v, axis in zip("xyz", where, estimate.axes, strict=False))
    subject = "The error"
    if estimate.completed:
        missing = " or ".join(estimate.completed)
        subject = f"No {missing} is given in full. The distance from a true solution of the equation"
    size = percent(estimate.error[output])
    if estimate.member is not None:
        which = (
            f"The worst of {len(estimate.members)} members tried has"
            if len(estimate.members) > 1
            else "This member has"
        )
        subject = f"{which} {estimate.member}. {subject}"
    if estimate.cells is not None:
        return f"{subject} is {size} in output {output}, and largest near {place}."
    return (
        f"{subject} is {size} in output {output}, arising near {place} from t = {_place(since, estimate.axes[-1])} on."
    )


def is_broken(figures: dict[str, Any]) -> bool:
    return not figures["residual"] <= _BROKEN


def on_growth(exponent: float) -> list[str]:
    """The advice for an equation that amplifies errors by e to this power, if that is much."""
    return [_GROWTH.format(exponent)] if exponent > _UNSTABLE else []


def advice(estimate: Estimate, figures: dict[str, Any], crossings: float, growth: float, exhausted: bool) -> str:
    """`crossings` is how often the fastest wave crosses the domain. `exhausted` says that more work has not helped."""
    output = int(estimate.error.argmax())
    cause = max(estimate.shares, key=lambda name: estimate.shares[name][output])
    if cause == "kinks":
        return _KINKS
    if cause == "viscosity":
        return _WIDE if exhausted else f"{_WIDE} Or raise max_work, and leave out iterations=, so that solve lowers it."
    if is_broken(figures):
        return BROKEN_ADVICE
    if unstable := on_growth(growth):
        return unstable[0]
    if cause == "equation" and crossings > 2 and figures["residual"] <= LIMITS["residual"][0]:
        cause = "earlier"
    finding, remedy = _ADVICE[cause]
    return f"{finding} {remedy.capitalize() if exhausted else _MORE + remedy}"

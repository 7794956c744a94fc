"""The sentences of a diagnosis: an error estimate in words, and the advice that fits the error's cause."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..estimation.evaluator import Evaluator
from ..estimation.maps import LARGEST_LINEAR, Estimate
from ..estimation.slabs import Eigenvalue
from ..geometry.domain import space_names
from ..problem.diffusion import has_thin_layers
from ..problem.problem import Problem
from .averages import LIMITS, AveragedFigures

_SMALLEST_PERCENTAGE = 1e-4  # A smaller error is written as a power of ten.
_UNSTABLE_GROWTH = 12.0  # An equation is called unstable if errors can grow by more than e to this power.
_ILL_CONDITIONED = 100  # A problem is called so if its error is this many times its mean residual and misfits.
_FIRST_MOMENTS = 0.01  # of the time span
_MANY_CROSSINGS = 2  # If waves cross the domain more often, a small residual can build up to a large error.

# Sentences that are added to the finding.
FLOATING = "Nothing fixes the constant of output {}, which is compared without its mean."
ADDED = "A viscosity of {:.2g} was added to each conserved quantity, and the width of its layers counts as error."
CONTINUOUS_SLOPE = (
    "A coefficient that jumps stands outside the derivatives, as in k·Δu. That was solved as it is written, with a "
    "continuous slope. For a continuous flux, write ∇·(k∇u)."
)
FAR_FIELD = "On the sides that have no condition, the waves that enter were given the state of the inflow."
FITTED_FIELD = "That is for the fitted field as it is. The noise adds a mean error of {:.1e} in output {}."
HOLDS_UNTIL = "It is within the tolerance up to t = {:.3g}."
RIVAL = "Other values of the unknowns fit about as well: print tal.uncertainty(model)."
HELD = "Each dde.Variable keeps its value, as the equation needs all the conditions and none is left to determine it."

# Reasons for distrust.
UNCHECKED = "nothing has checked this answer. Compare it with another solver's, or with a run from another seed."
NOT_THE_ONE = "this may be a solution, but nothing makes it the one that you mean."
UNSETTLED = "the estimate changes too much on a finer mesh, or with a second Newton step"
FOLDED_MESH = "the mesh or its coordinate is folded. Train longer, or smooth the monitor more."
UNDETERMINED = (
    "a variable was trained that nothing determines, so this solves the equation for whatever value it drifted to. "
    "Give observations, or leave it out of external_trainable_variables."
)
EIGENVALUE_OFF = "the eigenvalue's relative error may be {:.1e}, above the tolerance of {:g}."
NEARER_EIGENVALUE = (
    "another eigenvalue, about {:.4g}, is nearer to the guess of {:g}. Start from that, or give initial_guess."
)
UNCERTAIN_FIELD = (
    "the observations determine output {} only to {:.1e} of its range, which is above the tolerance of {:g}. Print "
    "tal.uncertainty(model) to see where. Give more observations, or ask for a larger tolerance."
)
NO_BAND = "an output has no equation of its own, and this model has no error bars for it"
WRONG_EQUATION = "The equation or a condition may not describe these data, and error bars then mean nothing."

# Advice on an error that is too large.
BROKEN_ADVICE = (
    "Training broke down, and more steps will not help. Check the units and sizes in pde, name the outputs that "
    "must stay `positive`, or state the problem with outputs of size one."
)
_GROWTH = (
    "A source makes small errors grow: at some of this solution's values, by e^{:.0f} over the time span. Where an "
    "output that is nearly zero grows, as ahead of a reaction front, write the equation for its logarithm. Or else "
    "solve a shorter span of time."
)
_KINKS = (
    "Most of it comes from a kink or a jump, whose residual is a point mass that training cannot see. Look for abs, "
    "relu, clip or where in the network, in a transform or inside a derivative in pde. Make that smooth, as with tanh "
    "or softplus, and give initial data with a corner as an IC."
)
_WIDE_LAYERS = "Most of it is the width of the layers, from the added viscosity. Ask for a larger tolerance."
_WIDER_LAYERS = "raise the viscosity, as the solution's layers are very thin."
_NARROW = "Most of it arises where {}, which the network does not resolve. Widen that feature, and keep its integral."
_AMPLIFIED = (
    "The equation and its conditions are met closely, but the problem is ill-conditioned: it amplifies what is left "
    "about {:.0f} times, as a growing mode or a nearly free one does. Ask for a far smaller tolerance, or give a "
    "condition that holds that mode."
)
_AFTER_A_JUMP = (
    "It is so large only in the first moments, as the network does not follow the thin layer into which a jump in the "
    "data diffuses. From t = {:.2g} on it is at most {:.1e}. Smooth that jump: let boundary values start from the "
    "initial ones."
)
_LOWER_VISCOSITY = "Or raise max_work, and leave out iterations=, so that solve lowers it."
_MORE_WORK = "Raise max_work, or leave out iterations= so that solve spends what it takes"


class _Cause(NamedTuple):
    """One cause of an error that more work may reduce."""

    explanation: str
    remedy: str  # what helps besides more work, if anything is known to


# By the names in `Estimate.shares`.
_CAUSES = {
    "initial": _Cause("Most of it comes from the initial data.", "raise initial_weight in the settings."),
    "boundary": _Cause(
        "Most of it enters through the sides. Give a condition wherever waves come in, and check that it agrees with "
        "the others.",
        "raise boundary_weight in the settings.",
    ),
    "equation": _Cause(
        "Most of it comes from the equation's residual: the network does not resolve the solution there.", ""
    ),
    "earlier": _Cause("It builds up over time from a small residual.", "solve a shorter span of time."),
}


def _size_in_words(error: float) -> str:
    """An error to one digit, such as "about 3%". The estimate is not sharper than that."""
    if not error <= LARGEST_LINEAR:
        return f"more than {LARGEST_LINEAR:.0%}"
    one_digit = f"{error:.0e}"
    if error < _SMALLEST_PERCENTAGE:
        return f"about {one_digit}"
    return f"about {100 * float(one_digit):g}%"


def _coordinate_in_words(value: float, axis: np.ndarray) -> str:
    """A coordinate, rounded to about a hundredth of its axis, wherever the origin is."""
    decimals = 2 - int(np.floor(np.log10(np.ptp(axis) * 1.02)))
    rounded = round(value, decimals) + 0.0  # Adding zero turns −0 into 0.
    return f"{rounded:.12g}"


def _subject(estimate: Estimate) -> str:
    """The start of the finding, which says what was estimated and, in a family, for which member."""
    subject = "The error"
    if estimate.completed:
        missing = " or ".join(estimate.completed)
        subject = f"No {missing} is given in full. The distance from a true solution of the equation"
    if estimate.member is None:
        return subject
    if len(estimate.members) > 1:
        return f"The worst of {len(estimate.members)} members tried has {estimate.member}. {subject}"
    return f"This member has {estimate.member}. {subject}"


def finding(estimate: Estimate) -> str:
    """Put an estimate's size and place into words.

    For example: "The error is about 3% in output 0, arising near x = 0.4 from t = 1.2 on."
    """
    output = int(estimate.error.argmax())
    position, start_time = estimate.origin(output)
    coordinates = []
    for name, value, axis in zip(space_names(len(position)), position, estimate.axes, strict=False):
        coordinates.append(f"{name} = {_coordinate_in_words(value, axis)}")
    place = ", ".join(coordinates)

    opening = f"{_subject(estimate)} is {_size_in_words(estimate.error[output])} in output {output}"
    if len(estimate.over_time) == 1:  # The problem is steady.
        return f"{opening}, and largest near {place}."
    return f"{opening}, arising near {place} from t = {_coordinate_in_words(start_time, estimate.axes[-1])} on."


def on_the_uncertainty(bound: float) -> str:
    """The sentence for an error that may be far above its estimate."""
    return f"The estimate is uncertain, and the error may be {_size_in_words(bound)}."


def on_an_eigenvalue(eigenvalue: Eigenvalue) -> str:
    """Its value and its error, and what the eigenfunction is compared with."""
    sentence = f"The eigenvalue is {eigenvalue.value:.9g} ± {eigenvalue.bound:.1e}."
    if eigenvalue.multiplicity == 1:
        return sentence
    return (
        f"{sentence} To within the tolerance it is {eigenvalue.multiplicity}-fold, so any combination of its "
        "eigenfunctions counts as one."
    )


def exceeded_limits(figures: AveragedFigures, names: Collection[str]) -> list[str]:
    """A message for each of the named figures that is above its limit, or is NaN."""
    messages = []
    for name, limit in LIMITS.items():
        value: float | None = getattr(figures, name)
        if name not in names or value is None or value <= limit.largest:
            continue
        remedy = BROKEN_ADVICE if name == "residual" and figures.training_broke_down else limit.remedy
        messages.append(f"{name} is {value:.2g}, above {limit.largest:g}: {limit.meaning}. {remedy}")
    return messages


def advice_on_growth(exponent: float) -> list[str]:
    """The advice for an equation that amplifies errors by e to this power, if that is much."""
    if exponent > _UNSTABLE_GROWTH:
        return [_GROWTH.format(exponent)]
    return []


def unchecked(reason: str) -> str:
    return f"The answer is unchecked: its error is not estimated, as {reason}."


def no_solution(names: Sequence[str]) -> str:
    """The message for terms that cannot all be met."""
    return (
        f"the problem has no solution: no function meets all of {', '.join(names)}. Look for conditions that "
        "contradict each other, or for sources and fluxes that do not balance."
    )


def too_near(bound: float, tolerance: float, exhausted: bool) -> str:
    """The message for an error that is within the tolerance, but whose uncertainty is not."""
    message = f"with the estimate's own uncertainty the error may be {bound:.2g}, above the tolerance of {tolerance:g}."
    return message if exhausted else f"{message} {_MORE_WORK}."


def _advice_after_a_jump(estimate: Estimate, problem: Problem) -> str | None:
    """The advice for an error that follows a jump at the start, and is far smaller once the first moments are over."""
    if estimate.on_thin_fronts or not (problem.jumps or problem.contradicts_initial_data) or problem.domain.steady:
        return None
    soon_after = problem.domain.start + _FIRST_MOMENTS * problem.domain.duration
    later_error = estimate.over_time[estimate.axes[-1] >= soon_after].max(initial=0)
    return _AFTER_A_JUMP.format(soon_after, later_error) if later_error < estimate.error.max() / 2 else None


def advice(
    estimate: Estimate, figures: AveragedFigures, slabs: Sequence[Evaluator], growth: float, exhausted: bool
) -> str:
    """Name the main cause of an error that is above the tolerance, and give a remedy if one follows from it.

    Args:
        growth: The equation amplifies errors by e to this power.
        exhausted: Whether more work has stopped helping, so that it is not advised.
    """
    output = int(estimate.error.argmax())
    if estimate.unresolved is not None:
        return _NARROW.format(estimate.unresolved)
    shares = {name: own[output] for name, own in estimate.shares.items() if name != "narrow"}
    cause = max(shares, key=lambda name: shares[name])
    if cause == "kinks":
        return _KINKS
    if cause == "viscosity":
        return _WIDE_LAYERS if exhausted else f"{_WIDE_LAYERS} {_LOWER_VISCOSITY}"
    if figures.training_broke_down:
        return BROKEN_ADVICE
    if growth > _UNSTABLE_GROWTH:
        return _GROWTH.format(growth)
    if after_a_jump := _advice_after_a_jump(estimate, slabs[0].problem.whole):
        return after_a_jump
    misfits = max(figures.residual, figures.initial or 0, figures.boundary or 0) + 1e-30
    if estimate.error[output] > _ILL_CONDITIONED * misfits and not estimate.on_thin_fronts:
        return _AMPLIFIED.format(float(f"{estimate.error[output] / misfits:.0e}"))

    is_small = figures.residual <= LIMITS["residual"].largest
    if cause == "equation" and slabs[0].scales.crossings > _MANY_CROSSINGS and is_small:
        cause = "earlier"
    explanation, remedy = _CAUSES[cause]
    if cause == "equation" and estimate.on_thin_fronts and has_thin_layers(slabs[0].scales) and not slabs[0].added:
        remedy = _WIDER_LAYERS
    if exhausted:
        return f"{explanation} {remedy.capitalize()}".strip()
    return f"{explanation} {_MORE_WORK}; or {remedy}" if remedy else f"{explanation} {_MORE_WORK}."

"""`tal.diagnose`: whether to trust a solution, judged without a reference.

The verdict rests on the estimated error. Further checks cover what that estimate cannot see, such as rounding, a
training run that stopped early, or observations that the equation does not describe.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..backend import dde
from ..errors import IllPosed, NoEstimate, require_positive
from ..estimation.error import estimate_slabs, joined, last_accurate_time
from ..estimation.evaluator import Evaluator, evaluators
from ..estimation.growth import growth_exponent
from ..estimation.maps import LARGEST_LINEAR, Estimate
from ..estimation.members import MemberEvaluator
from ..estimation.slabs import Eigenvalue, SlabEstimate
from ..geometry.member import Member
from ..inverse.misfits import Misfit, summarize_misfits
from ..inverse.uncertainty import has_covariance, uncertainty
from ..problem.far_field import FarFieldBC
from ..problem.precision import coarsest_output
from ..quantities.quantity import Quantity
from ..quantities.tolerances import demand_for, judgements
from ..training.coordinate_fit import FOLDED
from ..training.lifted_pde import LiftedPDE
from . import wording
from .averages import LIMITS, AveragedFigures, StageRecords, averaged_figures
from .entropy import expansion_shocks
from .shocks import missing_viscosity, undetermined_shocks
from .unmet_conditions import unmet_conditions
from .well_posedness import faults_of_the_problem, open_inflows

TOLERANCE = 5e-3  # the default for the largest error that is trusted, as a fraction of an output's range
_FAR_ABOVE = 3.0  # A bound that is so many times the estimate is given beside it.
_CLEARLY_NEARER = 0.7  # of the distance from an eigenvalue to its guess


@dataclass(frozen=True)
class Diagnosis:
    """The estimated error of a solution, the verdict on it, and figures that help to explain it.

    Each of those figures is the worst over the outputs, relative to their typical size.

    Attributes:
        error: For each output, the largest over time of the mean over space of |u − exact|, divided by the
            output's range. None where it cannot be estimated, and infinite if the solution is not finite.
            Above 0.2 it says only that the error is large.
        tolerance: The largest error that is trusted.
        finding: The error's size and place in words, or why it was not estimated.
        member: Of a family, the parameters' values at which the error is largest, or was asked for.
        eigenvalue, eigenvalue_error: Of an eigenvalue problem, the value and the estimate of its absolute error.
        holds_until: In time, the latest time up to which the solution is trusted. None if there is no such time.
        misfits: For each `PointSetBC`, its `noise`, and the rows of its outliers as `wild`.
        problems: Each reason for distrust, with its remedy.
        residual: The mean absolute residual on fresh points.
        conservation: The largest total of the residual from the start to any time: the mass
            that was gained or lost.
        initial, boundary, observations: The mean absolute misfit of the worst such condition.
        smallest_jacobian: The training mesh's smallest cell against a uniform one. Not above
            zero means folded.
        change: The mean absolute change of the solution over the last stage.
    """

    residual: float
    conservation: float
    initial: float | None
    boundary: float | None
    smallest_jacobian: float
    change: float | None
    problems: tuple[str, ...]
    observations: float | None = None
    error: tuple[float, ...] | None = None
    tolerance: float = TOLERANCE
    finding: str = ""
    misfits: tuple[Misfit, ...] = ()
    member: tuple[float, ...] | None = None
    eigenvalue: float | None = None
    eigenvalue_error: float | None = None
    holds_until: float | None = None

    @property
    def trusted(self) -> bool:
        """Whether the error was estimated, is within the tolerance even at its most, and nothing else is amiss."""
        return self.error is not None and not self.problems

    @property
    def verdict(self) -> str:
        """Whether to trust the solution, and the finding, in words."""
        if not self.trusted:
            return f"Do not trust this solution. {self.finding}"
        return f"No sign of trouble. {self.finding}"

    def __str__(self) -> str:
        lines = [self.verdict]
        lines += [f"- {problem}" for problem in self.problems]
        if self.error is not None:
            errors = ", ".join(_printed_error(error) for error in self.error)
            lines.append(f"error {errors}, tolerance {self.tolerance:.1e}")
        lines += [str(misfit) for misfit in self.misfits]

        figures = []
        for name in [*LIMITS, "smallest_jacobian"]:
            value = getattr(self, name)
            if value is not None:
                figures.append(f"{name} {value:.1e}")
        lines.append(", ".join(figures))
        return "\n".join(lines)


def _printed_error(error: float) -> str:
    if error <= LARGEST_LINEAR:
        return f"{error:.1e}"
    return f"above {LARGEST_LINEAR}"


@dataclass
class _Report:
    """The part of a diagnosis that the checks write, one after another. Its attributes are as in `Diagnosis`."""

    error: tuple[float, ...] | None
    finding: str
    problems: list[str]

    def remark(self, sentence: str) -> None:
        """Add a sentence to the finding. It is no reason for distrust."""
        self.finding += f" {sentence}"


def _growth_exponent(slabs: Sequence[Evaluator], error: float) -> float:
    """The power of e by which the equation can amplify errors over all time slabs, given the solution's error."""
    gone_wrong = error > LARGEST_LINEAR
    return sum(growth_exponent(evaluator, gone_wrong=gone_wrong) for evaluator in slabs)


def _report_on_estimate(
    estimate: Estimate, slabs: Sequence[Evaluator], figures: AveragedFigures, tolerance: float, exhausted: bool
) -> _Report:
    """Compare the estimated error, and its uncertainty, with the tolerance."""
    report = _Report(tuple(estimate.error.tolist()), wording.finding(estimate), [])
    worst_error = estimate.error.max()
    bound = estimate.bound.max()
    if estimate.contradictions:
        report.problems.append(wording.no_solution(estimate.contradictions))
    elif not worst_error <= min(tolerance, LARGEST_LINEAR):
        growth = _growth_exponent(slabs, worst_error)
        advice = wording.advice(estimate, figures, slabs, growth, exhausted)
        report.problems.append(f"the error is above the tolerance of {tolerance:g}. {advice}")
        if worst_error <= LARGEST_LINEAR and bound > _FAR_ABOVE * worst_error:
            report.remark(wording.on_the_uncertainty(bound))
    elif not bound <= tolerance and not estimate.settled:
        return _Report(None, wording.unchecked(wording.UNSETTLED), [wording.UNCHECKED])
    elif not bound <= tolerance:
        report.problems.append(wording.too_near(bound, tolerance, exhausted))
    if estimate.floating:
        report.remark(wording.FLOATING.format(" and ".join(map(str, estimate.floating))))
    report.problems += wording.exceeded_limits(figures, ["observations"])
    return report


def _report_without_estimate(
    reason: NoEstimate,
    slabs: Sequence[Evaluator],
    figures: AveragedFigures,
    smallest_jacobian: float,
    stages: StageRecords,
) -> _Report:
    """Say why the error is not estimated, and check the averaged figures and the mesh instead."""
    if isinstance(reason, IllPosed):
        return _Report(None, wording.unchecked(str(reason)), [wording.NOT_THE_ONE])
    problems = [wording.UNCHECKED]
    if figures.training_broke_down:  # The other figures then add nothing.
        problems += wording.exceeded_limits(figures, ["residual"])
    else:
        problems += wording.exceeded_limits(figures, LIMITS)

    folded_fractions = [stage["folded_share"] for stage in stages if "folded_share" in stage]
    coordinate_is_folded = bool(folded_fractions) and folded_fractions[-1] > FOLDED
    if not smallest_jacobian > 0 or coordinate_is_folded:
        problems.append(wording.FOLDED_MESH)

    problems += wording.advice_on_growth(_growth_exponent(slabs, error=np.inf))
    return _Report(None, wording.unchecked(str(reason)), problems)


def _report_on_overflow(outputs: int) -> _Report:
    return _Report((np.inf,) * outputs, "The solution or its residual is not finite.", [wording.BROKEN_ADVICE])


def _check_precision(report: _Report, evaluator: Evaluator, tolerance: float) -> None:
    """Check that the float type can resolve each output. The estimate sees the solution only once it is rounded."""
    output = coarsest_output(evaluator.scales, evaluator.output_transform)
    dtype = evaluator.problem.dtype
    if not output.mean_rounding(dtype) <= max(tolerance, float(np.finfo(dtype).eps)):
        report.problems.append(
            f"{output}, which {dtype} cannot resolve. Use float64, or solve for the difference from that level."
        )


def _check_variables(report: _Report, model: dde.Model) -> None:
    """Check a problem that reads a `dde.Variable`, but has no observations or conditions to determine it."""
    data = model.data
    if not isinstance(data, LiftedPDE) or not data.variables or data.unknowns:
        return
    if model.external_trainable_variables:
        report.problems.append(wording.UNDETERMINED)
    elif report.problems:
        report.remark(wording.HELD)


def hidden_faults(slabs: Sequence[Evaluator], estimates: Sequence[SlabEstimate], tolerance: float) -> list[str]:
    """A message for each sign that the network is near a solution of the equation, but not near the one that is meant.

    Args:
        estimates: That of each slab, or none.
    """
    faults = undetermined_shocks(slabs) + open_inflows(slabs[0])
    for evaluator, estimate in zip(slabs, estimates, strict=False):
        if estimate.on_thin_fronts and not faults:
            family = estimate.family
            one_problem = evaluator if family is None else MemberEvaluator(evaluator, family.worst_member)
            faults += expansion_shocks(one_problem, tolerance)
    return faults


def _check_problem(
    report: _Report, model: dde.Model, slabs: Sequence[Evaluator], estimates: Sequence[SlabEstimate], tolerance: float
) -> None:
    """Check that the problem has one solution. If something is amiss already, see if a viscosity may help.

    A fault of the problem explains the error, so it takes the place of any advice on that.
    """
    if report.problems:
        report.problems += missing_viscosity(slabs[0])
    of_the_problem = list(faults_of_the_problem(slabs[0], model.external_trainable_variables, tolerance))
    report.problems = of_the_problem or hidden_faults(slabs, estimates, tolerance) + report.problems


def _check_quantities(
    report: _Report, quantities: Sequence[Quantity], slabs: Sequence[Evaluator], estimates: Sequence[SlabEstimate]
) -> None:
    """Check each quantity that `solve` was given against its tolerance."""
    if not estimates or slabs[-1].domain.end < slabs[0].problem.whole.domain.end:
        return
    with slabs[-1].as_judged():
        for judgement in judgements(quantities, slabs, estimates):
            if judgement.evaluation.error is None or judgement.ratio > 1:
                report.problems.append(
                    f"quantity {judgement.number} is not within its tolerance of {judgement.tolerance:g}. "
                    f"It is {judgement.evaluation}"
                )


def _check_eigenvalue(report: _Report, model: dde.Model, eigenvalue: Eigenvalue, tolerance: float) -> None:
    """Check its relative error against the tolerance, and that no other eigenvalue is clearly nearer to the guess."""
    report.remark(wording.on_an_eigenvalue(eigenvalue))
    if not eigenvalue.relative_bound <= tolerance:
        report.problems.append(wording.EIGENVALUE_OFF.format(eigenvalue.relative_bound, tolerance))
    wanted = getattr(model, "wanted_eigenvalue", None)
    if wanted is not None and eigenvalue.others:
        nearest = min(eigenvalue.others, key=lambda other: abs(other - wanted))
        if abs(nearest - wanted) < _CLEARLY_NEARER * abs(eigenvalue.value - wanted):
            report.problems.append(wording.NEARER_EIGENVALUE.format(nearest, wanted))


def _check_training_finished(report: _Report, model: dde.Model, slabs: Sequence[Evaluator]) -> None:
    """Check that training reached the target viscosity and the final time. A failure here explains all others."""
    viscosity = getattr(model.data, "viscosity", None)
    added = slabs[0].viscosity if slabs[0].added else None
    if added is not None:  # The user set no target, and the estimate counts the added viscosity as error.
        report.remark(wording.ADDED.format(float(added)))
    elif viscosity is not None and not np.isclose(viscosity.level, viscosity.target, atol=0):
        message = f"training stopped at viscosity {viscosity:g}, not {viscosity.target:g}. Let every stage run."
        report.problems.insert(0, message)

    time_reached = slabs[-1].domain.end
    final_time = slabs[0].problem.whole.domain.end
    if time_reached < final_time:
        message = f"training stopped at t = {time_reached:g}, not {final_time:g}. Let it run to the end."
        report.problems.insert(0, message)


def _check_unknown_fields(report: _Report, model: dde.Model, tolerance: float) -> None:
    """Count what the observations leave open as error. The estimate takes a fitted output as it is."""
    if report.error is None or not np.isfinite(report.error).all():
        return
    if not has_covariance(model):
        report.error = None
        report.finding = wording.unchecked(wording.NO_BAND)
        report.problems.append(wording.UNCHECKED)
        return
    band = uncertainty(model).mean_band
    report.remark(wording.FITTED_FIELD.format(band.max(), band.argmax()))
    if not np.max(report.error + 2 * band) <= tolerance:
        report.problems.append(wording.UNCERTAIN_FIELD.format(band.argmax(), 2 * band.max(), tolerance))
    report.error = tuple((report.error + band).tolist())


def _check_fit(report: _Report, model: dde.Model, misfits: Sequence[Misfit]) -> None:
    """Check that noise explains the misfit of each set of observations, and mention a second fit as good as this."""
    if getattr(model.data, "rival", None):
        report.remark(wording.RIVAL)
    for misfit in misfits:
        if misfit.fault:
            report.problems.append(f"noise does not explain {misfit.name}: {misfit.fault}. {wording.WRONG_EQUATION}")


def diagnose(
    model: dde.Model,
    data: dde.data.PDE | None = None,
    *,
    tolerance: float | None = None,
    member: ArrayLike | None = None,
) -> Diagnosis:
    """Estimate the error of a trained model from its own equation and conditions, and say whether to trust it.

    Args:
        model: Any trained `dde.Model` of a `PDE` or a `TimePDE`.
        data: That problem. It is needed only for a loaded model.
        tolerance: The largest error to trust: by default that which `solve` was given, or else 5e-3.
        member: Of a family, the parameters' values in the order of their columns. By default the worst is sought.

    Returns:
        The diagnosis. Print it, or read its `error`, `trusted` and `problems`.

    Raises:
        SetupError: If the model has no equation and `data` is not given, or an argument is out of its range.

    Example:
        >>> diagnosis = tal.diagnose(model, tolerance=1e-9)
        >>> diagnosis.trusted
        False
        >>> print(diagnosis.verdict)
        Do not trust this solution. The error is about ... in output 0, arising near x = ...
    """
    diagnosis, _ = examine(model, data, tolerance, member=member)
    return diagnosis


def examine(
    model: dde.Model,
    data: dde.data.PDE | None,
    tolerance: float | None = None,
    found: Sequence[SlabEstimate] | None = None,
    exhausted: bool = False,
    member: ArrayLike | None = None,
) -> tuple[Diagnosis, Estimate | None]:
    """Diagnose a model as `diagnose` does, and also return the estimate, which keeps where and when the error is.

    Args:
        found: The estimate of each time slab, if those have been computed already.
        exhausted: Whether more work has stopped helping, so that it is not advised.

    Returns:
        The diagnosis, and the estimate or None if there is none.
    """
    if tolerance is None:
        tolerance = getattr(model, "tolerance", TOLERANCE)
    require_positive("tolerance", tolerance)
    slabs = evaluators(model, data)
    problem = slabs[0].problem.whole
    chosen_member = None if member is None else Member.asked(problem.domain, member)

    stages: StageRecords = getattr(model.data, "stages", [])
    smallest_jacobian = min(evaluator.mesh.smallest_jacobian for evaluator in slabs)
    with np.errstate(all="ignore"):  # The solution may not be finite.
        figures = averaged_figures(slabs, stages)

    quantities = getattr(model, "quantities", ())
    estimates: Sequence[SlabEstimate] = ()
    estimate = None
    try:
        estimates = found or estimate_slabs(slabs, demand_for(tolerance, quantities), chosen_member)
        estimate = joined(estimates)
    except NoEstimate as reason:
        report = _report_without_estimate(reason, slabs, figures, smallest_jacobian, stages)
    except FloatingPointError:
        report = _report_on_overflow(problem.outputs)
    else:
        report = _report_on_estimate(estimate, slabs, figures, tolerance, exhausted)

    of_the_estimate = list(report.problems)

    # The order matters: some checks speak only if an earlier one has found a problem.
    _check_precision(report, slabs[0], tolerance)
    _check_variables(report, model)
    _check_problem(report, model, slabs, estimates, tolerance)
    if problem.materials is not None and problem.materials.keeps_slopes:
        report.remark(wording.CONTINUOUS_SLOPE)
    if any(isinstance(source, FarFieldBC) for source in problem.data.bcs):
        report.remark(wording.FAR_FIELD)
    _check_quantities(report, quantities, slabs, estimates)
    eigenvalue = estimates[-1].eigenvalue if estimates else None
    if eigenvalue is not None:
        _check_eigenvalue(report, model, eigenvalue, tolerance)
    _check_training_finished(report, model, slabs)
    has_other_problems = report.problems != of_the_estimate
    first_unmet = np.inf  # the start of the first slab on which a condition is missed
    for evaluator in slabs:
        unmet = unmet_conditions(evaluator, tolerance, chosen_member)
        if unmet and first_unmet == np.inf:  # Later slabs would repeat it.
            report.problems += unmet
            first_unmet = evaluator.domain.start
    misfits = summarize_misfits(slabs, tolerance)
    if problem.unknown_fields:
        _check_unknown_fields(report, model, tolerance)
    _check_fit(report, model, misfits)

    holds_until = None
    if not problem.domain.steady and report.error is not None and not report.problems:
        holds_until = slabs[-1].domain.end
    elif not problem.domain.steady and estimate is not None and not (has_other_problems or problem.is_fit):
        holds_until = last_accurate_time([slab for slab in estimates if slab.axes[-1][0] < first_unmet], tolerance)
        if holds_until is not None:
            report.remark(wording.HOLDS_UNTIL.format(holds_until))

    reported_member = chosen_member if estimate is None else estimate.member
    diagnosis = Diagnosis(
        residual=figures.residual,
        conservation=figures.conservation,
        initial=figures.initial,
        boundary=figures.boundary,
        smallest_jacobian=smallest_jacobian,
        change=figures.change,
        problems=tuple(report.problems),
        observations=figures.observations,
        error=report.error,
        tolerance=float(tolerance),
        finding=report.finding,
        misfits=tuple(misfits),
        member=None if reported_member is None else reported_member.values,
        eigenvalue=None if eigenvalue is None else eigenvalue.value,
        eigenvalue_error=None if eigenvalue is None else eigenvalue.bound,
        holds_until=holds_until,
    )
    return diagnosis, estimate

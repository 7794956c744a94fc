"""Whether to trust a solution, judged without a reference."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import NoEstimate, require_positive
from ..estimation.error import estimate_all_slabs
from ..estimation.evaluator import Evaluator, evaluators
from ..estimation.growth import growth_exponent
from ..estimation.maps import Estimate
from ..geometry.member import Member
from ..inverse.misfits import Misfit, judged_misfits
from ..problem.precision import coarsest_output
from ..problem.transforms import users_own
from ..training.adaptation import FOLDED
from ..training.lifted_pde import LiftedPDE
from . import wording
from .averages import LIMITS, averaged_figures, unmet_conditions
from .shocks import missing_viscosity, undetermined_shocks

TOLERANCE = 5e-3


@dataclass(frozen=True)
class Diagnosis:
    """The estimated error, the verdict on it, and figures that help to explain it.

    Each of those figures is the worst over the outputs, relative to their typical size.

    Attributes:
        error: For each output, the largest over time of the mean over space of |u − exact|, divided by the
            output's range. None where it cannot be estimated, and infinite if the solution is not finite.
            Above 0.2 it says only that the error is large.
        tolerance: The largest error that is trusted.
        finding: The error's size and place in words, or why it was not estimated.
        member: Of a family, the parameters' values at which the error is largest, or was asked for.
        misfits: For each `PointSetBC`, its `noise` and its `wild` rows.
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

    @property
    def trusted(self) -> bool:
        """Whether the error was estimated, is within the tolerance, and nothing else is amiss."""
        return self.error is not None and not self.problems

    @property
    def verdict(self) -> str:
        if not self.trusted:
            return f"Do not trust this solution. {self.finding}"
        return f"No sign of trouble. {self.finding}"

    def __str__(self) -> str:
        lines = [self.verdict, *(f"- {problem}" for problem in self.problems)]
        if self.error is not None:
            errors = (
                f"{e:.1e}" if e <= wording.LARGEST_LINEAR else f"above {wording.LARGEST_LINEAR}" for e in self.error
            )
            lines.append(f"error {', '.join(errors)}, tolerance {self.tolerance:.1e}")
        figures = (f"{k} {v:.1e}" for k in [*LIMITS, "smallest_jacobian"] if (v := getattr(self, k)) is not None)
        return "\n".join([*lines, *map(str, self.misfits), ", ".join(figures)])


def _worst(values: list[float]) -> float | None:
    return float(np.max(values)) if values else None


def _over_limits(figures: dict[str, Any], names: Any) -> list[str]:
    return [
        f"{name} is {figures[name]:.2g}, above {limit:g}: {meaning}. "
        + (wording.BROKEN_ADVICE if name == "residual" and wording.is_broken(figures) else remedy)
        for name, (limit, meaning, remedy) in LIMITS.items()
        if name in names and figures[name] is not None and not figures[name] <= limit
    ]


def _unchecked(figures: dict[str, Any], smallest_jacobian: float, stages: list[dict[str, Any]]) -> list[str]:
    """The reasons for distrust where there is no estimate."""
    problems = _over_limits(figures, ["residual"] if wording.is_broken(figures) else LIMITS)
    fits = [stage["folded_share"] for stage in stages if "folded_share" in stage]
    if not smallest_jacobian > 0 or (fits and fits[-1] > FOLDED):
        problems.append("the mesh or its coordinate is folded. Train longer, or smooth the monitor more.")
    return [wording.UNCHECKED, *problems]


def _too_coarse(evaluator: Evaluator, tolerance: float) -> list[str]:
    """The estimate sees the solution only as its float type has rounded it."""
    output, dtype = (
        coarsest_output(evaluator.scales, users_own(evaluator.net._output_transform)),
        evaluator.problem.dtype,
    )
    if output.mean_rounding(dtype) <= max(tolerance, np.finfo(dtype).eps):
        return []
    return [f"{output}, which {dtype} cannot resolve. Use float64, or solve for the difference from that level."]


def _growth(windows: list[Evaluator], error: float = np.inf) -> float:
    return sum(growth_exponent(evaluator, gone_wrong=error > wording.LARGEST_LINEAR) for evaluator in windows)


def diagnose(model: Any, data: Any = None, *, tolerance: float | None = None, member: Any = None) -> Diagnosis:
    """Estimate the error of any trained `dde.Model` of a `PDE` or a `TimePDE`, from its own equation and conditions.

    Args:
        data: That problem. It is needed only for a loaded model.
        tolerance: The largest error to trust: by default that which `solve` was given, or else 5e-3.
        member: Of a family, the parameters' values in the order of their columns. By default the worst is sought.
    """
    return examine(model, data, tolerance, member=member)[0]


def examine(
    model: Any,
    data: Any,
    tolerance: float | None = None,
    found: Estimate | None = None,
    exhausted: bool = False,
    member: Any = None,
) -> tuple[Diagnosis, Estimate | None]:
    """The diagnosis, and the estimate behind it, which keeps where and when the error is. It may be `found` already.

    `exhausted` says that more work has stopped helping, so that is not advised.
    """
    tolerance = getattr(model, "tolerance", TOLERANCE) if tolerance is None else tolerance
    require_positive("tolerance", tolerance)
    windows, stages = evaluators(model, data), getattr(model.data, "stages", [])
    problem, smallest_jacobian = (
        windows[0].problem.whole,
        min(evaluator.mesh.smallest_jacobian for evaluator in windows),
    )
    viscosity, error = getattr(model.data, "viscosity", None), None
    member = None if member is None else Member.asked(problem.domain, member)
    with np.errstate(all="ignore"):
        each = [averaged_figures(evaluator, stages) for evaluator in windows]
    figures: dict[str, Any] = {k: _worst([own[k] for own in each if own[k] is not None]) for k in each[0]}
    try:
        found = found or estimate_all_slabs(windows, member)
    except NoEstimate as reason:
        finding = f"The answer is unchecked: its error is not estimated, as {reason}."
        problems = _unchecked(figures, smallest_jacobian, stages) + wording.on_growth(_growth(windows))
    except FloatingPointError:
        error, finding = np.full(problem.outputs, np.inf), "The solution or its residual is not finite."
        problems = [wording.BROKEN_ADVICE]
    else:
        error, finding, problems = found.error, wording.statement(found), _over_limits(figures, ["observations"])
        if not error.max() <= min(tolerance, wording.LARGEST_LINEAR):
            growth = _growth(windows, error.max())
            advice = wording.advice(found, figures, windows[0].scales.crossings, growth, exhausted)
            problems.insert(0, f"the error is above the tolerance of {tolerance:g}. {advice}")
        elif 2 * error.max() > tolerance:
            finding += f" {wording.NEAR_THE_TOLERANCE}"
    problems += _too_coarse(windows[0], tolerance)
    lifted = isinstance(model.data, LiftedPDE)
    if lifted and model.data.variables and not model.data.unknowns:
        if model.external_trainable_variables:
            problems.append(wording.UNDETERMINED)
        elif problems:
            finding += f" {wording.HELD}"
    problems = undetermined_shocks(windows) + problems + (missing_viscosity(windows[0]) if problems else [])
    if windows[0].added:
        finding += f" {wording.ADDED.format(float(windows[0].viscosity))}"
    elif viscosity is not None and not np.isclose(viscosity.level, viscosity.target, atol=0):
        where = f"viscosity {viscosity:g}, not {viscosity.target:g}"
        problems.insert(0, f"training stopped at {where}. Let every stage run.")
    if (reached := windows[-1].domain.end) < problem.domain.end:
        problems.insert(0, f"training stopped at t = {reached:g}, not {problem.domain.end:g}. Let it run to the end.")
    problems += [fault for evaluator in windows for fault in unmet_conditions(evaluator, tolerance, member)]
    member = found.member if found is not None else member
    misfits = judged_misfits(windows, tolerance)
    if getattr(model.data, "rival", None):
        finding += f" {wording.RIVAL}"
    problems += [f"noise does not explain {m.name}: {m.fault}. {wording.WRONG_EQUATION}" for m in misfits if m.fault]
    return Diagnosis(
        **figures,
        smallest_jacobian=smallest_jacobian,
        problems=tuple(problems),
        error=None if error is None else tuple(error.tolist()),
        tolerance=float(tolerance),
        finding=finding,
        misfits=tuple(misfits),
        member=member and member.values,
    ), found

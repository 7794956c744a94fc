"""A model's residuals and misfits, averaged over fresh points.

These figures help to explain an estimated error. Where the error cannot be estimated, they are the only check.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ..estimation.evaluator import Evaluator
from ..problem.point_data import VOLUME

StageRecords: TypeAlias = Sequence[Mapping[str, float]]  # what training has noted at the end of each stage

_BROKEN_RESIDUAL = 100.0  # a mean residual that no number of steps mends


class Limit(NamedTuple):
    """The largest acceptable value of one averaged figure, what exceeding it means, and what to do then."""

    largest: float
    meaning: str
    remedy: str


# By the names of the fields of `AveragedFigures`, in the order in which they are printed.
LIMITS = {
    "residual": Limit(0.1, "the equation is not met", "Train longer (iterations=)."),
    "conservation": Limit(0.02, "fronts may be misplaced", "Train longer, and write pde in conservation form."),
    "initial": Limit(0.02, "the initial data are not met", "Train longer, or raise initial_weight in the settings."),
    "boundary": Limit(
        0.02, "a boundary condition is not met", "Check that it agrees with the initial data and the flow."
    ),
    "change": Limit(0.2, "the last stage changed the solution", "Use more stages, or train longer."),
    # This is far above any noise that leaves observations worth fitting.
    "observations": Limit(
        0.3, "the observations are not met", "Check their units and the equation, or raise data_weight."
    ),
}


@dataclass(frozen=True)
class AveragedFigures:
    """Averaged residuals and misfits, each relative to its typical size, and the worst over outputs and time slabs.

    A figure is None if the problem has no such thing.

    Attributes:
        residual: The mean absolute residual of the equation.
        conservation: The largest integral of the residual from the start to any time.
        initial, boundary, observations: The mean absolute misfit of the worst such condition.
        change: The mean absolute change of the solution over the last stage of training.
    """

    residual: float
    conservation: float
    initial: float | None
    boundary: float | None
    change: float | None
    observations: float | None

    @property
    def training_broke_down(self) -> bool:
        """Whether the residual is so large, or not even a number, that more steps will not help."""
        return not self.residual <= _BROKEN_RESIDUAL


def _conservation_error(evaluator: Evaluator, x: np.ndarray, contributions: np.ndarray) -> float:
    """The largest amount of a conserved quantity that the residual has created or destroyed.

    Args:
        contributions: Each point's term in the quadrature of the scaled residuals, (equations, points).
    """
    domain = evaluator.domain
    if domain.steady:  # There is one integral, over the whole domain.
        return float(np.abs(contributions.sum(axis=1)).max())
    in_time_order = np.argsort(domain.times(x))
    running_integrals = np.cumsum(contributions[:, in_time_order], axis=1)
    return float(np.abs(running_integrals).max() * evaluator.scales.rate * domain.duration)


def _worst(values: Sequence[float]) -> float | None:
    """The largest value, which is NaN if any is. It is None if there are none."""
    return float(np.max(values)) if values else None


def averaged_figures(slabs: Sequence[Evaluator], stages: StageRecords) -> AveragedFigures:
    """Average the residual and each condition's misfit, given an evaluator for each time slab."""
    means: dict[str, list[float]] = {"equation": [], "initial": [], "boundary": [], "data": []}  # by kind of term
    conservation_errors = []
    for evaluator in slabs:
        mesh = evaluator.resolving_mesh()
        for term in evaluator.problem.terms:  # also those that training drew no points for
            x, point_data, errors = evaluator.errors(term, mesh)
            quadrature_weights = point_data[: errors.shape[1], VOLUME]
            contributions = errors / evaluator.size_of(term)[:, None] * quadrature_weights
            means[term.kind].append(float(np.abs(contributions).sum(axis=1).max()))
            if term.kind == "equation":
                conservation_errors.append(_conservation_error(evaluator, x, contributions))

    change = stages[-1]["change"] if stages else None
    return AveragedFigures(
        residual=float(np.max(means["equation"])),
        conservation=float(np.max(conservation_errors)),
        initial=_worst(means["initial"]),
        boundary=_worst(means["boundary"]),
        change=None if change is None else float(change),
        observations=_worst(means["data"]),
    )

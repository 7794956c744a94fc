"""Whether to trust a solution, judged without a reference."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problem.extras import VOLUME
from .probe import Probe

# Each limit, what exceeding it means, and what to do.
_LIMITS = {
    "residual": (0.1, "the equation is not met", "Train longer (iterations=) or raise the viscosity."),
    "conservation": (0.02, "fronts may be misplaced", "Train longer, and write pde in conservation form."),
    "initial": (0.02, "the initial data are not met", "Train longer, or raise initial_weight in the settings."),
    "boundary": (0.02, "a boundary condition is not met", "Check that it agrees with the initial data and the flow."),
    "change": (0.2, "the last stage changed the solution", "Use more stages, or train longer."),
}
_FOLDED = 0.1


@dataclass(frozen=True)
class Diagnosis:
    """Each figure is the worst over the outputs, relative to their typical size.

    Attributes:
        residual: The mean absolute residual on fresh points.
        conservation: The largest total of the residual from the start to any time: the mass
            that was gained or lost.
        initial, boundary: The mean absolute misfit of the worst such condition.
        smallest_jacobian: The training mesh's smallest cell against a uniform one. Not above
            zero means folded.
        change: The mean absolute change of the solution over the last stage.
        problems: Each reason for distrust, with its remedy.
    """

    residual: float
    conservation: float
    initial: float | None
    boundary: float | None
    smallest_jacobian: float
    change: float | None
    problems: tuple[str, ...]

    @property
    def trusted(self) -> bool:
        return not self.problems

    @property
    def verdict(self) -> str:
        return "No sign of trouble." if self.trusted else "Do not trust this solution."

    def __str__(self) -> str:
        figures = (f"{k} {v:.1e}" for k in [*_LIMITS, "smallest_jacobian"] if (v := getattr(self, k)) is not None)
        return "\n".join([self.verdict, *(f"- {problem}" for problem in self.problems), ", ".join(figures)])


def diagnose(model: Any, data: Any = None) -> Diagnosis:
    """Check a trained `dde.Model` against its own equation and conditions.

    `data` is the `TimePDE`, and is needed only for a loaded model.
    """
    probe = Probe(model, data)
    figures: dict[str, Any] = dict.fromkeys(_LIMITS)
    with np.errstate(all="ignore"):
        mesh = probe.resolving_mesh()
        for term in probe.problem.terms:  # also those that training drew no points for
            if term.kind == "data":  # Observations may be noisy, so their misfit says little.
                continue
            x, extras, errors = probe.errors(term, mesh)
            errors /= probe.scales.of(term)[:, None]
            shares = errors * extras[: errors.shape[1], VOLUME]
            name = "residual" if term.kind == "equation" else term.kind
            figures[name] = float(np.maximum(np.abs(shares).sum(axis=1).max(), figures[name] or 0))
            if term.kind == "equation":
                totals = np.cumsum(shares[:, np.argsort(x[:, -1])], axis=1)
                figures["conservation"] = float(np.abs(totals).max() * probe.scales.rate * probe.box.size[-1])
    stages = getattr(model.data, "stages", [])
    figures["change"] = stages[-1]["change"] if stages else None
    problems = [
        f"{name} is {figures[name]:.2g}, above {limit:g}: {meaning}. {remedy}"
        for name, (limit, meaning, remedy) in _LIMITS.items()
        if figures[name] is not None and not figures[name] <= limit
    ]
    jacobian, fits = probe.mesh.smallest_jacobian, [s["folded_share"] for s in stages if "folded_share" in s]
    if not jacobian > 0 or (fits and fits[-1] > _FOLDED):
        problems.append("the mesh or its coordinate is folded. Train longer, or smooth the monitor more.")
    viscosity = getattr(model.data, "viscosity", None)
    if viscosity is not None and not np.isclose(float(viscosity), viscosity.target, atol=0):
        problems.append(f"training stopped at viscosity {viscosity:g}, not {viscosity.target:g}. Let every stage run.")
    return Diagnosis(**figures, smallest_jacobian=jacobian, problems=tuple(problems))

"""What the verdict says of a script that has no `Viscosity`."""

import numpy as np

from ..estimation.evaluator import Evaluator
from ..jets import layout_for
from ..problem.diffusion import has_thin_layers, in_conservation_form, is_inviscid
from ..sampling.settings import Sampling

_STEEPEST = 0.5  # in ranges over √(νt). Diffusion alone leaves a jump with a slope of 0.28.
_SETTLED = 0.1  # of the time span. Before that, a fan may be as steep as a shock.
_NO_LAW = (
    "a shock forms, and pde is not written as conservation laws, so the shock's speed is not determined. Write each "
    "row as q_t + f_x, with q a conserved quantity such as the mass, the momentum or the energy, and f its flux."
)
_UNREAD = "pde holds an operation that solve cannot read as a formula, so it was solved as written."


def _has_shock(evaluator: Evaluator) -> bool:
    domain, whole = evaluator.domain, evaluator.problem.whole.domain
    unit, _ = evaluator.sampler(evaluator.resolving_mesh()).interior(np.random.default_rng(0), Sampling(), 2**14)
    x = domain.from_unit(unit)
    values, *slopes = evaluator.jet(x, layout_for((axis,) for axis in domain.space))
    ranges, age = np.maximum(np.ptp(values, axis=1), evaluator.scales.amplitude), domain.times(x) - whole.start
    steepness = (np.linalg.norm(slopes, axis=0) / ranges[:, None]).max(axis=0) * np.sqrt(
        evaluator.viscosity.level * age
    )
    return bool(np.any((steepness > _STEEPEST) & (age > _SETTLED * whole.duration)))


def undetermined_shocks(windows: list[Evaluator]) -> list[str]:
    """The limit of a vanishing viscosity depends on its form, unless the system conserves something."""
    if not windows[0].added or in_conservation_form(windows[0].problem):
        return []
    return [_NO_LAW] if any(map(_has_shock, windows)) else []


def missing_viscosity(evaluator: Evaluator) -> list[str]:
    """For a solve that has missed its tolerance, and had no viscosity to lower."""
    if evaluator.viscosity is None or evaluator.viscosity.origin != "idle":
        return []
    if is_inviscid(evaluator.problem):
        return [f"{_UNREAD} Subtract a tal.Viscosity times each conserved quantity's second derivative, and pass it."]
    if not has_thin_layers(evaluator.scales):
        return []
    pattern = evaluator.problem.written
    second = [k for k, (derivative,) in enumerate(pattern.full.layout) if len(derivative) == 2]
    outputs = ", ".join(map(str, np.flatnonzero(pattern.used[second].any(axis=0))))
    return [
        f"its layers may be too thin to solve as written. Wrap the coefficient of the second derivative of output "
        f"{outputs}, a diffusivity of about {evaluator.scales.diffusivity():.1g}, in tal.Viscosity, "
        "and pass that to solve."
    ]

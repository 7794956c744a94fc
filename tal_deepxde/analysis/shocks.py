"""What the verdict says of a script that has no `Viscosity`."""

import numpy as np

from ..estimate.probe import Probe
from ..jets import streams_for
from ..problem.diffusion import has_thin_layers, in_conservation_form, is_inviscid
from ..sampling.settings import Sampling

_STEEPEST = 0.5  # in ranges over √(νt). Diffusion alone leaves a jump with a slope of 0.28.
_SETTLED = 0.1  # of the time span. Before that, a fan may be as steep as a shock.
_NO_LAW = (
    "a shock forms, and pde is not written as conservation laws, so the shock's speed is not determined. Write each "
    "row as q_t + f_x, with q a conserved quantity such as the mass, the momentum or the energy, and f its flux."
)
_UNREAD = "pde holds an operation that solve cannot read as a formula, so it was solved as written."


def _has_shock(probe: Probe) -> bool:
    domain, whole = probe.domain, probe.problem.whole.domain
    unit, _ = probe.sampler(probe.resolving_mesh()).interior(np.random.default_rng(0), Sampling(), 2**14)
    x = domain.from_unit(unit)
    values, *slopes = probe.jet(x, streams_for((axis,) for axis in domain.space))
    ranges, age = np.maximum(np.ptp(values, axis=1), probe.scales.amplitude), domain.times(x) - whole.start
    steepness = (np.linalg.norm(slopes, axis=0) / ranges[:, None]).max(axis=0) * np.sqrt(probe.viscosity.level * age)
    return bool(np.any((steepness > _STEEPEST) & (age > _SETTLED * whole.duration)))


def undetermined_shocks(windows: list[Probe]) -> list[str]:
    """The limit of a vanishing viscosity depends on its form, unless the system conserves something."""
    if not windows[0].added or in_conservation_form(windows[0].problem):
        return []
    return [_NO_LAW] if any(map(_has_shock, windows)) else []


def missing_viscosity(probe: Probe) -> list[str]:
    """For a solve that has missed its tolerance, and had no viscosity to lower."""
    if probe.viscosity is None or probe.viscosity.origin != "idle":
        return []
    if is_inviscid(probe.problem):
        return [f"{_UNREAD} Subtract a tal.Viscosity times each conserved quantity's second derivative, and pass it."]
    if not has_thin_layers(probe.scales):
        return []
    survey = probe.problem.written
    second = [k for k, (derivative,) in enumerate(survey.full.streams) if len(derivative) == 2]
    outputs = ", ".join(map(str, np.flatnonzero(survey.used[second].any(axis=0))))
    return [
        f"its layers may be too thin to solve as written. Wrap the coefficient of the second derivative of output "
        f"{outputs}, a diffusivity of about {probe.scales.diffusivity():.1g}, in tal.Viscosity, and pass that to solve."
    ]

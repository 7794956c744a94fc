"""Reasons for distrust that concern shocks and thin layers, in a problem that the user gave without a `Viscosity`."""

from collections.abc import Sequence

import numpy as np

from ..estimation.evaluator import Evaluator
from ..jets import layout_for
from ..problem.diffusion import divides_a_slope, has_thin_layers, in_conservation_form, is_inviscid
from ..sampling.settings import Sampling

_SHOCK_STEEPNESS = 0.5  # a slope, in ranges over √(νt). Diffusion alone leaves a jump with a slope of 0.28.
_STEADY_STEEPNESS = 10.0  # the same in a steady flow, in ranges over the domain's shortest side
_SETTLING_TIME = 0.1  # as a fraction of the time span. Before that, a rarefaction fan may be as steep as a shock.
_POINTS = 2**14  # at which a shock is sought

_NO_CONSERVATION_LAW = (
    "a shock forms, and pde is not written as conservation laws, so the shock's speed is not determined. Write each "
    "row as q_t + f_x, with q a conserved quantity such as the mass, the momentum or the energy, and f its flux."
)
_TWO_CONSERVATION_LAWS = (
    "a shock forms, and pde divides a slope by a function of the solution, as in c_t + c_x/R(c). That does not say "
    "what is conserved, so the shock's speed is not determined. Write R·c_t + c_x, or q_t + f_x with q conserved."
)
_NO_VISCOSITY_ADDED = (
    "pde holds an operation that solve cannot read as a formula, so it was solved as written. "
    "Subtract a tal.Viscosity times each conserved quantity's second derivative, and pass it."
)


def has_shock(evaluator: Evaluator) -> bool:
    """Whether the solution is anywhere steeper than diffusion alone would leave a jump.

    The steepness is |∇u|·√(νt) over the range of u, with the time t counted from the start of the whole problem.
    """
    domain = evaluator.domain
    whole_domain = evaluator.problem.whole.domain
    sampler = evaluator.sampler(evaluator.resolving_mesh())
    unit_points, _ = sampler.interior(np.random.default_rng(0), Sampling(), _POINTS)
    x = domain.from_unit(unit_points)
    values, *gradient = evaluator.jet(x, layout_for((axis,) for axis in domain.space))

    ranges = np.maximum(np.ptp(values, axis=1), evaluator.scales.amplitude)
    relative_slope = (np.linalg.norm(gradient, axis=0) / ranges[:, None]).max(axis=0)
    if domain.steady:
        return bool(relative_slope.max() * evaluator.scales.reach > _STEADY_STEEPNESS)
    elapsed = domain.times(x) - whole_domain.start
    assert evaluator.viscosity is not None
    steepness = relative_slope * np.sqrt(evaluator.viscosity.level * elapsed)
    has_settled = elapsed > _SETTLING_TIME * whole_domain.duration
    return bool(np.any((steepness > _SHOCK_STEEPNESS) & has_settled))


def _differentiates_a_flux(evaluator: Evaluator) -> bool:
    """Whether `pde` hands `dde.grad` anything but the outputs themselves."""
    problem = evaluator.problem
    operator = problem.written.full
    x, point_data = (sample[:8] for sample in problem.samples[problem.equation])
    jet = np.random.default_rng(0).uniform(0.2, 0.8, (len(operator.layout), problem.outputs, len(x))).astype(x.dtype)
    quantities = evaluator.differentiated(operator)(x, jet, point_data)
    if quantities is None:  # It takes the framework's own gradients, so this cannot be told.
        return True
    return not all(any(np.allclose(own, output) for output in jet[0]) for own in quantities.values.T)


def undetermined_shocks(slabs: Sequence[Evaluator]) -> list[str]:
    """A message if a viscosity was added and a shock forms, but the equation does not determine the shock's speed.

    The limit of a vanishing viscosity depends on that viscosity's form, unless the system is in conservation form.
    """
    problem = slabs[0].problem
    if not slabs[0].added:
        return []
    if not in_conservation_form(problem):
        message = _NO_CONSERVATION_LAW
    elif divides_a_slope(problem) and not _differentiates_a_flux(slabs[0]):
        message = _TWO_CONSERVATION_LAWS
    else:
        return []
    return [message] if any(has_shock(evaluator) for evaluator in slabs) else []


def missing_viscosity(evaluator: Evaluator) -> list[str]:
    """Advice to give a `Viscosity`, if that may help a solve that has missed its tolerance and had none to lower."""
    if evaluator.viscosity is None or evaluator.viscosity.origin != "idle":
        return []
    if is_inviscid(evaluator.problem):
        return [_NO_VISCOSITY_ADDED]
    if not has_thin_layers(evaluator.scales):
        return []

    pattern = evaluator.problem.written
    second_derivatives = [k for k, (derivative,) in enumerate(pattern.full.layout) if len(derivative) == 2]
    diffusing_outputs = np.flatnonzero(pattern.used[second_derivatives].any(axis=0))
    outputs = ", ".join(str(output) for output in diffusing_outputs)
    return [
        "its layers may be too thin to solve as written. Wrap the coefficient of the second derivative of output "
        f"{outputs}, a diffusivity of about {evaluator.scales.diffusivity():.1g}, in tal.Viscosity, "
        "and pass that to solve."
    ]

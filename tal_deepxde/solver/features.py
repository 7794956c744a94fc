"""Which problems random features may take over, once a network with trained layers has ended far off."""

from ..adaptivity.guesses import Guess
from ..problem.diffusion import has_thin_layers, is_inviscid
from ..problem.scales import Scales
from ..problem.switches import Softened, equation_operator
from ..problem.transforms import Transforms
from ..training.model import Model
from .request import Request


def _is_left_to_solve(model: Model, request: Request, scales: Scales) -> bool:
    """Whether the caller has chosen nothing about the network, and nothing is to be fitted."""
    problem = scales.problem
    has_own_network = request.net is not None or request.subdomains is not None or type(request.guess) is not Guess
    is_constrained = problem.transforms != Transforms() or bool(model.net.positive)
    has_unknowns = bool(model.external_trainable_variables) or problem.is_fit
    return not (has_own_network or is_constrained or has_unknowns) and request.keeps_the_defaults(scales)


def _is_smooth(scales: Scales) -> bool:
    """Whether the solution should have no shock, jump or kink. Fixed sines converge slowly on those."""
    problem = scales.problem
    has_shocks = is_inviscid(problem) or (
        scales.speed > 0 and has_thin_layers(scales) and not problem.constraints.any()
    )
    data_jump = problem.jumps or problem.contradicts_initial_data or bool(problem.jump_times)
    has_kinks = problem.materials is not None and problem.materials.has_kinks
    return not (has_shocks or data_jump or has_kinks or isinstance(equation_operator(scales), Softened))


def suits_random_features(model: Model, request: Request, scales: Scales) -> bool:
    """Whether random features may take over.

    With four columns they are too many for the accuracy that they give. In a steady problem on a plane,
    subdomains with trained layers serve as well, except with several materials.
    """
    problem = scales.problem
    domain = problem.domain
    if domain.parameters or domain.columns not in (2, 3) or request.viscosity.origin not in ("idle", "own"):
        return False
    if domain.steady and domain.dim == 2 and problem.materials is None:
        return False
    return _is_left_to_solve(model, request, scales) and _is_smooth(scales)

"""Which discretization solves the error equation of one problem. It is the one place here that asks its kind."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from .. import parallel
from ..backend import variables
from ..errors import IllPosed, IllPosedNearby, NoEstimate, UnstableLinearization
from ..problem.diffusion import has_thin_layers
from .causality import require_causal
from .checks import Demand, Discretization, checked
from .conservative.discretization import FiniteVolumes, LinearElements
from .elements.discretization import Elements
from .elements.eigenpairs import EigenElements
from .elements.meshes import has_unresolved_fronts
from .enrichment.estimate import estimate_by_enrichment
from .equation import ErrorEquation
from .evaluator import Evaluator
from .jumps import has_a_kink, jump_beyond_the_elements
from .mesh_free.estimate import estimate_without_a_mesh
from .slabs import SlabEstimate, ranges_of

Maker = Callable[[], Discretization]  # It raises `NoEstimate` if the discretization does not take the problem.


def discretizations(equation: ErrorEquation, before: SlabEstimate | None, tolerance: float = 1.0) -> list[Maker]:
    """Those that may serve, the best first. That is the elements, unless the solution has fronts that they smear.

    Raises:
        NoEstimate: If something jumps in a steady problem. Only the finite volumes count that.
    """
    elements = Elements.coarsest(equation, tolerance)
    steady = equation.domain.steady
    jump = jump_beyond_the_elements(equation)
    if steady and jump:
        raise NoEstimate(jump)
    if equation.evaluator.eigenvalue is not None:
        return [lambda: replace(EigenElements.coarsest(equation), tolerance=tolerance)]
    if equation.problem.materials is not None and not jump:
        return [lambda: elements]
    if steady and equation.dim == 1:  # A mesh on an interval resolves any front that stands still.
        return [lambda: elements]

    @cache
    def has_fronts() -> bool:
        return has_unresolved_fronts(equation, max(elements.nodes[:3]))

    def conservative() -> Discretization:
        if steady:
            return LinearElements(equation.evaluator, on_thin_fronts=has_fronts())
        return FiniteVolumes(equation.evaluator)

    if steady and has_a_kink(equation):
        return [lambda: elements]
    if jump or equation.evaluator.added or (before is not None and before.on_thin_fronts):
        return [conservative]
    is_hyperbolic = all(len(entry.derivative) < 2 for entry in equation.entries)
    may_steepen = not steady and (is_hyperbolic or has_thin_layers(equation.evaluator.scales))
    # In a solid, the elements' meshes are too dear to follow a curved boundary closely.
    if may_steepen or equation.dim == 3 or has_fronts():
        return [conservative, lambda: elements]
    return [lambda: elements, conservative]


def _is_conclusive(found: SlabEstimate, tolerance: float) -> bool:
    """Whether another discretization could tell no more. None mends what the second Newton step has shown."""
    ranges = ranges_of([found])
    error = np.max(found.error / ranges)
    uncertainty = np.max(found.uncertainty / ranges)
    is_nonlinear = np.max(found.nonlinearity / ranges) > error / 4
    return bool(found.settled or error + uncertainty <= tolerance or is_nonlinear or found.contradictions)


def _needs_a_second_opinion(fault: NoEstimate, equation: ErrorEquation) -> bool:
    """Whether a problem that one discretization finds to have many solutions may have only one.

    In time, an end that lacks a condition may be an outlet which the flow has not reached yet. The finite volumes then
    measure against the solution in which nothing comes in there. In a steady solid, the linear elements are too coarse
    to tell a weak decay from none.
    """
    if not isinstance(fault, IllPosedNearby):
        return False
    if equation.domain.steady:
        return equation.dim == 3
    first_derivatives = [(axis,) for axis in equation.domain.space]
    return any(entry.derivative in first_derivatives for entry in equation.entries)


def _without_false_contradictions(found: SlabEstimate, evaluator: Evaluator) -> SlabEstimate:
    """The estimate, less a contradiction between an evolution equation and periodicity alone, as there can be none.

    Elements that are too coarse for the error's slopes leave such a leftover. It still counts as uncertainty.
    """
    problem = evaluator.problem
    evolves = not (problem.domain.steady or problem.constraints.any())
    if evolves and set(found.contradictions) - {problem.equation.name} == {"periodicity"}:
        return replace(found, contradictions=())
    return found


def estimate_one_problem(evaluator: Evaluator, before: SlabEstimate | None, demand: Demand) -> SlabEstimate:
    """The checked estimate for a problem with no parameters, by the first discretization that is conclusive."""
    with parallel.shared_cores(), variables.cached_reads(), np.errstate(all="ignore"):
        found = []
        faults: list[NoEstimate] = []
        equation = ErrorEquation(evaluator)
        if not equation.domain.can_be_meshed:
            return estimate_without_a_mesh(equation, before, demand)
        if evaluator.has_random_features:
            return estimate_by_enrichment(equation, before)
        for make in discretizations(equation, before, demand.tolerance):
            try:
                found.append(_without_false_contradictions(checked(make(), before, demand), evaluator))
            except (IllPosed, UnstableLinearization) as fault:
                if not found and not _needs_a_second_opinion(fault, equation):
                    raise
                faults.append(fault)
            except NoEstimate as fault:
                faults.append(fault)
            else:
                require_causal(evaluator, found[-1], demand.tolerance)
                if _is_conclusive(found[-1], demand.tolerance):
                    return found[-1]
    if not found:
        raise next((fault for fault in faults if isinstance(fault, IllPosed)), faults[-1])
    return found[0]


def coarse_look(evaluator: Evaluator) -> Mapping[str, float]:
    """The leftovers of a linear problem on the elements' coarsest mesh. They hardly depend on the network.

    Nothing is returned if the problem is not linear, or is not one for the elements.

    Raises:
        IllPosed: If it has many solutions.
    """
    if not evaluator.domain.can_be_meshed:
        return {}
    with parallel.shared_cores(), variables.cached_reads(), np.errstate(all="ignore"):
        equation = ErrorEquation(evaluator)
        equation.linearize_equation(equation.domain.even_points(64)[None])
        if not equation.is_linear:
            return {}
        first = discretizations(equation, None)[0]()
        leftovers = first.solve(None).leftovers if isinstance(first, Elements) else {}
    return leftovers if equation.is_linear else {}

"""What a figure or an exported file displays of a model, whether that is ours, loaded, or one of DeepXDE's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.diagnostics import examine
from ..backend import dde
from ..errors import SetupError
from ..estimation.evaluator import sole_evaluator
from ..estimation.maps import Estimate
from ..geometry.domain import Domain
from ..geometry.member import Member, typical_member
from ..nn.slabs import OurNetwork, networks_of
from ..problem.members import at_member
from ..training.batches import Batches
from ..training.verdict import Diagnosed


@dataclass(frozen=True)
class DisplayedSolution:
    """A solution over space and time, with its estimated error. Of a family, it is the solution of one member.

    Attributes:
        domain: It has no parameters.
        evaluate: Maps points (rows, columns) of that domain to the solution (rows, outputs).
        names: One for each output.
        estimate: None for a model without an equation, or where the error cannot be estimated.
        tolerance: The largest error that is trusted. None for a model without an equation.
        member: Of a family, the member that is displayed.
        member_errors: Of a family, each output's estimated error for every member that was tried.
        fields: Further functions of the points, by their names.
        subdomains: The lower and the upper corner of each, if the network has several and is not a family's.
        fitted: The outputs that have no equation of their own.
    """

    domain: Domain
    evaluate: Callable[[np.ndarray], np.ndarray]
    names: Sequence[str]
    estimate: Estimate | None = None
    tolerance: float | None = None
    member: Member | None = None
    member_errors: dict[Member, np.ndarray] = field(default_factory=dict)
    fields: Mapping[str, Callable[[np.ndarray], np.ndarray]] = field(default_factory=dict)
    subdomains: Sequence[np.ndarray] = ()
    fitted: Sequence[int] = ()


def _output_names(names: Sequence[str] | None, outputs: int) -> list[str]:
    """The user's names for the outputs, checked; or default ones."""
    if not names:
        return ["u"] if outputs == 1 else [f"output {j}" for j in range(outputs)]
    if len(names) != outputs:
        raise SetupError(f"names is {names!r}. Give one name for each of the {outputs} outputs.")
    return [str(name) for name in names]


def displayed_solution(
    model: dde.Model, names: Sequence[str] | None, data: dde.data.PDE | None, member: ArrayLike | None
) -> DisplayedSolution:
    """Gather what is to be displayed of a model, and estimate its error. The arguments are those of `tal.plot`."""
    has_our_network = isinstance(getattr(model, "net", None), OurNetwork)
    problem = getattr(model, "data", None) if data is None else data
    has_equation = isinstance(problem, Batches | dde.data.PDE)
    if has_our_network:
        net = model.net
        solution = DisplayedSolution(net.domain, net.evaluate, _output_names(names, net.output_count))
        if not net.domain.parameters:
            divided = [own for own in networks_of(net) if own.architecture.splits]
            solution = replace(solution, subdomains=[corners for own in divided for corners in own.subdomains])
    elif has_equation:
        evaluator = sole_evaluator(model, data)
        output_names = _output_names(names, evaluator.problem.outputs)
        solution = DisplayedSolution(evaluator.domain, evaluator.values, output_names)
    else:
        raise SetupError(f"Give a dde.Model of a PDE or a TimePDE, or a loaded one, and not {model!r}.")
    requested_member = None if member is None else Member.asked(solution.domain, member)

    if data is None and isinstance(model, Diagnosed) and model.kept_estimate is not None:
        solution = replace(solution, estimate=model.kept_estimate, tolerance=model.tolerance)
    elif has_equation:
        diagnosis, estimate = examine(model, data)
        solution = replace(solution, estimate=estimate, tolerance=diagnosis.tolerance)
    if isinstance(problem, Batches):
        solution = replace(solution, fitted=problem.problem.unknown_fields)
    if not solution.domain.parameters:
        return solution

    # A family is displayed at the member that was asked for, or else at the worst, or else at a typical one.
    worst_member = None
    if solution.estimate is not None:
        worst_member = solution.estimate.member
        solution = replace(solution, member_errors=solution.estimate.members)
        if requested_member is not None:
            _, estimate = examine(model, data, member=member)
            solution = replace(solution, estimate=estimate)
    chosen = requested_member or worst_member or typical_member(solution.domain)
    return replace(solution, domain=chosen.domain, evaluate=at_member(chosen, solution.evaluate), member=chosen)

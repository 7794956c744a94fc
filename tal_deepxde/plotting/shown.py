"""What a picture or a file shows of a model, whether that is ours, loaded, or one of DeepXDE's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..analysis.diagnostics import examine
from ..backend import dde
from ..errors import SetupError
from ..estimation.evaluator import sole_evaluator
from ..estimation.maps import Estimate
from ..geometry.domain import Domain
from ..geometry.member import Member, typical_of
from ..nn.slabs import OurNetwork
from ..problem.members import at_member
from ..training.batches import Batches


@dataclass(frozen=True)
class Shown:
    """`found` is None without an equation, or where the error cannot be estimated. A family shows one `member`."""

    domain: Domain
    evaluate: Callable[[np.ndarray], np.ndarray]
    names: Sequence[str]
    found: Estimate | None
    tolerance: float | None
    member: Member | None = None
    members: dict[Member, np.ndarray] = field(default_factory=dict)  # the errors of all that were tried


def shown_of(model: Any, names: Sequence[str] | None, data: Any, member: Any = None) -> Shown:
    lifted = isinstance(getattr(model, "net", None), OurNetwork)
    has_equation = isinstance(getattr(model, "data", None) if data is None else data, Batches | dde.data.PDE)
    if not (lifted or has_equation):
        raise SetupError(f"Give a dde.Model of a PDE or a TimePDE, or a loaded one, and not {model!r}.")
    if lifted:
        domain, width, evaluate = model.net.domain, model.net.width, model.net.evaluate
    else:
        evaluator = sole_evaluator(model, data)
        domain, width, evaluate = evaluator.domain, evaluator.problem.outputs, evaluator.values
    names = names or (["u"] if width == 1 else [f"output {j}" for j in range(width)])
    if len(names) != width:
        raise SetupError(f"names is {names!r}. Give one name for each of the {width} outputs.")
    names = [str(name) for name in names]
    asked = None if member is None else Member.asked(domain, member)
    found, tolerance = None, None
    if has_equation:
        diagnosis, found = examine(model, data)  # anew, as it may have been trained further
        tolerance = diagnosis.tolerance
    if not domain.parameters:
        return Shown(domain, evaluate, names, found, tolerance)
    members, chosen = {}, asked or typical_of(domain)
    if found is not None:
        members, chosen = found.members, asked or found.member or chosen
        found = examine(model, data, member=member)[1] if asked else found
    return Shown(chosen.domain, at_member(chosen, evaluate), names, found, tolerance, chosen, members)

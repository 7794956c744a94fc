"""Whether the quantities that `solve` was given are within their tolerances."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import SetupError
from ..estimation.checks import Demand
from ..estimation.evaluator import Evaluator
from ..estimation.slabs import SlabEstimate
from ..geometry.member import corner_members, typical_member
from .functional import Functional
from .quantity import Evaluation, Quantity

_REFINEMENTS = 2  # of an estimate's mesh. A slope on the boundary settles later than a mean does.


def demand_for(tolerance: float, quantities: Sequence[Quantity]) -> Demand:
    """What these quantities ask of an estimate."""
    return Demand(tolerance, _REFINEMENTS) if quantities else Demand(tolerance)


class Judgement(NamedTuple):
    """One quantity against its tolerance. `number` is its place in the user's list."""

    number: int
    evaluation: Evaluation
    tolerance: float

    @property
    def ratio(self) -> float:
        """Its error over its tolerance. Zero if the error is not known, as no more work would tell."""
        return 0.0 if self.evaluation.error is None else float(self.evaluation.error.max() / self.tolerance)


def _functionals(quantity: Quantity, slabs: Sequence[Evaluator]) -> Iterator[Functional]:
    """The quantity at the final time: in a family, for the members at the corners and for one between them."""
    domain = slabs[0].problem.whole.domain
    names_its_members = quantity.points is not None and np.shape(quantity.points)[1] == domain.columns
    if not domain.parameters or names_its_members:
        yield Functional(quantity, slabs, None, None)
        return
    for member in [*corner_members(domain), typical_member(domain)]:
        yield Functional(quantity, slabs, None, member)


def checked_quantities(quantities: Quantity | Sequence[Quantity] | None, evaluator: Evaluator) -> tuple[Quantity, ...]:
    """The quantities as a tuple. Any that does not fit the problem raises a `SetupError`, before training."""
    listed = [quantities] if isinstance(quantities, Quantity) else quantities or ()
    if not isinstance(listed, Sequence) or not all(isinstance(quantity, Quantity) for quantity in listed):
        raise SetupError(f"quantities is {quantities!r}. Give a list of tal.Quantity.")
    for quantity in listed:
        next(_functionals(quantity, [evaluator])).require_valid()
    return tuple(listed)


def judgements(
    quantities: Sequence[Quantity], slabs: Sequence[Evaluator], estimates: Sequence[SlabEstimate]
) -> list[Judgement]:
    """One for each quantity that has a tolerance. In a family it is that of the worst member."""
    found = []
    for index, quantity in enumerate(quantities):
        if quantity.tolerance is not None:
            evaluations = [functional.evaluation(estimates) for functional in _functionals(quantity, slabs)]
            worst = max(evaluations, key=lambda own: np.inf if own.error is None else own.error.max())
            found.append(Judgement(index, worst, quantity.tolerance))
    return found

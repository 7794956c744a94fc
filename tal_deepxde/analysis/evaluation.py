"""`tal.evaluate`: a quantity's value, with its estimated error."""

from numpy.typing import ArrayLike

from ..backend import dde
from ..errors import NoEstimate, SetupError
from ..estimation.error import estimate_slabs
from ..estimation.evaluator import evaluators
from ..geometry.member import Member, typical_member
from ..quantities.functional import Functional
from ..quantities.quantity import Evaluation, Quantity
from ..quantities.tolerances import demand_for
from .diagnostics import TOLERANCE, hidden_faults


def evaluate(
    model: dde.Model,
    quantity: Quantity,
    data: dde.data.PDE | None = None,
    *,
    times: ArrayLike | None = None,
    member: ArrayLike | None = None,
) -> Evaluation:
    """Compute a quantity from a trained model, and estimate its distance from that of the exact solution.

    Args:
        model: Any trained `dde.Model` of a `PDE` or a `TimePDE`.
        quantity: What to compute.
        data: That problem. It is needed only for a loaded model.
        times: One time, or a list of them, which gives the result a first axis. By default the final time.
        member: Of a family, the parameters' values in the order of their columns.

    Returns:
        An object with the arrays `value` and `error`. The error is None if it could not be estimated, and `reason`
        then says why.

    Raises:
        SetupError: If the model has no equation and `data` is not given, or the quantity does not fit the problem.

    Example:
        >>> energy = tal.Quantity(lambda x, u, X: u**2 / 2)
        >>> found = tal.evaluate(model, energy, times=[0, 0.1])
        >>> found.value.round(1)
        array([0.5, 0.5])
        >>> bool(found.error.max() < 0.01)
        True
    """
    if not isinstance(quantity, Quantity):
        raise SetupError(f"quantity is {quantity!r}. Give a tal.Quantity.")
    slabs = evaluators(model, data)
    domain = slabs[0].problem.whole.domain
    asked = None if member is None else Member.asked(domain, member)
    functional = Functional(quantity, slabs, times, asked)
    functional.require_valid()

    tolerance = getattr(model, "tolerance", TOLERANCE)
    with slabs[-1].as_judged():
        try:
            if slabs[-1].domain.end < domain.end:
                raise NoEstimate(f"training stopped at t = {slabs[-1].domain.end:g}")
            estimates = estimate_slabs(slabs, demand_for(tolerance, [quantity]), asked or typical_member(domain))
            for fault in hidden_faults(slabs, estimates, tolerance):
                raise NoEstimate(fault.removesuffix("."))
        except NoEstimate as reason:
            return functional.evaluation(reason)
        except FloatingPointError:
            return functional.evaluation(NoEstimate("the solution or its residual is not finite"))
        return functional.evaluation(estimates)

"""How each term of a problem enters a batch and the loss, for one network."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backend.pointwise import Linearized, PointwiseOperator, nonzero, pointwise
from ..backend.types import Tensor, Variable
from ..backend.variables import is_trainable
from ..jets import Jet
from ..nn.lifted import LiftedFNN
from ..problem.conditions import PeriodicTerm
from ..problem.derivative_pattern import DerivativePattern
from ..problem.flux_jumps import FluxJump
from ..problem.scales import Scales
from ..problem.switches import Softened, equation_operator
from ..problem.terms import Term
from ..sampling.settings import Sampling
from .interface_points import InterfacePoints

_INTERFACE_FACTOR = 10.0  # on the jump of a flux, against the equation's residual times the reach


class ThroughHead:
    """A term's operator on the jet of a network's last layer, composed with that network's scaling and positivity.

    The term itself is then traced only once, for all networks.
    """

    def __init__(self, inner: PointwiseOperator | Softened, net: LiftedFNN) -> None:
        self.inner = inner
        self.net = net
        self.layout = inner.layout

    def _solution(self, raw: np.ndarray) -> np.ndarray:
        return np.array(self.net.head_jet(self.layout, list(raw)))

    def on_tensors(self, x: Tensor, jet: Jet, point_data: Tensor) -> Tensor:
        return self.inner.on_tensors(x, self.net.head_jet(self.layout, jet), point_data)

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        return self.inner.values(x, self._solution(jet), point_data)

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Variable] = ()
    ) -> Linearized:
        linearized = self.inner.linearized(x, self._solution(jet), point_data, unknowns)
        return linearized._replace(by_jet=self.net.head_transpose(self.layout, jet, linearized.by_jet))


@dataclass(frozen=True, eq=False)
class LossTerm:
    """One term's place in the batch and in the loss.

    Attributes:
        operator: Its residuals from the jet of the network's last layer.
        rows: Its points in the batch.
        scale: What each column of its residuals is divided by.
        losses: The matrix (losses, columns) that averages its squared columns into DeepXDE's list of losses.
    """

    term: Term
    operator: PointwiseOperator | ThroughHead
    rows: slice
    scale: np.ndarray
    losses: np.ndarray


def raw_operator(scales: Scales, net: LiftedFNN, term: Term) -> tuple[PointwiseOperator | ThroughHead, list[Variable]]:
    """A term's residuals from the jet of the network's last layer, and the variables that a transform adds to it."""
    problem = scales.problem if term in scales.problem.terms else scales.problem.whole  # A slab has no observations.
    materials = problem.materials if isinstance(term, FluxJump) else None
    if net._output_transform is None and materials is not None:
        return ThroughHead(materials.operator, net), []
    if net._output_transform is None:
        operator = equation_operator(scales) if term is problem.equation else problem.operator(term)
        return ThroughHead(operator, net), []

    def residuals(x: Tensor, raw: Tensor, point_data: Tensor) -> list[Tensor]:
        return term.residuals(x, nonzero(net.head(x, raw)), point_data)

    # The transform may take derivatives, or hold unknowns, of its own.
    x, point_data = problem.samples[term] if materials is None else materials.sample
    pattern = DerivativePattern(residuals, x, point_data, net.output_count, term.row_size, problem.domain.parameters)
    return pointwise(residuals, pattern.traced, pattern.layout, term.row_size), list(pattern.traced.variables)


def _holds_by_construction(term: Term, net: LiftedFNN) -> bool:
    """Whether it is a periodic condition that the network's periodic inputs meet exactly."""
    has_transforms = net._output_transform is not None or net._input_transform is not None
    return isinstance(term, PeriodicTerm) and term.axis in net.periodic and not has_transforms


def loss_terms_of(
    scales: Scales, net: LiftedFNN, sampling: Sampling, scaled: bool, interfaces: InterfacePoints | None
) -> tuple[list[LossTerm], list[Variable]]:
    """The terms of a network's loss, and the trainable variables that they read.

    In a batch the equation comes last, as anchors may add to its points. In DeepXDE's list of losses it comes first.
    The jumps of its flux across any `interfaces` count towards its own losses.
    """
    problem = scales.problem
    widths = problem.patterns[problem.equation].traced.widths  # the columns of each residual that `pde` returns
    identity = np.eye(len(widths) + len(problem.conditions))
    variables = {id(variable): variable for variable in problem.variables}
    terms = []

    def add(term: Term, rows: slice, size: np.ndarray, losses: np.ndarray) -> None:
        operator, further_variables = raw_operator(scales, net, term)
        variables.update({id(variable): variable for variable in further_variables if is_trainable(variable)})
        terms.append(LossTerm(term, operator, rows, size if scaled else np.ones_like(size), losses))

    start = 0
    for index, condition in enumerate(problem.conditions, len(widths)):
        count = condition.size(sampling)
        if count and not _holds_by_construction(condition, net):
            size = scales.of(condition)
            add(condition, slice(start, start + count), size, identity[:, [index] * len(size)] / len(size))
            start += count
    averages = np.repeat(identity[:, : len(widths)] / widths, widths, axis=1)
    sizes = scales.of(problem.equation)
    if interfaces is not None:
        count = 2 * interfaces.count
        add(interfaces.materials.term, slice(start, start + count), sizes * scales.reach / _INTERFACE_FACTOR, averages)
        start += count
        sizes = sizes / interfaces.mean_factor
    add(problem.equation, slice(start, None), sizes, averages)
    return terms, list(variables.values())

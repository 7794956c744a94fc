"""How each term of a problem enters a batch and the loss."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend.pointwise import Linearized, Pointwise, nonzero, pointwise
from ..backend.variables import is_trainable
from ..jets import Jet
from ..nn.lifted import LiftedFNN
from ..problem.conditions import PeriodicTerm
from ..problem.derivative_pattern import DerivativePattern
from ..problem.scales import Scales
from ..problem.switches import Softened, equation_operator
from ..problem.terms import Term
from ..sampling.settings import Sampling


class Headed:
    """As `inner`, but from the jet of a network's last layer. So a term is not traced again for each network."""

    def __init__(self, inner: Pointwise | Softened, net: LiftedFNN) -> None:
        self.inner, self.net, self.layout = inner, net, inner.layout

    def _solution(self, raw: np.ndarray) -> np.ndarray:
        return np.array(self.net.head_jet(self.layout, list(raw)))

    def on_tensors(self, x: Any, jet: Jet, point_data: Any) -> Any:
        return self.inner.on_tensors(x, self.net.head_jet(self.layout, jet), point_data)

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        return self.inner.values(x, self._solution(jet), point_data)

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Any] = ()
    ) -> Linearized:
        found = self.inner.linearized(x, self._solution(jet), point_data, unknowns)
        return found._replace(by_jet=self.net.head_transpose(self.layout, jet, found.by_jet))


@dataclass(frozen=True, eq=False)
class Part:
    """A term's place in the batch and in the loss."""

    term: Term
    operator: Pointwise | Headed
    rows: slice  # its points in the batch
    scale: np.ndarray  # what each column of its errors is divided by
    losses: np.ndarray  # (loss terms, columns): averages its squared columns into DeepXDE's list of losses


def raw_operator(scales: Scales, net: LiftedFNN, term: Term) -> tuple[Pointwise | Headed, list[Any]]:
    """A term's errors from the jet of the network's last layer, and any variables that a transform may add."""
    problem = scales.problem if term in scales.problem.terms else scales.problem.whole
    if net._output_transform is None:
        return Headed(equation_operator(scales) if term is problem.equation else problem.operator(term), net), []

    def errors(x: Any, raw: Any, point_data: Any) -> list[Any]:
        return term.errors(x, nonzero(net.head(x, raw)), point_data)

    # The transform may take derivatives, or hold unknowns, of its own.
    pattern = DerivativePattern(errors, *problem.samples[term], net.width, term.row_size, problem.domain.parameters)
    return pointwise(errors, pattern.traced, pattern.layout, term.row_size), list(pattern.traced.variables)


def parts_of(scales: Scales, net: LiftedFNN, sampling: Sampling, scaled: bool) -> tuple[list[Part], list[Any]]:
    """The parts, and the variables that they read. The equation comes last, as it can have any number of points."""
    problem, parts, start = scales.problem, [], 0
    widths, unknowns = problem.patterns[problem.equation].traced.widths, {id(v): v for v in problem.variables}
    identity = np.eye(len(widths) + len(problem.conditions))

    def add(term: Term, rows: slice, losses: np.ndarray) -> None:
        typical = scales.of(term)
        operator, read = raw_operator(scales, net, term)
        unknowns.update({id(v): v for v in read if is_trainable(v)})
        parts.append(Part(term, operator, rows, typical if scaled else np.ones_like(typical), losses))

    plain = net._output_transform is None and net._input_transform is None
    for index, term in enumerate(problem.conditions, len(widths)):
        size = term.size(sampling)
        if size and not (plain and isinstance(term, PeriodicTerm) and term.axis in net.periodic):
            columns = len(scales.of(term))
            add(term, slice(start, start + size), identity[:, [index] * columns] / columns)
            start += size
    add(problem.equation, slice(start, None), np.repeat(identity[:, : len(widths)] / widths, widths, axis=1))
    return parts, list(unknowns.values())

"""The loss of a `LiftedPDE` on one batch, as a least-squares problem."""

from collections.abc import Sequence

import numpy as np

from .. import parallel
from ..backend import variables
from ..backend.pointwise import Linearized
from ..backend.types import Variable
from ..geometry.partition import owners
from ..problem.point_data import VOLUME, WEIGHT
from ..problem.terms import Term
from ..sampling.weights import control_volumes, coordinate_measure, total_weight
from .batches import Batch
from .first_guess import AboutTheStart
from .interface_points import InterfacePoints
from .least_squares import Block, Group, NetworkResiduals, Operator, block_indices
from .lifted_pde import LiftedPDE
from .loss_terms import LossTerm
from .sparse_least_squares import FeatureResiduals, residuals_of

_TIMES_AT_A_JUNCTION = 6
_ROWS_WITH_SUBDOMAINS = 4000  # in a block. Each subdomain that it meets costs a pass through the layers.


class _OnWeightedRows:
    """An operator that must be given all of its own points, restricted to the rows that have a weight.

    The network is evaluated only for those. Each other row borrows a jet, and its result is dropped.
    """

    def __init__(self, inner: Operator, x: np.ndarray, point_data: np.ndarray) -> None:
        self.inner = inner
        self.layout = inner.layout
        self.rows = np.flatnonzero(point_data[:, WEIGHT])
        self._x = x
        self._point_data = point_data
        self._lenders = np.searchsorted(self.rows, np.arange(len(x))).clip(max=len(self.rows) - 1)

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        return self.inner.values(self._x, jet[..., self._lenders], self._point_data)[:, self.rows]

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Variable]
    ) -> Linearized:
        whole = self.inner.linearized(self._x, jet[..., self._lenders], self._point_data, unknowns)
        residuals, by_jet, by_unknown = whole
        return Linearized(residuals[:, self.rows], by_jet[..., self.rows], by_unknown[:, self.rows])


def _indices_of_blocks(data: LiftedPDE, term: Term, x: np.ndarray) -> list[np.ndarray]:
    """The points of each block. The equation's are sorted so that a block meets few subdomains and control volumes."""
    splits = data.net.architecture.splits
    if splits:
        indices = block_indices(len(x), term.points_per_row, term.divisible, _ROWS_WITH_SUBDOMAINS)
    else:
        indices = block_indices(len(x), term.points_per_row, term.divisible)
    if term.kind != "equation" or not (splits or data.sampling.conservation > 0):
        return indices
    keys = owners(splits, data.domain.to_unit(x)) if splits else x[:, -1]
    order = np.argsort(keys)
    return [order[index] for index in indices]


def _blocks(data: LiftedPDE, part: LossTerm, x: np.ndarray, point_data: np.ndarray) -> list[Block]:
    """A term's points in blocks, with factors that make the squared residuals sum to their weighted mean."""
    net = data.net
    term = part.term
    layout = part.operator.layout
    integrated = term.kind == "equation" and data.sampling.conservation > 0
    by_coordinate = term.kind == "equation" and data.sampling.measure == "coordinate"

    indices = _indices_of_blocks(data, term, x)
    inputs = []
    weights = []
    for index in indices:
        coordinate = None
        weight = point_data[index[: len(index) // term.points_per_row], WEIGHT]
        if by_coordinate and net.coordinate is not None:
            coordinate = net.coordinate.jet(x[index], layout)
            determinant = net.coordinate.determinant(layout, coordinate)
            weight = coordinate_measure(determinant, data.domain.dim, data.sampling)
        inputs.append(net.inputs(x[index], layout, coordinate))
        weights.append(weight)
    total = sum(total_weight(weight, term.kind, data.sampling) for weight in weights)

    blocks = []
    for index, block_inputs, weight in zip(indices, inputs, weights, strict=True):
        integrals = None
        volumes = None
        if integrated:
            integrals = control_volumes(x[index], point_data[index, VOLUME], data.domain, data.sampling)
            volumes = integrals.any(axis=1)
            integrals = integrals[volumes]
        blocks.append(Block(x[index], point_data[index], block_inputs, np.sqrt(weight / total), integrals, volumes))
    return blocks


def _group(data: LiftedPDE, part: LossTerm, batch: Batch, loss_weights: np.ndarray) -> Group:
    x = batch.x[part.rows]
    point_data = batch.point_data[part.rows]
    operator: Operator = part.operator
    subsampled = part.term.kind == "boundary" and not point_data[:, WEIGHT].all()
    if subsampled and part.term not in data.problem.coupled:
        restricted = _OnWeightedRows(operator, x, point_data)
        operator = restricted
        x = x[restricted.rows]
        point_data = point_data[restricted.rows]
    factor = np.sqrt(loss_weights @ part.losses) / part.scale
    return Group(operator, factor.astype(data.net.dtype), _blocks(data, part, x, point_data))


def _outflow_of_junctions(data: LiftedPDE, interfaces: InterfacePoints) -> Group:
    """Its rows keep a source from hiding in a junction, nearer to it than any point."""
    domain = data.domain
    times = np.linspace(*domain.span, 1 if domain.steady else _TIMES_AT_A_JUNCTION)
    x, point_data, sums = interfaces.round_junctions(times)
    part = next(part for part in data.loss_terms if part.term.kind == "interface")
    block = Block.of_sums(x, point_data, data.net.inputs(x, part.operator.layout), sums / len(times) ** 0.5)
    return Group(part.operator, (1 / (part.scale * data.scales.reach)).astype(x.dtype), [block])


def batch_residuals(
    data: LiftedPDE, batch: Batch, loss_weights: np.ndarray, unknowns: Sequence[Variable]
) -> NetworkResiduals:
    """The residuals whose squares sum to the weighted loss. There is a group for each term, and then any others."""
    net = data.net
    groups = [_group(data, part, batch, loss_weights) for part in data.loss_terms]
    if any(unknown is data.eigenvalue for unknown in unknowns):
        groups.append(data.normalization.group())
    if data.interfaces is not None and data.interfaces.materials.junctions:
        groups.append(_outflow_of_junctions(data, data.interfaces))
    if data.layer_penalty:
        groups.append(data.boundary_layers.group(data.layer_penalty))
    for curvature, factors in data.curvatures:
        inputs = net.inputs(curvature.x, curvature.layout)
        block = Block(curvature.x, factors, inputs, np.ones(len(curvature.x), net.dtype))
        factor = np.full(net.output_count, (data.smoothness * data.cost_of_misfit) ** 0.5, net.dtype)
        groups.append(Group(curvature, factor, [block]))
    residuals = residuals_of(net, groups, unknowns, float(data.ridge * data.cost_of_misfit))
    if isinstance(residuals, FeatureResiduals) and data.problem.initial_conditions:
        residuals.linearized_equation = AboutTheStart(groups[-1].operator, data)
    return residuals


def term_losses(data: LiftedPDE, residuals: NetworkResiduals) -> np.ndarray:
    """DeepXDE's list of losses at the network's present weights, from what `batch_residuals` made."""
    weights = [variables.read(weight) for weight in data.net.trained_weights]
    losses = np.zeros(data.loss_count)
    for part, group in zip(data.loss_terms, residuals.groups, strict=False):  # The further groups are in none.
        by_column = sum(np.square(rows, dtype=float).sum(axis=1) for rows in residuals.of_group(group, weights))
        losses += (part.losses > 0) @ by_column
    return losses


def batch_losses(data: LiftedPDE, batch: Batch) -> np.ndarray:
    """DeepXDE's list of unweighted mean squared losses, without tracing the network."""
    with parallel.shared_cores():
        return term_losses(data, batch_residuals(data, batch, np.ones(data.loss_count), ()))

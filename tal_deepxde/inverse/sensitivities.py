"""The first-order sensitivities of a fit's misfits to its unknowns, when the network's weights follow the unknowns.

Time slabs are solved with the unknowns p held fixed. The weights w of each slab minimise |r(w, p)|², where r holds the
residuals of its loss. So if p changes, then in the Gauss-Newton approximation

    dw/dp = −(JᵀJ)⁻¹·Jᵀ·∂r/∂p,  with J = ∂r/∂w.

A slab's initial values come from the slab before, so each slab hands its change on to the next.

The Jacobians here are *augmented*: their columns are [∂r/∂w, ∂r/∂p, r]. They come in blocks of rows that are made on
demand, because all rows together may not fit in memory.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .. import parallel
from ..backend.types import Variable
from ..nn.slabs import slab_index
from ..problem.conditions import SlabInitialTerm
from ..problem.terms import Term
from ..training.batch_residuals import batch_residuals
from ..training.least_squares import Block, Group, NetworkResiduals, Operator, block_indices
from ..training.lifted_pde import LiftedPDE
from ..training.loss_terms import raw_operator

_DAMPING = 1e-10  # as in `GaussNewton`. The result is only used to first order, so it can be slight.
_DAMPING_FLOOR = 0.1  # Each weight is damped by its own diagonal entry of JᵀJ, plus this much of their mean.
BATCH_KEY = 5  # sets the batches that are drawn for a linearisation apart from those of training


class Sensitivities(NamedTuple):
    """The sensitivities of a fit in time slabs. Each list has an entry for each set of observations."""

    misfits: list[np.ndarray]  # (observations,), as they would be once training has converged
    slopes: list[np.ndarray]  # their Jacobian with respect to the unknowns, (observations, unknowns)
    weights: np.ndarray  # dw/dp, (weights of all slabs, unknowns)


class _LinearizedSlab(NamedTuple):
    """A time slab, and how its weights change."""

    data: LiftedPDE
    # (weights, unknowns + 1): dw/dp, and in the last column the step that training has yet to take
    weight_changes: np.ndarray


def augmented_jacobian(problem: NetworkResiduals, data: LiftedPDE, groups: list[Group]) -> Iterator[np.ndarray]:
    """Yield blocks of [∂r/∂w, ∂r/∂p, r] for some groups of a least-squares problem, at the present weights."""
    subproblem = NetworkResiduals(problem.stack, groups, problem.unknowns)
    theta = subproblem.pack(data.net.trained_weights)
    # The least-squares problem measures each unknown in a unit of its own, which is undone here.
    column_units = np.r_[np.ones(subproblem.stack.size), subproblem.units, 1]
    for jacobian, residuals in subproblem.dense_blocks(theta):
        yield np.column_stack([jacobian, residuals]) / column_units


def gram_matrix(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """AᵀA, for a matrix A that is given in blocks of rows."""
    products = parallel.ordered(lambda block: block.T @ block, blocks)
    return np.asarray(sum(products))


def _operator_of(data: LiftedPDE, term: Term) -> Operator:
    """The operator with which a term is trained, or a new one if the term is no part of this slab's loss."""
    operators: list[Operator] = [part.operator for part in data.loss_terms if part.term is term]
    if operators:
        return operators[0]
    operator: Operator = raw_operator(data.scales, data.net, term)[0]
    return operator


def unweighted_jacobian(
    data: LiftedPDE, term: Term, x: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Variable]
) -> Iterator[np.ndarray]:
    """Blocks of [∂r/∂w, ∂r/∂p, r] for a term with one residual at each of these points, with no loss weights."""
    net = data.net
    operator = _operator_of(data, term)
    ones = np.ones(len(x), net.dtype)
    blocks = []
    for rows in block_indices(len(x), 1, term.divisible):
        inputs = net.inputs(x[rows], operator.layout)
        blocks.append(Block(x[rows], point_data[rows], inputs, ones[rows]))
    group = Group(operator, ones[:1], blocks)
    problem = NetworkResiduals(net.stack, [group], unknowns)
    return augmented_jacobian(problem, data, [group])


def _coupled_jacobian(
    problem: NetworkResiduals, data: LiftedPDE, previous: _LinearizedSlab | None
) -> Iterator[np.ndarray]:
    """Yield blocks of a slab's [∂r/∂w, ∂r/∂p, r], allowing for its initial values to change with the slab before."""
    weight_count = data.net.stack.size
    for part, group in zip(data.loss_terms, problem.groups, strict=True):
        jacobian = augmented_jacobian(problem, data, [group])
        if previous is None or not isinstance(part.term, SlabInitialTerm):
            yield from jacobian
            continue

        # The previous slab's term for the same output has the same derivative by the weights as that output's value.
        value_term = previous.data.problem.initial_conditions[part.term.component]
        for block, rows in zip(group.blocks, jacobian, strict=True):
            value_blocks = unweighted_jacobian(previous.data, value_term, block.x, block.point_data, ())
            value_by_weights = np.vstack(list(value_blocks))[:, :-1]
            value_changes = value_by_weights @ previous.weight_changes
            row_factors = group.factor * block.factor
            rows[:, weight_count:] -= row_factors[:, None] * value_changes
            yield rows


def _linearize_slab(
    data: LiftedPDE, loss_weights: np.ndarray, unknowns: Sequence[Variable], previous: _LinearizedSlab | None
) -> _LinearizedSlab:
    """Solve the damped normal equations JᵀJ·Δ = −Jᵀ·[∂r/∂p, r] for the changes Δ of one slab's weights."""
    problem = batch_residuals(data, data.draw(0, BATCH_KEY), loss_weights, unknowns)
    weight_count = data.net.stack.size
    gram = gram_matrix(_coupled_jacobian(problem, data, previous))
    normal_matrix = gram[:weight_count, :weight_count]
    right_hand_sides = gram[:weight_count, weight_count:]
    diagonal = np.diag(normal_matrix)
    damping_scale = diagonal + _DAMPING_FLOOR * diagonal.mean()
    factorization = cho_factor(normal_matrix + np.diag(_DAMPING * damping_scale))
    return _LinearizedSlab(data, -cho_solve(factorization, right_hand_sides))


def compute_sensitivities(
    slabs: Sequence[LiftedPDE], loss_weights: np.ndarray, unknowns: Sequence[Variable]
) -> Sensitivities:
    """Compute the sensitivities of a fit that was solved in these consecutive time slabs.

    For a misfit m, the total derivative is dm/dp = ∂m/∂w·dw/dp + ∂m/∂p.

    Raises:
        ValueError: If a solution is not finite.
    """
    linearized: list[_LinearizedSlab] = []
    for data in slabs:
        previous = linearized[-1] if linearized else None
        linearized.append(_linearize_slab(data, loss_weights, unknowns, previous))

    problem = slabs[0].problem.whole
    nets = [data.net for data in slabs]
    column_count = linearized[0].weight_changes.shape[1]
    misfits = []
    jacobians = []
    for observations in problem.observations:
        x, point_data = problem.samples[observations]
        slab_of_point = slab_index(nets, x)
        augmented = np.zeros((len(x), column_count))  # [dm/dp, m]
        for k in np.unique(slab_of_point):
            data, weight_changes = linearized[k]
            weight_count = len(weight_changes)
            blocks = []
            for rows in unweighted_jacobian(data, observations, x, point_data, unknowns):
                blocks.append(rows[:, :weight_count] @ weight_changes + rows[:, weight_count:])
            in_slab = slab_of_point == k
            augmented[in_slab] = np.vstack(blocks)[in_slab]
        misfits.append(augmented[:, -1])
        jacobians.append(augmented[:, :-1])

    all_weight_changes = np.vstack([slab.weight_changes for slab in linearized])
    return Sensitivities(misfits, jacobians, all_weight_changes[:, :-1])

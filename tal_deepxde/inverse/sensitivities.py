"""How a fit's readings respond to its weights and its unknowns, to first order.

Windows of time are solved with the unknowns held. So there the weights follow the unknowns: they change so as to keep
the errors least, and each window hands that change on to the next.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .. import parallel
from ..nn.slabs import slab_index
from ..problem.conditions import SlabInitialTerm
from ..problem.terms import Term
from ..training.least_squares import Block, Group, NetworkErrors, batch_errors, block_indices
from ..training.lifted_pde import LiftedPDE
from ..training.parts import raw_operator

_DAMPING = 1e-10  # as in `GaussNewton`. The result is only used to first order, so it can be slight.


class Response(NamedTuple):
    """Of windows. A list has an entry for each set of readings."""

    misfits: list[np.ndarray]  # as they would be once training has converged
    slopes: list[np.ndarray]  # (readings, unknowns)
    weights: np.ndarray  # (weights of all windows, unknowns)


def rows_of(problem: NetworkErrors, data: LiftedPDE, groups: list[Group]) -> Iterator[np.ndarray]:
    """Blocks of [∂r/∂weights, ∂r/∂unknowns, r], for some of a problem's groups."""
    part = NetworkErrors(problem.stack, groups, problem.unknowns)
    theta = part.pack(data.net.trained_weights)
    for jacobian, errors in part.blocks(theta):
        yield np.column_stack([jacobian, errors]) / np.r_[np.ones(part.stack.size), part.units, 1]


def gram(blocks: Iterator[np.ndarray]) -> np.ndarray:
    return np.asarray(sum(parallel.ordered(lambda block: block.T @ block, blocks)))


def plain_blocks(
    data: LiftedPDE, term: Term, x: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Any]
) -> Iterator[np.ndarray]:
    """`rows_of` a term with one column, at these points and with no weights. All together may not fit in memory."""
    net, own = data.net, [part.operator for part in data.parts if part.term is term]
    operator, one = own[0] if own else raw_operator(data.scales, net, term)[0], np.ones(len(x), net.dtype)
    indices = block_indices(len(x), 1, term.divisible)
    group = Group(
        operator, one[:1], [Block(x[i], point_data[i], net.inputs(x[i], operator.layout), one[i]) for i in indices]
    )
    return rows_of(NetworkErrors(net.stack, [group], unknowns), data, [group])


def _changes(
    data: LiftedPDE, loss_weights: np.ndarray, unknowns: Sequence[Any], before: tuple[LiftedPDE, np.ndarray] | None
) -> np.ndarray:
    """(weights, unknowns + 1): their change with each unknown, and that which training has yet to make."""
    problem, size = batch_errors(data, data.draw(0, 5), loss_weights, unknowns), data.net.stack.size

    def blocks() -> Iterator[np.ndarray]:
        for part, group in zip(data.parts, problem.groups, strict=True):
            if before is None or not isinstance(part.term, SlabInitialTerm):
                yield from rows_of(problem, data, [group])
                continue
            earlier, changes = before
            for block, rows in zip(group.blocks, rows_of(problem, data, [group]), strict=True):
                start = earlier.problem.starts[part.term.component]
                value = np.vstack(list(plain_blocks(earlier, start, block.x, block.point_data, ())))
                rows[:, size:] -= (group.factor * block.factor)[:, None] * (value[:, :-1] @ changes)
                yield rows

    normal, right = np.split(gram(blocks())[:size], [size], axis=1)
    metric = np.diag(normal) + 0.1 * np.diag(normal).mean()
    return -cho_solve(cho_factor(normal + np.diag(_DAMPING * metric)), right)


def response(windows: Sequence[LiftedPDE], loss_weights: np.ndarray, unknowns: Sequence[Any]) -> Response:
    """Raises `ValueError` if a solution is not finite."""
    whole, nets = windows[0].problem.whole, [data.net for data in windows]
    changes: list[np.ndarray] = []
    for k, data in enumerate(windows):
        changes.append(_changes(data, loss_weights, unknowns, (windows[k - 1], changes[-1]) if k else None))
    found = []
    for readings in whole.observations:
        x, point_data = whole.samples[readings]
        owners, total = slab_index(nets, x), np.zeros((len(x), changes[0].shape[1]))
        for k in np.unique(owners):
            size = len(changes[k])
            blocks = plain_blocks(windows[k], readings, x, point_data, unknowns)
            changed = np.vstack([rows[:, :size] @ changes[k] + rows[:, size:] for rows in blocks])
            total[owners == k] = changed[owners == k]
        found.append(total)
    return Response([own[:, -1] for own in found], [own[:, :-1] for own in found], np.vstack(changes)[:, :-1])

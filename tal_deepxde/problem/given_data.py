"""Summaries of what a problem's conditions give, from which its scales are read."""

from typing import NamedTuple

import numpy as np

from ..backend import dde
from .conditions import DirichletTerm, OperatorTerm
from .linearization import at_rest
from .observations import PointObservations
from .point_data import TARGET
from .problem import Problem
from .steady_flow import is_a_steady_system_of_first_order, uniform_state

_PARALLEL = 0.99  # A unit normal points along an axis if its component there exceeds this.


class Transfer(NamedTuple):
    """A Robin condition ∂u/∂n = coefficient·(ambient − u), at each of its points."""

    coefficient: np.ndarray
    ambient: np.ndarray


def transfers(problem: Problem, output: int) -> list[Transfer]:
    """Each operator condition that reads the value and the slope of this output alone, linearised at zero."""
    found = []
    for term in problem.terms:
        if not isinstance(term, OperatorTerm) or not (term.on_values and term.on_slopes) or term.points_per_row > 1:
            continue
        pattern = problem.patterns[term]
        if np.flatnonzero(pattern.used.any(axis=0)).tolist() != [output]:
            continue
        x, point_data = problem.samples[term]
        with np.errstate(all="ignore"):
            errors, jacobian = at_rest(pattern.full, x, np.zeros((problem.outputs, len(x))), point_data)
            by_value, *by_slopes = jacobian[0, :, output]
            transfer = Transfer(np.abs(by_value) / np.linalg.norm(by_slopes, axis=0), -errors[0] / by_value)
        if np.isfinite(transfer).all():
            found.append(transfer)
    return found


def prescribed_values(problem: Problem, net: dde.nn.NN | None) -> list[np.ndarray]:
    """For each output, a sample of the values that the conditions prescribe, in float64. It is zero if none do.

    The initial values come first, at the places of the equation's sample points. If an output has no initial condition
    and `net` has an output transform, that transform is taken to impose one.
    """
    x = problem.domain.at(problem.samples[problem.equation][0], problem.domain.start)
    samples: list[np.ndarray | None] = []
    for output in range(problem.outputs):
        terms = [term for term in problem.terms if isinstance(term, DirichletTerm) and term.component == output]
        parts = [term.targets(x) for term in terms if term.table is not None]  # Only a whole initial condition has one.
        if not parts and net is not None and net._output_transform is not None:
            parts.append(net.evaluate(x)[:, output])
        for term in terms:
            if term.table is not None:
                continue
            if isinstance(term, PointObservations):
                parts.append(term.plausible)
            else:
                parts.append(problem.samples[term][1][:, TARGET])
        parts = parts or [transfer.ambient for transfer in transfers(problem, output)]
        samples.append(np.concatenate(parts).astype(float) if parts else None)
    otherwise = np.zeros(problem.outputs)
    if is_a_steady_system_of_first_order(problem):
        otherwise = uniform_state(problem, samples)
    return [otherwise[[output]] if values is None else values for output, values in enumerate(samples)]


def conditions_on_pieces(problem: Problem) -> np.ndarray:
    """The number of conditions on each smooth piece of the boundary. It is infinite across a periodic axis."""
    boundary = problem.domain.boundary
    space = problem.domain.space
    counts = np.zeros(len(boundary.pieces))
    for condition in problem.conditions:
        for region in condition.regions:
            if not region.on_the_boundary:
                continue
            if region.pool is not None:
                pieces = boundary.piece_indices[boundary.nearest(region.pool[:, space])]
            else:
                outward_sign = 2 * region.side - 1
                pieces = boundary.piece_indices[boundary.normals[:, region.normal_axis] * outward_sign > _PARALLEL]
            counts[np.unique(pieces)] += 1
    for axis in problem.periodic:
        is_across = np.abs(boundary.normals[:, space.index(axis)]) > _PARALLEL
        counts[boundary.piece_indices[is_across]] = np.inf
    return counts

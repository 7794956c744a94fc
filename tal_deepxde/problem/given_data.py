"""Summaries of what a problem's conditions give, from which its scales are read."""

import numpy as np

from ..backend import dde
from .conditions import DirichletTerm
from .observations import PointObservations
from .point_data import TARGET
from .problem import Problem

_PARALLEL = 0.99  # A unit normal points along an axis if its component there exceeds this.


def prescribed_values(problem: Problem, net: dde.nn.NN | None) -> list[np.ndarray]:
    """For each output, a sample of the values that the conditions prescribe, in float64. It is zero if none do.

    The initial values come first, at the places of the equation's sample points. If an output has no initial condition
    and `net` has an output transform, that transform is taken to impose one.
    """
    x = problem.domain.at(problem.samples[problem.equation][0], problem.domain.start)
    samples = []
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
        if not parts:
            parts.append(np.zeros(1))
        samples.append(np.concatenate(parts).astype(float))
    return samples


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

"""Signs that a problem has no solution, or many, which can be read from the problem alone."""

from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np
from scipy.linalg import null_space

from ..backend import variables
from ..backend.types import Variable
from ..sampling.point_generator import PointGenerator
from ..sampling.settings import Sampling
from .conditions import Condition, DirichletTerm, NeumannTerm
from .derivative_pattern import in_general_position
from .problem import Problem
from .regions import selected
from .scales import Scales
from .terms import collocate

_SAMPLING = Sampling(initial=128, boundary=64)
_LEAST_OVERLAP = 0.02  # of a condition's points. With fewer, two conditions only meet at an edge.
_PARALLEL = 1e-4  # the largest sine of the angle between two vectors that count as parallel


def _disagreement(first: Condition, second: Condition) -> tuple[float, np.ndarray]:
    """The mean difference of two conditions' values where both hold, and a point there. Zero if they hardly overlap."""
    x, _ = collocate(first, PointGenerator.uniform(first.domain, _SAMPLING))
    shared = x[selected(second.source, x)]
    if len(shared) <= _LEAST_OVERLAP * len(x):
        return 0.0, x[0]
    differences = np.abs(first.targets(shared) - second.targets(shared))
    return float(differences.mean()), shared[differences.argmax()]


def contradictions(scales: Scales, tolerance: float) -> Iterator[str]:
    """A message for each pair of conditions that prescribe different values of one thing at the same points."""
    problem = scales.problem.whole
    stock = [
        term for term in problem.conditions if type(term) in (DirichletTerm, NeumannTerm) and term in problem.terms
    ]
    reported = set()
    for first, second in permutations(stock, 2):
        if type(first) is not type(second) or first.component != second.component or (second, first) in reported:
            continue
        difference, x = _disagreement(first, second)
        if difference > tolerance * scales.of(first)[0]:
            reported.add((first, second))
            place = problem.domain.in_words(x)
            yield (
                f"the problem has no solution: {first.name} and {second.name} contradict each other, as at {place}. "
                "Let their filters select different points."
            )


def zero_is_a_solution(problem: Problem) -> bool:
    """Whether the equation and all conditions hold if every output is zero, whatever the variables are."""
    with in_general_position(problem.variables), np.errstate(all="ignore"):
        for term in problem.terms:
            x, point_data = problem.samples[term]
            operator = problem.operator(term)
            zero = np.zeros((len(operator.layout), problem.outputs, len(x)), x.dtype)
            if not np.abs(operator.values(x, zero, point_data)).max() < 1e-12:
                return False
    return True


def idle_directions(problem: Problem, unknowns: Sequence[Variable]) -> np.ndarray:
    """The changes of the unknowns that only multiply rows of the terms by constants, as k does in k·u″ = 0.

    They leave the solution as it is, so no observation determines them. Yet the loss falls as such a factor shrinks.

    Returns:
        An orthonormal basis (entries of the unknowns, directions).
    """
    count = sum(variables.size(unknown) for unknown in unknowns)
    rng = np.random.default_rng(0)
    effects = [np.zeros((0, count))]
    beyond_a_factor = [np.zeros((0, count))]
    with in_general_position(unknowns), np.errstate(all="ignore"):
        for term, pattern in problem.patterns.items():
            if not pattern.traced.variables:
                continue
            x, point_data = problem.samples[term]
            jet = rng.uniform(0.2, 1, (*pattern.used.shape, len(x))).astype(x.dtype)
            residuals, _, by_unknown = pattern.full.linearized(x, jet, point_data, unknowns)
            for row, slopes in zip(np.nan_to_num(residuals), np.nan_to_num(by_unknown), strict=True):
                length = np.linalg.norm(row.astype(float)) + 1e-300
                effects.append(slopes / length)
                beyond_a_factor.append(effects[-1] - np.outer(row / length, row / length @ effects[-1]))
    sizes = np.linalg.norm(np.vstack(effects), axis=0)
    is_read = sizes > 0  # The others are read by a transform.
    relative = np.vstack(beyond_a_factor)[:, is_read] / sizes[is_read]
    if not relative.size:
        return np.zeros((count, 0))
    largest = np.linalg.norm(relative, 2)
    null = (
        np.eye(relative.shape[1])
        if largest < _PARALLEL
        else null_space(relative.T @ relative, (_PARALLEL / largest) ** 2)
    )
    directions = np.zeros((count, null.shape[1]))
    directions[is_read] = null
    return directions

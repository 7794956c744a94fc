"""The points and the loss weights for random features. They follow from the problem and the network alone."""

import math

import numpy as np

from ..geometry.partition import owners
from ..nn.architecture import Architecture
from ..problem.conditions import Condition, DirichletTerm
from ..problem.problem import Problem
from ..sampling.point_generator import PointGenerator
from ..sampling.settings import Sampling

_POINTS_PER_FEATURE = 2.0  # in each subdomain
_ON_A_FACE = 3.0  # of a subdomain, for each feature that tells its points apart
_PROBES = 2048  # on a whole side, to count the subdomains that it meets
_LEAST_SHARE = 0.05  # of a side. A smaller region is counted as so large.

# The weights of the losses, beside the equation's one. A value's misfit moves the solution at once, and a residual only
# as far as its integral does. A constraint such as ∇·u = 0 passes its misfit on to the pressure, over a short time.
_INITIAL_WEIGHT = 300.0
_DIRICHLET_WEIGHT = 1000.0
_OTHER_WEIGHT = 3.0
_CONSTRAINT_WEIGHT = 1e4
_DIRICHLET_BESIDE_A_CONSTRAINT = 1e5


def _subdomains_on_a_side(problem: Problem, network: Architecture) -> tuple[float, int]:
    """The most subdomains that a whole side of the boundary meets, and the number that the initial time does."""
    domain = problem.domain
    generator = PointGenerator.uniform(domain, Sampling(initial=4 * _PROBES, boundary=_PROBES))
    on_a_side = 1.0
    at_the_start = 1
    for region in {region for condition in problem.conditions for region in condition.regions}:
        x, _ = generator.on(region)
        met = len(np.unique(owners(network.splits, domain.to_unit(x))))
        if region.initial:
            at_the_start = max(at_the_start, met)
        else:
            on_a_side = max(on_a_side, met / max(region.share, _LEAST_SHARE))
    return on_a_side, at_the_start


def feature_sampling(problem: Problem, network: Architecture) -> Sampling:
    """Points in proportion to the features, each weighted by its volume."""
    features = 2 * network.random_features + 1
    interior = round(_POINTS_PER_FEATURE * features * network.subdomain_count)
    on_a_face = _ON_A_FACE * features ** (1 - 1 / problem.domain.columns)
    on_a_side, at_the_start = _subdomains_on_a_side(problem, network)
    return Sampling(
        interior=interior,
        initial=math.ceil(on_a_face * at_the_start),
        boundary=math.ceil(on_a_face * on_a_side),
        power=1.0,
        conservation=0.0,
    )


def _weight_of(condition: Condition, problem: Problem) -> float:
    """An output with no derivative in time follows from the others, so an initial value for it is left out."""
    if condition.kind == "initial":
        return (
            0.0
            if isinstance(condition, DirichletTerm) and not problem.evolves[condition.component]
            else _INITIAL_WEIGHT
        )
    if not isinstance(condition, DirichletTerm):
        return _OTHER_WEIGHT
    return _DIRICHLET_BESIDE_A_CONSTRAINT if problem.constraints.any() else _DIRICHLET_WEIGHT


def feature_loss_weights(problem: Problem, loss_count: int) -> list[float]:
    """The weight of each of DeepXDE's losses: the equation's, and then the conditions'."""
    weights = np.ones(loss_count - len(problem.conditions))
    if len(weights) == len(problem.constraints):  # Otherwise one loss is the mean of several rows.
        weights[problem.constraints] = _CONSTRAINT_WEIGHT
    return [*weights.tolist(), *(_weight_of(condition, problem) for condition in problem.conditions)]

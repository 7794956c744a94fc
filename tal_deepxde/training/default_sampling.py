"""The default numbers of points and their weights, by the kind of problem.

Each is the smallest that served on the suite's problems of that kind. They are apart from the other defaults, in
`solver/defaults.py`, as a `LiftedPDE` that a user makes by hand needs them too.
"""

from dataclasses import replace

from ..geometry.domain import Domain
from ..problem.problem import Problem
from ..sampling.settings import Sampling

_INTERIOR = {2: 1536, 3: 3072, 4: 4096}  # beyond one dimension, by the number of columns
_EARLY = 2.0  # the power that crowds points at early times
_LEAST_AT_A_JUMP = 128  # on a side whose data jump


def _for_a_family(domain: Domain, outputs: int) -> Sampling:
    along_time = 2 if domain.steady else 3
    if domain.dim == 1 and outputs > 1:
        return Sampling(2048, 512, 128, power=1.5, conservation=300.0, windows=along_time)
    return Sampling(4096, 1024, 256, power=1.5, conservation=1000.0, windows=along_time)


def _beyond_one_dimension(domain: Domain) -> Sampling:
    """A residual of one sign is cheap point by point. Heavy control volumes make it dear."""
    return Sampling(
        interior=_INTERIOR[domain.columns],
        initial=256 * domain.dim,
        boundary=128 if domain.columns < 4 else 192,
        power=1.5,
        conservation=1000.0,
        windows=2 if domain.steady else 3,
        volumes=8 if domain.dim == 2 else 4,
    )


def _beyond_three_dimensions(domain: Domain) -> Sampling:
    """Control volumes would be too many. Most of such a domain lies near its boundary, which gets as many points."""
    return Sampling(2048, 1024, 1024 // domain.dim, power=1.5, conservation=0.0)


def _on_an_interval(domain: Domain, outputs: int) -> Sampling:
    """A lattice integrates across a layer far better than a Sobol set, and those integrals hold a shock in place.

    A system takes fewer points, as each gives several rows. Steps would overfit fewer initial ones.
    """
    if domain.steady:
        return Sampling(512, boundary=1, power=1.5, conservation=0.0)
    if outputs == 1:
        return Sampling(3072, 512, 128, "lattice", conservation=50.0)
    return Sampling(1536, 256, 64, "lattice", conservation=50.0)


def default_sampling(problem: Problem) -> Sampling:
    domain = problem.domain
    if domain.parameters:
        sampling = _for_a_family(domain, problem.outputs)
    elif not domain.can_be_meshed:
        sampling = _beyond_three_dimensions(domain)
    elif domain.dim > 1:
        sampling = _beyond_one_dimension(domain)
    else:
        sampling = _on_an_interval(domain, problem.outputs)
    if problem.jumps or problem.contradicts_initial_data:  # The waves that they start are decided in the first moments.
        sampling = replace(sampling, early=_EARLY, early_sides=_EARLY if problem.contradicts_initial_data else 1.0)
    if problem.contradicts_initial_data or problem.jump_times:
        sampling = replace(sampling, boundary=max(sampling.boundary, _LEAST_AT_A_JUMP))
    return sampling

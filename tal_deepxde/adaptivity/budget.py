"""Work: what a training step costs, and what a limit on it still allows. It is counted, and not timed.

The unit is one Gauss-Newton step of the default size for one output on an interval.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..errors import SetupError
from ..geometry.partition import Split, leaves
from ..nn.architecture import Architecture
from ..nn.bumps import Bumps
from ..nn.stack import Stack
from ..optimizers.block_matrix import elimination
from ..problem.problem import Problem
from ..settings import Settings

MAX_WORK = 12_000.0  # the default limit
MAX_WEIGHTS_IN_A_FIT = 6000  # with subdomains. Its sensitivities and error bars take a dense matrix.
_UNIT_ROWS = 3072  # of the Jacobian in a step of unit work
_UNIT_COLUMNS = 845
_CORRECTION = 0.15  # the work of one further correction in such a step
# With subdomains, a step's work is mostly that of the networks and of the factor. These two were timed on a plane.
_NETWORKS = 6.0  # for the unit's rows, and a network with the unit's columns in each subdomain
_FACTOR = 1.0  # for such networks, times the power 1.5 of their number
# With random features: the work of any run, that for each weight, and that for each term of a product of two blocks.
_FEATURE_SETUP = 6.0
_PER_FEATURE = 5e-3
_PER_PRODUCT = 1.6e-9
_LEAST_WORK = 0.25  # of any step
_SLABS_SHARE = 0.25  # of the work that is left, unless the slab has more of the time that is left


def network_sizes(problem: Problem, settings: Settings) -> list[int]:
    """About how many weights the network of each subdomain has, or the single one."""
    domain = problem.domain
    network = settings.network
    plain_inputs = domain.columns + len(settings.periodic)
    inputs = plain_inputs + 2 * len(network.walls) + 3 * len(network.corners) + len(network.pulses)
    if not domain.steady:  # about as many again, for the mesh's coordinate and the logarithm of time
        inputs += domain.columns
    plain = Stack(network, plain_inputs, problem.outputs).size
    lifted = Stack(network, inputs, problem.outputs).size
    return [plain if index in network.plain else lifted for index in range(len(network.splits) + 1)]


def _work_of(rows: int, problem: Problem, settings: Settings) -> float:
    """For a Jacobian of m rows and n columns, JᵀJ costs m·n², and each further correction m·n."""
    sizes = network_sizes(problem, settings)
    columns = sum(sizes) / len(sizes) / _UNIT_COLUMNS
    if len(sizes) > 1:
        of_the_factor: float = _FACTOR * len(sizes) ** 1.5 * columns**2
        return _NETWORKS * rows / _UNIT_ROWS * columns + of_the_factor
    return max(rows / _UNIT_ROWS * columns * (columns + _CORRECTION * (settings.corrections - 1)), _LEAST_WORK)


@lru_cache(maxsize=256)
def _block_products(splits: tuple[Split, ...], columns: int, periodic: tuple[int, ...]) -> float:
    """The number of products of two blocks in a factorisation for random features on these subdomains."""
    overlapping = Bumps(leaves(splits, columns), periodic, np.ones(columns)).overlapping()
    pairs = frozenset(map(tuple, np.argwhere(np.tril(overlapping)).tolist()))
    return float(sum((len(coupled) + 1) ** 2 for _, coupled in elimination(pairs)))


def work_of_features(problem: Problem, network: Architecture) -> float:
    """The work of a whole run with random features: about two factorisations, and a larger one for its estimate."""
    width = problem.outputs * (2 * network.random_features + 1)
    products = _block_products(network.splits, problem.domain.columns, problem.periodic)
    return _FEATURE_SETUP + _PER_FEATURE * network.subdomain_count * width + _PER_PRODUCT * products * width**3


def work_of_step(problem: Problem, settings: Settings) -> float:
    """The work of one step. The equation's points, the anchors and the observations count as its rows."""
    if settings.network.random_features:
        return work_of_features(problem, settings.network)
    rows = problem.equation.size(settings.sampling) * problem.outputs
    rows += sum(condition.size(settings.sampling) for condition in problem.conditions if condition.kind == "data")
    return _work_of(rows, problem, settings)


def require_affordable(problem: Problem, settings: Settings, max_work: float) -> None:
    """Refuse a problem whose anchors and observations alone put one run above the limit. That run is always made."""
    limit = max(max_work, MAX_WORK)
    work = settings.iterations * work_of_step(problem, settings)
    without = settings.iterations * _work_of(settings.sampling.interior * problem.outputs, problem, settings)
    if max_work and without <= limit < work:
        raise SetupError(
            f"With so many observations or anchors, one training run takes {work:,.0f} units of work, above the limit "
            f"of {limit:,.0f}. Keep at most {(limit - without) / (work - without):.1%} of them, or raise max_work."
        )


@dataclass(frozen=True)
class Budget:
    """The work that the time slab under way may take.

    Attributes:
        left: The work that is left for the whole solve.
        used: That which this slab has taken.
        per_run: That of a usual training run.
        start: The time at which this slab begins.
        final: The end of the time span.
    """

    left: float
    used: float
    per_run: float
    start: float
    final: float

    def spare(self, cost: float, end: float) -> float:
        """The work that a slab up to `end` could still take after this cost. Below zero, the cost is too high.

        No slab may take much more than its share, and one run must be left for each later slab of twice its length.
        """
        length = end - self.start
        share = max(length / (self.final - self.start), _SLABS_SHARE) * (self.left + self.used) - self.used
        for_later_slabs = np.ceil((self.final - end) / (2 * length)) * self.per_run
        return float(min(share, self.left - for_later_slabs) - cost)

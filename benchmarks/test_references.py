"""The references that come from a scheme have converged: halving their cells moves them by well under the tolerance."""

import pytest

from tal_deepxde.geometry.domain import Domain
from tal_deepxde.suite.problems.awkward import AWKWARD
from tal_deepxde.suite.problems.everyday import EVERYDAY
from tal_deepxde.suite.problems.pinnacle import PINNACLE
from tal_deepxde.suite.problems.shapes import SHAPES
from tal_deepxde.suite.problems.steady import STEADY
from tal_deepxde.suite.problems.textbook import TEXTBOOK
from tal_deepxde.suite.problems.viscous import scoring_points, worst_mean_error

PROBLEMS = TEXTBOOK | EVERYDAY | AWKWARD | STEADY | SHAPES | PINNACLE
FROM_A_SCHEME = [name for name, problem in PROBLEMS.items() if problem.coarser is not None]
SLOWLY_CONVERGING = {"ns2d-lt": "it moves by 4e-4, as the boundary layers are thin"}


@pytest.mark.parametrize("name", FROM_A_SCHEME)
def test_the_reference_has_converged(name, capsys, request):
    if name in SLOWLY_CONVERGING:
        request.applymarker(pytest.mark.xfail(reason=SLOWLY_CONVERGING[name], strict=True))
    problem = PROBLEMS[name]
    geometry = problem.data(problem.viscosity).geom
    points = scoring_points(Domain.of(geometry))
    change = worst_mean_error(problem.coarser(points), problem.exact(points), problem.floating).max()
    with capsys.disabled():
        print(f"moves by {change:.1e} ", end="")
    assert 0 < change < problem.tolerance / 10

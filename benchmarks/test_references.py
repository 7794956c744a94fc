"""Halving a reference's cells moves it by well under its problem's tolerance."""

import pytest

from tal_deepxde.geometry.domain import Domain
from tal_deepxde.suite.problems.awkward import AWKWARD
from tal_deepxde.suite.problems.everyday import EVERYDAY
from tal_deepxde.suite.problems.shapes import SHAPES
from tal_deepxde.suite.problems.steady import STEADY
from tal_deepxde.suite.problems.textbook import TEXTBOOK
from tal_deepxde.suite.problems.viscous import scoring_points, worst_mean_error

ON_GRIDS = {
    name: problem for name, problem in (TEXTBOOK | EVERYDAY | AWKWARD | STEADY | SHAPES).items() if problem.coarser
}


@pytest.mark.parametrize("name", ON_GRIDS)
def test_the_reference_has_converged(name, capsys):
    problem = ON_GRIDS[name]
    points = scoring_points(Domain.of(problem.data(problem.viscosity).geom))
    change = worst_mean_error(problem.coarser(points), problem.exact(points), problem.floating).max()
    with capsys.disabled():
        print(f"moves by {change:.1e} ", end="")
    assert 0 < change < problem.tolerance / 10

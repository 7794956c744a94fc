"""A sample of the generated problems. `generated/checks.py` says how to check more."""

import pytest

from tal_deepxde.backend import NAME
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.problem import regions

from .generated.checks import check

SEEDS = range(6) if NAME == "tensorflow" else range(6, 22)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_exact_solution_and_no_other_meets_a_generated_problem(seed):
    check(seed)


@pytest.mark.one_backend_is_enough
def test_the_checks_see_inward_normals_and_lost_points(monkeypatch):
    right = Domain.normals_at
    with monkeypatch.context() as patch, pytest.raises(AssertionError):
        patch.setattr(Domain, "normals_at", lambda self, points: -right(self, points))
        check(112)
    monkeypatch.setattr(regions, "excluded", lambda x, *_: x[:, 0] == x[:, 0].max())
    monkeypatch.setattr(regions, "_single_points", lambda *_: [])
    with pytest.raises(AssertionError, match="neglect"):
        check(112)

"""A sample of the generated problems. `generated/checks.py` says how to check more."""

import pytest

from tal_deepxde.backend import NAME
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.problem import regions

from .generated.checks import check

SEEDS = range(6) if NAME == "tensorflow" else range(6, 22)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_exact_solution_and_no_other_meets_a_generated_problem(seed, coarse_estimate):
    check(seed)


@pytest.mark.one_backend_is_enough
def test_the_checks_see_inward_normals(monkeypatch):
    outward_normals = Domain.normals_at
    monkeypatch.setattr(Domain, "normals_at", lambda self, points: -outward_normals(self, points))
    with pytest.raises(AssertionError):
        check(112)


@pytest.mark.one_backend_is_enough
def test_the_checks_see_lost_points(monkeypatch):
    """The right side is dropped from the boundary, and none of DeepXDE's own points makes up for it."""
    monkeypatch.setattr(regions, "excluded", lambda x, *_: x[:, 0] == x[:, 0].max())
    monkeypatch.setattr(regions, "not_covered", lambda points, _: points[:0])
    with pytest.raises(AssertionError, match="neglect"):
        check(112)

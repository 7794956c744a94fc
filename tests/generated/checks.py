"""What must hold for every generated problem. Nothing is trained: the exact solution takes the network's place.

`python -m tests.generated.checks 0 2000` checks those seeds, on the back end that DDE_BACKEND selects.
"""

import sys
import traceback
from dataclasses import replace

import numpy as np

from tal_deepxde.problem.point_data import NORMAL
from tal_deepxde.problem.terms import collocate
from tal_deepxde.sampling.point_generator import PointGenerator
from tal_deepxde.sampling.settings import Sampling
from tal_deepxde.solver.preparation import ProblemArguments, prepare

from ..framework import trace_quickly
from .problems import Generated

_VANISHES, _DOES_NOT = 3e-3, 1e-2  # of a term's typical size
_SAMPLING = Sampling(interior=256, initial=128, boundary=256)


def _errors(problem, term, x, point_data, solutions):
    """(columns, rows). Each output is a sum of waves."""
    operator = problem.operator(term)
    jet = [
        [sum(wave.partial(x, derivative)[:, 0] for wave in waves for derivative in diff_op) for waves in solutions]
        for diff_op in operator.layout
    ]
    return operator.values(x, np.array(jet, x.dtype), point_data)


def _check_errors(case, problem):
    """They vanish for the exact solution, and do not for a wrong one."""
    generator = PointGenerator.uniform(problem.domain, _SAMPLING)
    exact = [[wave] for wave in case.waves]
    wrong = [
        [
            wave,
            *(replace(wave, offset=0, amplitude=wave.amplitude, wavenumbers=wave.wavenumbers * f) for f in (0.6, 1.3)),
        ]
        for wave in case.waves
    ]
    for term, sizes in zip([problem.equation, *problem.conditions], case.sizes, strict=True):
        if term not in problem.terms:
            continue
        x, point_data = collocate(term, generator)
        errors = np.abs(_errors(problem, term, x, point_data, exact)) / np.array(sizes)[:, None]
        judged = np.ones(errors.shape[1], bool)
        if term.kind == "boundary" and term.points_per_row == 1:
            judged = case.shape.is_smooth_at(case.reference(x))
        assert errors[:, judged].max() < _VANISHES, f"{term.name} is off by {errors[:, judged].max():.1e}"
        if len(np.unique(x, axis=0)) > 4:  # At one point two waves may cancel.
            errors = np.abs(_errors(problem, term, x, point_data, wrong)) / np.array(sizes)[:, None]
            assert errors.max(axis=1).min() > _DOES_NOT, f"{term.name} does not see a wrong solution"


def _check_boundary_points(case, problem, term, x, point_data):
    places = case.reference(x)
    smooth = case.shape.is_smooth_at(places)
    assert smooth.mean() > 0.9, f"{term.name} crowds the corners"
    assert case.shape.distances(places[smooth]).max() < 2e-5, f"{term.name} has a point off the boundary"
    true = case.shape.normals(places[smooth])
    behind = case.shape.level(places[smooth] - 4e-5 * true)
    assert np.mean(behind < 0) > 0.99, f"{term.name} has points on an edge that bounds nothing"
    normals = [term.source.geom.boundary_normal(x)[:, : case.dim]]
    if point_data[:, NORMAL].any():
        normals.append(point_data[:, NORMAL][:, : case.dim])
    for own in normals:
        np.testing.assert_allclose(np.linalg.norm(own, axis=1), 1, atol=1e-5, err_msg=term.name)
        np.testing.assert_allclose(own[smooth], true, atol=3e-3, err_msg=term.name)


def _parts(places):
    """The cell of a coarse grid in which each place lies. No edge runs along a line of that grid."""
    cells = np.digitize(places, [0.3183, 0.7071])
    return np.bincount(cells @ 3 ** np.arange(places.shape[1]), minlength=27) / len(places)


def _true_boundary(case):
    """Places that are evenly spread over the boundary, within a thin band."""
    places = np.random.default_rng(0).uniform(-0.02, 1.02, (40_000, case.dim))
    band = 0.012 if case.dim == 3 else 0.004
    places = places[np.abs(case.shape.level(places)) < 2 * band]
    places = places[case.shape.distances(places) < band]
    on_it = places - case.shape.level(places)[:, None] * case.shape.normals(places)
    return on_it[case.shape.level(on_it - 1e-3 * case.shape.normals(places)) < 0]


def _check_boundary(case, problem):
    """Each output's conditions lie on the boundary, with its normals, and leave no part of it short of points."""
    generator = PointGenerator.uniform(problem.domain, _SAMPLING)
    true_shares = _parts(_true_boundary(case))
    for indices in case.on_the_boundary:
        shares = []
        for term in (problem.conditions[index] for index in indices):
            x, point_data = collocate(term, generator)
            _check_boundary_points(case, problem, term, x, point_data)
            shares.append(_parts(case.reference(x)))
        short = np.sum(shares, axis=0) < true_shares / 6
        assert not np.any(short & (true_shares > 0.02)), f"Conditions {indices} neglect a part of the boundary"


def _check_own_points(case, problem):
    for index, points in case.own_points.items():
        x, _ = collocate(problem.conditions[index], PointGenerator.uniform(problem.domain, _SAMPLING))
        distances = np.abs(problem.domain.to_unit(x)[:, None] - problem.domain.to_unit(points)).max(axis=2)
        assert distances.min(axis=0).max() < 1e-6, f"Condition {index} leaves out one of the user's points"
    if case.variable is not None:
        assert len(problem.unknowns) == case.determines_its_variable


def check(seed):
    with Generated(seed).built() as case:
        arguments = ProblemArguments(case.data, tolerance=5e-3, outputs=len(case.waves))
        problem = prepare(arguments).scales.problem
        assert bool(problem.domain.parameters) == case.has_parameter
        _check_errors(case, problem)
        _check_boundary(case, problem)
        _check_own_points(case, problem)
        if problem.divisible_in_time and case.rng.random() < 0.3:
            start, end = problem.domain.span
            cut = float(np.float32(start + 0.6 * (end - start)))
            slab = problem.on_slab(cut, end, lambda x: np.hstack([wave(x) for wave in case.waves]))
            _check_errors(case, slab)
            _check_boundary(case, slab)


if __name__ == "__main__":
    trace_quickly()
    seeds, failed = range(*map(int, sys.argv[1:])), []
    for seed in seeds:
        try:
            check(seed)
        except Exception:
            traceback.print_exc(limit=-3)
            failed.append(seed)
    print(f"{len(seeds) - len(failed)} of {len(seeds)} passed. Failed: {failed}")
    sys.exit(bool(failed))

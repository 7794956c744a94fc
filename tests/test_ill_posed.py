"""Problems with no solution, or with many. The verdict names the cause, before training where that can be told."""

import re
import warnings

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.ill_posed import idle_directions

from . import hard_to_judge as hard
from .framework import unknown, xp
from .hard_to_judge import PI, H, J, at, icbc, in_time, on, posed, rod, square, zero
from .manufactured import diagnosis_of, values

pytestmark = pytest.mark.one_backend_is_enough
SEEN_BEFORE = "contradiction two-starts two-fluxes no-start open-wall no-solution idle-unknown zero-mode"


@pytest.mark.parametrize("name", SEEN_BEFORE.split())
def test_it_is_said_before_training(name):
    case = hard.CASES[name]()
    with warnings.catch_warnings(action="error", category=tal.TrustWarning), pytest.raises(tal.TrustWarning) as warned:
        tal.solve(case.data, verbose=False)
    assert str(warned.value).startswith("The answer will not be trusted")
    assert re.search(case.cause, str(warned.value))


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("no-start", lambda t: xp.sin(t) + 3),
        ("open-wall", lambda x, t: xp.sin(PI * x) * xp.exp(-(PI**2) * t)),
        ("no-solution", lambda x, y: (x - x * x + y - y * y) / 8),
        ("contradiction", lambda x, t: 1e-9 * (x * x + 2 * t)),
    ],
)
def test_the_verdict_says_it_too(name, function):
    case = hard.CASES[name]()
    diagnosis = diagnosis_of(case.data, function)
    assert not diagnosis.trusted
    assert re.search(case.cause, str(diagnosis))


def test_conditions_that_overlap_and_agree_are_no_fault():
    def exact(x, t):
        return x * x + 2 * t

    bar = in_time(rod(), 1)
    conditions = [
        icbc.IC(bar, values(exact), on),
        *(icbc.DirichletBC(bar, values(exact), own) for own in (on, at(0, 1))),
    ]
    assert diagnosis_of(posed(bar, hard.heat, conditions), exact).trusted


def test_balanced_fluxes_leave_only_a_constant_open():
    data = posed(square(), lambda x, u: hard.laplacian(u, x) + 4, [icbc.NeumannBC(square(), lambda x: -1, on)])
    diagnosis = diagnosis_of(data, lambda x, y: 7 + x - x * x + y - y * y)
    assert diagnosis.trusted
    assert "Nothing fixes the constant of output 0" in diagnosis.verdict


@pytest.mark.parametrize("value", [0.0, 3e-45, 1e-38, 1e-30, 1e-20])
def test_an_idle_unknown_is_named_after_training_has_shrunk_it(value):
    k = unknown(value)
    data = posed(rod(), lambda x, u: k * H(u, x), hard.idle_unknown().data.bcs)
    assert idle_directions(build_problem(data, 1), [k]).shape == (1, 1)


def test_an_unknown_that_only_scales_the_equation_has_no_error_bar(coarse_estimate):
    idle = tal.solve(hard.idle_unknown().data, iterations=5, verbose=False)
    assert tal.uncertainty(idle).errors.tolist() == [np.inf]

    k = unknown(1.0)
    conditions = hard.idle_unknown().data.bcs
    with warnings.catch_warnings(record=True, action="always") as warned:
        needed = tal.solve(posed(rod(), lambda x, u: k * H(u, x) + 0.1, conditions), iterations=5, verbose=False)
    assert not any("can determine" in str(warning.message) for warning in warned)
    assert np.isfinite(tal.uncertainty(needed).errors).all()


@pytest.mark.parametrize(("sign", "is_kept"), [(1, True), (-1, False)], ids=["expansion", "shock"])
def test_a_jump_that_should_open_into_a_fan(sign, is_kept, coarse_estimate):
    def jump(x, y, t):
        return sign * xp.tanh((x - 0.013 + 0 * y * t) / 1e-4)

    box = in_time(dde.geometry.Rectangle([-1, -1], [1, 1]), 0.5)
    conditions = [icbc.IC(box, values(jump), on), icbc.PeriodicBC(box, 1, at(1, -1, 1))]
    data = posed(box, lambda x, u: J(u, x, j=2) + u * (J(u, x, j=0) + J(u, x, j=1)), conditions)
    assert ("breaks the entropy condition" in str(diagnosis_of(data, jump))) == is_kept


LANGMUIR = {
    "divided": (lambda x, c: J(c, x, j=1) + J(c, x, j=0) / (1 + 2 / (1 + c) ** 2), True),
    "multiplied": (lambda x, c: (1 + 2 / (1 + c) ** 2) * J(c, x, j=1) + J(c, x, j=0), False),
    "burgers": (lambda x, c: J(c, x, j=1) + c * J(c, x, j=0), False),
    "a flux with a quotient": (lambda x, c: J(c, x, j=1) - J(xp.log(2 - c), x, j=0), False),
}


@pytest.mark.parametrize("name", LANGMUIR)
def test_a_form_that_leaves_a_shocks_speed_open(name, monkeypatch, coarse_estimate):
    pde, is_open = LANGMUIR[name]
    monkeypatch.setattr("tal_deepxde.analysis.shocks.has_shock", lambda _: True)
    stated = hard.langmuir().data
    model = tal.solve(posed(stated.geom, pde, stated.bcs), iterations=1, verbose=False)
    assert ("does not say what is conserved" in str(model.diagnosis)) == is_open


@pytest.mark.parametrize(("speed", "is_open"), [(0.5, True), (2, False)], ids=["subsonic", "supersonic"])
def test_an_open_outlet_must_be_supersonic(speed, is_open):
    """Sound in a steady stream. Where that is subsonic, one of its two waves comes in at the outlet."""

    def pde(x, y):
        p, u = y[:, :1], y[:, 1:]
        return [speed * J(p, x) + J(u, x) - 1e-3 * H(p, x), speed * J(u, x) + J(p, x) - 1e-3 * H(u, x)]

    inlet = [icbc.DirichletBC(rod(), lambda x: 1, at(0, 0), 0), icbc.DirichletBC(rod(), zero, at(0, 0), 1)]
    diagnosis = diagnosis_of(posed(rod(), pde, inlet), lambda x: [1 + 0 * x**3, 0 * x**3])
    assert diagnosis.trusted != is_open
    assert ("a condition is missing on the boundary near x = 1" in str(diagnosis)) == is_open

"""The sampler that docs/architecture.md shows: it is used without any change to the package, and can be resumed."""

import re
import sys
from types import ModuleType

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.storage.checkpoints import Checkpoint

from .helpers import POINTS, ROOT, At, burgers, quick, small

pytestmark = [pytest.mark.usefixtures("coarse_estimate"), pytest.mark.one_backend_is_enough]

STEPS = 8  # in each of the two stages


@pytest.fixture
def with_my_sampler(monkeypatch):
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    script = ModuleType("script")
    monkeypatch.setitem(sys.modules, "script", script)
    exec(code, vars(script))
    return script.with_my_sampler


def solve(edit, **options):
    data, nu = burgers()
    return quick(data, nu, settings=edit(small(nu, STEPS)), **options)


def interrupt(_):
    raise KeyboardInterrupt


def test_the_points_follow_it(with_my_sampler):
    """Under x = front + side·s³, half of the points lie within an eighth of the way to either end."""
    model = solve(with_my_sampler)
    (front,) = model.data.sampler.front
    x = model.data.batch.x[model.data.loss_terms[-1].rows]
    unit = model.net.domain.to_unit(x)[:, 0]
    near = (unit > front - front / 8) & (unit < front + (1 - front) / 8)
    assert near.mean() == pytest.approx(0.5, abs=0.03)


def test_a_resumed_run_equals_an_uninterrupted_one(with_my_sampler, tmp_path, monkeypatch):
    monkeypatch.setattr(Checkpoint, "interval", 0)
    uninterrupted = solve(with_my_sampler)
    with pytest.raises(KeyboardInterrupt):
        solve(with_my_sampler, checkpoint=tmp_path, callbacks=[At([STEPS + 3], interrupt)])

    with pytest.raises(tal.StorageError, match="whose sampler was NearTheFront"):
        solve(lambda settings: settings, checkpoint=tmp_path, resume=True)
    steps = []
    watch = At(range(2 * STEPS), lambda model: steps.append(model.train_state.step))
    resumed = solve(with_my_sampler, checkpoint=tmp_path, resume=True, callbacks=[watch])
    assert steps[0] == STEPS + 3
    assert np.array_equal(resumed.predict(POINTS), uninterrupted.predict(POINTS))

"""Users' set-ups in full, each against the error that it must reach."""

import tal_deepxde as tal
from tal_deepxde.pytest_plugin.timer import once, training_time

from .cases import CASES


@training_time("cases")
def test_case(benchmark, out, case, seed, capsys):
    model = once(benchmark, lambda: CASES[case].solve(seed=seed, verbose=False), lambda model: model.clock.seconds())
    error, target, diagnosis = CASES[case].error(model), CASES[case].target, tal.diagnose(model)
    benchmark.extra_info.update(error=error, target=target)
    tal.plot(model, out / "cases" / f"{case}_seed{seed}.png")
    with capsys.disabled():
        print(f"error {error:.2e}, target {target:.0e} ", end="")
    assert error <= target
    assert diagnosis.trusted, str(diagnosis)

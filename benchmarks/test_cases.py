"""Users' set-ups in full, each against the error that it must reach."""

import tal_deepxde as tal
from tal_deepxde.pytest_plugin.timer import once, training_time

from .cases import CASES


@training_time("cases")
def test_case(benchmark, out, case, seed, capsys):
    """The model reaches the case's target, and the solver itself trusts it. `case` is the name of one."""
    setup = CASES[case]
    model = once(benchmark, lambda: setup.solve(seed=seed, verbose=False), lambda model: model.clock.seconds())
    error = setup.error(model)
    diagnosis = tal.diagnose(model)

    benchmark.extra_info.update(error=error, target=setup.target)
    tal.plot(model, out / "cases" / f"{case}_seed{seed}.png")
    with capsys.disabled():
        print(f"error {error:.2e}, target {setup.target:.0e} ", end="")

    assert error <= setup.target
    assert diagnosis.trusted, str(diagnosis)

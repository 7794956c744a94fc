"""What users would otherwise pick: stock DeepXDE."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...backend import NAME, dde, ops, variables
from ...backend.variables import read, ready_for_optimizers
from ...geometry.domain import Domain
from ...problem.live import Live
from ..benchmark import Outcome, Problem, Progress, Task

# Adam steps, L-BFGS steps and its memory. `paper` has DeepXDE's Burgers tutorial's; `fast` takes a few
# minutes. This backend loops over that memory in Python, so a step with 100 takes a quarter of a second.
_BUDGETS = {"paper": (15_000, 15_000, 100), "fast": (4000, 1000, 10), "smoke": (8, 4, 10)}
_HIDDEN = [20, 20, 20]
_ROUNDS, _CANDIDATES, _ADDED = 4, 50_000, 100
_ADAM_SHARE = 0.6  # of a budget in seconds
_TIMED_STEPS = 10  # of L-BFGS


@contextmanager
def _lbfgs_options(steps: int, memory: int) -> Iterator[None]:
    """DeepXDE keeps these in a global, which is put back afterwards."""
    options = dde.optimizers.LBFGS_options
    before = dict(options)
    options.update(maxiter=steps, maxcor=memory, iter_per_step=min(steps, 1000))
    try:
        yield
    finally:
        options.update(before)


def dense_weights(net: Any) -> list[Any]:
    """Of a `dde.nn.FNN`: each layer's kernel, then its bias."""
    return list(net.weights if NAME == "tensorflow" else net.parameters())


def stock_model(data: Any, outputs: int, seed: int) -> Any:
    """DeepXDE's tutorial network. Its own seed does not reach the weights, so they are set here."""
    rng, net = np.random.default_rng(seed), dde.nn.FNN([data.geom.dim, *_HIDDEN, outputs], "tanh", "Glorot normal")
    for name in ("train_x", "test_x"):  # A polygon's points come in float64, on which DeepXDE's own step fails.
        setattr(data, name, getattr(data, name).astype(dde.config.default_float()))
    net(ops.tensor(data.train_x[:1]))
    for kernel in dense_weights(net)[::2]:
        shape = tuple(kernel.shape) if NAME == "tensorflow" else tuple(kernel.shape)[::-1]  # (inputs, outputs)
        values = rng.normal(0, np.sqrt(2 / sum(shape)), shape)
        variables.assign(kernel, values if NAME == "tensorflow" else values.T)
    return dde.Model(data, net)


def _refine(model: Any, rng: np.random.Generator) -> None:
    """Residual-based refinement (Lu et al., 2021): add the points with the largest residuals."""
    domain = Domain.of(model.data.geom)
    candidates = domain.from_unit(domain.uniform(rng, _CANDIDATES, "pseudo"))
    residuals = np.abs(model.predict(candidates, operator=model.data.pde)).reshape(-1, _CANDIDATES).sum(axis=0)
    model.data.add_anchors(candidates[np.argsort(residuals)[-_ADDED:]])


def _data(problem: Problem, seed: int) -> tuple[Any, list[Any], dict[str, Callable[[], float]]]:
    """The `TimePDE`, its variables, and how to read each unknown. A viscosity is fitted by its logarithm."""
    if problem.inverse is None:
        return problem.data(problem.viscosity), [], {}
    logarithm, fitted = dde.Variable(float(np.log(problem.viscosity))), "nu" in problem.inverse.truth
    nu = Live(lambda: dde.backend.exp(logarithm)) if fitted else problem.viscosity
    data, variables = problem.inverse.data(nu, seed)
    values: dict[str, Any] = {name: lambda v=v: float(read(v)) for name, v in variables.items()}
    if fitted:
        variables["nu"], values["nu"] = logarithm, lambda: float(np.exp(read(logarithm)))
    return data, list(variables.values()), values


def _train_lbfgs(task: Task, model: Any, unknowns: list[Any], steps: int, memory: int) -> None:
    with _lbfgs_options(steps, memory):
        model.compile("L-BFGS", external_trainable_variables=unknowns, verbose=0)
        model.train(verbose=int(task.verbose))


def _train_by_steps(task: Task, model: Any, unknowns: list[Any], rounds: int) -> dict[str, Any]:
    """Adam and then L-BFGS, for the steps of the preset or of the run. Returns these settings."""
    run = task.run
    adam, lbfgs, memory = _BUDGETS[run.preset]
    if run.iterations:
        adam = max(1, run.iterations * adam // (adam + lbfgs))
        lbfgs = run.iterations - adam
    rng = np.random.default_rng([run.seed, 1])
    for index, steps in enumerate(np.array_split(np.arange(adam), rounds + 1)):
        if index:
            _refine(model, rng)
        model.train(len(steps), callbacks=task.callbacks, verbose=int(task.verbose))
    if lbfgs:
        _train_lbfgs(task, model, unknowns, lbfgs, memory)
    return {"adam": adam, "lbfgs": lbfgs, "memory": memory}


class _Deadline(dde.callbacks.Callback):
    """Ends a call of `train` when the run's clock reads `seconds`."""

    def __init__(self, progress: Progress, seconds: float) -> None:
        super().__init__()
        self.progress = progress
        self.seconds = seconds

    def on_epoch_end(self) -> None:
        self.model.stop_training |= self.progress.seconds >= self.seconds


def _train_by_the_clock(task: Task, model: Any, unknowns: list[Any], rounds: int) -> dict[str, Any]:
    """Adam for a share of the budget in seconds, and L-BFGS for the rest. Returns these settings.

    Under TensorFlow no callback can stop L-BFGS. So a few steps are timed, and then as many follow as fit.
    """
    progress = task.progress
    memory = _BUDGETS[task.run.preset][2]
    rng = np.random.default_rng([task.run.seed, 1])
    start = progress.seconds
    for index, end in enumerate(np.linspace(start, _ADAM_SHARE * progress.budget, rounds + 2)[1:]):
        if index:
            _refine(model, rng)
        model.train(sys.maxsize, callbacks=[*task.callbacks, _Deadline(progress, end)], verbose=int(task.verbose))
    steps = _TIMED_STEPS
    while steps >= _TIMED_STEPS and progress.seconds_left > 0:
        with progress.paused():
            prediction = _predict(task.problem, model)
        first_step = model.train_state.step
        progress.record(first_step, prediction)
        start = progress.seconds
        _train_lbfgs(task, model, unknowns, steps, memory)
        if model.train_state.step - first_step < steps:  # It has converged.
            break
        steps = int(0.8 * steps * progress.seconds_left / (progress.seconds - start))
    return {"adam_share": _ADAM_SHARE, "memory": memory}


def _predict(problem: Problem, model: Any) -> np.ndarray:
    points = problem.points
    return model.predict(points.reshape(-1, points.shape[-1])).reshape(*points.shape[:-1], -1)


def _stock(task: Task, rounds: int) -> Outcome:
    problem = task.problem
    seed = task.run.seed
    np.random.seed(seed)  # noqa: NPY002 - DeepXDE draws its points from the global generator.
    data, variables, values = _data(problem, seed)
    ready_for_optimizers(variables)
    model = stock_model(data, len(problem.variables), seed)
    model.compile("adam", lr=1e-3, external_trainable_variables=variables, verbose=0)
    train = _train_by_the_clock if task.run.seconds else _train_by_steps
    settings = {"hidden": _HIDDEN, **train(task, model, variables, rounds), "added_points": rounds * _ADDED}
    seconds = {"pde": task.progress.seconds}
    unknowns: Any = {name: (value(), None) for name, value in values.items()}
    steps = int(model.train_state.step)
    return Outcome(_predict(problem, model), seconds, settings, steps, problem.viscosity, model, unknowns)


def deepxde(task: Task) -> Outcome:
    return _stock(task, 0)


def deepxde_rar(task: Task) -> Outcome:
    return _stock(task, _ROUNDS)

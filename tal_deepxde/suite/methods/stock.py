"""What users would otherwise pick: stock DeepXDE, and a finite-volume scheme."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np

from ...backend import NAME, dde, ops, variables
from ...backend.variables import read, ready_for_optimizers
from ...domain.domain import Domain
from ...problem.live import Live
from ..benchmark import Outcome, Problem, Task

# Adam steps, L-BFGS steps and its memory. `paper` has DeepXDE's Burgers tutorial's; `fast` takes a few
# minutes. This backend loops over that memory in Python, so a step with 100 takes a quarter of a second.
_BUDGETS = {"paper": (15_000, 15_000, 100), "fast": (4000, 1000, 10), "smoke": (8, 4, 10)}
_HIDDEN = [20, 20, 20]
_ROUNDS, _CANDIDATES, _ADDED = 4, 50_000, 100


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


def _stock(task: Task, rounds: int) -> Outcome:
    run, problem = task.run, task.problem
    adam, lbfgs, memory = _BUDGETS[run.preset]
    if run.iterations:
        adam = max(1, run.iterations * adam // (adam + lbfgs))
        lbfgs = run.iterations - adam
    start = perf_counter()
    np.random.seed(run.seed)  # noqa: NPY002 - DeepXDE draws its points from the global generator.
    data, variables, values = _data(problem, run.seed)
    ready_for_optimizers(variables)
    model = stock_model(data, len(problem.variables), run.seed)
    model.compile("adam", lr=1e-3, external_trainable_variables=variables, verbose=0)
    rng = np.random.default_rng([run.seed, 1])
    for index, steps in enumerate(np.array_split(np.arange(adam), rounds + 1)):
        if index:
            _refine(model, rng)
        model.train(len(steps), callbacks=task.callbacks, verbose=int(task.verbose))
    if lbfgs:
        with _lbfgs_options(lbfgs, memory):
            model.compile("L-BFGS", external_trainable_variables=variables, verbose=0)
            model.train(verbose=int(task.verbose))
    seconds = perf_counter() - start - sum(getattr(callback, "spent", 0) for callback in task.callbacks)
    points = problem.points
    prediction = model.predict(points.reshape(-1, points.shape[-1])).reshape(*points.shape[:-1], -1)
    settings = {"hidden": _HIDDEN, "adam": adam, "lbfgs": lbfgs, "memory": memory, "added_points": rounds * _ADDED}
    unknowns: Any = {name: (value(), None) for name, value in values.items()}
    return Outcome(
        prediction, {"pde": seconds}, settings, int(model.train_state.step), problem.viscosity, model, unknowns
    )


def deepxde(task: Task) -> Outcome:
    return _stock(task, 0)


def deepxde_rar(task: Task) -> Outcome:
    return _stock(task, _ROUNDS)

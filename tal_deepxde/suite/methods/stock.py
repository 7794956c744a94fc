"""Stock DeepXDE as a method of the suite: the network and the training of its Burgers tutorial.

This is what a user would otherwise pick. It trains with Adam and then with L-BFGS, and may refine its points.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ...backend import NAME, dde, ops, variables
from ...backend.types import Variable
from ...geometry.domain import Domain
from ...problem.live import Live
from ..benchmark import Outcome, Progress, Task
from ..benchmark import Problem as Benchmark


@dataclass(frozen=True)
class _Budget:
    """The steps of Adam and of L-BFGS under a preset, and the number of correction pairs that L-BFGS keeps."""

    adam: int
    lbfgs: int
    memory: int


# `paper` has the figures of DeepXDE's Burgers tutorial, and `fast` takes a few minutes.
# TensorFlow loops over the memory of L-BFGS in Python, so a step with 100 pairs takes a quarter of a second.
_BUDGETS = {
    "paper": _Budget(adam=15_000, lbfgs=15_000, memory=100),
    "fast": _Budget(adam=4000, lbfgs=1000, memory=10),
    "smoke": _Budget(adam=8, lbfgs=4, memory=10),
}
_HIDDEN = [20, 20, 20]  # the widths of the tutorial's hidden layers
_REFINEMENTS = 4  # how often `deepxde-rar` adds points
_CANDIDATES = 50_000  # the random points at which a refinement evaluates the residual
_ADDED = 100  # the points that a refinement adds
_ADAM_SHARE = 0.6  # the share of a budget in seconds that goes to Adam
_TIMED_STEPS = 10  # the steps of L-BFGS that are timed, to learn how many more fit into a budget in seconds


def dense_weights(net: dde.nn.FNN) -> list[Variable]:
    """The weights of a stock network under either backend: each layer's kernel, and then its bias."""
    return list(net.weights if NAME == "tensorflow" else net.parameters())


def _draw_glorot_normal(kernel: Variable, rng: np.random.Generator) -> None:
    """Fill a kernel from N(0, 2 / (inputs + outputs)) (Glorot and Bengio, 2010), alike under both backends."""
    is_transposed = NAME != "tensorflow"  # PyTorch stores a kernel as (outputs, inputs).
    shape = tuple(kernel.shape)[::-1] if is_transposed else tuple(kernel.shape)
    values = rng.normal(0, np.sqrt(2 / sum(shape)), shape)
    variables.assign(kernel, values.T if is_transposed else values)


def stock_model(data: dde.data.PDE, outputs: int, seed: int) -> dde.Model:
    """An uncompiled model with the tutorial's network. DeepXDE's seed does not reach the weights, so we draw them."""
    rng = np.random.default_rng(seed)
    net = dde.nn.FNN([data.geom.dim, *_HIDDEN, outputs], "tanh", "Glorot normal")
    # A polygon's points come in float64, on which DeepXDE's own step fails.
    data.train_x = data.train_x.astype(dde.config.default_float())
    data.test_x = data.test_x.astype(dde.config.default_float())
    net(ops.tensor(data.train_x[:1]))  # Keras makes the weights on the first call.
    for kernel in dense_weights(net)[::2]:
        _draw_glorot_normal(kernel, rng)
    return dde.Model(data, net)


class _StockProblem:
    """A benchmark as stock DeepXDE is given it. An unknown viscosity is fitted by its logarithm.

    Attributes:
        data: The `PDE` or `TimePDE`.
        unknowns: The variables to fit, by name.
    """

    def __init__(self, benchmark: Benchmark, seed: int) -> None:
        self.unknowns: dict[str, Variable] = {}
        self._log_viscosity: Variable | None = None
        inverse = benchmark.inverse
        if inverse is None:
            self.data = benchmark.data(benchmark.viscosity)
            return
        log_viscosity = dde.Variable(float(np.log(benchmark.viscosity)))
        if "nu" in inverse.truth:
            self.data, self.unknowns = inverse.data(Live(lambda: dde.backend.exp(log_viscosity)), seed)
            self.unknowns["nu"] = log_viscosity
            self._log_viscosity = log_viscosity
        else:
            self.data, self.unknowns = inverse.data(benchmark.viscosity, seed)

    def fitted_values(self) -> dict[str, tuple[float, float | None]]:
        """Each unknown's value, with None for the standard error that DeepXDE does not give."""
        fitted: dict[str, tuple[float, float | None]] = {}
        for name, variable in self.unknowns.items():
            value = variables.read(variable)
            if variable is self._log_viscosity:
                value = np.exp(value)
            fitted[name] = (float(value), None)
        return fitted


def _predict(benchmark: Benchmark, model: dde.Model) -> np.ndarray:
    """The model's values on the test grid, (*grid, outputs)."""
    points = benchmark.points
    values: np.ndarray = model.predict(points.reshape(-1, points.shape[-1]))
    return values.reshape(*points.shape[:-1], -1)


def _refine(model: dde.Model, rng: np.random.Generator) -> None:
    """Add the candidate points with the largest residuals: residual-based adaptive refinement (Lu et al., 2021)."""
    domain = Domain.of(model.data.geom)
    candidates = domain.from_unit(domain.uniform(rng, _CANDIDATES, "pseudo"))
    residuals = model.predict(candidates, operator=model.data.pde)
    sizes = np.abs(residuals).reshape(-1, _CANDIDATES).sum(axis=0)  # summed over the equations
    model.data.add_anchors(candidates[np.argsort(sizes)[-_ADDED:]])


@contextmanager
def _lbfgs_options(steps: int, memory: int) -> Iterator[None]:
    """Set the options of L-BFGS for a while. DeepXDE keeps them in a global, which is put back afterwards."""
    options = dde.optimizers.LBFGS_options
    before = dict(options)
    options.update(maxiter=steps, maxcor=memory, iter_per_step=min(steps, 1000))
    try:
        yield
    finally:
        options.update(before)


def _train_lbfgs(task: Task, model: dde.Model, unknowns: list[Variable], steps: int, memory: int) -> None:
    with _lbfgs_options(steps, memory):
        model.compile("L-BFGS", external_trainable_variables=unknowns, verbose=0)
        model.train(verbose=int(task.verbose))


def _train_by_steps(task: Task, model: dde.Model, unknowns: list[Variable], refinements: int) -> dict[str, float]:
    """Train with Adam and then L-BFGS for the steps of the preset or the run, and return these settings.

    The refinements divide Adam's steps into equal parts.
    """
    run = task.run
    budget = _BUDGETS[run.preset]
    adam_steps = budget.adam
    lbfgs_steps = budget.lbfgs
    if run.iterations:
        adam_steps = max(1, run.iterations * budget.adam // (budget.adam + budget.lbfgs))
        lbfgs_steps = run.iterations - adam_steps

    rng = np.random.default_rng([run.seed, 1])
    for index, part in enumerate(np.array_split(np.arange(adam_steps), refinements + 1)):
        if index > 0:
            _refine(model, rng)
        model.train(len(part), callbacks=task.callbacks, verbose=int(task.verbose))
    if lbfgs_steps:
        _train_lbfgs(task, model, unknowns, lbfgs_steps, budget.memory)
    return {"adam": adam_steps, "lbfgs": lbfgs_steps, "memory": budget.memory}


class _Deadline(dde.callbacks.Callback):
    """A callback that ends a call of `train` when the run's clock reads `seconds`."""

    def __init__(self, progress: Progress, seconds: float) -> None:
        super().__init__()
        self.progress = progress
        self.seconds = seconds

    def on_epoch_end(self) -> None:
        if self.progress.seconds >= self.seconds:
            self.model.stop_training = True


def _train_by_the_clock(task: Task, model: dde.Model, unknowns: list[Variable], refinements: int) -> dict[str, float]:
    """Train with Adam for a share of the budget in seconds and with L-BFGS for the rest, and return these settings.

    Under TensorFlow no callback can stop L-BFGS. So a few steps are timed, and then as many follow as fit.
    """
    progress = task.progress
    memory = _BUDGETS[task.run.preset].memory
    rng = np.random.default_rng([task.run.seed, 1])

    deadlines = np.linspace(progress.seconds, _ADAM_SHARE * progress.budget, refinements + 2)[1:]
    for index, deadline in enumerate(deadlines):
        if index > 0:
            _refine(model, rng)
        callbacks = [*task.callbacks, _Deadline(progress, deadline)]
        model.train(sys.maxsize, callbacks=callbacks, verbose=int(task.verbose))

    steps = _TIMED_STEPS
    while steps >= _TIMED_STEPS and progress.seconds_left > 0:
        with progress.paused():
            prediction = _predict(task.problem, model)
        first_step = model.train_state.step
        progress.record(first_step, prediction)
        start = progress.seconds
        _train_lbfgs(task, model, unknowns, steps, memory)
        has_converged = model.train_state.step - first_step < steps
        if has_converged:
            break
        # Plan for 80% of the time that is left, at the speed just measured.
        steps = int(0.8 * steps * progress.seconds_left / (progress.seconds - start))
    return {"adam_share": _ADAM_SHARE, "memory": memory}


def _solve(task: Task, refinements: int) -> Outcome:
    """Solve a task with stock DeepXDE, and refine the points this many times while Adam trains."""
    benchmark = task.problem
    seed = task.run.seed
    np.random.seed(seed)  # noqa: NPY002 - DeepXDE draws its points from the global generator.
    problem = _StockProblem(benchmark, seed)
    unknowns = list(problem.unknowns.values())
    variables.ready_for_optimizers(unknowns)
    model = stock_model(problem.data, len(benchmark.variables), seed)
    model.compile("adam", lr=1e-3, external_trainable_variables=unknowns, verbose=0)

    train = _train_by_the_clock if task.run.seconds else _train_by_steps
    training_settings = train(task, model, unknowns, refinements)
    seconds = task.progress.seconds
    return Outcome(
        _predict(benchmark, model),
        seconds={"pde": seconds},
        settings={"hidden": _HIDDEN, **training_settings, "added_points": refinements * _ADDED},
        iterations=int(model.train_state.step),
        viscosity=benchmark.viscosity,
        model=model,
        unknowns=problem.fitted_values(),
    )


def deepxde(task: Task) -> Outcome:
    """Stock DeepXDE on fixed points."""
    return _solve(task, refinements=0)


def deepxde_rar(task: Task) -> Outcome:
    """Stock DeepXDE with residual-based adaptive refinement of its points."""
    return _solve(task, refinements=_REFINEMENTS)

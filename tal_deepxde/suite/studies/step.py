"""The time of one training step at the paper's batch size: ours against stock DeepXDE's with the same networks."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from time import perf_counter
from typing import Protocol

import numpy as np
import pandas as pd

from ...backend import dde, require_tensorflow, tf
from ...backend.types import Tensor, Variable
from ...mesh.forward_map import Mesh
from ...nn.lifted import LiftedFNN
from ...nn.stack import DenseLayer, Stack
from ...problem.building import build_problem
from ...sampling.through_mesh import MeshSampler
from ...settings import Settings
from ...training.resampler import MeasureWeightedResampler
from .. import registry
from ..benchmark import Problem as Benchmark
from ..methods.presets import PAPER
from ..methods.stock import stock_model
from ..methods.untrained import build_model
from .request import Findings, Request

Step = Callable[[], None]  # takes one training step

PROBLEMS = ("burgers-stationary", "sod", "burgers-2d")
_TIMED_STEPS = 10  # of each model, unless the request gives a number
_REDRAWS = 20  # how often a failed draw of boundary points is repeated
_LEAST_POSITIVE = 1e-5  # what is added to the softplus of an output that must be positive
# The activations of the paper's networks. They are looked up late, as `tf` is None under PyTorch.
_ACTIVATIONS: dict[str | None, Callable[[Tensor], Tensor] | None] = {
    "fourier": lambda values: tf.sin(2 * np.pi * values),
    "silu": lambda values: tf.nn.silu(values),
    None: None,
}


class _KerasLayer(Protocol):
    """A Keras layer, or a `Sequential` of several."""

    trainable: bool

    def __call__(self, inputs: Tensor) -> Tensor: ...


def _dense(layer: DenseLayer, weights: Sequence[Variable]) -> _KerasLayer:
    """A Keras layer with a copy of one of our layers' weights."""
    dense = tf.keras.layers.Dense(layer.outputs, _ACTIVATIONS[layer.activation], layer.bias is not None)
    dense.build((None, layer.inputs))
    dense.set_weights([weights[index].numpy() for index in (layer.kernel, layer.bias) if index is not None])
    built: _KerasLayer = dense
    return built


def _sequentials(stack: Stack, weights: Sequence[Variable]) -> list[_KerasLayer]:
    """A Keras `Sequential` for the trunk of one of our networks, and then one for each of its branches."""
    sequentials = []
    for layers in [stack.trunk, *stack.branches]:
        sequentials.append(tf.keras.Sequential([_dense(layer, weights) for layer in layers]))
    return sequentials


class StockNetwork(dde.nn.NN):
    """A copy of a `LiftedFNN` of the paper's kind, made of Keras layers as a user would write it."""

    def __init__(self, net: LiftedFNN) -> None:
        super().__init__()
        assert net.coordinate is not None
        assert isinstance(net.stack, Stack)
        self.positive = sorted(net.positive)
        (self.coordinate,) = _sequentials(net.coordinate.stack, net.coordinate.trained_weights)
        self.coordinate.trainable = False
        trunk, *branches = _sequentials(net.stack, net.trained_weights)
        self.trunk = trunk
        self.branches = branches

    def call(self, inputs: Tensor, training: bool = False) -> Tensor:
        lifted = tf.concat([inputs, self.coordinate(inputs)], 1)
        features = self.trunk(lifted)
        outputs = [branch(features) for branch in self.branches] or [features]
        for index, output in enumerate(outputs):
            if index in self.positive:
                outputs[index] = tf.nn.softplus(output) + _LEAST_POSITIVE
        return tf.concat(outputs, 1)


class StockGeometry(dde.geometry.GeometryXTime):
    """A space-time geometry that draws its boundary points again if the draw fails.

    DeepXDE drops a random point that falls on a rectangle's corner, and then fails for want of it.
    """

    def random_boundary_points(self, n: int, random: str = "pseudo") -> np.ndarray:
        draw: Callable[[int, str], np.ndarray] = super().random_boundary_points
        for _ in range(_REDRAWS):
            with suppress(ValueError):
                return draw(n, random)
        return draw(n, random)


def _step_of(model: dde.Model, resampler: dde.callbacks.Callback) -> Step:
    """What DeepXDE's training loop does for one step. A first step is taken here, so that tracing is not timed."""
    model.train(1, callbacks=[resampler], verbose=0)
    resampler.on_train_begin()

    def take_step() -> None:
        resampler.on_batch_begin()
        model._train_step(*model.data.train_next_batch(None))
        model.train_state.step += 1
        resampler.on_epoch_end()

    return take_step


def _stock_step(data: dde.data.TimePDE, settings: Settings, net: LiftedFNN) -> Step:
    """A step of stock DeepXDE with a copy of our network, and as many fresh points as we draw."""
    sampling = settings.sampling
    conditions = [condition for condition in data.bcs if sampling.boundary or isinstance(condition, dde.icbc.IC)]
    geometry = StockGeometry(data.geom.geometry, data.geom.timedomain)
    sides = 2 * net.domain.dim
    # A `TimePDE` also evaluates the residual at its boundary and initial points. That is part of its cost.
    stock_data = dde.data.TimePDE(
        geometry,
        data.pde,
        conditions,
        num_domain=sampling.interior,
        num_boundary=sides * sampling.boundary,
        num_initial=sampling.initial,
        train_distribution="pseudo",
    )
    model = dde.Model(stock_data, StockNetwork(net))
    model.compile("adam", lr=1e-3, verbose=0)
    return _step_of(model, dde.callbacks.PDEPointResampler(1))


def _steps_to_compare(name: str) -> dict[str, Step]:
    """The training steps that are timed on one problem.

    "tal" and "stock" are steps of a lifted stage, resampling and optimizer included. "small_stock" is a step of the
    suite's `deepxde` method.
    """
    require_tensorflow("The step study")
    benchmark: Benchmark = registry.find("problem", name)
    settings = PAPER[name].settings
    assert settings.meshing is not None
    outputs = len(benchmark.variables)
    data = benchmark.data(benchmark.viscosity)

    # A lifted stage has a fitted coordinate, and samples through a mesh. Their values do not matter to the time.
    model = build_model(build_problem(data, outputs), settings, positive=benchmark.positive)
    model.net.coordinate.fitted.assign(1)
    mesh = Mesh.uniform(model.net.domain.dim, settings.meshing.nodes, settings.meshing.levels)
    model.data.sampler = MeshSampler(model.net.domain, adapted_mesh=mesh)

    small = stock_model(data, outputs, seed=0)
    small.compile("adam", lr=1e-3, verbose=0)
    return {
        "stock": _stock_step(data, settings, model.net),
        "tal": _step_of(model, MeasureWeightedResampler()),
        "small_stock": _step_of(small, dde.callbacks.Callback()),
    }


def _median_milliseconds(steps: dict[str, Step], repeats: int) -> dict[str, float]:
    """The median time of each kind of step. They take turns, so that a busy moment slows all alike."""
    times: dict[str, list[float]] = {kind: [] for kind in steps}
    for _ in range(repeats):
        for kind, take_step in steps.items():
            start = perf_counter()
            take_step()
            times[kind].append(1e3 * (perf_counter() - start))
    return {f"{kind}_ms": float(np.median(milliseconds)) for kind, milliseconds in times.items()}


def step(request: Request) -> Findings:
    """The median time of a step on each problem, and how many times faster ours is than stock DeepXDE's."""
    names = PROBLEMS[:1] if request.preset == "smoke" else PROBLEMS
    rows = []
    for name in names:
        medians = _median_milliseconds(_steps_to_compare(name), request.iterations or _TIMED_STEPS)
        rows.append({"problem": name, **medians, "speedup": medians["stock_ms"] / medians["tal_ms"]})
    return pd.DataFrame(rows), None

"""A seed that repeats a stock DeepXDE network's run."""

import os
import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..backend import dde


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed Python, NumPy and the framework for one run.

    `dde.config.set_random_seed` also changes two settings of the process, which are put back. One of them is the
    default seed of `tal.solve`.
    """
    earlier_seed = dde.config.random_seed
    earlier_states = random.getstate(), np.random.get_state()  # noqa: NPY002 - DeepXDE draws its points from it.
    was_deterministic = "TF_DETERMINISTIC_OPS" in os.environ
    dde.config.set_random_seed(seed)
    if not was_deterministic:  # It would refuse a method's operations that have no deterministic form.
        os.environ.pop("TF_DETERMINISTIC_OPS", None)
    try:
        yield
    finally:
        dde.config.random_seed = earlier_seed
        random.setstate(earlier_states[0])
        np.random.set_state(earlier_states[1])  # noqa: NPY002


def _layers(layer: Any) -> Iterator[Any]:
    yield layer
    for inner in getattr(layer, "layers", ()):
        yield from _layers(inner)


def seed_weights(net: Any, seed: int) -> Any:
    """Make a network's first weights depend on `seed` alone, and return the network.

    Under TensorFlow, DeepXDE makes its initializers on import, each with a random seed that it then keeps. So
    `dde.config.set_random_seed` does not reach them, and layers of one shape even start alike. Here each layer
    gets an initializer of the same kind, with a seed of its own. PyTorch needs nothing of this, as it draws the
    weights from the generator that the suite has seeded.

    Args:
        net: A network such as `dde.nn.FNN`, before training.
        seed: Usually `task.run.seed`.
    """
    rng = np.random.default_rng(seed)
    for layer in _layers(net):
        initializer = getattr(layer, "kernel_initializer", None)
        config = initializer.get_config() if initializer is not None else {}
        if "seed" not in config:
            continue
        layer.kernel_initializer = layer.kernel_initializer.from_config(config | {"seed": int(rng.integers(1, 2**31))})
        if layer.built:
            layer.kernel.assign(layer.kernel_initializer(layer.kernel.shape, layer.kernel.dtype))
    return net
